"""Which column of a summary table holds the number of ratings behind a mean."""

from collections.abc import Sequence

import numpy as np

from dissensus.arrays import BoolArray, FloatArray
from dissensus.ratings import names
from dissensus.ratings.questions import Choice
from dissensus.ratings.table import identity
from dissensus.ratings.table.layout import NAMED, Finding
from dissensus.ratings.table.selection import one_column
from dissensus.ratings.table.statistic_names import COUNT, SD, VARIANCE, StatisticName, statistic_name
from dissensus.ratings.table.table import Table

_PROOF = 1e-4  # whole sums prove a count if a wrong one would give them less often than this
_MAX_DECIMALS = 6  # further ones may be the noise of single precision
_COUNTED_WORDS = (*names.RATER_WORDS, *names.SCORE_WORDS, "annotation", "rat")


def count_of(table: Table, mean: int, spread: int) -> Finding:
    """The count by its name, or because it makes every mean a ratio of whole numbers."""
    if table.options.count:
        return Finding([one_column(table, table.options.count)], NAMED)
    whole = _whole_columns(table)
    counts = _called_like(table, whole, [COUNT])
    named = _counts_of_topic(table, counts, spread) or _usual_counts(table, mean)
    if named:
        return Finding(named[:1], identity.USUAL_NAME)

    numeric = [column for column in table.free if table.numeric[column]]
    spreads = _called_like(table, numeric, [SD, VARIANCE])
    other_topics = {name.topic for name in spreads.values() if name.topic}
    hinted = []
    for column, name in counts.items():
        if name.is_clear and name.topic not in other_topics and _counts_people(table, column):
            hinted.append(column)

    candidates = hinted or [column for column in whole if column not in (mean, spread)]
    proven = [column for column in candidates if _is_the_divisor(table, mean, column)]
    if len(proven) == 1:
        return Finding(proven, "each mean is a whole number divided by it")
    if len(hinted) == 1:
        return Finding(hinted, "its name suggests it, and it is whole")
    return Finding()


def refuse_inflated_count(table: Table, mean: int, count: Finding) -> None:
    """A total may include people who gave no score. The means then fit it only once those are taken off."""
    if not count or count.reason == NAMED:
        return
    totals = table.column_values(count.columns[0])
    misfits = ~_gives_whole_sums(table, mean, totals)
    if misfits.sum() < 2:
        return
    for column in _whole_columns(table):
        abstentions = table.column_values(column)
        if (abstentions < totals / 2).all() and _is_proven(table, mean, totals - abstentions):
            total = table.name(count.columns[0])
            problem = f"the means fit {total} less {table.name(column)}, so {total} is not their number of ratings."
            raise table.ask(problem, [Choice({"ignore": total}, "to do without the numbers of ratings")])


def _whole_columns(table: Table) -> list[int]:
    return [column for column in table.free if table.holds_whole_numbers(column)]


def _called_like(table: Table, columns: Sequence[int], kinds: Sequence[str]) -> dict[int, StatisticName]:
    called = {}
    for column in columns:
        name = statistic_name(table.titles[column])
        if name and name.kind in kinds:
            called[column] = name
    return called


def _counts_of_topic(table: Table, counts: dict[int, StatisticName], spread: int) -> list[int]:
    """The counts that are named after the same thing as the spread, as calm_n is for calm_sd."""
    name = statistic_name(table.titles[spread])
    if name is None or not name.topic:
        return []
    return [column for column in counts if counts[column].topic == name.topic]


def _usual_counts(table: Table, mean: int) -> list[int]:
    columns = []
    for column in table.columns_named(names.TOTAL):
        has_no_title_above = table.titles[column] == table.header[column]
        if has_no_title_above and table.holds_numbers(column):
            columns.append(column)
    if len(columns) > 1 and table.namesakes(columns[0]) > 1:  # as in M, N, M, N
        return [column for column in columns if column > mean]
    return columns


def _counts_people(table: Table, column: int) -> bool:
    """word_count and frame_count are counts, but of other things."""
    words = [word.removesuffix("s") for word in names.words(table.titles[column])]
    if not any(word in _COUNTED_WORDS for word in words):
        return False
    return bool(np.nanmin(table.column_values(column)) >= 1)


def _is_the_divisor(table: Table, mean: int, column: int) -> bool:
    if table.count_distinct([column]) <= 2 or identity.counts_up(table, column):
        return False
    return _is_proven(table, mean, table.column_values(column))


def _rounding_error(table: Table, mean: int) -> float:
    """The most by which a written mean can be off: half of its last decimal, and a little more."""
    decimals = 0
    for text in table.distinct(mean, 200):
        _, _, fraction = text.replace(",", ".").partition(".")
        decimals = max(decimals, len(fraction))
    return 0.51 * 10.0 ** -min(decimals, _MAX_DECIMALS)


def _gives_whole_sums(table: Table, mean: int, counts: FloatArray) -> BoolArray:
    """On a scale of whole scores, a mean times its count is whole. Rows with a blank pass."""
    sums = table.column_values(mean) * counts
    tolerance = counts * _rounding_error(table, mean)
    misses = np.abs(sums - sums.round()) > tolerance
    return ~misses


def _is_proven(table: Table, mean: int, counts: FloatArray) -> bool:
    """Whole sums prove a count only if the means have enough decimals."""
    tolerance = counts * _rounding_error(table, mean)
    is_fraction = table.column_values(mean) % 1 > 0
    informative = is_fraction & (counts > 1) & (tolerance < 0.25)
    fits = _gives_whole_sums(table, mean, counts)
    # With a wrong count, a sum lands within the tolerance of a whole number with twice that probability.
    log_chance = np.log(2 * tolerance[informative]).sum()
    return bool(fits[informative].all() and log_chance < np.log(_PROOF))
