"""Invented files in the layouts of public studies and platforms, and simulated studies in random layouts."""

import json
import re
import shlex
from collections import Counter
from dataclasses import fields
from pathlib import Path

import pytest

from dissensus import InputError, read_ratings
from dissensus.cli.parser import build_parser
from dissensus.ratings import ReadOptions
from dissensus.ratings.inspection import inspect

from random_layouts import outcomes, random_case

FOLDER = Path(__file__).parent / "cases"
CASES = json.loads((FOLDER / "cases.json").read_text(encoding="utf-8"))
PARSER = build_parser()


def each_case(*unaided):
    chosen = [case for case in CASES if case["unaided"] in unaided]
    return pytest.mark.parametrize("case", chosen, ids=[case["file"] for case in chosen])


def read(case, flags):
    given = vars(PARSER.parse_args(["inspect", "FILE", *flags]))
    options = {field.name: given[field.name] for field in fields(ReadOptions) if field.name in given}
    return read_ratings(FOLDER / case["file"], **options)


def is_right(ratings, case):
    found = ratings.describe()
    same_sizes = all(found[name] == case[name] for name in ("stimuli", "raters", "ratings"))
    return same_sizes and found["mean"] == pytest.approx(case["mean"], abs=2e-6)


def as_typed(choice, case):
    """The flags as they stand in the message, with the scale that only the user knows."""
    ends = choice.options.get("scale", ())
    if "--scale" in case["flags"]:
        start = case["flags"].index("--scale") + 1
        ends = case["flags"][start : start + 2]
    return shlex.split(choice.flags.replace("MIN MAX", " ".join(map(str, ends))))


@each_case("read", "ask", "describe")
def test_right_with_its_flags(case):
    assert is_right(read(case, case["flags"]), case)


@each_case("read")
def test_right_without_flags(case):
    assert is_right(read(case, []), case)


@each_case("ask")
def test_right_at_once_or_by_the_advice(case):
    try:
        readings = [read(case, [])]
    except InputError as error:
        message = str(error)
        shown = [choice for choice in error.choices if choice.flags in message]
        readings = [read(case, as_typed(choice, case)) for choice in shown]
    assert any(is_right(ratings, case) for ratings in readings)


@each_case("describe")
def test_refused_until_it_is_described(case):
    with pytest.raises(InputError):
        read(case, [])


@each_case("refuse")
def test_means_alone_get_no_advice(case):
    with pytest.raises(InputError) as refusal:
        read(case, [])
    assert "--" not in str(refusal.value)


@each_case("read", "ask", "describe", "refuse")
def test_inspect_shows_every_file_and_no_address(case):
    text = inspect(FOLDER / case["file"])
    assert re.search(r"No\. +Column +Role +Reason", text)
    assert "@example" not in text


def test_random_layouts_are_right_or_refused(tmp_path):
    tally = Counter()
    for seed in [*range(100), 2963]:  # in the last, a column about people stands before an oddly named rater
        found = outcomes(random_case(seed, tmp_path))
        assert [advice for advice, right in found if not right] == [], f"seed {seed}"
        if not found:
            tally["refused"] += 1
        elif not found[0][0]:  # it needed no advice
            tally["read"] += 1
    assert tally["read"] > 35  # so that refusing everything does not pass
    assert tally["refused"] < 3


@pytest.mark.parametrize("name", ["toloka_export.tsv", "mturk_several_per_hit.csv", "long_subjid_repeats.csv"])
@pytest.mark.parametrize("change", [str.upper, str.lower])
def test_the_letter_case_of_a_header_changes_nothing(name, change, tmp_path):
    header, rest = (FOLDER / name).read_text(encoding="utf-8").split("\n", 1)
    (tmp_path / name).write_text(f"{change(header)}\n{rest}", encoding="utf-8")
    case = next(case for case in CASES if case["file"] == name)
    assert is_right(read_ratings(tmp_path / name), case)
