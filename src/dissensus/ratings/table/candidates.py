"""Which columns of a long table could be the stimulus or the score, by their values."""

from collections.abc import Sequence

import numpy as np

from dissensus.ratings import limits, names
from dissensus.ratings.table import evidence, identity
from dissensus.ratings.table.statistic_names import OTHER, SD, VARIANCE, clear_kind
from dissensus.ratings.table.table import Table

_MAX_LABELS = 30  # columns, each of which is compared with all others
_NO_STIMULUS_WORDS = (
    names.TIME_WORDS + names.PEOPLE_WORDS + names.ORDER_WORDS + names.SCORE_WORDS + names.QUESTION_WORDS
)
_BOOKKEEPING_WORDS = (*names.TIME_WORDS, *names.ORDER_WORDS, *names.REPEAT_WORDS, *names.PEOPLE_WORDS, "id")


def stimulus_candidates(table: Table, taken: Sequence[int], rater: Sequence[int]) -> list[int]:
    """Columns of labels that change from one of a rater's rows to the next, and that several rows share.

    A column that follows from another, as a category does from its stimuli, is no candidate.
    """
    is_one_raters_file = len(table.free) <= 3 and table.count_distinct(rater) == 1

    def is_label(column: int) -> bool:
        if table.fractional[column] or table.hints(column, _NO_STIMULUS_WORDS):
            return False
        if not table.is_full(column) or not table.varies_within(column, rater):
            return False
        return table.recurs(column) or is_one_raters_file

    def merit(column: int) -> tuple[int, bool, int]:
        return table.count_distinct([column]), not table.numeric[column], -column

    def follows_from(column: int, other: int) -> bool:
        return merit(other) > merit(column) and not table.varies_within(column, [other])

    labels = list(filter(is_label, table.free_except(taken)))[:_MAX_LABELS]
    candidates = []
    for column in labels:
        is_coarser = any(follows_from(column, other) for other in labels)
        if not is_coarser and not identity.holds_addresses(table, column):
            candidates.append(column)
    return candidates


def score_candidates(
    table: Table, stimulus: Sequence[int], rater: Sequence[int], taken: Sequence[int] = ()
) -> dict[int, evidence.Effect]:
    """Numeric columns that belong neither to the stimulus nor to the rater, and how far the stimuli differ in each."""
    one_rating_each = table.is_key(stimulus)
    effects = {}
    for column in table.free_except(stimulus, rater, taken):
        if not _may_hold_scores(table, column):
            continue
        values = table.column_values(column)
        rated = table.take(~np.isnan(values))
        if not rated.varies_within(column, rater):
            continue
        if one_rating_each or rated.varies_within(column, stimulus):
            effects[column] = evidence.effect(values, table.codes(stimulus))
    return effects


def _may_hold_scores(table: Table, column: int) -> bool:
    if clear_kind(table.titles[column]) in (SD, VARIANCE, OTHER):
        return False
    if table.hints(column, _BOOKKEEPING_WORDS) and not table.hints(column, names.QUALITIES):
        return False
    if not table.holds_numbers(column):
        return False
    typical_size = np.nanmedian(np.abs(table.column_values(column)))
    return bool(typical_size <= limits.LIKELY_SCORE)
