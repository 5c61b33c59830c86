"""Cells that list votes, counts or raters, written out as rows or columns."""

import json
import re
from dataclasses import replace

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.ratings import cells, limits, names
from dissensus.ratings.containers.grid import cell_text, check_shape
from dissensus.ratings.options import as_list
from dissensus.ratings.questions import Choice
from dissensus.ratings.table import evidence
from dissensus.ratings.table.selection import find_column, named_columns, selected_columns
from dissensus.ratings.table.table import Table

_VOTE_LISTS = ("scores", "ratings", "votes", "rawscores", "rawratings", "opinionscores", "os", *names.SCORE)
_RATER_LIST_WORDS = (*names.RATER_WORDS, "raters", "participants")
_LISTED = "it holds lists, which were written out"
_SEPARATORS = ";|,"  # the comma is last, since it may also be a decimal mark
_BRACKETS = re.compile(r"^(?:c|array|list)?[\[({]|[\])}]$")  # as R and Python write them
_SIGN_OF_A_LIST = re.compile(r"^[\[(]|[;|,]")
_JUDGED_ROWS = 500

Items = dict[str, str]  # by name in a mapping, and otherwise by place, from "1"


def items_of(text: str) -> Items:
    """The items that a cell lists.

    >>> [list(items_of(text).values()) for text in ("[1, 2.5]", "3;4,5", "('a', 'b')", "[1. 2.]")]
    [['1', '2.5'], ['3', '4,5'], ['a', 'b'], ['1.', '2.']]
    """
    if text.startswith("{") and ":" in text:
        return _json_mapping(text) or _loose_mapping(text)
    if text.casefold() in cells.NO_ANSWER:
        return {}
    inner = _BRACKETS.sub("", text).strip()
    separator = next((mark for mark in _SEPARATORS if mark in inner), None)  # None splits at spaces
    parts = inner.rstrip(separator).split(separator)
    return {str(place): _unquoted(part) for place, part in enumerate(parts, 1)}


def _json_mapping(text: str) -> Items:
    try:
        return {name: cell_text(value) for name, value in json.loads(text).items()}
    except (ValueError, RecursionError):
        return {}


def _loose_mapping(text: str) -> Items:
    """A mapping that is no JSON, such as Python prints."""
    items = {}
    for part in text.strip("{}").split(","):
        name, _, value = part.rpartition(":")
        items[_unquoted(name)] = _unquoted(value)
    return items


def _unquoted(text: str) -> str:
    text = text.strip().strip("'\"")
    if re.fullmatch(r"-?\d+\.0", text):
        return text.removesuffix(".0")
    return text


def lists_numbers(table: Table, column: int) -> bool:
    """Whether most cells list several numbers. 3,5 alone is one number."""
    texts = [text for text in table.distinct(column, 100) if text.casefold() not in cells.NO_ANSWER]
    lengths = []  # of the lists of numbers
    for text in texts:
        if _is_score(text):
            continue
        items = items_of(text).values()
        if items and np.mean([_is_score_or_gap(item) for item in items]) > 0.8:
            lengths.append(len(items))
    return len(lengths) > len(texts) / 2 and max(lengths) > 1


def _is_score(text: str) -> bool:
    value, _ = cells.score(text)
    return not np.isnan(value)


def _is_score_or_gap(text: str) -> bool:
    return text.casefold() in cells.NO_ANSWER or _is_score(text)


def list_columns(table: Table) -> list[int]:
    """The columns whose cells list numbers."""
    return _with_lists(table, table.free)


def _with_lists(table: Table, columns: list[int]) -> list[int]:
    return [column for column in columns if not table.numeric[column] and lists_numbers(table, column)]


def written_out(table: Table) -> Table:
    """The table with the list that holds its ratings written out, if it has one."""
    if as_list(table.options.counts):
        columns = selected_columns(table, table.options.counts)
        if len(columns) == 1:
            return _one_count_a_column(table, columns[0])
        return table
    column = _votes_column(table)
    if column is None:
        return table
    return _one_vote_a_row(table, column)


def _votes_column(table: Table) -> int | None:
    """The column that lists single votes, by the user's word or by a usual name."""
    options = table.options
    if as_list(options.votes):
        columns = selected_columns(table, options.votes)
        is_list = len(columns) == 1 and lists_numbers(table, columns[0])
        return columns[0] if is_list else None

    usual = _with_lists(table, table.columns_named(_VOTE_LISTS))
    if options.score:
        column = find_column(table, str(options.score))
        if column is not None:
            return column if lists_numbers(table, column) else None
        # "score" also selects a record's list of scores, whichever usual name that has.
        return usual[0] if usual and options.score == "score" else None

    if len(usual) != 1 or options.stated_form not in (None, "long"):
        return None
    column = usual[0]
    if _may_be_counts(_as_matrix(table, column)):
        problem = f"the lists in {table.name(column)} may be counts or votes."
        raise table.ask(problem, list_choices(table, column))
    return column


