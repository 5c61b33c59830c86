"""Read columns that must hold numbers, and suggest what any text among them may be."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray
from dissensus.errors import listing
from dissensus.ratings.questions import Choice
from dissensus.ratings.table.table import MAX_LEVELS, Table

_MAX_KINDS_OF_ROWS = 12  # in a log of events
_MAX_MISSING_MARKS = 4  # different texts that may all mean "no answer"
_MIDDLE_TERM = 3  # of the five standard terms, Bad to Excellent


def checked_numbers(table: Table, columns: Sequence[int]) -> FloatArray:
    """Like `Table.values`, but refuses any text that is not a mark for no answer."""
    codes = table.cells[:, columns]
    meanings = table.lexicon.meanings(codes)

    unreadable = meanings.unreadable[codes]
    if unreadable.any():
        row, index = np.argwhere(unreadable)[0]
        column = columns[index]
        text = table.shown(column, table.text(column)[row])
        problem = f"'{text}' in {table.listed([column])} is not a number."
        raise table.ask(problem, _choices_for_texts(table, columns, unreadable), row)

    # In "1 - Excellent", the number is the mirror image of the word's level. The middle term is its own.
    mirrored = meanings.value + meanings.word == 2 * _MIDDLE_TERM
    backwards = (mirrored & (meanings.word != _MIDDLE_TERM))[codes]
    if backwards.any() and not table.options.reverse:
        row, index = np.argwhere(backwards)[0]
        column = columns[index]
        text = table.text(column)[row]
        problem = f"'{text}' in {table.listed([column])} runs against its word."
        choice = Choice({"reverse": True}, "if the lowest number is the best")
        raise table.ask(problem, [choice], row)
    return meanings.value[codes]


def _choices_for_texts(table: Table, columns: Sequence[int], unreadable: BoolArray) -> list[Choice]:
    """Text among scores may be a column of something else, the words of a scale, or a mark for no answer."""
    indices = np.flatnonzero(unreadable.any(axis=0)).tolist()
    with_text = [columns[index] for index in indices]
    if any(map(table.has_personal_name, with_text)):
        return []

    are_few = len(with_text) < len(columns) / 2
    if are_few and not table.numeric[with_text].any():
        return [Choice({"ignore": table.joined(with_text)}, "if it holds no ratings")]
    if len(with_text) == 1:
        row_filter = _filter_for_ratings(table, with_text[0])
        if row_filter:
            return [Choice({"where": row_filter}, "if only such rows are ratings")]

    codes = table.cells[:, columns]
    texts = list(table.texts[pd.unique(codes[unreadable])])
    text_share = unreadable.sum() / np.count_nonzero(codes)
    if text_share < 0.5 and len(texts) <= _MAX_MISSING_MARKS:
        return [Choice({"missing": texts}, "if it marks no answer")]
    may_be_levels = text_share > 0.9 and len(texts) <= MAX_LEVELS
    if may_be_levels and not table.options.levels:
        condition = f"with the words of the scale in their order ({listing(texts, MAX_LEVELS)})"
        return [Choice({"levels": texts}, condition)]
    return []


def _filter_for_ratings(table: Table, column: int) -> str:
    """A row filter that keeps the ratings in a log of events, or "" if there is none.

    The other events put words, and numbers beyond the scale, in the column of scores.
    """
    values = table.column_values(column)
    is_number = ~np.isnan(values)
    if not is_number.any():
        return ""
    is_text = table.lexicon.is_text(table.cells[:, column])
    for other in table.free_except([column]):
        if table.numeric[other] or table.count_distinct([other]) > _MAX_KINDS_OF_ROWS:
            continue
        kinds = table.codes([other])
        is_rating = kinds == np.bincount(kinds[is_number]).argmax()
        other_numbers = values[~is_rating & is_number]
        if not len(other_numbers) or is_text[is_rating].any():
            continue
        beyond_scale = other_numbers > np.nanmax(values[is_rating]) + 1
        if beyond_scale.mean() > 0.5:
            kind = table.text(other)[is_rating][0]
            return f"{table.name(other)}={kind}"
    return ""
