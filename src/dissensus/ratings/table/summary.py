"""The roles in a table of each stimulus's mean and spread. A spread is an SD or a variance."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from dissensus.ratings import names
from dissensus.ratings.questions import Choice
from dissensus.ratings.table import identity
from dissensus.ratings.table.layout import NAMED, Finding, Layout, Role, columns_of
from dissensus.ratings.table.numbers import checked_numbers
from dissensus.ratings.table.selection import one_column
from dissensus.ratings.table.statistic_names import MEAN, SD, VARIANCE, StatisticName, clear_kind, statistic_names
from dissensus.ratings.table.summary_counts import count_of, refuse_inflated_count
from dissensus.ratings.table.table import Table

_MAX_OFFERED = 12  # pairs found by their names
_MAX_GUESSED = 4  # pairs found by their values
_KADID_COLUMNS = {"distimg", "refimg", "dmos"}
_FILLERS = (*names.SCORE_WORDS, "value")


@dataclass(frozen=True)
class Pair:
    """The column of a mean, and that of the spread that belongs to it."""

    mean: int
    spread: int
    kind: str  # SD or VARIANCE


def summary_layout(table: Table) -> Layout:
    """Find the columns of the mean, its spread, the number of ratings, the stimulus and the group."""
    pair = _pair(table)
    if pair.mean == pair.spread:
        raise table.error("the mean and its spread must be different columns.")
    options = table.options
    recognised = "its name and its values fit"
    mean = Finding([pair.mean], NAMED if options.mean or options.score else recognised)
    spread = Finding([pair.spread], NAMED if options.sd or options.variance else recognised)
    count = count_of(table, pair.mean, pair.spread)
    refuse_inflated_count(table, pair.mean, count)

    group = identity.group_column(table)
    has_mean = ~np.isnan(checked_numbers(table, [pair.mean])[:, 0])
    taken = columns_of(mean, spread, count)
    stimulus = identity.stimulus_of_each_row(table.take(has_mean), taken, group.columns)
    roles = {
        Role.STIMULUS: stimulus,
        Role.MEAN: mean,
        _role_of_spread(table, pair): spread,
        Role.COUNT: count,
        Role.GROUP: group,
    }
    return Layout("summary", roles)


def _role_of_spread(table: Table, pair: Pair) -> Role:
    if pair.kind != VARIANCE:
        return Role.SD
    if _KADID_COLUMNS.issubset(table.keys) and not table.options.variance:
        table.reading.notes.append("In KADID-10k's layout, var holds a standard deviation, and was read as one.")
        return Role.SD
    return Role.VARIANCE


def _columns_called(table: Table, *kinds: str) -> dict[int, StatisticName]:
    """The numeric columns that are called like one of these kinds of statistics."""
    titles = [table.titles[column] for column in table.free]
    columns = {}
    for column, name in zip(table.free, statistic_names(titles), strict=True):
        if name and name.kind in kinds and table.numeric[column]:
            columns[column] = name
    return columns


def spread_columns(table: Table) -> dict[int, StatisticName]:
    """The columns called like a spread. One with a vague name, such as dev, must hold fractions."""
    spreads = _columns_called(table, SD, VARIANCE)
    return {column: name for column, name in spreads.items() if name.is_clear or table.fractional[column]}


def mean_columns(table: Table) -> dict[int, StatisticName]:
    """The columns called like a mean, the most usual names first."""
    called = _columns_called(table, MEAN)
    means = [column for column in called if table.holds_numbers(column)]
    without_topic = [column for column in means if not called[column].topic]
    usual = [column for column in table.columns_named(names.MEAN) if column in without_topic]
    return {column: called[column] for column in usual + means}


def pairs(table: Table) -> list[Pair]:
    """Every mean with a spread that is named after the same thing. Those with the usual names come first."""
    means = mean_columns(table)
    matched = []
    for spread, name in spread_columns(table).items():
        mean = _mean_of(table, spread, name, means)
        is_negative = table.column_values(spread) < 0
        if mean is not None and is_negative.mean() < 0.5:
            matched.append(Pair(mean, spread, name.kind))

    rank_of = {column: rank for rank, column in enumerate(means)}

    def rank(pair: Pair) -> tuple[int, bool]:
        return rank_of.get(pair.mean, len(means)), pair.kind != SD

    return sorted(matched, key=rank)


def _mean_of(table: Table, spread: int, name: StatisticName, means: dict[int, StatisticName]) -> int | None:
    """The column of the mean that belongs to a spread, which is called `name`."""
    candidates = [column for column in means if means[column].topic == name.topic]
    if name.mean:
        same_mean = [column for column in candidates if means[column].mean == name.mean]
        if same_mean:
            candidates = same_mean
        elif any(means[column].mean for column in candidates):
            return None  # dmos_sd does not belong to mos
    if not candidates:
        return _unmarked_mean(table, spread, name)

    def distance(column: int) -> tuple[bool, int]:
        return column > spread, abs(column - spread)

    headings = {table.header[column] for column in candidates}
    if len(headings) < len(candidates):  # as in M, SD, M, SD: the nearest one before it
        return min(candidates, key=distance)
    return candidates[0]


def _unmarked_mean(table: Table, spread: int, name: StatisticName) -> int | None:
    """The mean may go by the bare name of the question, as calm beside calm_sd, or be called a score."""
    for column in table.free_except([spread]):
        title = table.titles[column]
        topic = tuple(word for word in names.words(title) if word not in _FILLERS)
        is_score = not name.topic and table.keys[column] in names.SCORE + names.VAGUE_SCORE
        if title and (topic == name.topic or is_score) and table.holds_numbers(column):
            return column
    return None


def _pair(table: Table) -> Pair:
    """The mean and the spread to read. The user may have named both, one or neither."""
    options = table.options
    mean = _column_if_named(table, options.mean or options.score)
    spread = _column_if_named(table, options.sd or options.variance)
    kind = VARIANCE if options.variance else SD
    if mean is not None and spread is not None:
        return Pair(mean, spread, kind)

    if mean is not None:
        partnered = _pair_for_mean(table, mean)
    elif spread is not None:
        partnered = _pair_for_spread(table, spread, kind)
    else:
        partnered = _only_pair(table)
    if partnered is not None:
        return partnered
    problem = (
        "a summary table needs a mean and a standard deviation, since a mean alone says nothing of disagreement. "
        f"The columns are: {table.listed(table.free, 30)}."
    )
    raise table.ask(problem, guessed_choices(table, mean, spread))


def _column_if_named(table: Table, name: str | None) -> int | None:
    return one_column(table, name) if name else None


def _pair_for_mean(table: Table, mean: int) -> Pair | None:
    """With the spread that is named after this mean, or else with the only spread, if that is named after nothing."""
    for pair in pairs(table):
        if pair.mean == mean:
            return pair
    spreads = spread_columns(table)
    if len(spreads) != 1:
        return None
    spread, name = spreads.popitem()
    return None if name.topic else Pair(mean, spread, name.kind)


def _pair_for_spread(table: Table, spread: int, kind: str) -> Pair | None:
    """With the mean that this spread is named after, or else with the only mean."""
    for pair in pairs(table):
        if pair.spread == spread:
            return Pair(pair.mean, spread, kind)
    means = list(mean_columns(table))
    return Pair(means[0], spread, kind) if len(means) == 1 else None


def _only_pair(table: Table) -> Pair | None:
    """The pair that the table is about, if it has any. If several could be, ask."""
    candidates = pairs(table)
    if not candidates:
        return None
    if _first_leaves_no_doubt(table, candidates):
        return candidates[0]

    # A mean with both an SD and a variance is offered once, with the SD, in the place of its last pair.
    pair_of: dict[int, Pair] = {}
    for pair in candidates:
        pair_of[pair.mean] = pair_of.pop(pair.mean, pair)
    offered = list(pair_of.values())[:_MAX_OFFERED]
    means = table.listed(dict.fromkeys(pair.mean for pair in candidates))
    problem = f"the table holds several means, and {means} may be the one to read."
    raise table.ask(problem, [_choice(table, pair, "") for pair in offered])


def _first_leaves_no_doubt(table: Table, candidates: list[Pair]) -> bool:
    """A plain `mos` is the table's subject. A mean named after its question is so only if it is the only one."""
    mean = candidates[0].mean
    if table.namesakes(mean) > 1:
        return False
    has_no_title_above = table.titles[mean] == table.header[mean]
    if has_no_title_above and table.keys[mean] in names.MEAN + names.SCORE:
        return True
    paired_means = {pair.mean for pair in candidates}
    clear_means = {column for column, name in mean_columns(table).items() if name.is_clear}
    return len(paired_means | clear_means) == 1


