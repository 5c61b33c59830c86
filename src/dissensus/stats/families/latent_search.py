"""Maximum likelihood for a normal or logistic variable cut at fixed points.

The log-likelihood is concave in a = mu/sigma and b = 1/sigma, so Newton's method finds the global maximum.
A cut at c then has the standard score z = b c - a.
"""

import math
from typing import NamedTuple

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.common.histograms import MIN_PROBABILITY
from dissensus.stats.families.compiling import kernel

_MAX_ITERATIONS = 500
_TOLERANCE = 1e-12  # of the gain that a step promises, relative to the log-likelihood


class _Cut(NamedTuple):
    """The latent distribution at one border of a category."""

    position: float
    z: float
    tail: float  # the probability of the nearer tail, which keeps its digits where the cdf is close to 1
    density: float
    density_slope: float


class _NewtonStep(NamedTuple):
    """The log-likelihood at a point, and the step that Newton's method proposes from there."""

    log_likelihood: float
    along_a: float
    along_b: float
    gain: float  # gradient times step


@kernel
def refine_rows(counts: IntArray, cuts: FloatArray, logistic: bool, start: FloatArray) -> FloatArray:
    """Climb from each row's starting (mu, sigma) to its maximum. Where that is not reached, mu is NaN."""
    parameters = np.empty((len(counts), 2))
    for row in range(len(counts)):
        start_mu = start[row, 0]
        start_sigma = start[row, 1]
        mu, sigma = _maximise(counts[row], cuts, logistic, start_mu, start_sigma)
        parameters[row, 0] = mu
        parameters[row, 1] = sigma
    return parameters


@kernel
def _maximise(counts: IntArray, cuts: FloatArray, logistic: bool, mu: float, sigma: float) -> tuple[float, float]:
    """Newton's method for one histogram. A step that lowers the likelihood is halved."""
    a = mu / sigma
    b = 1 / sigma
    step = _newton_step(counts, cuts, logistic, a, b)
    step_size = 1.0
    for _ in range(_MAX_ITERATIONS):
        if step.gain * step_size < _TOLERANCE * (1 - step.log_likelihood):
            return a / b, 1 / b
        trial_a = a + step_size * step.along_a
        trial_b = b + step_size * step.along_b
        trial = _newton_step(counts, cuts, logistic, trial_a, max(trial_b, 0.0))
        if trial.log_likelihood >= step.log_likelihood:
            a = trial_a
            b = trial_b
            step = trial
            step_size = 1.0
        else:
            step_size /= 2
    return np.nan, sigma


@kernel
def _newton_step(counts: IntArray, cuts: FloatArray, logistic: bool, a: float, b: float) -> _NewtonStep:
    """Sum the log-likelihood, its gradient and its information (minus the Hessian) over the categories, and solve."""
    log_likelihood = 0.0
    gradient_a = gradient_b = 0.0
    information_aa = information_ab = information_bb = 0.0
    upper = _outermost_cut(-np.inf)
    for k in range(len(counts)):
        lower = upper
        upper = _cut_at(cuts[k], a, b, logistic) if k < len(cuts) else _outermost_cut(np.inf)
        votes = counts[k]
        if not votes:
            continue
        p = _probability_between(lower, upper)
        if not p > MIN_PROBABILITY:
            return _NewtonStep(-np.inf, 0.0, 0.0, 0.0)

        # The first and the second derivatives of p, each divided by p.
        first_a = (lower.density - upper.density) / p
        first_b = (upper.density * upper.position - lower.density * lower.position) / p
        upper_moment = upper.density_slope * upper.position
        lower_moment = lower.density_slope * lower.position
        second_aa = (upper.density_slope - lower.density_slope) / p
        second_ab = -(upper_moment - lower_moment) / p
        second_bb = (upper_moment * upper.position - lower_moment * lower.position) / p

        log_likelihood += votes * math.log(p)
        gradient_a += votes * first_a
        gradient_b += votes * first_b
        information_aa += votes * (first_a * first_a - second_aa)
        information_ab += votes * (first_a * first_b - second_ab)
        information_bb += votes * (first_b * first_b - second_bb)

    determinant = information_aa * information_bb - information_ab * information_ab
    along_a = (information_bb * gradient_a - information_ab * gradient_b) / determinant
    along_b = (information_aa * gradient_b - information_ab * gradient_a) / determinant
    gain = gradient_a * along_a + gradient_b * along_b
    return _NewtonStep(log_likelihood, along_a, along_b, gain)


@kernel
def _cut_at(position: float, a: float, b: float, logistic: bool) -> _Cut:
    z = b * position - a
    if logistic:
        tail = 1 / (1 + math.exp(abs(z)))
        density = tail * (1 - tail)
        density_slope = -math.copysign(density * (1 - 2 * tail), z)
    else:
        tail = math.erfc(abs(z) / math.sqrt(2)) / 2
        density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        density_slope = -z * density
    return _Cut(position, z, tail, density, density_slope)


@kernel
def _outermost_cut(z: float) -> _Cut:
    """The border at an infinite z. Its position is given as 0, since it only multiplies a density of 0."""
    return _Cut(position=0.0, z=z, tail=0.0, density=0.0, density_slope=0.0)


@kernel
def _probability_between(lower: _Cut, upper: _Cut) -> float:
    if upper.z <= 0:
        return upper.tail - lower.tail
    if lower.z > 0:
        return lower.tail - upper.tail
    return 1 - lower.tail - upper.tail
