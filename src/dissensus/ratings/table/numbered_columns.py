"""Columns whose names differ only in a number, such as count_1 to count_5. The number may be a level of the scale."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dissensus.ratings import cells, names
from dissensus.ratings.table.table import Table

_NUMBERED = re.compile(r"(?P<before>\D*?)(?P<sign>(?<![^\W_])-)?(?P<number>\d{1,6}(?:[.,_]\d{1,2})?)(?P<after>\D*)")
_DASH_BEFORE_DIGIT = re.compile(r"-(?=\d)")

Categories = dict[float, int]  # the column of each score


class NumberedName(NamedTuple):
    """A column's name, split into its number and the rest."""

    stem: str
    level: float


def numbered_names(table: Table, columns: Sequence[int]) -> list[NumberedName | None]:
    """Split each column's name. In count-1, the dash is a minus sign only if there is a count1 too."""
    spellings = []
    for column in columns:
        title = table.titles[column]
        spellings.append(title if _split(title) else table.header[column])

    known = set(spellings)
    numbered = []
    for name in spellings:
        if _DASH_BEFORE_DIGIT.sub("", name) in known:
            name = _DASH_BEFORE_DIGIT.sub(" -", name)
        numbered.append(_split(name))
    return numbered


def _split(name: str) -> NumberedName | None:
    """The rest of a numbered name, and its number.

    >>> [tuple(_split(name)) for name in ("count_1.5", "n -2", "5 (Excellent)")]
    [('count', 1.5), ('n', -2.0), ('count', 5.0)]
    """
    parts = _NUMBERED.fullmatch(name)
    if not parts:
        return None
    digits = parts["number"]
    if "_" in digits and not digits.endswith("_5"):  # 1_5 is a half step, but 1_2 is two numbers
        return None
    sign = parts["sign"] or ""
    level = float(sign + re.sub(r"[,_]", ".", digits))

    before = names.key(parts["before"])
    after = names.key(parts["after"].strip("()[] "))
    if after not in cells.WORDS:
        return NumberedName(before + after, level)
    # A standard term differs from column to column, so it is no part of the stem.
    return NumberedName(before if parts["before"] else "count", level)


def numbered_sets(table: Table, columns: Sequence[int]) -> dict[str, Categories]:
    """The numbered columns, by their stem and then in the order of their numbers."""
    sets: defaultdict[str, Categories] = defaultdict(dict)
    for column, numbered in zip(columns, numbered_names(table, columns), strict=True):
        if numbered is None:
            continue
        stem, level = numbered
        while level in sets[stem]:  # a second set under the same names
            stem += " again"
        sets[stem][level] = column
    return {stem: dict(sorted(categories.items())) for stem, categories in sets.items()}


def are_evenly_spaced(levels: list[float]) -> bool:
    """Whether sorted levels go in equal steps. Two levels do only if they are at most 1 apart."""
    steps = np.diff(levels)
    if not len(steps) or not np.allclose(steps, steps[0]):
        return False
    return steps[0] <= 1 or len(steps) > 1


def could_be_a_scale(levels: list[float]) -> bool:
    """Scales start at 1 or below, or count in tens. The ids of raters and stimuli start anywhere."""
    if not are_evenly_spaced(levels):
        return False
    step = levels[1] - levels[0]
    return levels[0] <= max(1, step)
