"""What the names of a wide table's columns say about which hold votes.

A family is a set of columns that are named alike, such as user1, user2 and user3.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

from dissensus.ratings import names
from dissensus.ratings.table.statistic_names import MEAN, OTHER, SD, VARIANCE, clear_kind
from dissensus.ratings.table.table import Table

RATER_STEMS = (*names.RATER, *names.RATER_WORDS, "s", "r", "u", "p", "o", "w", "v")
SLOT_STEMS = ("score", "rating", "vote", "mark", "grade", "response", "answer", "judgment")
EXTREMES = ("min", "max")  # of the votes, unless Min and Max are raters

# Reasons why a column is left out.
LIKE_A_STATISTIC = "it is called like a statistic"
LIKE_A_DESCRIPTION = "it is called like a description"
LIKE_A_TIME = "it is called like a time or an order"
ROW_INDEX = "it is a saved row index"
EMPTY = "it is empty"

_DESCRIBING_WORDS = (
    *names.PEOPLE_WORDS,
    *names.TIME_WORDS,
    *names.ORDER_WORDS,
    *names.REPEAT_WORDS,
    *("id", "width", "height", "size", "fps", "bitrate", "framerate", "frames", "src", "hrc", "level", "year", "count"),
)
_MEDIA_FAMILY = "file names"


def is_rater_like(heading: str) -> bool:
    """Whether a column is called like a rater (user7) or like a place in a list of votes (score3)."""
    return names.stem(heading) in RATER_STEMS + SLOT_STEMS or names.has_word(heading, names.RATER_WORDS)


def headings_of(table: Table, columns: Sequence[int]) -> list[str]:
    """The names of columns of votes.

    Of several header rows, they come from the one marked as the raters', or else from the one that best tells the
    columns apart.
    """

    def cells_of(row: list[str]) -> list[str]:
        return [row[column] for column in columns]

    own_names = cells_of(table.header)
    if table.platform.is_survey or len(table.header_rows) < 2:
        return own_names

    def merit(row: list[str]) -> tuple[bool, int, bool]:
        headings = cells_of(row)
        return _is_marked_as_raters(row), len(set(headings)), headings == own_names

    full_rows = [row for row in table.header_rows.values() if all(cells_of(row))]
    best = max(full_rows, key=merit, default=table.header)
    headings = cells_of(best)
    titles = cells_of(table.titles)
    only_titles_are_unique = _are_unique(titles) and not _are_unique(headings)
    if only_titles_are_unique and not _is_marked_as_raters(best):
        return titles
    return headings


def _is_marked_as_raters(row: list[str]) -> bool:
    return any(names.key(text) in names.RATER for text in row)


def _are_unique(texts: list[str]) -> bool:
    return len(set(texts)) == len(texts)


def families_of(table: Table, columns: list[int]) -> list[list[int]]:
    """Sets of two or more columns whose names differ only in their numbers, or that are all files' names.

    In a survey, they are the columns of one question.
    """
    questions = table.platform.questions
    plausible = [column for column in columns if not _reason_by_whole_name(table, column)] or columns
    headings = dict(zip(plausible, headings_of(table, plausible), strict=True))
    members = defaultdict(list)
    for column in columns:
        heading = headings.get(column, table.header[column])
        is_row_index = column == 0 and not heading and table.header_rows
        if questions is not None:
            members[questions.get(column, heading)].append(column)
        elif not is_row_index:
            members[_family_name(heading)].append(column)

    families = []
    for family in members.values():
        is_plausible_pair = len(family) == 2 and not _reason_by_whole_name(table, family[0])
        if len(family) > 2 or is_plausible_pair:
            families.append(family)
    return families


def _family_name(heading: str) -> str:
    if names.is_media(heading):
        return _MEDIA_FAMILY
    return re.sub(r"[\d\W_]", "", heading.casefold())


def ruled_out_by_name(table: Table, columns: list[int], families: list[list[int]]) -> dict[int, str]:
    """The columns that hold no votes by their names alone, and why. A family is judged as a whole."""
    reasons = {column: _reason_by_whole_name(table, column) for column in columns}
    for family in families:
        reason = _reason_against_family(table, family, has_rivals=len(families) > 1)
        reasons |= dict.fromkeys(family, reason)
    return {column: reason for column, reason in reasons.items() if reason}


def _reason_by_whole_name(table: Table, column: int) -> str:
    """Only a whole name rules a column out. A word of a longer name merely raises a doubt."""
    name = table.header[column]
    if table.keys[column] in names.STATISTIC:
        return LIKE_A_STATISTIC
    if table.keys[column] in names.DESCRIPTIVE:
        return LIKE_A_DESCRIPTION
    if column == 0 and not name and table.header_rows:
        return ROW_INDEX
    if table.is_empty(column) and not re.search(r"\d", name):  # a numbered one is a rater who gave no votes
        return EMPTY
    return ""


def _reason_against_family(table: Table, family: list[int], has_rivals: bool) -> str:
    """Numbered times or SDs are no votes. Numbered means are none if they are not whole, and stand beside SDs."""
    if table.platform.is_survey:
        return ""
    first = family[0]
    kind = clear_kind(table.header[first])
    is_fractional = table.fractional[family].mean() > 0.5
    if kind in (SD, VARIANCE, OTHER) and (is_fractional or has_rivals):
        return LIKE_A_STATISTIC
    if kind == MEAN and is_fractional and _has_spreads(table):
        return LIKE_A_STATISTIC
    if has_rivals and table.hints(first, names.TIME_WORDS, ("order", "position")):
        return LIKE_A_TIME
    return ""


def _has_spreads(table: Table) -> bool:
    return any(clear_kind(table.header[column]) in (SD, VARIANCE) for column in table.free)


def doubt_by_name(table: Table, column: int) -> str:
    """Why a word in the column's name speaks against votes, or "" if none does."""
    title = table.titles[column]
    if table.platform.is_survey and len(names.words(title)) > 4:
        return ""  # a whole question, in which any word may stand
    if clear_kind(title) or table.keys[column] in EXTREMES:
        return LIKE_A_STATISTIC
    if table.hints(column, _DESCRIBING_WORDS):
        return LIKE_A_DESCRIPTION
    return ""
