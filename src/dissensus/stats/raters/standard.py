"""The rater model of ITU-T P.910 and P.913: score = quality + rater's bias + rater's inconsistency x noise."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dissensus.arrays import FloatArray, IntArray
from dissensus.ratings import Ratings
from dissensus.stats.common.sums import mean_by, variance_by
from dissensus.stats.raters.scores import RaterScores, single_scores

# The standard has neither of these two limits. Without them, a rater whom the model fits exactly takes an infinite
# weight, and is then fitted exactly in every later iteration.
_MIN_RATINGS = 5  # below this, the panel's inconsistency stands in for the rater's
_MIN_INCONSISTENCY = 0.25  # as a share of the panel's

_TOLERANCE = 1e-9  # on the change of any quality, in steps of the scale
_MIN_VARIANCE = 1e-12  # keeps the weights finite where all raters agree


@dataclass(frozen=True)
class Estimates:
    """A fit of the rater model. Multiply a standard error by 1.96 for the half-width of a 95% interval.

    Attributes:
        score: Each stimulus's quality on the study's scale, shaped (stimuli,).
        score_se: Its standard error.
        bias: How much higher each rater scores than the mean rater, shaped (raters,).
        bias_se: Its standard error.
        inconsistency: The SD of each rater's noise, shaped (raters,).
        converged: Whether the fit converged.
    """

    score: FloatArray
    score_se: FloatArray
    bias: FloatArray
    bias_se: FloatArray
    inconsistency: FloatArray
    converged: bool


def fit_standard(ratings: Ratings, max_iterations: int = 2000) -> Estimates:
    """Maximum likelihood by the standards' alternating projections. The biases average zero."""
    scores = single_scores(ratings)
    n = scores.per_rater
    count, total = rater_by_stimulus(scores)
    mean_score = mean_by(scores.rater, scores.score, scores.raters)
    mean_square = mean_by(scores.rater, scores.score**2, scores.raters)
    tolerance = _TOLERANCE * ratings.scale.step

    quality = ratings.mos
    converged = False
    for _ in range(max_iterations):
        bias = mean_score - count @ quality / n

        # The variance of score - quality, with the square multiplied out so that only sparse products remain.
        quality_terms = count @ quality**2 - 2 * (total @ quality)
        variance = np.maximum(mean_square + quality_terms / n - bias**2, 0)
        weight = 1 / _limited_variance(variance, n)

        # Each quality is the weighted mean of score - bias.
        previous = quality
        weighted_sum = total.T @ weight - count.T @ (weight * bias)
        quality = weighted_sum / (count.T @ weight)
        if np.abs(quality - previous).max() < tolerance:
            converged = True
            break

    bias = mean_score - count @ quality / n
    residual = scores.score - quality[scores.stimulus]
    variance = variance_by(scores.rater, residual, scores.raters)
    limited = _limited_variance(variance, n)
    precision = count.T @ (1 / limited)
    return Estimates(
        score=quality + bias.mean(),
        score_se=1 / np.sqrt(precision),
        bias=bias - bias.mean(),
        bias_se=np.sqrt(limited / n),
        inconsistency=np.sqrt(np.where(n < _MIN_RATINGS, limited, variance)),
        converged=converged,
    )


def rater_by_stimulus(scores: RaterScores) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The number and the sum of each rater's scores of each stimulus, both shaped (raters, stimuli).

    Every sum over a rater's or a stimulus's ratings is a product with one of the two.
    """
    cells = (scores.rater, scores.stimulus)
    shape = (scores.raters, scores.stimuli)
    count = sparse.csr_array((np.ones(len(scores.score)), cells), shape)
    total = sparse.csr_array((scores.score, cells), shape)
    return count, total


def _limited_variance(variance: FloatArray, n: IntArray) -> FloatArray:
    """Each rater's variance, within the limits that keep one rater from taking all the weight."""
    degrees_of_freedom = max(int((n - 1).sum()), 1)
    panel_variance = max(float(variance @ n) / degrees_of_freedom, _MIN_VARIANCE)
    floored = np.maximum(variance, _MIN_INCONSISTENCY**2 * panel_variance)
    return np.where(n < _MIN_RATINGS, panel_variance, floored)
