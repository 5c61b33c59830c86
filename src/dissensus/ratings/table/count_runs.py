"""Columns that hold histograms, found by their values where no name says so."""

import numpy as np

from dissensus.arrays import FloatArray
from dissensus.ratings.questions import Choice
from dissensus.ratings.table import evidence, identity
from dissensus.ratings.table.numbered_columns import could_be_a_scale, numbered_sets
from dissensus.ratings.table.selection import selection_of
from dissensus.ratings.table.table import MAX_LEVELS, Table

# A wider table holds raters, and would be slow to search.
_MAX_COLUMNS = 200
_MAX_WHOLE_COLUMNS = 40

_MIN_LEVELS = 4  # fewer show no shape
_JUDGED_ROWS = 500
_JUMP = 0.15  # of a row's peak


def count_choices(table: Table) -> list[Choice]:
    """The choice that reads the table as histograms, if some columns look like them."""
    run = count_run(table)
    if not run:
        return []
    condition = "if they count the votes for each score, from the lowest"
    return [Choice({"counts": selection_of(table, run)}, condition)]


def count_run(table: Table) -> list[int]:
    """The run of unnamed or numbered columns whose rows look most like histograms. Empty if none does."""
    if len(table.free) > _MAX_COLUMNS:
        return []
    whole = [column for column in table.free if table.holds_whole_numbers(column)]
    whole = [column for column in whole if not identity.counts_up(table, column)]
    if len(whole) > _MAX_WHOLE_COLUMNS:
        return []
    every_column = range(len(table.header))
    values = np.nan_to_num(table.values(every_column)[:_JUDGED_ROWS])

    def is_plausible(run: list[int]) -> bool:
        counts = values[:, run]
        return evidence.looks_like_counts(counts) and _ends_are_low(counts)

    def merit(run: list[int]) -> tuple[bool, bool, int]:
        counts = values[:, run]
        have_one_sum = np.ptp(counts.sum(axis=1)) == 0
        return have_one_sum, _ends_are_smooth(counts), len(run)

    runs = _unnamed_runs(table, whole) + _numbered_runs(table, whole)
    return max(filter(is_plausible, runs), key=merit, default=[])


def _unnamed_runs(table: Table, columns: list[int]) -> list[list[int]]:
    unnamed = {column for column in columns if not table.header[column]}
    runs = []
    for first in sorted(unnamed):
        for width in range(_MIN_LEVELS, MAX_LEVELS + 1):
            run = list(range(first, first + width))
            if unnamed.issuperset(run):
                runs.append(run)
    return runs


def _numbered_runs(table: Table, columns: list[int]) -> list[list[int]]:
    runs = []
    for categories in numbered_sets(table, columns).values():
        levels = list(categories)
        if len(levels) >= _MIN_LEVELS and could_be_a_scale(levels):
            runs.append(list(categories.values()))
    return runs


def _ends_are_low(counts: FloatArray) -> bool:
    """Whether some stimulus has next to no votes for the lowest score, and some for the highest."""
    fewest_at_ends = counts[:, [0, -1]].min(axis=0)
    typical_total = np.median(counts.sum(axis=1))
    return bool((fewest_at_ends <= 0.02 * typical_total).all())


def _ends_are_smooth(counts: FloatArray) -> bool:
    """Whether the outer columns go on where their neighbours end, and do not jump up as an unrelated number would."""
    jump = _JUMP * np.maximum(counts.max(axis=1), 1)
    rise_at_start = counts[:, 0] - counts[:, 1]
    rise_at_end = counts[:, -1] - counts[:, -2]
    # A rise at one end is natural if the peak is near that end.
    inner_peak = counts[:, 1:-1].argmax(axis=1) + 1
    last = counts.shape[1] - 1
    jumps_at_start = (rise_at_start > jump) & (inner_peak > 2)
    jumps_at_end = (rise_at_end > jump) & (inner_peak < last - 2)
    return bool(np.mean(jumps_at_start | jumps_at_end) < 0.1)
