"""Where a table starts, and which of its rows are the header."""

import re
from dataclasses import dataclass

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.ratings import cells, names
from dissensus.ratings.containers import Grid
from dissensus.ratings.options import ReadOptions, as_list
from dissensus.ratings.questions import Choice, Question
from dissensus.ratings.table import evidence
from dissensus.ratings.table.lexicon import Lexicon

TITLE_ROWS = 50  # searched for a header
JUDGED_ROWS = 500  # below a possible header, against which it is judged
_MEASURED_ROWS = 2_000  # which show how wide a typical row is
_MAX_SUBHEADERS = 3
_UNIT_OR_BLANK = re.compile(r"[(\[].*[)\]]|")
_START_OF_LIST = re.compile(r"\[-?\d")


@dataclass(frozen=True)
class Header:
    """Rows of the grid, by their indices."""

    body: int  # the first row of data
    rows: tuple[int, ...] = ()  # all that label the columns
    main: int | None = None  # the one that names most of them


def find_header(grid: Grid, lexicon: Lexicon) -> Header:
    """The main header row, with the rows just above and below it that also label the columns."""
    start, is_header = _first_row(grid, lexicon)
    if not is_header:
        return Header(start)
    filled = np.count_nonzero(grid.cells[:start], axis=1)
    above = [row for row in range(start) if filled[row] > 1]

    body = start + 1
    last_body = min(body + _MAX_SUBHEADERS, len(grid.cells))
    while body < last_body and _is_subheader(grid, start, body, lexicon):
        body += 1
    return Header(body, rows=(*above, *range(start, body)), main=start)


def header_merit(row: list[str], options: ReadOptions) -> int:
    """How much a row reads like a header.

    A usual name of a stimulus, and each name that the user gave, counts 2. A usual name of another role counts 1.
    """
    keys = {names.key(cell) for cell in row} - {""}
    merit = 0
    if keys.intersection(names.STIMULUS + names.CONDITION):
        merit += 2
    for role in (names.RATER, names.SCORE, names.MEAN, names.SD):
        if keys.intersection(role):
            merit += 1
    for key in keys & _given_keys(options):
        if not key.isdigit():
            merit += 2
    return merit


def _given_keys(options: ReadOptions) -> set[str]:
    """The keys of the columns that the user named."""
    keys: set[str] = set()
    for option in (options.stimulus, options.rater, options.score, options.mean, options.sd, options.variance):
        for name in as_list(option):
            keys.update(map(names.key, name.split(",")))
    return keys


def _first_row(grid: Grid, lexicon: Lexicon) -> tuple[int, bool]:
    """Where the table starts, and whether that row names the columns."""
    options = lexicon.options
    if grid.has_header is not None:
        return 0, grid.has_header and not options.no_header

    filled = np.count_nonzero(grid.cells[:_MEASURED_ROWS], axis=1)
    candidates = np.flatnonzero(filled[:TITLE_ROWS] > 1).tolist()
    if not candidates:
        is_one_column = grid.cells.shape[1] == 1
        if is_one_column and names.key(grid.row(0)[0]) in names.SCORE:
            return 0, True
        raise InputError(
            f"{grid.source}: no table was found. It needs two or more columns, such as stimulus and score."
        )
    typical = np.median(filled[filled > 1])
    wide_rows = [row for row in candidates if filled[row] > typical / 2] or candidates
    first = wide_rows[0]
    for row in candidates:  # a short row before it is data, and no title, if it has scores after its label
        if row < first and _has_scores(grid.row(row)[1:]):
            first = row
    if options.no_header:
        return first, False

    # A header has few cells where one title spans all the raters. It then stands right above the first scores.
    headers = list(wide_rows)
    above = first - 1
    starts_with_data = _has_scores(grid.row(first))
    if starts_with_data and above in candidates and not _has_scores(grid.row(above)):
        headers.append(above)
    merits = {row: header_merit(_own_cells(grid, row), options) for row in headers}
    best = max(headers, key=lambda row: (merits[row], filled[row]))
    if merits[best] and not _is_data(grid, best, lexicon):
        return best, True
    return first, _is_header(grid, first, lexicon)


