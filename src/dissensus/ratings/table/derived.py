"""Columns of a matrix that were computed from the others, or copied. Matrices are shaped (rows, columns)."""

import warnings
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dissensus.arrays import FloatArray

ROUNDING = 0.051  # a statistic may be written with one decimal
_MAX_ROWS = 2_000  # suffice to recognise one
_FIRST_ROWS = 4  # suffice to rule most out
_EDGE = 6  # columns at either end, among which unnamed statistics are sought
_Z_95 = 1.96  # standard errors in half a 95% interval
_COPY_CHANCE = 0.01  # equal columns are a copy if real raters would give them less often than this


class RowStatistics:
    """The usual statistics of each row of votes, against which other columns are compared."""

    def __init__(self, votes: FloatArray) -> None:
        self.votes = votes[:_MAX_ROWS]

    @cached_property
    def _smooth(self) -> list[tuple[str, FloatArray]]:
        """Those that a rater's votes do not match by chance."""
        votes = self.votes
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)  # rows without votes
            count = (~np.isnan(votes)).sum(axis=1)
            statistics = [
                ("mean", np.nanmean(votes, axis=1)),
                ("sum", np.nansum(votes, axis=1)),
            ]
            for ddof in (0, 1):
                sd = np.nanstd(votes, axis=1, ddof=ddof)
                standard_error = sd / np.sqrt(count)
                statistics += [
                    ("SD", sd),
                    ("variance", sd**2),
                    ("standard error", standard_error),
                    ("interval", _Z_95 * standard_error),
                ]
        return statistics

    @cached_property
    def _stepped(self) -> list[tuple[str, FloatArray]]:
        """Those that go in whole steps, as a rater's votes do."""
        votes = self.votes
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            return [
                ("count", (~np.isnan(votes)).sum(axis=1)),
                ("count", (votes > 0).sum(axis=1)),  # where 0 marks no answer
                ("minimum", np.nanmin(votes, axis=1)),
                ("maximum", np.nanmax(votes, axis=1)),
                ("median", np.nanmedian(votes, axis=1)),
            ]

    def may_be_among(self, columns: FloatArray) -> bool:
        """False if each of `columns` differs from every statistic in some row."""
        statistics = np.array([values for _, values in self._smooth])
        distances = np.abs(columns - statistics[:, :, None])  # (statistics, rows, columns)
        differs = (distances > ROUNDING).any(axis=1)
        return not differs.all()

    def name_of(self, column: FloatArray, suspected: bool) -> str | None:
        """The statistic that a column holds, if any.

        A column that is `suspected` on other grounds needs fewer rows as proof, and is also compared with the
        statistics that go in whole steps.
        """
        column = column[:_MAX_ROWS]
        filled = ~np.isnan(column)
        # Where all raters agree, each of them equals the mean, so such a row proves nothing.
        sd = next(values for name, values in self._smooth if name == "SD")
        informative = filled & (np.nan_to_num(sd) > 0)
        if suspected:
            rows_needed = 1
        elif (column[informative] % 1).any():
            rows_needed = 3
        else:
            rows_needed = 6
        if informative.sum() < rows_needed:
            return None

        statistics = self._smooth + self._stepped if suspected else self._smooth
        for name, values in statistics:
            distances = np.abs(column - values)[filled & ~np.isnan(values)]
            if len(distances) and (distances <= ROUNDING).all():
                return name
        return None


def computed_columns(values: FloatArray) -> dict[int, str]:
    """The columns that are statistics of the others, with the name of each statistic."""
    at_the_edges = statistics_at_the_edges(values)
    computed = {column: name for column, name in at_the_edges.items() if name}
    if computed:
        return computed
    mean = _mean_among(values)
    return {} if mean is None else {mean: "mean"}


def statistics_at_the_edges(values: FloatArray) -> dict[int, str]:
    """The first or last columns of a matrix that are statistics of the rest, whatever they are called.

    A column that only stands among such statistics has the name "".
    """
    values = values[:_MAX_ROWS]
    first_rows = values[:_FIRST_ROWS]
    for votes, edge in _splits(values.shape[1]):
        if not RowStatistics(first_rows[:, votes]).may_be_among(first_rows[:, edge]):
            continue
        statistics = RowStatistics(values[:, votes])
        columns = {index: values[:, index] for index in edge}
        if any(statistics.name_of(column, suspected=False) for column in columns.values()):
            return {index: statistics.name_of(columns[index], suspected=True) or "" for index in edge}
    return {}


def _splits(width: int) -> Iterator[tuple[slice, list[int]]]:
    """Each way to divide the columns into two or more of votes, and a few at one edge."""
    widest = min(_EDGE, width - 2)
    for size in range(1, widest + 1):
        yield slice(None, -size), list(range(width - size, width))
        yield slice(size, None), list(range(size))


def _mean_among(values: FloatArray) -> int | None:
    """A column anywhere that is the mean of the others. It is then the mean of all, too."""
    values = values[:_MAX_ROWS]
    if values.shape[1] < 4:
        return None
    rated = ~np.isnan(values)
    counts = np.maximum(rated.sum(axis=1), 1)
    means = np.nansum(values, axis=1) / counts
    near = np.abs(values - means[:, None]) <= ROUNDING
    always_near = (near | ~rated).all(axis=0)
    mostly_filled = rated.mean(axis=0) > 0.5
    for column in np.flatnonzero(always_near & mostly_filled)[:3]:
        others = RowStatistics(np.delete(values, column, axis=1))
        if others.name_of(values[:, column], suspected=False):
            return int(column)
    return None


def copies(values: FloatArray) -> list[tuple[int, int]]:
    """Pairs of a column and its copy: they are equal in far more rows than two raters would be."""
    width = values.shape[1]
    first_with: dict[bytes, int] = {}
    equal_pairs = []
    for column in range(width):
        original = first_with.setdefault(values[:, column].tobytes(), column)
        if original != column:
            equal_pairs.append((original, column))
    if not equal_pairs or len(first_with) < 3:
        return []

    panel = values[:, list(first_with.values())]
    log_pairs = np.log(width * width / 2)  # any two columns might have been the equal ones
    return [
        (original, copy)
        for original, copy in equal_pairs
        if _log_chance_of_equal(values[:, original], panel) + log_pairs < np.log(_COPY_CHANCE)
    ]


def _log_chance_of_equal(column: FloatArray, panel: FloatArray) -> float:
    """The log probability that another rater gives all the votes of `column`, judged by the votes of the `panel`."""
    rated = ~np.isnan(column)
    votes = column[rated]
    if len(set(votes)) < 2:
        return 0.0  # two raters may well give one score throughout
    panel = panel[rated]
    agreeing = (panel == votes[:, None]).sum(axis=1)
    voting = (~np.isnan(panel)).sum(axis=1)
    chances = agreeing / np.maximum(voting, 1)
    if not (votes % 1).any():
        chances = (1 + chances) / 2  # careful raters agree more than most
    return np.log(chances).sum()
