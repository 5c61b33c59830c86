"""The long form: one rating a row, or one score with the number of those who gave it."""

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.ratings import limits
from dissensus.ratings.forms.entries import Entries
from dissensus.ratings.forms.labels import attributes, group_labels, row_labels, scale_of_words
from dissensus.ratings.table import Layout, Role, Table
from dissensus.ratings.table.numbers import checked_numbers


def read_long(table: Table, layout: Layout) -> Entries:
    """One entry for each row that has a score."""
    score_columns = layout.columns(Role.SCORE)
    table.reading.columns["score"] = table.name(score_columns[0])
    scores = checked_numbers(table, score_columns)[:, 0]
    unanswered = np.isnan(scores)
    table = table.leave_out(unanswered, "rows without a score")
    numbers = {"score": scores[~unanswered]}

    count_column = layout.column(Role.COUNT)
    if count_column is not None:
        numbers["count"] = _counts(table, count_column)
        has_votes = numbers["count"] > 0
        table = table.take(has_votes)
        numbers = {name: values[has_votes] for name, values in numbers.items()}

    stimulus = row_labels(table, layout.columns(Role.STIMULUS), Role.STIMULUS)
    labels = {"stimulus": stimulus}
    group = group_labels(table, layout)
    if group is not None:
        labels["group"] = group
    rater_columns = layout.columns(Role.RATER)
    if rater_columns:
        labels["rater"] = row_labels(table, rater_columns, Role.RATER)
    return Entries(
        source=table.source,
        frame=pd.DataFrame({"row": table.lines, **numbers, **labels}),
        attributes=attributes(table, layout, stimulus),
        scale=scale_of_words(table, score_columns),
    )


def _counts(table: Table, column: int) -> FloatArray:
    name = table.name(column)
    table.reading.columns["count"] = name
    counts = checked_numbers(table, [column])[:, 0]
    invalid = ~((counts >= 0) & (counts % 1 == 0))  # a blank is invalid too
    if invalid.any():
        raise table.error(f"{name} must be a whole number of votes.", int(invalid.argmax()))
    limits.check(table.source, "the largest count", counts.max(), limits.VOTES_IN_A_CELL)
    return counts
