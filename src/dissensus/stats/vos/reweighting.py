"""Each stimulus's mean and variance under many weightings of the panel at once, such as resamples or random halves."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dissensus.arrays import FloatArray, IntArray
from dissensus.ratings import Votes
from dissensus.stats.common.sums import ratio


class WeightedMoments(NamedTuple):
    """The mean, and the variance with divisor N, each shaped (stimuli, weightings). NaN where the votes are too few."""

    mean: FloatArray
    variance: FloatArray


@dataclass(frozen=True)
class SamplingUnits:
    """What a resample draws: the raters or, without their ids, the votes. Equal votes on a stimulus form one unit.

    Attributes:
        size: How often each unit is in the study. For a rater that is 1, or 0 if none of the scores is theirs.
        power_sums: A sparse matrix shaped (3 * stimuli, units). Multiplied by the units' weights, it gives every
            stimulus's number of votes, then their sums, and then their sums of squares.
    """

    size: IntArray
    power_sums: Any

    @classmethod
    def of(cls, scores: Votes, stimuli: int) -> "SamplingUnits":
        """Find the units among the scores of so many stimuli."""
        unit: IntArray
        if scores.rater is None:
            scores = _merge_equal_votes(scores)
            unit = np.arange(len(scores.score))
            size = scores.count
        else:
            unit = scores.rater
            size = np.bincount(unit).clip(max=1)

        positions = (scores.stimulus, unit)
        shape = (stimuli, len(size))
        blocks = [sparse.csr_array((scores.score**power, positions), shape) for power in range(3)]
        return cls(size, sparse.vstack(blocks))

    def moments(self, weights: FloatArray) -> WeightedMoments:
        """Compute the moments if each unit counts as often as its weight, for weights shaped (units, weightings)."""
        n, total, squares = np.split(self.power_sums @ weights, 3)
        mean = ratio(total, n)
        variance = np.maximum(ratio(squares, n) - mean**2, 0)
        return WeightedMoments(mean, np.where(n > 1, variance, np.nan))


def _merge_equal_votes(scores: Votes) -> Votes:
    values, value_index = np.unique(scores.score, return_inverse=True)
    cell_keys, cell = np.unique(scores.stimulus * len(values) + value_index, return_inverse=True)
    cell_stimulus, cell_value = np.divmod(cell_keys, len(values))
    count = np.bincount(cell, scores.count).astype(np.int64)
    return Votes(cell_stimulus, values[cell_value], count)
