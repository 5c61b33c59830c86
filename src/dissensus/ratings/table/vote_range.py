"""Where the votes in a matrix lie, and which columns lie elsewhere. Matrices are shaped (rows, columns)."""

from dataclasses import dataclass

import numpy as np

from dissensus.arrays import BoolArray, FloatArray

# A sample with this many rows and cells suffices to judge a range by.
_SAMPLED_ROWS = 1_000
_SAMPLED_CELLS = 100_000

_MIN_MARGIN = 2  # in points of the scale, for a panel that happens to use only one or two


@dataclass(frozen=True)
class VoteRange:
    """Where most columns' values lie, and whether many columns hold fractions."""

    low: float
    high: float
    fractional: bool

    @classmethod
    def of(cls, values: FloatArray, share: float = 0.2) -> "VoteRange":
        """The range of a matrix, where a `share` of its columns may reach beyond each end."""
        values = values[:, ~np.isnan(values).all(axis=0)]
        if not values.size:
            return cls(-np.inf, np.inf, True)
        minima = np.nanmin(values, axis=0)
        maxima = np.nanmax(values, axis=0)
        low = np.quantile(minima, share, method="lower")
        # At the median, both ends are rounded down, so that two unlike columns do not give one end each.
        high = np.quantile(maxima, 1 - share, method="lower" if share > 0.4 else "higher")
        has_fractions = (np.nan_to_num(values) % 1 > 0).any(axis=0)
        return cls(float(low), float(high), bool(has_fractions.mean() > 0.4))

    def misses(self, values: FloatArray) -> BoolArray:
        """For each column, whether most of its values lie outside by more than the range's own width."""
        margin = max(self.high - self.low, _MIN_MARGIN)
        below = values < self.low - margin
        above = values > self.high + margin
        outside = (below | above).sum(axis=0)
        filled = (~np.isnan(values)).sum(axis=0)
        return np.asarray(outside > filled / 2)


def off_the_scale(values: FloatArray) -> BoolArray:
    """For each column, whether it lies far from where most do."""
    values = sampled_rows(values)
    vote_range = VoteRange.of(values, share=0.5)
    # A stimulus's column covers only a part of the scale, so the range grows by the columns that fit it.
    for _ in range(2):
        fits = ~vote_range.misses(values)
        vote_range = VoteRange.of(values[:, fits], share=0.0)
    return vote_range.misses(values)


def sampled_rows(values: FloatArray) -> FloatArray:
    """Enough rows to judge a range by, from all parts of a large table."""
    step = min(len(values) // _SAMPLED_ROWS, values.size // _SAMPLED_CELLS)
    return values[:: max(1, step)]
