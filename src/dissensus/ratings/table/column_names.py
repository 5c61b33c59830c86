"""What a table's columns are called, where the header may have several rows and merged cells."""

import re
from collections import Counter

import numpy as np

from dissensus.ratings import names
from dissensus.ratings.containers import Grid
from dissensus.ratings.table.header import JUDGED_ROWS, Header
from dissensus.ratings.table.lexicon import Lexicon

_MAX_ROWS_ABOVE = 2  # the main header row, that may add to a column's name


def column_names(grid: Grid, header: Header, lexicon: Lexicon) -> tuple[list[str], list[str]]:
    """Each column's own name, and its title: that name with what stands above or below it, where it needs that."""
    width = grid.cells.shape[1]
    if header.main is None:
        return [""] * width, [""] * width
    main = grid.row(header.main)
    rows = [grid.row(row) for row in header.rows if row >= header.main - _MAX_ROWS_ABOVE]
    rows_below = [grid.row(row) for row in header.rows if row > header.main]

    own_names = [main[column] or _lowest_name(rows, column) for column in range(width)]
    uses = Counter(own_names)
    divided = _divided_columns(main, own_names, rows_below)
    titles = _joined_rows(rows)
    for column, name in enumerate(own_names):
        if column in divided:
            own_names[column] = titles[column]
        elif main[column] and uses[name] == 1:
            titles[column] = name

    own_names = _extended_over_unnamed(own_names, grid, header, lexicon)
    titles = [title or name for title, name in zip(titles, own_names, strict=True)]
    return own_names, titles


def _lowest_name(rows: list[list[str]], column: int) -> str:
    for row in reversed(rows):
        if row[column]:
            return row[column]
    return ""


def _divided_columns(main: list[str], own_names: list[str], rows_below: list[list[str]]) -> set[int]:
    """The columns whose name spans several, as Valence spans Mean and SD. It is not the first one's alone."""
    divided = set()
    for column in range(len(main) - 1):
        following = column + 1
        spans = main[column] and not main[following] and own_names[following]
        if spans and _lowest_name(rows_below, column):
            divided.add(column)
    return divided


def _joined_rows(rows: list[list[str]]) -> list[str]:
    """For each column, the different texts of all its header cells, from the top."""
    unmerged = []
    for index, row in enumerate(rows):
        unmerged.append(_unmerged(row, lower_rows=rows[index + 1 :]))
    joined = []
    for cells in zip(*unmerged, strict=True):
        parts = dict.fromkeys(text for text in cells if text)
        joined.append(" ".join(parts))
    return joined


def _unmerged(row: list[str], lower_rows: list[list[str]]) -> list[str]:
    """A merged cell fills only its first column. Repeat its text as far as the rows below it have names."""
    filled = list(row)
    for column in range(1, len(row)):
        if row[column]:
            continue
        if any(lower[column] and lower[column - 1] for lower in lower_rows):
            filled[column] = filled[column - 1]
    return filled


def _extended_over_unnamed(own_names: list[str], grid: Grid, header: Header, lexicon: Lexicon) -> list[str]:
    """A title such as 'Votes' also names the unnamed columns after it, if they hold numbers like its own."""
    if all(own_names):
        return own_names
    values = lexicon.values(grid.cells[header.body : header.body + JUDGED_ROWS])
    numbers = (~np.isnan(values)).sum(axis=0)
    has_fractions = np.asarray((values % 1 > 0).any(axis=0))

    def continues(first: int, column: int) -> bool:
        if column == len(own_names) or own_names[column]:
            return False
        is_adjacent = grid.positions[column] == grid.positions[column - 1] + 1
        is_alike = has_fractions[column] == has_fractions[first]
        return is_adjacent and is_alike and numbers[column] > 1

    extended = list(own_names)
    for first, name in enumerate(own_names):
        if not numbers[first] or not _may_span_votes(name):
            continue
        end = first + 1
        while continues(first, end):
            end += 1
        width = end - first
        if width > 2:
            extended[first:end] = [name] * width
    return extended


def _may_span_votes(name: str) -> bool:
    """A numbered name is one rater's, and the name of a label is one column's."""
    if not name or re.search(r"\d$", name):
        return False
    is_label = names.key(name) in names.DESCRIPTIVE or names.has_word(name, names.STIMULUS_WORDS)
    return not is_label