def _choice(table: Table, pair: Pair, condition: str) -> Choice:
    options = {"mean": table.name(pair.mean), pair.kind: table.name(pair.spread)}
    count = count_of(table, pair.mean, pair.spread)
    if count and count.reason != NAMED:
        options["count"] = table.name(count.columns[0])
    return Choice(options, condition)


def guessed_choices(table: Table, mean: int | None = None, spread: int | None = None) -> list[Choice]:
    """Pairs of columns whose values could be a mean and its SD, whatever their names. Either may be known already."""
    fractional = [column for column in table.free if table.fractional[column] and table.numeric[column]]
    means = list(mean_columns(table)) if mean is None else [mean]
    spreads = list(spread_columns(table)) if spread is None else [spread]
    if not means:
        means = fractional
    if not spreads:
        if len(fractional) > 3:  # among so many, some pair would fit by chance
            return []
        spreads = [column for column in fractional if not _is_called_otherwise(table, column)]

    guesses = []
    for mean_column, spread_column in product(means, spreads):
        if _could_be_spread(table, mean_column, spread_column):
            is_variance = table.options.variance or table.hints(spread_column, names.VARIANCE)
            guesses.append(Pair(mean_column, spread_column, VARIANCE if is_variance else SD))
    return [_choice(table, pair, "if they are a mean and its spread") for pair in guesses[:_MAX_GUESSED]]


def _is_called_otherwise(table: Table, column: int) -> bool:
    is_another_statistic = clear_kind(table.titles[column]) is not None
    return is_another_statistic or table.hints(column, names.QUALITIES, names.TIME_WORDS)


def _could_be_spread(table: Table, mean: int, spread: int) -> bool:
    """An SD is not negative, is small beside the scale, and varies less than the means do."""
    if mean == spread:
        return False
    means, spreads = table.values([mean, spread]).T
    if np.isnan(means).all() or np.isnan(spreads).all():
        return False
    if np.nanmin(spreads) < 0:
        return False
    if spread in spread_columns(table):
        return True
    span = np.nanmax(means) - np.nanmin(means)
    scale_size = max(np.nanmax(np.abs(means)), span)
    fits_the_scale = 0.03 * scale_size < np.nanmedian(spreads) < 0.5 * scale_size
    return bool(fits_the_scale and np.nanstd(spreads) < np.nanstd(means))
