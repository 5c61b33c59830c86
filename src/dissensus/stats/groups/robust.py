"""Errors of a mixed model's thresholds that hold where the model's own do not.

The model takes stimuli as independent, and raters as differing by a shift at most. But stimuli share scenes, and
raters also differ in how far they spread their votes. So the error is built from what each rater and each content
does to the estimates.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from dissensus.arrays import FloatArray, IntArray, TextArray
from dissensus.stats.groups.laplace import Laplace, Observations, Sensitivity
from dissensus.stats.sandwich import Variance, clustered_variance, corrected_influence, rater_strata

_BATCH = 100  # resamples in memory at once
_BATCHES = 20


@dataclass(frozen=True)
class Units:
    """Sampled raters or contents, with each one's influence on the thresholds."""

    influence: FloatArray  # (units, thresholds)
    size: FloatArray
    stratum: IntArray

    @property
    def variance(self) -> Variance:
        return clustered_variance(self.influence, self.size, self.stratum)

    def resampled(self, draws: int, rng: np.random.Generator) -> FloatArray:
        """How far the thresholds move if each stratum's units are drawn anew: (draws, thresholds)."""
        influence = corrected_influence(self.influence, self.size, self.stratum)
        moves = np.zeros((draws, influence.shape[1]))
        for stratum in np.unique(self.stratum):
            own = influence[self.stratum == stratum]
            times = rng.multinomial(len(own), np.full(len(own), 1 / len(own)), draws)
            moves += (times - 1) @ own
        return moves


@dataclass(frozen=True)
class RobustErrors:
    units: list[Units]
    unseen: FloatArray  # the variance from that part of the effects which their shrunken estimates leave out

    @property
    def variance(self) -> Variance:
        return sum((units.variance for units in self.units), Variance.known(self.unseen))

    def bootstrap(self, rng: np.random.Generator) -> FloatArray:
        """The 95% limits of the thresholds' error, shaped (2, thresholds), by resampling to first order."""
        draws = rng.normal(0, np.sqrt(self.unseen), (_BATCHES * _BATCH, len(self.unseen)))
        for units in self.units:
            draws += np.vstack([units.resampled(_BATCH, rng) for _ in range(_BATCHES)])
        # Percentiles are too narrow for few units, by the ratio of the normal quantile to Student's.
        return np.asarray(np.quantile(draws, [0.025, 0.975], axis=0) * self.variance.quantile / 1.96)


def robust_errors(
    laplace: Laplace, found: Sensitivity, votes: Observations, rater: IntArray | None, content: TextArray | None
) -> RobustErrors:
    """Split the thresholds' error among raters and contents.

    Args:
        laplace: The fitted model.
        found: Its sensitivity at the estimates.
        votes: The single votes behind it.
        rater: Each vote's rater, numbered as the model's rater effects if it has them. None if they are unknown.
        content: Each stimulus's content. None if every stimulus has its own.
    """
    inverse = np.linalg.inv(found.information)
    # An effect's prior pulls it towards 0, and the thresholds take up what it gives way.
    leverage = (found.coupling * found.precision[:, None]) @ inverse
    by_effect = -leverage * laplace.mode[:, None]
    is_stimulus = laplace.owner == 0

    unit = np.arange(is_stimulus.sum()) if content is None else pd.factorize(content)[0]
    by_content = _summed(unit, by_effect[is_stimulus])
    contents = Units(by_content, np.bincount(unit) * 1.0, np.zeros(len(by_content), dtype=np.int64))
    if rater is None:
        rest = np.diag(inverse) - (leverage[is_stimulus] ** 2).T @ (1 / found.precision - found.variance)[is_stimulus]
        return RobustErrors([contents], np.maximum(rest, 0))

    by_rater = laplace.scores(found, votes, rater) @ inverse
    if not is_stimulus.all():
        by_rater += by_effect[~is_stimulus]
    strata = rater_strata(rater, votes.group, len(by_rater))
    raters = Units(by_rater, np.bincount(rater, votes.weight) * 1.0, strata)
    return RobustErrors([contents, raters], found.variance @ leverage**2)


def _summed(index: IntArray, rows: FloatArray) -> FloatArray:
    return np.asarray(sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index))))) @ rows)
