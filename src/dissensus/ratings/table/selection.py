"""The columns that a user means: by name, by number, by pattern or by range."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

from dissensus.ratings import names
from dissensus.ratings.options import Names, as_list
from dissensus.ratings.questions import Choice, Question, UnknownColumn
from dissensus.ratings.table.table import Table

# In a flag that a message suggests.
_MAX_NAME_LENGTH = 60
_MAX_AFFIX_LENGTH = 40  # on either side of a pattern's *

_DIGITS = "0123456789"


def one_column(table: Table, name: object) -> int:
    """The column that a user named. It is an error if there is none, or more than one."""
    columns = _called(table, str(name))
    if len(columns) > 1:
        raise table.error(f"several columns are called '{name}'. Name one of them: {table.listed(columns, 12)}.")
    if not columns:
        raise _unknown(table, str(name))
    return columns[0]


def find_column(table: Table, name: str) -> int | None:
    """The column of that name, or None unless there is exactly one."""
    columns = _called(table, name)
    return columns[0] if len(columns) == 1 else None


def named_columns(table: Table, given: Names) -> list[int]:
    """The columns that a user named, in a list or separated by commas."""
    return [one_column(table, part) for part in _parts(table, given)]


def selected_columns(table: Table, given: Names) -> list[int]:
    """Like `named_columns`, but a part may also be a pattern, a range FIRST:LAST, or a name that columns share."""
    selected = []
    for part in _parts(table, given):
        selected += _selected_by(table, part)
    return list(dict.fromkeys(selected))


def _selected_by(table: Table, part: str) -> list[int]:
    for select in (_called_exactly, _matching, _range, _called):
        columns = select(table, part)
        if columns:
            return columns
    raise _unknown(table, part)


def selection_of(table: Table, columns: Sequence[int]) -> str:
    """A short way to select exactly these columns: a pattern or a range if one fits, and else their names."""
    if len(columns) > 2:
        for shorthand in _shorthands(table, columns):
            if _would_be_split(shorthand):
                continue
            selected = _matching(table, shorthand) or _range(table, shorthand)
            if selected == list(columns):
                return shorthand
    return ",".join(_brief_name(table, column) for column in columns)


def _shorthands(table: Table, columns: Sequence[int]) -> list[str]:
    """Patterns and a range that cover the columns, the plainest first. They may cover others too."""
    headings = [table.header[column] for column in columns]
    backwards = [heading[::-1] for heading in headings]
    prefix = _common_prefix(headings).rstrip(_DIGITS)
    suffix = _common_prefix(backwards).rstrip(_DIGITS)
    prefix = prefix[:_MAX_AFFIX_LENGTH]
    suffix = suffix[:_MAX_AFFIX_LENGTH][::-1]
    first = _brief_name(table, columns[0])
    last = _brief_name(table, columns[-1])
    shorthands = [f"{first}:{last}", f"*{suffix}", f"{prefix}*{suffix}"]
    if prefix:
        shorthands.insert(0, f"{prefix}*")
    return shorthands


def _common_prefix(texts: Sequence[str]) -> str:
    prefix = ""
    for letters in zip(*texts, strict=False):
        if len(set(letters)) > 1:
            break
        prefix += letters[0]
    return prefix


def _would_be_split(text: str) -> bool:
    return "," in text or "\n" in text


def _brief_name(table: Table, column: int) -> str:
    name = table.name(column)
    if len(name) > _MAX_NAME_LENGTH or _would_be_split(name):
        return table.name_by_position(column)
    return name


def _parts(table: Table, given: Names) -> list[str]:
    """Split what the user gave at commas, unless the commas belong to a column's name."""
    parts = []
    for name in as_list(given):
        if _called_exactly(table, name) or _matching(table, name):
            parts.append(name)
        else:
            parts += [part.strip() for part in name.split(",")]
    return parts


def _called_exactly(table: Table, name: str) -> list[int]:
    if not name:
        return []
    by_position = [table.name_by_position(column) for column in range(len(table.header))]
    for spellings in (table.names, table.header, table.titles, by_position):
        if name in spellings:
            return [column for column, spelling in enumerate(spellings) if spelling == name]
    return []


def _called(table: Table, name: str) -> list[int]:
    """By the exact name, or else in any letter case and punctuation."""
    exact = _called_exactly(table, name)
    key = names.key(name)
    if exact or not key:
        return exact
    for spellings in (table.header, table.titles, table.names):
        columns = [column for column, spelling in enumerate(spellings) if names.key(spelling) == key]
        if columns:
            return columns
    return []


def _matching(table: Table, pattern: str) -> list[int]:
    """The columns that fit a pattern as it is written, or else in any letter case."""
    if "*" not in pattern and "?" not in pattern:
        return []
    for fold in (str, str.casefold):
        columns = []
        for column, heading in enumerate(table.header):
            spellings = [heading]
            if table.titles[column]:  # otherwise its name is only its number
                spellings.append(table.name(column))
            if any(matches(fold(spelling), fold(pattern)) for spelling in spellings):
                columns.append(column)
        if columns:
            return columns
    return []


def matches(text: str, pattern: str) -> bool:
    """Whether a text fits a pattern. Only * and ? are special, since brackets are common in the names of columns.

    >>> matches("Rate [a.png]", "Rate [*]"), matches("Mark 1", "Mark #*")
    (True, False)
    """
    return fnmatchcase(text, pattern.replace("[", "[[]"))


def _range(table: Table, text: str) -> list[int]:
    """The columns from FIRST to LAST, in either direction. A name may hold a colon itself, so each colon is tried."""
    for colon in re.finditer(":", text):
        starts = _called(table, text[: colon.start()].strip())
        ends = _called(table, text[colon.end() :].strip())
        if starts and ends:
            first = starts[0]
            last = ends[-1]
            step = 1 if first <= last else -1
            return list(range(first, last + step, step))
    return []


def _unknown(table: Table, name: str) -> Question:
    """A user who gives columns by number, where the header holds no words, may know that it is data."""
    is_by_number = re.fullmatch(r"[\d:]+", name)
    header_has_words = any(map(names.stem, table.header[1:]))
    choices = []
    if table.header_rows and is_by_number and not header_has_words:
        choices.append(Choice({"no_header": True}, "if the first row is data"))
    columns = table.listed(range(len(table.header)), 30)
    return table.ask(f"there is no column '{name}'. The columns are: {columns}.", choices, kind=UnknownColumn)
