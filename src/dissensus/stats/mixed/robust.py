"""Errors of a mixed model's thresholds that hold where the model's own do not.

The model takes stimuli as independent, and raters as differing by a shift at most. But stimuli share scenes, and
raters also differ in how far they spread their votes. So the error is built from what each rater and each content
does to the estimates, which is its influence.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray, IntArray, TextArray
from dissensus.stats.common.confidence import LOWER_TAIL, NORMAL_QUANTILE, UPPER_TAIL
from dissensus.stats.common.indicators import summing_matrix
from dissensus.stats.common.sandwich import Variance, clustered_variance, corrected_influence, rater_strata
from dissensus.stats.mixed.laplace import Laplace, Sensitivity
from dissensus.stats.mixed.observations import EFFECTS, Observations

_BATCH = 100  # resamples in memory at once
_BATCHES = 20


@dataclass(frozen=True)
class Units:
    """Sampled raters or contents, with each one's influence on the thresholds."""

    influence: FloatArray  # (units, thresholds)
    size: FloatArray  # a rater's votes, or a content's stimuli
    stratum: IntArray  # the group in which each was sampled

    @property
    def variance(self) -> Variance:
        """The thresholds' variance from the sampling of these units."""
        return clustered_variance(self.influence, self.size, self.stratum)

    def resampled(self, draws: int, rng: np.random.Generator) -> FloatArray:
        """How far the thresholds move if each stratum's units are drawn anew, shaped (draws, thresholds)."""
        influence = corrected_influence(self.influence, self.size, self.stratum)
        moves = np.zeros((draws, influence.shape[1]))
        for stratum in np.unique(self.stratum):
            own = influence[self.stratum == stratum]
            units = len(own)
            times_drawn = rng.multinomial(units, np.full(units, 1 / units), draws)
            moves += (times_drawn - 1) @ own
        return moves


@dataclass(frozen=True)
class RobustErrors:
    """The sources of the thresholds' error."""

    units: list[Units]  # the contents, and the raters if they are known
    unseen: FloatArray  # the variance from that part of the effects which their shrunken estimates leave out

    @property
    def variance(self) -> Variance:
        """The thresholds' variance from all sources."""
        total = Variance.known(self.unseen)
        for units in self.units:
            total = total + units.variance
        return total

    def bootstrap(self, rng: np.random.Generator) -> FloatArray:
        """The 95% limits of the thresholds' error, shaped (2, thresholds), by resampling to first order."""
        shape = (_BATCHES * _BATCH, len(self.unseen))
        draws = rng.normal(0, np.sqrt(self.unseen), shape)
        for units in self.units:
            draws += np.vstack([units.resampled(_BATCH, rng) for _ in range(_BATCHES)])
        percentiles = np.quantile(draws, [LOWER_TAIL, UPPER_TAIL], axis=0)
        # Percentiles are too narrow for few units, by the ratio of the normal quantile to Student's.
        return percentiles * self.variance.quantile / NORMAL_QUANTILE


def robust_errors(
    laplace: Laplace, sensitivity: Sensitivity, votes: Observations, rater: IntArray | None, content: TextArray | None
) -> RobustErrors:
    """Split the thresholds' error among raters and contents.

    Args:
        laplace: The fitted model.
        sensitivity: Its sensitivity at the estimates.
        votes: The single votes behind it.
        rater: Each vote's rater, numbered as the model's rater effects if it has them. None if they are unknown.
        content: Each stimulus's content. None if every stimulus has its own.
    """
    covariance = np.linalg.inv(sensitivity.information)
    # An effect's prior pulls it towards 0, and the thresholds take up what it gives way.
    leverage = (sensitivity.coupling * sensitivity.precision[:, None]) @ covariance  # (effects, thresholds)
    effect_influence = -leverage * laplace.mode[:, None]
    is_stimulus = laplace.effects.kind == EFFECTS.index("stimulus")
    contents = _contents(effect_influence[is_stimulus], content)

    if rater is None:
        # The model's own variance must serve, less the part that the contents now stand for.
        mode_variance = 1 / sensitivity.precision - sensitivity.variance
        from_stimuli = (leverage[is_stimulus] ** 2).T @ mode_variance[is_stimulus]
        rest = np.diag(covariance) - from_stimuli
        return RobustErrors([contents], unseen=np.maximum(rest, 0))

    rater_influence = laplace.unit_gradients(sensitivity, votes, rater) @ covariance
    if votes.has_rater_effect:
        rater_influence += effect_influence[~is_stimulus]
    size = np.bincount(rater, votes.weight).astype(float)
    strata = rater_strata(rater, votes.group, len(size))
    raters = Units(rater_influence, size, strata)
    return RobustErrors([contents, raters], unseen=sensitivity.variance @ leverage**2)


def _contents(stimulus_influence: FloatArray, content: TextArray | None) -> Units:
    """Each content as one unit, whose influence is that of its stimuli together."""
    stimuli = len(stimulus_influence)
    unit = np.arange(stimuli) if content is None else pd.factorize(content)[0]
    influence = summing_matrix(unit) @ stimulus_influence
    size = np.bincount(unit).astype(float)
    one_stratum = np.zeros(len(size), dtype=np.int64)
    return Units(influence, size, one_stratum)
