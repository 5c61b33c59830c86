"""The rater model of ITU-T P.910 and P.913: score = quality + rater's bias + rater's inconsistency x noise."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dissensus.arrays import FloatArray
from dissensus.ratings import Ratings
from dissensus.stats.raters.scores import single_scores
from dissensus.stats.sums import mean_by, variance_by

# A rater whom the model fits exactly would take an infinite weight, and then be fitted exactly for ever.
_FEWEST_RATINGS = 5  # below this, the panel's inconsistency stands in for the rater's
_LEAST_SHARE = 0.25  # of the panel's inconsistency


@dataclass(frozen=True)
class Estimates:
    """Multiply a standard error by 1.96 for the half-width of a 95% interval."""

    score: FloatArray
    score_se: FloatArray
    bias: FloatArray
    bias_se: FloatArray
    inconsistency: FloatArray
    converged: bool


def fit_standard(ratings: Ratings, most_iterations: int = 2000) -> Estimates:
    """Maximum likelihood by the standards' alternating projections. Biases average zero."""
    scores = single_scores(ratings)
    stimulus, rater, n = scores.stimulus, scores.rater, scores.per_rater
    shape = scores.raters, scores.stimuli
    # Every sum over a rater's or a stimulus's ratings is a product with one of these.
    count = sparse.csr_array((np.ones(len(rater)), (rater, stimulus)), shape)
    total = sparse.csr_array((scores.score, (rater, stimulus)), shape)
    mean, square = mean_by(rater, scores.score, len(n)), mean_by(rater, scores.score**2, len(n))
    quality, converged = ratings.mos, False
    for _ in range(most_iterations):
        bias = mean - count @ quality / n
        variance = np.maximum(square + (count @ quality**2 - 2 * (total @ quality)) / n - bias**2, 0)
        weight = 1 / _usable(variance, n)
        previous, quality = quality, (total.T @ weight - count.T @ (weight * bias)) / (count.T @ weight)
        if converged := bool(np.abs(quality - previous).max() < 1e-9 * ratings.scale.step):
            break
    bias = mean - count @ quality / n
    variance = variance_by(rater, scores.score - quality[stimulus], len(n))
    usable = _usable(variance, n)
    score_se = 1 / np.sqrt(count.T @ (1 / usable))
    inconsistency = np.sqrt(np.where(n < _FEWEST_RATINGS, usable, variance))
    return Estimates(quality + bias.mean(), score_se, bias - bias.mean(), np.sqrt(usable / n), inconsistency, converged)


def _usable(variance: FloatArray, n: np.ndarray) -> FloatArray:
    panel = max(float(variance @ n) / max(int((n - 1).sum()), 1), 1e-12)
    return np.where(n < _FEWEST_RATINGS, panel, np.maximum(variance, _LEAST_SHARE**2 * panel))
