"""The summary form: each stimulus's mean and SD, or those of each stimulus in each group."""

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.ratings.forms.entries import Entries
from dissensus.ratings.forms.labels import attributes, group_labels, row_labels
from dissensus.ratings.questions import Choice
from dissensus.ratings.table import Layout, Role, Table
from dissensus.ratings.table.numbers import checked_numbers


def read_summary(table: Table, layout: Layout) -> Entries:
    """One entry for each row that has a mean and an SD."""
    columns = _statistic_columns(layout)
    table.reading.columns |= {statistic: table.name(column) for statistic, column in columns.items()}
    numbers = checked_numbers(table, list(columns.values()))
    frame = pd.DataFrame(numbers, columns=list(columns)).assign(row=table.lines)
    if "n" in frame:
        frame.loc[frame["n"] == 1, "sd"] = 0.0  # a single rating has a blank SD, and still counts
    unusable = frame[["mos", "sd"]].isna().any(axis=1).to_numpy()
    table = table.leave_out(unusable, "stimuli without a mean or an SD")
    frame = frame[~unusable]

    _refuse_negative_spread(table, columns["sd"], frame["sd"].to_numpy())
    if "n" in frame:
        _refuse_invalid_counts(table, columns["n"], frame["n"].to_numpy())
    if layout.columns(Role.VARIANCE):
        frame = frame.assign(sd=np.sqrt(frame["sd"]))

    stimulus = row_labels(table, layout.columns(Role.STIMULUS), Role.STIMULUS)
    frame = frame.assign(stimulus=stimulus)
    group = group_labels(table, layout)
    if group is not None:
        frame = frame.assign(group=group)
    return Entries(table.source, frame, attributes(table, layout, stimulus))


def _statistic_columns(layout: Layout) -> dict[str, int]:
    """The columns of `mos`, `sd` and perhaps `n`. That of `sd` may hold variances."""
    spread_columns = layout.columns(Role.SD) or layout.columns(Role.VARIANCE)
    columns = {"mos": layout.columns(Role.MEAN)[0], "sd": spread_columns[0]}
    count_column = layout.column(Role.COUNT)
    if count_column is not None:
        columns["n"] = count_column
    return columns


def _refuse_negative_spread(table: Table, column: int, spreads: FloatArray) -> None:
    negative = spreads < 0
    if negative.any():
        as_mark = Choice({"missing": f"{spreads.min():g}"}, "if it marks no value")
        raise table.ask(f"{table.name(column)} is negative.", [as_mark], int(negative.argmax()))


def _refuse_invalid_counts(table: Table, column: int, counts: FloatArray) -> None:
    invalid = ~((counts >= 1) & (counts % 1 == 0))  # a blank is invalid too
    if invalid.any():
        name = table.name(column)
        ignore = Choice({"ignore": name}, "to do without the numbers of ratings")
        choices = [] if table.options.count else [ignore]
        raise table.ask(f"{name} must be a whole number of ratings.", choices, int(invalid.argmax()))