def _own_cells(grid: Grid, row: int) -> list[str]:
    """A row's cells that do not recur in their columns. A value such as 'video' does, and is no column's name."""
    codes = grid.cells[row]
    matches = grid.cells[:JUDGED_ROWS] == codes  # (rows, columns)
    matches = matches[~matches.all(axis=1)]  # without the row itself and its repeats
    nearby = matches[max(0, row - 3) : row + 3]  # other rows of the header may repeat a name
    recurs = matches.sum(axis=0) > nearby.sum(axis=0)
    return list(grid.texts[codes[~recurs]])


def _has_scores(texts: list[str]) -> bool:
    return any(not np.isnan(cells.score(text)[0]) for text in texts)


def _columns_of_numbers(grid: Grid, row: int, lexicon: Lexicon) -> IntArray:
    """The columns with more numbers than texts below `row`."""
    below = grid.cells[row + 1 : row + JUDGED_ROWS]
    numbers = lexicon.is_number(below).sum(axis=0)
    texts = lexicon.is_text(below).sum(axis=0)
    return np.flatnonzero(numbers > texts)


def _are_distinct(numbers: FloatArray) -> bool:
    return len(set(numbers)) == len(numbers)


def _is_data(grid: Grid, row: int, lexicon: Lexicon) -> bool:
    """Whether a row is data despite a usual name in it, as for a stimulus called 'image'.

    It is if its numbers repeat, and a row of text above it could be the header.
    """
    numeric = _columns_of_numbers(grid, row, lexicon)
    numbers = lexicon.values(grid.cells[row, numeric])
    if row == 0 or np.isnan(numbers).any() or _are_distinct(numbers):
        return False
    is_all_text = lexicon.is_text(grid.cells[:row]).all(axis=1)
    return bool(is_all_text.any())


def _is_header(grid: Grid, row: int, lexicon: Lexicon) -> bool:
    """Judge a first row in which no column has a usual name."""
    if _corner_is_a_name(grid, row):
        return True

    numeric = _columns_of_numbers(grid, row, lexicon)
    judged = _judged_columns(numeric, width=grid.cells.shape[1])
    codes = grid.cells[row, judged]
    texts = int(lexicon.is_text(codes).sum())
    values = lexicon.values(codes)
    numbers = values[~np.isnan(values)]
    if not texts and _continues_below(grid, row, lexicon):
        return False
    if _are_distinct(numbers) and _heads_its_column(grid, row, lexicon):
        return True
    if texts > len(numbers) or (texts and _count_up(numbers)):
        return len(numeric) > 0 or not _continues_below(grid, row, lexicon)
    if len(numbers) < len(judged) or not _are_distinct(numbers):
        return False
    return _numbers_are_names(grid, row, judged, lexicon)


def _judged_columns(numeric: IntArray, width: int) -> IntArray:
    """The first column may hold labels, which look the same in a header and in data. It is the last resort."""
    if not len(numeric):
        return np.arange(1, width)
    later = numeric[numeric > 0]
    return later if len(later) else numeric


def _count_up(numbers: FloatArray) -> bool:
    return len(numbers) > 2 and bool((np.diff(numbers) == 1).all())


