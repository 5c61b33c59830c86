"""The tutorial, word for word. It downloads ResNet-18."""

import re
import shlex

import pytest

from manual import TUTORIAL, blocks

NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")


def words_and_numbers(line):
    words = NUMBER.sub("#", line).split()
    numbers = [float(number.replace(",", "")) for number in NUMBER.findall(line)]
    return words, numbers


def was_printed(quoted_line, printed):
    """The words must be the same. A number may differ a little, as it does between processors and libraries."""
    words, numbers = words_and_numbers(quoted_line)
    return (words, pytest.approx(numbers, abs=0.011)) in map(words_and_numbers, printed.splitlines())


def test_a_changed_word_or_figure_is_noticed():
    printed = "| VOS SRCC |  0.340 [0.175, 0.518] | 7,200 |"
    assert was_printed("| VOS SRCC | 0.345 [0.175, 0.518] | 7,200 |", printed)
    assert not was_printed("| VOS SRCC | 0.440 [0.175, 0.518] | 7,200 |", printed)
    assert not was_printed("| VOS SRCC | 0.340 [0.175, 0.518] | 7,201 |", printed)
    assert not was_printed("| MOS SRCC | 0.340 [0.175, 0.518] | 7,200 |", printed)


@pytest.mark.slow
def test_the_tutorial_prints_what_it_quotes(tmp_path, cli, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = ""
    for kind, text in blocks(TUTORIAL, "sh", "python", "text"):
        if kind == "python":
            exec(text, {})
            printed += capsys.readouterr().out
        elif kind == "sh":
            status, output, error = cli(*shlex.split(text)[1:])
            assert status == 0, error
            printed += output + error
        else:
            quoted = [line for line in text.splitlines() if line != "..."]
            assert [line for line in quoted if not was_printed(line, printed)] == [], printed
