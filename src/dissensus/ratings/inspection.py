"""`dissensus inspect`: the role of each column with its reason, and the first entries as they were read."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dissensus.errors import InputError, listing, without_addresses
from dissensus.ratings import names
from dissensus.ratings.advice import POINTER
from dissensus.ratings.containers import Source
from dissensus.ratings.questions import Question
from dissensus.ratings.read import StudyFiles
from dissensus.ratings.sheets import Sheet
from dissensus.ratings.table import Layout, Role, Table
from dissensus.ratings.table.identity import holds_addresses
from dissensus.ratings.table.lists import lists_numbers
from dissensus.ratings.value import Ratings, Votes

_ENTRIES_SHOWN = 8
_SHEETS_SHOWN = 5
_VALUES_SHOWN = 3  # of each column
_MAX_RUN = 6  # of columns of votes or counts. Of a longer run, only the first three and the last are shown

# In characters.
_TITLE_WIDTH = 40
_VALUE_WIDTH = 24
_NAME_WIDTH = 60

_COLUMN_HEADINGS = ["No.", "Column", "Role", "Reason", "First values"]


class _ColumnRow(NamedTuple):
    """What is shown of one column."""

    position: str
    title: str
    role: str
    reason: str
    first_values: str


def inspect(source: Source | Sequence[Source], **options: Any) -> str:
    """Describe how a study is read. If it is refused, describe as much as is known, and the first advice."""
    files = StudyFiles(source, options)
    try:
        ratings = files.read_or_advise()
    except InputError as error:
        return without_addresses(_describe_refusal(files, error))
    sheet = files.sheets(0, files.options)[0]
    sections = [_describe_columns(sheet), _describe_entries(ratings), str(ratings)]
    return without_addresses("\n".join(sections))


def _describe_refusal(files: StudyFiles, error: InputError) -> str:
    verdict = f"Refused:  {error}".removesuffix(f" {POINTER}")
    if isinstance(error, Question) and error.choices:
        choice = error.choices[0]
        advised = choice.applied_to(files.options)
        heading = f"With {choice.flags}, it would be read like this.\n"
        columns = _describe_columns(files.sheets(0, advised)[0])
        entries = _describe_entries(files.read(advised))
        return "\n".join([verdict, "", heading, columns, entries])
    sheets = [sheet for sheet in _sheets_to_show(files) if sheet.table is not None]
    if not sheets:
        raise error
    return "\n".join([*map(_describe_columns, sheets), verdict])


def _sheets_to_show(files: StudyFiles) -> list[Sheet]:
    """The sheets of the first source that fails. If each can be read alone, the first sheet of all."""
    indices = range(len(files.sources))
    try:
        by_source = [files.sheets(index, files.options) for index in indices]
    except Question as question:  # which sheet is meant
        return _offered_sheets(files, question)
    for sheets in by_source:
        if any(sheet.error for sheet in sheets):
            return sheets[:_SHEETS_SHOWN]
    return by_source[0][:1]


def _offered_sheets(files: StudyFiles, question: Question) -> list[Sheet]:
    choices = [choice for choice in question.choices if "sheet" in choice.options]
    sheets = []
    for choice in choices[:_SHEETS_SHOWN]:
        options = choice.applied_to(files.options)
        sheets += files.sheets(0, options)[:1]
    return sheets


def _describe_columns(sheet: Sheet) -> str:
    table = sheet.table
    if table is None:
        return ""
    columns = range(len(table.header))
    rows = [_column_row(table, sheet.layout, column) for column in columns]
    frame = pd.DataFrame(_with_runs_shortened(rows), columns=_COLUMN_HEADINGS)
    heading = f"Table:    {table.source} ({len(table):,} rows, {_describe_header(table)})"
    return f"{heading}\n\n{_aligned(frame)}"


def _describe_header(table: Table) -> str:
    if not table.header_rows:
        return "no header"
    if max(table.header_rows) < 1:  # records and arrays keep their names apart from their rows
        return "named columns"
    return f"header in row {listing(table.header_rows)}"


def _column_row(table: Table, layout: Layout | None, column: int) -> _ColumnRow:
    role, reason = _role_and_reason(table, layout, column)
    return _ColumnRow(
        position=str(table.positions[column]),
        title=without_addresses(table.titles[column])[:_TITLE_WIDTH],
        role=role,
        reason=reason,
        first_values=_first_values(table, column),
    )


def _with_runs_shortened(rows: list[_ColumnRow]) -> list[_ColumnRow]:
    shown = []
    for (role, _), alike in groupby(rows, key=lambda row: (row.role, row.reason)):
        run = list(alike)
        if role in (Role.VOTES, Role.COUNTS) and len(run) > _MAX_RUN:
            gap = _ColumnRow("...", f"{len(run) - 4:,} more", role, "", "")
            run = [*run[:3], gap, run[-1]]
        shown += run
    return shown


def _role_and_reason(table: Table, layout: Layout | None, column: int) -> tuple[str, str]:
    if layout is None:  # the table was refused before its columns had roles
        if column in table.set_aside:
            return "left out", table.set_aside[column]
        return "unknown", _describe_values(table, column)
    reasons = {role.value: finding.reason for role, finding in layout.roles.items() if column in finding.columns}
    if reasons:
        distinct_reasons = dict.fromkeys(reasons.values())
        return ", ".join(reasons), "; ".join(distinct_reasons)
    return "left out", layout.left_out[column] or _describe_unused(table, layout, column)


def _describe_unused(table: Table, layout: Layout, column: int) -> str:
    if table.count_distinct([column]) > 1 and layout.form == "long":
        for role in (Role.STIMULUS, Role.RATER):
            id_columns = layout.columns(role)
            if id_columns and not table.varies_within(column, id_columns):
                return f"it describes the {role}"
    return _describe_values(table, column)


def _describe_values(table: Table, column: int) -> str:
    distinct = table.count_distinct([column])
    if distinct <= 1:
        return "it is the same in all rows" if table.cells[:, column].any() else "it is empty"
    if _is_personal(table, column):
        return "it holds personal data"
    if table.holds_numbers(column):
        values = table.values([column])
        kind = "numbers" if table.fractional[column] else "whole numbers"
        extent = f"from {np.nanmin(values):g} to {np.nanmax(values):g}"
        return f"it holds {distinct:,} different {kind}, {extent}"
    if lists_numbers(table, column):
        return "it holds lists of numbers"
    kind = "file names" if table.holds_media(column) else "texts"
    return f"it holds {distinct:,} different {kind}"


def _is_personal(table: Table, column: int) -> bool:
    return names.is_personal(table.header[column]) or holds_addresses(table, column)


def _first_values(table: Table, column: int) -> str:
    codes = table.cells[:_VALUES_SHOWN, column]
    texts = [table.shown(column, text) for text in table.texts[codes]]
    holds_records = any(text.startswith(("{", "[{")) for text in texts)  # which may hold people's names
    if _is_personal(table, column) or holds_records:
        return "(not shown)"
    return ", ".join(map(_shortened, texts))


def _shortened(text: str) -> str:
    """Keep the end of a long text, since paths differ there."""
    if len(text) <= _VALUE_WIDTH:
        return text
    kept = _VALUE_WIDTH - len("...")
    return f"...{text[-kept:]}"


def _describe_entries(ratings: Ratings) -> str:
    columns = _first_summaries(ratings) if ratings.votes is None else _first_votes(ratings, ratings.votes)
    frame = pd.DataFrame(columns).map(_entry_text)
    return f"First entries:\n\n{_aligned(frame)}"


def _first_summaries(ratings: Ratings) -> dict[str, np.ndarray]:
    columns = {"stimulus": ratings.stimuli, "mos": ratings.mos, "sd": ratings.sd, "n": ratings.n}
    return {name: values[:_ENTRIES_SHOWN] for name, values in columns.items() if values is not None}


def _first_votes(ratings: Ratings, votes: Votes) -> dict[str, np.ndarray]:
    first = slice(_ENTRIES_SHOWN)
    columns: dict[str, np.ndarray] = {"stimulus": ratings.stimuli[votes.stimulus[first]]}
    if votes.rater is not None:
        columns["rater"] = ratings.raters[votes.rater[first]]
    if votes.group is not None:
        groups = np.append(ratings.groups, "")  # an unknown group, -1, gets the blank
        columns["group"] = groups[votes.group[first]]
    columns["score"] = votes.score[first]
    if votes.count.max() > 1:
        columns["count"] = votes.count[first]
    return columns


def _entry_text(cell: str | float) -> str:
    return cell[-_NAME_WIDTH:] if isinstance(cell, str) else f"{cell:g}"


def _aligned(frame: pd.DataFrame) -> str:
    """A table as indented text, with its columns padded."""
    rows = [list(map(_printable, row)) for row in (frame.columns, *frame.to_numpy())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        padded = "  ".join(map(str.ljust, row, widths))
        lines.append(f"  {padded}".rstrip() + "\n")
    return "".join(lines)


def _printable(cell: object) -> str:
    return "".join(character if character.isprintable() else " " for character in str(cell))
