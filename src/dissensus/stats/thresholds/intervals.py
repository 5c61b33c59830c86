"""95% intervals of the threshold model's parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from dissensus.arrays import FloatArray
from dissensus.stats.common.confidence import UPPER_TAIL
from dissensus.stats.common.sandwich import Variance
from dissensus.stats.thresholds.model import LAPSE, SIGMA, Thresholds
from dissensus.stats.thresholds.scoring import MAX_LAPSE, Problem, State

_MAX_LOG_DROP = 10  # keeps the lower limit of sigma above 0
_EXTRA_LAPSES = 10  # votes. They give a lapse rate of about 0 a step that is large enough to measure with


@dataclass(frozen=True)
class Intervals:
    """The 95% interval of every parameter of the threshold model.

    Attributes:
        low: The lower limits.
        high: The upper limits.
    """

    low: Thresholds
    high: Thresholds


def independent_variance(covariance: FloatArray) -> FloatArray:
    """Each parameter's variance if all ratings are independent, in the order of `Thresholds.rows`, flattened."""
    return np.maximum(np.diag(covariance), 0)


def threshold_intervals(
    problem: Problem, state: State, corrected: Thresholds, variance: Variance, independent: FloatArray
) -> Intervals:
    """Intervals around the corrected estimates.

    Args:
        problem: The counts and constraints.
        state: The fit by maximum likelihood.
        corrected: Its parameters without their bias.
        variance: The sampling variance of the fit.
        independent: That variance if all ratings were independent.
    """
    shape = corrected.rows.shape  # (groups, levels + 1)
    independent = independent.reshape(shape)

    # The residuals that the variance rests on are too small by the same factor as sigma.
    stretch = np.maximum(corrected.sigma / state.model.sigma, 1)
    margin = variance.margin.reshape(shape) * stretch[:, None]
    low = corrected.rows - margin
    high = corrected.rows + margin

    sigma_variance = _column_of(variance, shape, SIGMA)
    down, up = _sigma_margins(sigma_variance, independent[:, SIGMA])
    relative = stretch**2 / corrected.sigma  # the correction is a factor, so it stretches the error once more
    log_drop = np.minimum(down * relative, _MAX_LOG_DROP)
    low[:, SIGMA] = corrected.sigma * np.exp(-log_drop)
    high[:, SIGMA] = corrected.sigma * np.sqrt(1 + 2 * up * relative)

    if problem.lapse:
        # Lapses are counted events, so their variance grows with their rate. This is Wilson's interval for that.
        growth = _lapse_variance_growth(problem, state, independent[:, LAPSE])
        quantile = _column_of(variance, shape, LAPSE).quantile
        offset = quantile**2 * growth / 2
        centre = corrected.lapse + offset
        half_width = np.hypot(margin[:, LAPSE], offset)
        low[:, LAPSE] = np.maximum(centre - half_width, 0)
        high[:, LAPSE] = np.minimum(centre + half_width, 1)
    return Intervals(Thresholds.from_rows(low), Thresholds.from_rows(high))


def _column_of(variance: Variance, shape: tuple[int, ...], column: int) -> Variance:
    """The variance of one kind of parameter, for each group."""
    value = variance.value.reshape(shape)
    satterthwaite_sum = variance.satterthwaite_sum.reshape(shape)
    return Variance(value[:, column], satterthwaite_sum[:, column])


def _sigma_margins(variance: Variance, independent: FloatArray) -> tuple[FloatArray, FloatArray]:
    """How far sigma's interval reaches down and up.

    Sigma holds the variance of the raters' biases. A few raters who happen to be alike make both that variance and
    its standard error too small. So the error is at least that of independent ratings, and the upward reach lies
    midway between Student's and the chi-squared one.
    """
    standard_error = np.sqrt(np.maximum(variance.value, independent))
    degrees_of_freedom = variance.degrees_of_freedom
    upper_ratio = degrees_of_freedom / chdtri(degrees_of_freedom, UPPER_TAIL)  # a variance's upper limit, over it
    chi_squared_quantile = (upper_ratio - 1) / np.sqrt(2 / degrees_of_freedom)

    down = variance.quantile * standard_error
    up = np.sqrt(chi_squared_quantile * variance.quantile) * standard_error
    return down, up


def _lapse_variance_growth(problem: Problem, state: State, variance: FloatArray) -> FloatArray:
    """How fast the variance of each lapse rate rises with the rate, by a finite difference across its interval."""
    model = state.model
    votes = problem.counts.sum(axis=(0, 2))  # (groups,)
    step = 2 * np.sqrt(variance) + _EXTRA_LAPSES / votes
    step = np.minimum(step, (MAX_LAPSE - model.lapse) / 2)

    raised = Thresholds(model.sigma, model.lapse + step, model.tau)
    system = problem.system(State(state.latent, raised))
    raised_variance = independent_variance(system.covariance()).reshape(problem.groups, -1)
    return np.maximum(raised_variance[:, LAPSE] - variance, 0) / step