def _as_matrix(table: Table, column: int) -> FloatArray | None:
    """The first lists as rows of numbers, if they all have one length."""
    texts = table.text(column)[:_JUDGED_ROWS]
    lists = [items_of(text).values() for text in texts if text]
    lengths = set(map(len, lists))
    if len(lengths) != 1:
        return None
    return np.array([list(map(cells.number, items)) for items in lists])


def _may_be_counts(matrix: FloatArray | None) -> bool:
    if matrix is None:
        return False
    has_fractions = (matrix % 1).any()
    if has_fractions and evidence.are_shares(matrix):
        return True
    return evidence.looks_like_counts(matrix)


def list_choices(table: Table, column: int) -> list[Choice]:
    """The ways to read a column of lists: as counts, as single votes, or both."""
    name = table.name(column)
    as_votes = Choice({"score": name}, "if it lists single votes")
    as_counts = Choice({"counts": name}, "if it counts the votes for each score")
    matrix = _as_matrix(table, column)
    if matrix is None or not _may_be_counts(matrix):
        lists_raters = table.hints(column, _RATER_LIST_WORDS, ("ids",))
        return [] if lists_raters else [as_votes]
    fit_a_short_scale = 1 < np.nanmax(matrix) <= 10
    sums_differ = np.ptp(matrix.sum(axis=1)) > 0
    if fit_a_short_scale and sums_differ:
        return [as_counts, as_votes]
    return [as_counts]


def _lists_in(table: Table, column: int) -> list[Items]:
    return [items_of(text) for text in table.text(column)]


def _lengths(lists: list[Items]) -> IntArray:
    return np.array([len(items) for items in lists])


def _flattened(lists: list[Items]) -> list[str]:
    return [item for items in lists for item in items.values()]


def _holds_mappings(table: Table, column: int) -> bool:
    return all(text.startswith("{") for text in table.distinct(column) if text)


def _one_vote_a_row(table: Table, column: int) -> Table:
    """Lists of raters, and any others of the same lengths, are written out beside the votes."""
    votes = _lists_in(table, column)
    lengths = _lengths(votes)
    check_shape(table.source, int(lengths.sum()), len(table.header))
    table.reading.drop("rows without a score", int((lengths == 0).sum()))
    long = table.at(np.repeat(np.arange(len(table)), lengths))
    long = long.with_column("", _flattened(votes), column)

    raters = _rater_columns(table)
    for other in dict.fromkeys([*raters, *table.free]):
        may_hold_lists = any(map(_SIGN_OF_A_LIST.search, table.distinct(other, 20)))
        if other == column or not may_hold_lists:
            continue
        lists = _lists_in(table, other)
        other_lengths = _lengths(lists)
        differs = other_lengths != lengths
        if not differs.any():
            long = long.with_column("", _flattened(lists), other)
        elif other in raters and np.mean(other_lengths > 1) > 0.5:
            problem = f"{table.name(other)} and {table.name(column)} list different numbers of items."
            raise table.error(problem, int(differs.argmax()))
    if _holds_mappings(table, column):  # from each rater to a vote
        long = long.with_column("rater", [name for items in votes for name in items])
    options = replace(table.options, score=table.name(column), votes=None, form="long")
    return replace(long, options=options)


def _rater_columns(table: Table) -> list[int]:
    """The columns that the user named as the rater, or else those that are called so."""
    given = as_list(table.options.rater)
    if "rater" not in table.header:  # then it means the column that a mapping's names will fill
        given = [name for name in given if name != "rater"]
    hinted = [column for column in table.free if table.hints(column, _RATER_LIST_WORDS)]
    return named_columns(table, given) or hinted


def _one_count_a_column(table: Table, column: int) -> Table:
    """Write a histogram in each cell out as one column for each level."""
    lists = _lists_in(table, column)
    levels = _listed_levels(table, column, lists)
    headings = []
    for level in levels:
        heading = f"listed count {level}"
        counts = [items.get(level, "0") for items in lists]
        table = table.with_column(heading, counts)
        headings.append(heading)
    table = table.setting_aside([column], _LISTED)
    return replace(table, options=replace(table.options, counts=headings))


def _listed_levels(table: Table, column: int, lists: list[Items]) -> list[str]:
    """The places in lists of counts, or the names in mappings of them."""
    name = table.name(column)
    levels = list(dict.fromkeys(level for items in lists for level in items))
    if len(levels) < 2:
        raise table.error(f"{name} is one column, and lists no counts. A histogram needs two or more.")
    limits.check(table.source, "the number of levels", len(levels), limits.LEVELS)

    if not _holds_mappings(table, column):
        lengths = _lengths(lists)
        is_short = (lengths > 0) & (lengths < len(levels))
        if is_short.any():
            raise table.error(f"{name} lists fewer than {len(levels)} counts.", int(is_short.argmax()))
        return levels
    if not all(level.isdigit() for level in levels):
        return levels
    # A level that nobody chose may be missing.
    lowest = min(map(int, levels))
    highest = max(map(int, levels))
    limits.check(table.source, "the number of levels", highest - lowest, limits.LEVELS)
    return [str(level) for level in range(lowest, highest + 1)]
