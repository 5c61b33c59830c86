"""The rater model with each rater's bias and inconsistency drawn towards the panel's.

A dozen ratings say little about a rater. The standard's fit trusts them fully, and so adds noise to the scores.
Here the biases are normal, and the variances scaled inverse chi-squared, with both priors fitted to the panel.
"""

import numpy as np

from dissensus.arrays import FloatArray
from dissensus.stats.common.sandwich import t_quantile
from dissensus.stats.common.sums import mean_by, ratio
from dissensus.stats.raters.posterior import Panel, Posterior
from dissensus.stats.raters.scores import RaterScores
from dissensus.stats.raters.standard import Estimates

_MAX_ITERATIONS = 200
_WEIGHT_TOLERANCE = 1e-2  # on the change of the logarithm of any rater's weight
_QUALITY_TOLERANCE = 1e-3  # on the change of any quality, in SDs of a stimulus's ratings
_MIN_VARIANCE_SHARE = 1e-4  # of the variance within stimuli. It keeps every weight finite
_MAX_PRIOR_RATINGS = 200  # the weight of the panel's variance, where raters do not differ in theirs
_TINY = 1e-12

# Each draw of the errors takes a pass over all ratings, so a large study gets fewer.
_DRAWS_TIMES_RATINGS = 10_000_000
_MIN_DRAWS = 10
_MAX_DRAWS = 200


def fit_shrunken(scores: RaterScores) -> Estimates:
    """Fit one score for each pair of rater and stimulus. The biases average zero, as in the standard."""
    posterior, quality, bias, converged = _fit_posterior(scores)

    n = len(scores.score)
    draws = int(np.clip(_DRAWS_TIMES_RATINGS // n, _MIN_DRAWS, _MAX_DRAWS))
    errors, solved = posterior.bias_errors(draws, np.random.default_rng(0))
    variance_from_biases = (posterior.mean_bias_by_stimulus(errors) ** 2).mean(axis=1)
    score_variance = 1 / posterior.quality_precision + variance_from_biases
    bias_variance = _bias_error_variance(posterior, errors)

    # Widen the errors, so that 1.96 of them give Student's interval.
    degrees_of_freedom = n - scores.stimuli - scores.raters + 1.0
    widening = t_quantile(np.asarray(degrees_of_freedom)) / 1.96
    return Estimates(
        score=quality + bias.mean(),
        score_se=widening * np.sqrt(score_variance),
        bias=bias - bias.mean(),
        bias_se=widening * np.sqrt(bias_variance),
        inconsistency=1 / np.sqrt(posterior.weight),
        converged=converged and solved,
    )


def _fit_posterior(scores: RaterScores) -> tuple[Posterior, FloatArray, FloatArray, bool]:
    """Fit the estimates and the priors in turn. Gives the posterior, the qualities, the biases, and convergence."""
    panel = Panel(scores)
    quality = mean_by(scores.stimulus, scores.score, scores.stimuli)
    squares = panel.residual_squares(quality, bias=np.zeros(scores.raters))
    degrees_of_freedom = max(len(scores.score) - scores.stimuli, 1)
    within_variance = max(squares.sum() / degrees_of_freedom, _TINY)
    quality_tolerance = _QUALITY_TOLERANCE * np.sqrt(within_variance)

    equal_weights = np.full(scores.raters, 1 / within_variance)
    posterior = Posterior(panel, equal_weights, bias_variance=within_variance / 4)  # only a start
    for _ in range(_MAX_ITERATIONS):
        previous_quality = quality
        previous_weight = posterior.weight
        quality, bias, solved = posterior.mean()
        posterior = _with_refitted_priors(posterior, quality, bias, within_variance)

        weight_change = np.abs(np.log(posterior.weight / previous_weight)).max()
        quality_change = np.abs(quality - previous_quality).max()
        if weight_change < _WEIGHT_TOLERANCE and quality_change < quality_tolerance:
            return posterior, quality, bias, solved
    return posterior, quality, bias, False


def _bias_error_variance(posterior: Posterior, errors: FloatArray) -> FloatArray:
    """A rater's own part is known exactly. Only what the other raters' errors add is taken from the draws."""
    precision = posterior.weight * posterior.spare_ratings + 1 / posterior.bias_variance
    own_part = 1 / precision
    from_others = float(np.mean(errors**2) - np.mean(own_part))
    return own_part + max(from_others, 0)


def _with_refitted_priors(
    posterior: Posterior, quality: FloatArray, bias: FloatArray, within_variance: float
) -> Posterior:
    """Estimate the variance of the biases, and each rater's weight, from the present qualities and biases."""
    panel = posterior.panel
    spare_ratings = posterior.spare_ratings
    information = posterior.weight * spare_ratings
    # The share of each bias that comes from the ratings and not from the prior. It is the degrees of freedom spent.
    data_share = information / (information + 1 / posterior.bias_variance)
    bias_variance = float(bias @ bias / max(data_share.sum(), _TINY))

    degrees_of_freedom = spare_ratings * (1 - data_share / panel.n)
    variance = _moderated_variance(panel.residual_squares(quality, bias), degrees_of_freedom)

    floor = _MIN_VARIANCE_SHARE * within_variance
    weight = 1 / np.maximum(variance, floor)
    return Posterior(panel, weight, max(bias_variance, floor))


def _moderated_variance(squares: FloatArray, degrees_of_freedom: FloatArray) -> FloatArray:
    """Each rater's expected variance, under a prior that is fitted to all raters by moments."""
    total_freedom = max(degrees_of_freedom.sum(), _TINY)
    pooled = squares.sum() / total_freedom
    excess = squares - degrees_of_freedom * pooled
    scatter = ratio(excess**2, degrees_of_freedom, 0.0).sum()

    # Each rater adds 2 pooled^2 to the scatter by chance, and (freedom + 2) times the true variance of the variances.
    raters = (degrees_of_freedom > 0).sum()
    by_chance = 2 * raters * pooled**2
    variance_of_variances = max(scatter - by_chance, 0) / (total_freedom + 2 * raters)

    # The prior counts as so many ratings with the pooled variance.
    prior_ratings = 2 + 2 * pooled**2 / max(variance_of_variances, _TINY**2)
    prior_ratings = min(prior_ratings, _MAX_PRIOR_RATINGS)
    return np.asarray((prior_ratings * pooled + squares) / (prior_ratings + degrees_of_freedom))
