"""The sample format of ITU-R BT.500: bare matrices of stimuli by raters, parted by rows of -1."""

from dataclasses import replace

import numpy as np

from dissensus.arrays import BoolArray, IntArray
from dissensus.ratings.containers.grid import check_shape
from dissensus.ratings.table import Table


def from_repetitions(table: Table) -> Table:
    """Write out the matrices as one rating a row. Each matrix is another showing of the same stimuli."""
    if not _is_bare_matrix(table):
        return table
    dividers = _rows_of_minus_one(table)
    heights = _matrix_heights(dividers)
    are_alike = len(heights) > 1 and np.ptp(heights) == 0 and heights[0] > 1
    if not are_alike:
        return table
    scores = table.take(~dividers).values(table.free)
    if (scores < 0).any():  # then -1 may be a score, or a mark for no answer
        return table

    matrices = table.leave_out(dividers, "rows of -1 between repetitions")
    long = _one_rating_a_row(matrices, stimuli=heights[0])
    table.reading.notes.append(f"{len(heights)} matrices were read as repetitions, as ITU-R BT.500 lays them out.")
    options = replace(table.options, stimulus="stimulus", rater="rater", score="score")
    return replace(long, options=options)


def _is_bare_matrix(table: Table) -> bool:
    """Whether the table is all numbers, and neither a header nor the user says what its columns are."""
    options = table.options
    descriptions = (options.stated_form, options.stimulus, options.rater, options.score, options.raters_in_rows)
    if table.header_rows or any(descriptions):
        return False
    return bool(table.numeric.all()) and len(table.header) >= 3


def _rows_of_minus_one(table: Table) -> BoolArray:
    rows = table.where(0, ["-1"])  # the first column rules out nearly all
    candidates = table.lexicon.values(table.cells[rows])
    rows[rows] = (candidates == -1).all(axis=1)
    return rows


def _matrix_heights(dividers: BoolArray) -> IntArray:
    """The number of rows before, between and after the dividers."""
    edges = [-1, *np.flatnonzero(dividers), len(dividers)]
    return np.diff(edges) - 1


def _one_rating_a_row(matrices: Table, stimuli: int) -> Table:
    rows, raters = matrices.cells.shape
    check_shape(matrices.source, rows * raters, raters + 3)
    row, column = np.divmod(np.arange(rows * raters), raters)
    stimulus = row % stimuli + 1
    rater = column + 1
    long = matrices.at(row).setting_aside(matrices.free, "it was written out as one rating a row")
    long = long.with_column("stimulus", stimulus.astype(str).tolist())
    long = long.with_column("rater", rater.astype(str).tolist())
    return long.with_column("score", matrices.texts[matrices.cells.ravel()])