def _numbers_are_names(grid: Grid, row: int, columns: IntArray, lexicon: Lexicon) -> bool:
    """Whether distinct numbers in a first row name their columns, as raters' ids or a histogram's levels do."""
    below = grid.cells[row + 1 :]
    scores = lexicon.values(np.unique(below[:, columns]))
    if np.isnan(scores).all():
        return False
    corner = grid.row(row)[0]
    if not corner and below[:, 0].all():
        return True

    codes = grid.cells[row, columns]
    numbers = lexicon.values(codes)
    beyond_the_scores = numbers > np.nanmax(scores)
    if len(numbers) > 2 and beyond_the_scores.mean() > 0.5:
        return True
    if not _count_up(numbers):
        return False

    word_levels = lexicon.meanings(codes).word[codes]
    are_standard_terms = not np.isnan(word_levels).any()
    if len(numbers) > 5 or are_standard_terms:
        return True
    if evidence.looks_like_counts(lexicon.values(below[: JUDGED_ROWS - 1, columns])):
        return True
    if len(numbers) <= 3:  # so few scores count up by chance
        return False

    choices = []
    if names.stem(corner):
        choices.append(Choice({"stimulus": corner}, "if they are names"))
    choices.append(Choice({"no_header": True}, "if they are scores"))
    place = f"{grid.source}, row {grid.lines[row]}"
    raise Question(f"{place}: these numbers may be scores or the names of columns.", choices)


def _corner_is_a_name(grid: Grid, row: int) -> bool:
    """Whether a row's first cell names its column. dist_name does, and photo_a above photo_b does not."""
    corner = grid.row(row)[0]
    if names.key(corner) in names.ROW_LABEL:
        return True
    if not names.has_word(corner, names.STIMULUS_WORDS, names.RATER_WORDS):
        return False
    if re.search(r"[\d.]", corner):
        return False
    words = set(names.words(corner))
    below = grid.texts[grid.cells[row + 1 : row + 4, 0]]
    return all(words.isdisjoint(names.words(text)) for text in below)


def _heads_its_column(grid: Grid, row: int, lexicon: Lexicon) -> bool:
    """Whether a plain word of the row stands above a series of labels, and the row's numbers rise."""
    codes = grid.cells[row]
    is_text = lexicon.is_text(codes)
    for column in np.flatnonzero(is_text)[:3]:
        below = grid.texts[grid.cells[row + 1 : row + 9, column]]
        labels = [text for text in below if text]
        if _names_a_series(grid.texts[codes[column]], labels):
            numbers = lexicon.values(codes)[~is_text]
            return bool((np.diff(numbers) > 0).all())
    return False


def _names_a_series(word: str, labels: list[str]) -> bool:
    """Whether the labels are all names of files, or all numbered alike, and `word` is not one of them."""
    if len(labels) <= 3 or re.search(r"\d", word) or names.is_media(word):
        return False
    if all(map(names.is_media, labels)):
        return True
    stems = {names.stem(label) for label in labels}
    are_numbered = len(stems) == 1 and len(set(labels)) == len(labels)
    return are_numbered and names.stem(word) not in stems


def _continues_below(grid: Grid, row: int, lexicon: Lexicon) -> bool:
    """Whether a text of the row is like those under it: the same again, or another file's name or list."""
    codes = grid.cells[row]
    below = grid.cells[row + 1 :]
    for column in np.flatnonzero(lexicon.is_text(codes))[:20]:
        rows_with_text = below[below[:, column] == codes[column]]
        if (rows_with_text != codes).any():  # and not only in repeats of the whole row
            return True
        this_and_next = grid.texts[grid.cells[row : row + 2, column]]
        if all(names.is_media(text) or _START_OF_LIST.match(text) for text in this_and_next):
            return True
    return False


def _is_subheader(grid: Grid, main: int, row: int, lexicon: Lexicon) -> bool:
    """Whether a row under the header holds units, labels the raters, or divides a title into its parts."""
    texts = grid.row(row)
    if all(map(_UNIT_OR_BLANK.fullmatch, texts)):
        return True
    if _has_scores(texts):
        return False
    keys = map(names.key, grid.row(main))
    stimulus = next((column for column, key in enumerate(keys) if key in names.STIMULUS), 0)
    label = texts[stimulus]
    if not label and not len(_columns_of_numbers(grid, row, lexicon)):
        return False  # the scores are words
    return names.key(label) in ("", "display", "device", *names.GROUP)
