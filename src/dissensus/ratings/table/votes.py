"""Which columns of a wide table hold votes.

The columns that surely do are called the core. Every other column is compared with them.
"""

import warnings
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress

import numpy as np

from dissensus.arrays import FloatArray
from dissensus.ratings import limits, names
from dissensus.ratings.table import derived, vote_names
from dissensus.ratings.table.identity import counts_up
from dissensus.ratings.table.table import MAX_LEVELS, Table
from dissensus.ratings.table.vote_range import VoteRange, off_the_scale, sampled_rows

_OF_THE_VOTES = " of the votes"
_BY_NAME = (vote_names.LIKE_A_STATISTIC, vote_names.LIKE_A_DESCRIPTION, vote_names.LIKE_A_TIME)
_FEW_ROWS = 5  # in no more than these, a rater's votes may match a pattern by chance
_MAX_CUT_OFF = 6  # columns; more are a second panel


@dataclass(frozen=True)
class Sifted:
    """The columns that hold votes, those that may, and why the others do not."""

    kept: list[int]
    doubtful: list[int] = field(default_factory=list)
    left_out: dict[int, str] = field(default_factory=dict)
    families: list[list[int]] = field(default_factory=list)  # of the kept columns, where they are named alike

    @property
    def computed(self) -> list[int]:
        """The columns that are statistics of the votes."""
        return [column for column, reason in self.left_out.items() if reason.endswith(_OF_THE_VOTES)]


def sift(table: Table, taken: Sequence[int]) -> Sifted:
    """Sort the numeric columns that are not `taken` into votes, doubtful ones, and the rest."""
    # Rule out columns by their names, and statistics by their values.
    numeric = [column for column in table.free_except(taken) if table.numeric[column]]
    families = vote_names.families_of(table, numeric)
    left_out = vote_names.ruled_out_by_name(table, numeric, families)
    left_out |= _computed(table, _without(numeric, left_out))
    candidates = _without(numeric, left_out)

    # The core is the columns that are named alike, or else those on the scale that most share.
    families = [_without(family, left_out) for family in families]
    families = _leading_families(table, families, candidates)
    named_alike = bool(families)
    core = list(chain(*families)) if named_alike else _on_one_scale(table, candidates)
    extremes = [column for column in candidates if table.keys[column] in vote_names.EXTREMES]
    left_out |= _statistics_among(table, core, named_alike)
    if extremes:
        left_out |= _statistics_among(table, sorted({*core, *extremes}), named_alike)
    core = _without_fractional(table, _without(core, left_out))

    # Each other column is left out for a reason, or is in doubt.
    if not named_alike:  # a Min or Max that is no extreme of the votes is somebody's name
        extremes = _without(extremes, {*core, *left_out})
        core = sorted(core + _without(extremes, _reasons_against(table, extremes, core, named_alike)))
    others = _without(candidates, {*core, *left_out})
    left_out |= _reasons_against(table, others, core, named_alike)
    doubtful = _without(others, left_out)

    # Where no names vouch for the core, its columns may be in doubt too.
    if not named_alike:
        doubtful += _named_amid_votes(table, core, left_out)
        doubtful += _on_a_short_scale(table, core)
    if not named_alike or not any(table.header[column] for column in core):
        doubtful += _cut_off(table, core, doubtful)
        doubtful += _leading_factors(table, _without(core, doubtful))

    kept = set(core) - set(doubtful)
    families = [[column for column in family if column in kept] for family in families]
    return Sifted(
        kept=sorted(kept),
        doubtful=sorted(doubtful),
        left_out={column: left_out[column] for column in left_out if column not in doubtful},
        families=[family for family in families if family],
    )


def _without(columns: Sequence[int], excluded: Container[int]) -> list[int]:
    return [column for column in columns if column not in excluded]


def _statistics_among(table: Table, columns: list[int], named_alike: bool) -> dict[int, str]:
    """The columns that were computed from the others, or that count them."""
    whole = _without_fractional(table, columns)
    return _computed(table, columns) | _counting(table, whole, named_alike)


