"""Qualtrics's export: a response a row, under the questions' names, their texts and their import ids."""

from dataclasses import replace

import numpy as np

from dissensus.ratings import names
from dissensus.ratings.forms.surveys import questions_of
from dissensus.ratings.table import Table
from dissensus.ratings.table.identity import hinted_raters
from dissensus.ratings.table.table import Platform

_BOOKKEEPING = (
    "startdate",
    "enddate",
    "status",
    "ipaddress",
    "progress",
    "duration",
    "finished",
    "recordeddate",
    "responseid",
    "responseset",
    "recipientlastname",
    "recipientfirstname",
    "recipientemail",
    "externalreference",
    "externaldatareference",
    "locationlatitude",
    "locationlongitude",
    "locationaccuracy",
    "distributionchannel",
    "userlanguage",
    "qrecaptchascore",
    "sc0",
)
_TIMINGS = ("firstclick", "lastclick", "pagesubmit", "clickcount")
_NOT_RESPONSES = ("survey preview", "survey test", "spam", "1", "2", "8", "9")  # as labels, and as their codes
_MAX_EXTRA_HEADER_ROWS = 2  # the questions' texts, and their import ids
_LEADING_COLUMNS = 40  # among which Qualtrics's own stand


def from_qualtrics(table: Table) -> Table:
    """Reduce the header to one row, leave out previews and bookkeeping, and find what each column asks."""
    if not table.header_rows:
        return table
    top_rows = _top_rows(table)
    labelling = [index for index, row in enumerate(top_rows) if _labels_columns(row)]
    if not labelling:
        return table
    # A table that was reshaped after its export keeps Qualtrics's columns, but names a stimulus or a score.
    if len(labelling) == 1 and (table.columns_named(names.STIMULUS) or table.options.score):
        return table

    table, texts = _with_one_header_row(table, top_rows, labelling)
    labels = zip(table.header, texts, strict=True)
    keys = [{names.key(name), names.key(text)} for name, text in labels]
    status = _columns_called(keys, ("status",))
    if status:
        table = table.leave_out(table.where(status[0], _NOT_RESPONSES), "Qualtrics previews, tests and spam")

    bookkeeping = _columns_called(keys, _BOOKKEEPING)
    timings = [column for column, spellings in enumerate(keys) if _is_timing(spellings)]
    display_orders = [column for column, name in enumerate(table.header) if "_DO" in name]
    has_own_ids = _has_own_ids(table.setting_aside(bookkeeping, ""))
    rater = [] if has_own_ids else _columns_called(keys, ("responseid",))
    unwanted = {*bookkeeping, *timings, *display_orders} - set(rater)
    table = table.setting_aside(unwanted, "it is Qualtrics's bookkeeping")

    numeric = [column for column in table.free if table.numeric[column]]
    questions = questions_of({column: texts[column] or table.header[column] for column in numeric})
    return replace(table, platform=Platform("Qualtrics", rater=rater, questions=questions))


def _top_rows(table: Table) -> list[list[str]]:
    """The header rows, and the first rows that were taken for data and may belong to the header too."""
    first_cells = table.cells[:_MAX_EXTRA_HEADER_ROWS]
    first_rows = [list(table.texts[codes]) for codes in first_cells]
    return [*table.header_rows.values(), *first_rows]


def _with_one_header_row(table: Table, top_rows: list[list[str]], labelling: list[int]) -> tuple[Table, list[str]]:
    """The table under the questions' short names, and the questions' texts.

    Args:
        table: The export, with the header that was found for it.
        top_rows: See `_top_rows`.
        labelling: The indices of those among them that label the columns.
    """
    names_row = labelling[0]
    if names_row > 0 and "V1" in top_rows[names_row - 1]:  # the old format calls its own columns V1, V2 and so on
        names_row -= 1
    header = top_rows[names_row]
    texts_row = names_row + 1
    has_texts = texts_row in labelling and not _is_import_ids(top_rows[texts_row])
    texts = top_rows[texts_row] if has_texts else header

    lines = [*table.header_rows, *table.lines[:_MAX_EXTRA_HEADER_ROWS].tolist()]
    taken_for_data = [index for index in labelling if index >= len(table.header_rows)]
    table = table.take(np.arange(len(table)) >= len(taken_for_data))
    table = replace(table, header=header, titles=header, header_rows={lines[names_row]: header})
    table.reading.drop("rows under the header with the questions' texts and ids", labelling[-1] - names_row)
    return table, texts


def _columns_called(keys: list[set[str]], wanted: tuple[str, ...]) -> list[int]:
    """`keys` holds each column's short name and its text. Either may match."""
    return [column for column, spellings in enumerate(keys) if not spellings.isdisjoint(wanted)]


def _is_timing(spellings: set[str]) -> bool:
    return any(spelling.endswith(_TIMINGS) for spelling in spellings)


def _is_import_ids(row: list[str]) -> bool:
    return sum("ImportId" in text for text in row) > len(row) / 2


def _labels_columns(row: list[str]) -> bool:
    """Whether a row is one of the header rows that Qualtrics writes."""
    if _is_import_ids(row):
        return True
    keys = {names.key(text) for text in row[:_LEADING_COLUMNS]}
    return "responseid" in keys and len(keys.intersection(_BOOKKEEPING)) > 2


def _has_own_ids(table: Table) -> bool:
    """A participant's id joins their several responses, if every response has one."""
    candidates = table.columns_named(names.RATER) or hinted_raters(table)
    if not candidates:
        return False
    column = candidates[0]
    is_filled = bool(table.cells[:, column].all())
    return is_filled and table.count_distinct([column]) > 1
