"""The wide form: a matrix of stimuli by raters, either way round, with or without labels."""

import re

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.errors import listing
from dissensus.ratings import names, roles, wide_columns
from dissensus.ratings.entries import Entries
from dissensus.ratings.long import scale_of_words
from dissensus.ratings.table import JOINER, Table, categorical


def read_wide(table: Table) -> Entries:
    label = _label_columns(table)
    group_row = _group_row(table)
    group = None if group_row else roles.group_column(table)
    taken = label + ([] if group is None else [group])
    candidates = wide_columns.candidate_columns(table, taken)
    if not candidates:
        raise table.error(f"no column holds scores. Pass --score COL; the columns are: {listing(table.header, 30)}.")
    headings = _headings(table, candidates)
    columns = wide_columns.score_columns(table, candidates, headings)
    _report_unused(table, [*taken, *columns])
    values = table.numbers(columns)
    _check_not_counts(table, values)
    ragged = not table.header_rows and _is_ragged(values)
    row_names = list(table.text(label[0])) if label else []
    corner, column_names = table.header[label[0]] if label else "", [headings[column] for column in columns]
    transposed = (table.options.raters_in_rows if ragged else
                  wide_columns.raters_in_rows(table, corner, row_names, column_names, values))  # fmt: skip
    if ragged and transposed:
        raise table.error("the rows differ in length, so their columns cannot be stimuli. Leave out --raters-in-rows.")

    row, column = np.nonzero(~np.isnan(values))
    _report_gaps(table, values, ragged)
    across, down = ("stimulus", "rater") if transposed else ("rater", "stimulus")
    rows = _row_labels(table, label, down, [] if group is None else [group])
    frame = pd.DataFrame({"row": table.lines[row], "score": values[row, column], down: rows[row]})
    if not ragged:
        frame[across] = categorical(column, [name or str(i) for i, name in enumerate(column_names, 1)])
        table.reading.columns[across] = listing(dict.fromkeys(column_names), 3) if any(column_names) else "by position"
    if group is not None:
        frame["group"] = categorical(row, table.text(group))
        if not transposed and not ragged:  # each group's rows have their own raters
            frame["rater"] = (frame["group"].astype(str) + JOINER + frame["rater"].astype(str)).astype("category")
    elif group_row:
        frame["group"] = categorical(column, [group_row[index] for index in columns])
    attributes = pd.DataFrame() if transposed else roles.attributes(table, rows)
    by_position = not label if transposed else not any(column_names)
    return Entries(table.source, frame, attributes, scale_of_words(table, columns), by_position)


def _label_columns(table: Table) -> list[int]:
    """The columns that name the rows, if any do."""
    stimulus, rater = roles.stimulus_columns(table), roles.rater_columns(table)
    named = (rater or stimulus if table.options.raters_in_rows else stimulus or rater) or table.known(names.ROW_LABEL)
    if named:
        return named
    text = np.flatnonzero(~table.is_numeric(range(len(table.header)))).tolist()
    if text and text[0] <= (not table.header[0]):
        return text[:1]
    if table.header_rows and not table.header[0]:
        return [0]
    # Numbers name the rows if they are whole and count up, or if they are distinct while the scores take few values.
    first = table.numbers([0])[:, 0]
    counting = len(first) > 3 and bool((np.diff(first) == 1).all())
    few_scores = 2 * len(np.unique(table.cells[:, 1:])) < len(first) == len(set(first))
    if counting or few_scores or (len(first) > 7 and bool((np.diff(first) > 0).all()) and not (first % 1).any()):
        return [0]
    if text:
        raise table.error(f"the stimulus may be {listing(map(table.name, text))}. Pass --stimulus COL[,COL].")
    return []


def _row_labels(table: Table, label: list[int], role: str, within: list[int]) -> pd.Categorical:
    if not label:
        table.reading.columns[role] = "by position"
        return categorical(np.arange(len(table.cells)), [str(row) for row in range(1, len(table.cells) + 1)])
    return roles.one_row_each(table, label, within) if role == "stimulus" else table.labels(label, role)


def _headings(table: Table, columns: list[int]) -> list[str]:
    """Of several header rows, the one marked as the raters', or else the one that best tells the columns apart."""
    rows = [row for row in table.header_rows.values() if all(row[column] for column in columns)]
    if table.header_rows and not rows:
        blank = next(column for column in columns if not table.header[column])
        filled = table.cells[:, blank] > 0
        raise table.error(
            f"{table.name(blank)} has values but no name. Name it, or look for an unquoted separator in this row.",
            int(filled.argmax()),
        )

    def merit(row: list[str]) -> tuple[bool, int, bool]:
        marked = any(names.key(text) in names.RATER for text in row)
        return marked, len({row[column] for column in columns}), row == table.header

    headings = max(rows, key=merit, default=table.header)
    if table.header_rows and len({headings[column] for column in columns}) < len(columns):
        table.reading.notes.append("Columns with the same name were read as repeated ratings.")
    return headings


def _group_row(table: Table) -> list[str] | None:
    """A header row that gives each column's group, asked for by its label or as 'row N'."""
    wanted = names.key(str(table.options.group or ""))
    if not wanted or wanted in table.keys:
        return None
    for line, row in table.header_rows.items():
        if wanted in (f"row{line}", *map(names.key, row[:10])) and not names.is_personal(wanted):
            table.reading.columns["group"] = wanted if not re.fullmatch(r"row\d+", wanted) else f"row {line}"
            return list(pd.Series(row).replace("", None).ffill().fillna(""))  # merged cells fill only their first
    return None


def _is_ragged(values: FloatArray) -> bool:
    """Rows of different lengths without gaps are lists of votes, in which a position is not a rater."""
    rated = ~np.isnan(values)
    return not (np.diff(rated.astype(np.int8), axis=1) > 0).any() and (~rated[:, -1]).mean() > 0.25


def _check_not_counts(table: Table, values: FloatArray) -> None:
    sums = np.nansum(values, axis=1)
    if table.options.form is None and len(sums) > 5 and np.ptp(sums) < 1e-6 and np.ptp(values, axis=0).any():
        raise table.error(
            "every row has the same sum, as counts of votes do. "
            "Name the columns count1, count2, ... if they are, or pass --form wide if they are raters."
        )


def _report_unused(table: Table, used: list[int]) -> None:
    unused = [table.name(column) for column in sorted(set(range(len(table.header))) - set(used))]
    table.reading.drop(f"columns that are not ratings: {listing(unused, 12)}", len(unused))


def _report_gaps(table: Table, values: FloatArray, ragged: bool) -> None:
    blank = np.isnan(values)
    table.reading.drop("rows without a score", blank.all(axis=1).sum())
    if ragged:
        table.reading.notes.append("The rows differ in length, so they were read as votes without raters.")
    else:
        table.reading.drop("columns without a score", blank.all(axis=0).sum())
        table.reading.drop("cells without a score", blank.sum())