def _computed(table: Table, columns: list[int]) -> dict[int, str]:
    """Statistics that no name gives away."""
    statistics = derived.computed_columns(table.values(columns))
    return {columns[index]: f"it is the {name}{_OF_THE_VOTES}" for index, name in statistics.items()}


def _counting(table: Table, columns: list[int], named_alike: bool) -> dict[int, str]:
    """A column that says how many of the others are filled. One rater of six may give 5 throughout, though."""
    values = table.values(columns)
    others_filled = (~np.isnan(values)).sum(axis=1, keepdims=True) - 1
    could_be_a_vote = named_alike and np.ptp(others_filled) == 0 and others_filled.max() <= MAX_LEVELS
    if len(table) <= _FEW_ROWS or could_be_a_vote:
        return {}
    is_count = (values == others_filled).all(axis=0)
    return dict.fromkeys(compress(columns, is_count), f"it is the count{_OF_THE_VOTES}")


def _leading_families(table: Table, families: list[list[int]], candidates: list[int]) -> list[list[int]]:
    """The families on the scale of the likeliest one, if it is well named or if they make up much of the table."""
    families = [family for family in families if len(family) > 1]
    families = [family for family in families if not np.isnan(table.values(family)).all()]
    if not families:
        return []

    def is_well_named(family: list[int]) -> bool:
        heading = table.header[family[0]]
        return len(family) > 2 and (vote_names.is_rater_like(heading) or names.is_media(heading))

    likeliest = max(families, key=lambda family: (is_well_named(family), len(family)))
    vote_range = VoteRange.of(sampled_rows(table.values(likeliest)), share=0.1)
    on_its_scale = []
    for family in families:
        misses = vote_range.misses(sampled_rows(table.values(family)))
        if misses.mean() < 0.8:
            on_its_scale.append(family)
    if is_well_named(likeliest):
        return on_its_scale

    members = set(chain(*on_its_scale))
    others = table.values(_without(candidates, members))
    rivals = (~vote_range.misses(others)).sum()
    return on_its_scale if len(members) >= rivals else []


def _on_one_scale(table: Table, columns: list[int]) -> list[int]:
    """Where no names are alike: the columns that look like most of the others."""
    columns = [column for column in columns if not vote_names.doubt_by_name(table, column)]
    columns = [column for column in columns if not counts_up(table, column)]
    is_large = np.abs(table.values(columns)) > limits.LIKELY_SCORE
    mostly_large = is_large.mean(axis=0) > 0.5
    columns = list(compress(columns, ~mostly_large))
    if not columns:
        return []
    is_off = off_the_scale(table.values(columns))
    return list(compress(columns, ~is_off))


def _without_fractional(table: Table, columns: list[int]) -> list[int]:
    """Among whole votes, a few columns of fractions are something else. Half steps are not: some raters use them."""
    fractional = [column for column in columns if table.fractional[column]]
    if len(fractional) > 0.4 * len(columns):
        return columns
    finer_than_halves = set()
    for column in fractional:
        values = np.nan_to_num(table.column_values(column))
        if (values % 0.5).any():
            finer_than_halves.add(column)
    return _without(columns, finer_than_halves)


def _reasons_against(table: Table, columns: list[int], core: list[int], named_alike: bool) -> dict[int, str]:
    """Those of `columns`, all outside the core, that hold no votes, and why."""
    if not columns:
        return {}
    votes = table.values(core)
    vote_range = VoteRange.of(votes)
    statistics = derived.RowStatistics(votes)

    def reason_against(column: int) -> str:
        values = table.column_values(column)
        if np.isnan(values).all():
            return vote_names.EMPTY
        statistic = statistics.name_of(values, suspected=True) if len(core) > 1 else None
        if statistic:
            return f"it is the {statistic}{_OF_THE_VOTES}"
        if len(table) > _FEW_ROWS and counts_up(table, column):
            return "it numbers the rows"
        is_too_large = np.nanmin(np.abs(values)) > limits.LIKELY_SCORE
        if is_too_large or vote_range.misses(values[:, None]).item():
            return "its values are on another scale than the votes"
        if table.keys[column] in vote_names.EXTREMES:
            return ""

        # A describing word may as well be part of a stimulus's name, so it needs a second sign.
        doubt = vote_names.doubt_by_name(table, column)
        stands_out = named_alike or not core or table.fractional[column] != vote_range.fractional
        if doubt == vote_names.LIKE_A_STATISTIC or stands_out or _describes_raters(table, column):
            return doubt
        return ""

    reasons = {column: reason_against(column) for column in columns}
    return {column: reason for column, reason in reasons.items() if reason}


