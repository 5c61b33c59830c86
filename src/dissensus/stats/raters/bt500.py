"""The screening of raters in ITU-R BT.500."""

import numpy as np

from dissensus.arrays import BoolArray, FloatArray
from dissensus.stats.common.sums import mean_by, variance_by
from dissensus.stats.raters.kurtosis import kurtosis_by
from dissensus.stats.raters.scores import RaterScores

# A score strays if it lies so many SDs from its stimulus's mean. Scores with a kurtosis from 2 to 4 count as normal.
_SDS_IF_NORMAL = 2
_SDS_OTHERWISE = np.sqrt(20)

_MAX_STRAY_SHARE = 0.05  # of a rater's own ratings
_MIN_IMBALANCE = 0.3  # |P - Q| / (P + Q). A rater who strays mostly one way is only biased, and is kept
_UNANIMOUS_SD = 1e-9

# On a scale of whole numbers, a score often lies exactly on a limit, as when one of five raters differs from the rest.
# The limits are inclusive, so they are widened by more than any rounding error.
_TOLERANCE = 1e-9


def bt500_rejected(scores: RaterScores, tolerance: float = _TOLERANCE) -> BoolArray:
    """Raters who often lie far from the mean, and about as often above it as below."""
    above, below = count_strays(scores, tolerance)
    strays = above + below
    often = strays > _MAX_STRAY_SHARE * scores.per_rater
    both_ways = np.abs(above - below) < _MIN_IMBALANCE * strays
    return np.asarray(often & both_ways)


def count_strays(scores: RaterScores, tolerance: float = _TOLERANCE) -> tuple[FloatArray, FloatArray]:
    """The standard's P and Q: how many of each rater's scores lie far above their stimulus's mean, and far below."""
    stimulus = scores.stimulus
    kurtosis = kurtosis_by(stimulus, scores.score, scores.stimuli)
    is_normal = (kurtosis >= 2 - tolerance) & (kurtosis <= 4 + tolerance)
    sd = np.sqrt(variance_by(stimulus, scores.score, scores.stimuli))  # divisor N, as in SUREAL
    limit = np.where(is_normal, _SDS_IF_NORMAL, _SDS_OTHERWISE) * sd * (1 - tolerance)

    # On a unanimous stimulus the limit would be 0, and every rater would stray both upwards and downwards.
    limit = np.where(sd > _UNANIMOUS_SD, limit, np.inf)[stimulus]

    mos = mean_by(stimulus, scores.score, scores.stimuli)
    deviation = scores.score - mos[stimulus]
    above = np.bincount(scores.rater, deviation >= limit, scores.raters)
    below = np.bincount(scores.rater, -deviation >= limit, scores.raters)
    return np.asarray(above, dtype=float), np.asarray(below, dtype=float)
