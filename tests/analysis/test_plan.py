import json

import numpy as np
import pandas as pd
import pytest

import dissensus
from dissensus import InputError, figures
from dissensus.report.plan_sentences import plan_sentences

from checks import real, vos
from checks.panels import Design
from studies import REAL, from_matrix, histogram_table, long_table, summary_table
from studies import real as real_file


def slider(means, variances, raters=20):
    noise = np.random.default_rng(0).normal(size=(len(means), raters))
    return from_matrix(means[:, None] + np.sqrt(variances)[:, None] * noise)


def test_the_plan_matches_the_formulas_for_normal_votes():
    rng = np.random.default_rng(1)
    means = rng.normal(0, 3, 3000)
    variances = rng.uniform(20, 100, 3000)
    plan = dissensus.plan(slider(means, variances), normalise="none", scale=(-100, 100))
    needed = plan.summary["needed"]
    # For a reliability of 0.8 the noise is a quarter of the signal: variance / n, and 2 variance^2 / (n - 1).
    assert needed["mos"]["raters"] == pytest.approx(4 * variances.mean() / means.var(), rel=0.1)
    for_vos = needed["vos"]
    by_formula = 1 + 8 * np.mean(variances**2) / variances.var()
    assert for_vos["raters"] == pytest.approx(by_formula, rel=0.1)
    assert for_vos["low"] < for_vos["raters"] < for_vos["high"] < needed["hvos"]["raters"]


def test_new_panels_agree_as_planned():
    curves, measured = vos.planned_and_true(np.random.default_rng(0), Design(600, 24, 24))
    assert {name: curve.estimate[0] for name, curve in curves.items()} == pytest.approx(measured, abs=0.06)


def test_stimuli_that_do_not_differ_give_no_number():
    pilot = slider(np.zeros(200), np.full(200, 50))
    plan = dissensus.plan(pilot, normalise="none", scale=(-100, 100))
    assert [needed["raters"] for needed in plan.summary["needed"].values()] == [None] * 3
    assert all("this pilot cannot tell" in line for line in plan_sentences(plan)[1:])


def test_the_command_writes_its_table_and_does_not_overwrite(tmp_path, cli):
    long_table(100, 30).to_csv(tmp_path / "pilot.csv", index=False)
    command = ["plan", tmp_path / "pilot.csv", "--reliability", 0.9, "--out", tmp_path / "plan"]
    status, output, _ = cli(*command)
    summary = json.loads((tmp_path / "plan/plan.json").read_text())
    table = pd.read_csv(tmp_path / "plan/plan.csv")
    needed = table["raters"][table["vos"] >= 0.9].min()
    assert status == 0
    assert summary["format_version"] == 1
    assert summary["needed"]["vos"]["raters"] == needed
    assert f"VOS:        {needed} (95% interval" in output
    assert (tmp_path / "plan/plan.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in cli(*command)[2]


def test_the_figure_draws_the_table_and_marks_the_answers():
    plan = dissensus.plan(long_table(100, 30))
    for line, name in zip(figures.raters_needed(plan).axes[0].lines, ("mos", "vos", "hvos"), strict=False):
        np.testing.assert_array_equal(line.get_xydata(), plan.table[["raters", name]])
        marked = line.get_xydata()[line.get_markevery(), 0]
        assert marked.tolist() == [plan.summary["needed"][name]["raters"]]


@pytest.mark.parametrize(("form", "warning"), [(histogram_table, "Without rater ids"), (summary_table, "rough")])
def test_a_pilot_without_raters_gets_a_plan_and_a_warning(form, warning):
    long = long_table(100, 30)
    plan = dissensus.plan(form(long), scale=(1, 5))
    expected = dissensus.plan(long, normalise="none").summary["needed"]["vos"]["raters"]
    assert plan.summary["needed"]["vos"]["raters"] == pytest.approx(expected, rel=0.3)
    assert warning in " ".join(plan.summary["warnings"])


@pytest.mark.parametrize(
    ("pilot", "options", "message"),
    [
        (long_table(), {"reliability": 1}, "between 0 and 1"),
        (long_table(raters=3), {}, "5 or more raters"),
        (long_table(stimuli=6), {}, "this pilot has 6"),
        (summary_table(long_table()).drop(columns="n"), {"scale": (1, 5)}, "number of ratings"),
    ],
    ids=["aim", "raters", "stimuli", "summary"],
)
def test_a_pilot_that_cannot_tell_is_refused(pilot, options, message):
    with pytest.raises(InputError, match=message):
        dissensus.plan(pilot, **options)


def test_25_raters_of_oasis_predict_95():
    real_file(real.FILES["OASIS"])
    half, predicted, measured = real.pilots(real.Study(REAL, "OASIS"), 25, runs=8)
    assert half == pytest.approx(95, abs=1)
    assert predicted.mean().to_dict() == pytest.approx(measured.to_dict(), abs=0.07)
