"""The wide form: a matrix of stimuli by raters, either way round."""

import re

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.errors import listing
from dissensus.ratings import names
from dissensus.ratings.forms.entries import Entries
from dissensus.ratings.forms.labels import JOINER, attributes, categorical, group_labels, row_labels, scale_of_words
from dissensus.ratings.questions import Choice
from dissensus.ratings.table import Layout, Role, Table
from dissensus.ratings.table.derived import statistics_at_the_edges
from dissensus.ratings.table.numbers import checked_numbers

_MAX_CELLS_SEARCHED = 2_000_000  # a larger matrix is not searched for computed rows
_MEAN_TOLERANCE = 0.051  # a table's own means may be rounded to one decimal
_MIN_VALUES_BESIDE_MARKS = 4  # different ones, so that two marks leave two scores


def read_wide(table: Table, layout: Layout) -> Entries:
    """One entry for each cell that holds a vote."""
    row_role = Role.RATER if layout.raters_in_rows else Role.STIMULUS
    column_role = Role.STIMULUS if layout.raters_in_rows else Role.RATER
    vote_columns = layout.columns(Role.VOTES)
    label_columns = layout.columns(row_role)

    table = _without_computed_rows(table, vote_columns)
    if label_columns:  # a row without votes needs no name
        unanswered = np.isnan(table.values(vote_columns)).all(axis=1)
        table = table.leave_out(unanswered, "rows without a score")
    values = checked_numbers(table, vote_columns)  # (rows, columns), with NaN for no vote
    _report_gaps(table, values, layout.slots)
    if not layout.raters_in_rows:
        _refuse_marks(table, values)

    row, column = np.nonzero(~np.isnan(values))  # of each vote
    labels = row_labels(table, label_columns, row_role)
    frame = pd.DataFrame({"row": table.lines[row], "score": values[row, column]})
    frame[row_role.value] = labels[row]
    if not layout.slots:
        frame[column_role.value] = categorical(column, _column_labels(layout))
        table.reading.columns[column_role.value] = _describe_headings(layout)

    row_groups = group_labels(table, layout)
    if row_groups is not None:
        frame["group"] = row_groups[row]
        if not layout.raters_in_rows and not layout.slots:
            frame["rater"] = _raters_within_groups(frame)
    if layout.column_groups:
        frame["group"] = categorical(column, layout.column_groups)
        table.reading.columns["group"] = _describe_header_row(str(table.options.group))

    if layout.raters_in_rows:
        described = pd.DataFrame()
        raters_have_names = bool(label_columns)
    else:
        described = attributes(table, layout, labels)
        raters_have_names = any(layout.headings)
    return Entries(
        source=table.source,
        frame=frame,
        attributes=described,
        scale=scale_of_words(table, vote_columns),
        raters_by_position=not raters_have_names,
    )


def _column_labels(layout: Layout) -> list[str]:
    """A column without a heading is called by its number."""
    return [heading or str(number) for number, heading in enumerate(layout.headings, 1)]


def _describe_headings(layout: Layout) -> str:
    if not any(layout.headings):
        return "by position"
    return listing(dict.fromkeys(layout.headings), 3)


def _describe_header_row(group: str) -> str:
    """One spelling for "Row 2" and "row2"."""
    return re.sub(r"^row(\d+)$", r"row \1", names.key(group))


def _raters_within_groups(frame: pd.DataFrame) -> pd.Series:
    """Each group's rows have their own raters, although they share the columns."""
    groups = frame["group"].astype(str)
    raters = frame["rater"].astype(str)
    return (groups + JOINER + raters).astype("category")


def _without_computed_rows(table: Table, columns: list[int]) -> Table:
    """A row of the columns' means is no stimulus and no rater, whatever it is called."""
    if len(table) * len(columns) > _MAX_CELLS_SEARCHED:
        return table
    statistics = statistics_at_the_edges(table.values(columns).T)
    rows = [row for row, name in statistics.items() if name]
    computed = np.isin(np.arange(len(table)), rows)
    lines = listing(table.lines[computed], 6)
    return table.leave_out(computed, f"rows computed from the others (row {lines})")


def _report_gaps(table: Table, values: FloatArray, slots: bool) -> None:
    reading = table.reading
    blank = np.isnan(values)
    reading.drop("rows without a score", blank.all(axis=1).sum())
    if slots:
        reading.notes.append("The rows differ in length, so they were read as votes without raters.")
    else:
        reading.drop("columns without a score", blank.all(axis=0).sum())
        reading.drop("cells without a score", blank.sum())


def _refuse_marks(table: Table, values: FloatArray) -> None:
    """Ask about the lowest or highest values if the table's own means leave them out, as marks for no answer."""
    mean_column = table.first(names.MEAN)
    if mean_column is None:
        return
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < _MIN_VALUES_BESIDE_MARKS:
        return
    stated_means = table.values([mean_column])[:, 0]
    if _gives_the_means(values, stated_means, marks=[]):
        return

    lowest, second_lowest = distinct[:2]
    highest = distinct[-1]
    for marks in ([lowest], [highest], [lowest, second_lowest], [lowest, highest]):
        if _gives_the_means(values, stated_means, marks):
            texts = [f"{mark:g}" for mark in marks]
            name = table.name(mean_column)
            problem = f"{name} is the mean of the votes without {listing(texts)}, so these seem to mark no answer."
            raise table.ask(problem, [Choice({"missing": texts})])


def _gives_the_means(values: FloatArray, stated_means: FloatArray, marks: list[float]) -> bool:
    """Whether the votes without `marks` average to the stated mean, in every row that has any."""
    is_vote = ~np.isnan(values) & ~np.isin(values, marks)
    counts = is_vote.sum(axis=1)
    sums = np.where(is_vote, values, 0).sum(axis=1)
    means = sums / np.maximum(counts, 1)
    agrees = np.abs(means - stated_means) <= _MEAN_TOLERANCE
    return bool(agrees[counts > 0].all())