def _describes_raters(table: Table, column: int) -> bool:
    """rater_sex does, and a picture called ice_age does not."""
    is_coded = table.count_distinct([column]) <= 3 or table.hints(column, names.RATER_WORDS)
    return is_coded and table.hints(column, names.PEOPLE_WORDS)


def _named_amid_votes(table: Table, core: list[int], left_out: dict[int, str]) -> list[int]:
    """A stimulus may be called 'camera', and a rater 'SD'. Such a column stands among the votes, and is like them."""
    if len(core) < 3:
        return []
    vote_range = VoteRange.of(table.values(core))
    amid = []
    for column, reason in left_out.items():
        stands_between_votes = column - 1 in core and column + 1 in core
        if reason not in _BY_NAME or not stands_between_votes or table.count_distinct([column]) <= 2:
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # a column without numbers
            median = np.nanmedian(table.column_values(column))
        is_in_range = vote_range.low <= median <= vote_range.high
        if is_in_range and table.fractional[column] == vote_range.fractional:
            amid.append(column)
    return amid


def _on_a_short_scale(table: Table, core: list[int]) -> list[int]:
    """Among sliders from 0 to 100, a column that keeps to 1..7 may answer another question."""
    if len(core) < 4 or len(table) <= _FEW_ROWS:
        return []
    values = table.values(core)
    maxima = np.nan_to_num(values).max(axis=0)
    if np.quantile(maxima, 0.3) < 50:  # most are no sliders
        return []
    leaves_short_scale = ((values < 1) | (values > 7)).any(axis=0)
    is_empty = np.isnan(values).all(axis=0)
    return list(compress(core, np.asarray(~leaves_short_scale & ~is_empty)))


def _cut_off(table: Table, core: list[int], doubtful: list[int]) -> list[int]:
    """Votes stand together. A few like columns that something else parts from them are in doubt."""
    runs: list[list[int]] = []  # of columns that are next to each other in the file
    previous = -np.inf
    for column in sorted({*core, *doubtful}):
        position = table.positions[column]
        if position > previous + 1:
            runs.append([])
        runs[-1].append(column)
        previous = position
    longest = max(runs, key=len, default=[])
    apart = sorted(set(core) - set(longest))
    are_few = len(apart) <= min(len(longest) / 2, _MAX_CUT_OFF)
    return apart if are_few else []


def _leading_factors(table: Table, core: list[int]) -> list[int]:
    """The first columns, if they run through their values in order, as the numbers of a design do."""
    factors = []
    for column in core[:-2]:  # at least two must be left for the votes
        if not _is_patterned(table.column_values(column)):
            break
        factors.append(column)
    return factors


def _is_patterned(values: FloatArray) -> bool:
    """Whether values go like 1 1 1 2 2 2 3 3 3, or like 1 2 3 1 2 3 1 2 3."""
    if len(values) < 8 or np.isnan(values).any():
        return False
    levels, counts = np.unique(values, return_counts=True)
    recur_equally = np.ptp(counts) == 0 and counts[0] >= 2
    if len(levels) < 2 or not recur_equally:
        return False
    run_length = int(np.argmax(values != values[0]))
    cycle = np.repeat(levels, run_length)
    return bool(np.array_equal(values, np.resize(cycle, len(values))))
