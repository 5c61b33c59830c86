"""The global maximum of the GSD likelihood.

Categories count from 0 here, so the scale runs from 0 to m = levels - 1, and the mean is u = psi - 1.
C is the rho at which the GSD is binomial. The likelihood has kinks at whole u and at rho = C, so each smooth piece is
searched by itself:

- rho < C is the beta-binomial, smooth in its own parameters p = u/m and theta = (C - rho)/rho;
- rho >= C, with u between j and j + 1, mixes the binomial with those two categories. The best mixing odds solve a
  quadratic, which leaves a search along u alone.

Every log-likelihood here leaves out the sum of n_k log choose(m, k), which all pieces share.
"""

import math
from typing import NamedTuple

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.families.compiling import kernel
from dissensus.stats.families.gsd_kernels import binomial_rho

_MAX_ITERATIONS = 200

# The beta-binomial.
_MIN_CORRELATION = 1e-12  # up to this, the votes are no more spread than a binomial's
_GAIN_TOLERANCE = 1e-15  # per vote, of the gain that a Newton step promises

# The mixture. Its slope along u is probed in steps, and each peak between two probes is then located.
_EDGE = 1e-12  # keeps u off the ends of the scale, where the slope is infinite
_MIN_STEP = 1 / 512
_MAX_STEP = 1 / 8
_MAX_CURVATURE = 3.0  # the change of the slope, per vote and unit of u, that a step allows for
_PEAK_TOLERANCE = 1e-11  # of the log-likelihood that may be left to gain
_BRACKET_TOLERANCE = 1e-13  # of u


class _Piece(NamedTuple):
    """What the mixture's likelihood depends on, while u lies between the categories j and j + 1."""

    j: float
    m: float
    lower_votes: float  # in category j
    upper_votes: float  # in category j + 1
    n: float
    total: float  # the sum of all votes
    lower_choose: float  # choose(m, j)
    upper_choose: float  # choose(m, j + 1)


class _Mixture(NamedTuple):
    """The best mixture at one u."""

    slope: float  # of the log-likelihood along u
    odds: float  # the weight of the two categories over that of the binomial
    lower_gain: float  # the probability of category j, over the part of it that comes from the binomial
    upper_gain: float  # the same for category j + 1


@kernel
def estimate_rows(counts: IntArray) -> FloatArray:
    """Find the (psi, rho) with the highest likelihood for each row of counts."""
    choose = _binomial_coefficients(counts.shape[1] - 1)
    parameters = np.empty((len(counts), 2))
    for row in range(len(counts)):
        u, rho = _estimate(counts[row], choose)
        parameters[row, 0] = u + 1
        parameters[row, 1] = rho
    return parameters


@kernel
def _binomial_coefficients(m: int) -> FloatArray:
    choose = np.empty(m + 1)
    choose[0] = 1.0
    for k in range(m):
        choose[k + 1] = choose[k] * (m - k) / (k + 1)
    return choose


@kernel
def _estimate(counts: IntArray, choose: FloatArray) -> tuple[float, float]:
    """The best (u, rho) of one histogram, over all pieces."""
    m = len(counts) - 1
    n = total = squares = 0.0
    lowest = m
    highest = 0
    for k in range(m + 1):
        n += counts[k]
        total += k * counts[k]
        squares += k * k * counts[k]
        if counts[k]:
            lowest = min(lowest, k)
            highest = k
    mean = total / n

    # The narrowest and the widest histograms are fitted exactly.
    if highest - lowest <= 1:
        return mean, 1.0
    if counts[0] + counts[m] == n:
        return mean, 0.0

    best = _binomial_log_likelihood(mean, m, n, total)
    best_u = mean
    best_rho = binomial_rho(mean, m)

    variance = squares / n - mean * mean
    binomial_variance = mean * (1 - mean / m)
    correlation = (variance / binomial_variance - 1) / (m - 1)  # between the m trials of a beta-binomial
    if correlation > _MIN_CORRELATION:
        start_theta = correlation / (1 - correlation)
        best, p, theta = _fit_beta_binomial(counts, n, mean / m, start_theta)
        best_u = p * m
        best_rho = binomial_rho(best_u, m) / (1 + theta)

    for j in range(max(lowest - 1, 0), min(highest + 1, m)):
        piece = _Piece(
            j=float(j),
            m=float(m),
            lower_votes=float(counts[j]),
            upper_votes=float(counts[j + 1]),
            n=n,
            total=total,
            lower_choose=choose[j],
            upper_choose=choose[j + 1],
        )
        log_likelihood, u, odds = _fit_mixture(piece)
        if log_likelihood > best:
            best = log_likelihood
            best_u = u
            best_rho = (binomial_rho(u, m) + odds) / (1 + odds)
    return best_u, min(best_rho, 1.0)


@kernel
def _binomial_log_likelihood(u: float, m: float, n: float, total: float) -> float:
    p = u / m
    failures = n * m - total
    return total * math.log(p) + failures * math.log(1 - p)


@kernel
def _fit_beta_binomial(counts: IntArray, n: float, p: float, theta: float) -> tuple[float, float, float]:
    """Newton's method from the given start. It returns the log-likelihood, p and theta, or NaN if it fails."""
    m = len(counts) - 1
    for _ in range(_MAX_ITERATIONS):
        # The derivatives of `_beta_binomial_log_likelihood`. The information is minus the Hessian.
        gradient_p = gradient_theta = 0.0
        information_p = information_cross = information_theta = 0.0
        above = below = n
        for i in range(m):
            above -= counts[i]
            below -= counts[m - i]
            success_inverse = 1 / (p + i * theta)
            failure_inverse = 1 / (1 - p + i * theta)
            trial_inverse = 1 / (1 + i * theta)

            success_slope = above * success_inverse
            failure_slope = below * failure_inverse
            trial_slope = n * trial_inverse
            gradient_p = gradient_p + success_slope - failure_slope
            gradient_theta += i * (success_slope + failure_slope - trial_slope)

            success_curvature = success_slope * success_inverse
            failure_curvature = failure_slope * failure_inverse
            trial_curvature = trial_slope * trial_inverse
            information_p = information_p + success_curvature + failure_curvature
            information_cross += i * (success_curvature - failure_curvature)
            information_theta += i * i * (success_curvature + failure_curvature - trial_curvature)

        # Along theta, with p at its best.
        slope = gradient_theta - information_cross * gradient_p / information_p
        curvature = information_theta - information_cross * information_cross / information_p
        theta_step = slope / curvature if curvature > 0 else math.copysign(theta, slope)

        # Both steps are limited, so that theta stays positive and p between 0 and 1.
        theta_step = min(max(theta_step, -0.75 * theta), 2 * theta)
        p_step = (gradient_p - information_cross * theta_step) / information_p
        halfway_to_0 = p / 2
        halfway_to_1 = (1 + p) / 2
        p = min(max(p + p_step, halfway_to_0), halfway_to_1)
        theta += theta_step

        gain = gradient_p * gradient_p / information_p + abs(slope * theta_step)
        if gain < _GAIN_TOLERANCE * n:
            return _beta_binomial_log_likelihood(counts, n, p, theta), p, theta
    return np.nan, 0.5, np.nan


@kernel
def _beta_binomial_log_likelihood(counts: IntArray, n: float, p: float, theta: float) -> float:
    m = len(counts) - 1
    log_likelihood = 0.0
    above = below = n
    for i in range(m):
        above -= counts[i]  # the votes with k > i
        below -= counts[m - i]  # the votes with m - k > i
        successes = above * math.log(p + i * theta)
        failures = below * math.log(1 - p + i * theta)
        log_likelihood += successes + failures
        log_likelihood -= n * math.log1p(i * theta)
    return log_likelihood


@kernel
def _fit_mixture(piece: _Piece) -> tuple[float, float, float]:
    """The log-likelihood, u and odds at the best of the piece's two ends and of every peak between them."""
    best = -np.inf
    best_u = piece.j
    best_odds = 0.0

    end = min(piece.j + 1, piece.m - _EDGE)
    left = right = max(piece.j, _EDGE)
    left_slope = 1.0  # so that the start counts as a peak if the likelihood falls from there
    while True:
        right_slope = _mixture_at(piece, right).slope
        passed_peak = left_slope > 0 and right_slope <= 0
        rises_to_end = right == end and right_slope > 0
        if passed_peak or rises_to_end:
            u = right
            if right_slope < 0 and left < right:
                u = _find_peak(piece, left, left_slope, right, right_slope)
            log_likelihood, odds = _mixture_log_likelihood(piece, u)
            if log_likelihood > best:
                best = log_likelihood
                best_u = u
                best_odds = odds
        if right == end:
            return best, best_u, best_odds

        # A peak and a valley can lie close together, but only where the slope is small: there, take short steps.
        left = right
        left_slope = right_slope
        step = abs(left_slope) / (_MAX_CURVATURE * piece.n)
        step = max(_MIN_STEP, min(_MAX_STEP, step))
        right = min(left + step, end)


@kernel
def _find_peak(piece: _Piece, left: float, left_slope: float, right: float, right_slope: float) -> float:
    """The slope's root, by false position with the Illinois rule. Every fourth step bisects, so it always ends."""
    u = left
    previous_slope = 0.0
    for iteration in range(_MAX_ITERATIONS):
        if iteration % 4 == 3:
            u = (left + right) / 2
        else:
            u = (left * right_slope - right * left_slope) / (right_slope - left_slope)
        slope = _mixture_at(piece, u).slope
        width = right - left
        if abs(slope) * width < _PEAK_TOLERANCE or width < _BRACKET_TOLERANCE:
            break

        # The Illinois rule halves the slope at an end that has stayed put twice running.
        if slope > 0:
            left = u
            left_slope = slope
            if previous_slope > 0:
                right_slope /= 2
        else:
            right = u
            right_slope = slope
            if previous_slope < 0:
                left_slope /= 2
        previous_slope = slope
    return u


@kernel
def _mixture_at(piece: _Piece, u: float) -> _Mixture:
    j = piece.j
    m = piece.m
    p = u / m
    shared = p ** int(j) * (1 - p) ** int(m - j - 1)
    lower_binomial = piece.lower_choose * shared * (1 - p)
    upper_binomial = piece.upper_choose * shared * p

    # Each category's probability in the two-point distribution with mean u, over that in the binomial.
    lower_ratio = (j + 1 - u) / lower_binomial
    upper_ratio = (u - j) / upper_binomial
    odds = _best_odds(piece, lower_ratio, upper_ratio)
    lower_gain = 1 + odds * lower_ratio
    upper_gain = 1 + odds * upper_ratio

    failures = piece.n * m - piece.total
    slope = piece.total / u - failures / (m - u)  # the binomial's
    if odds > 0:
        # Along u: the slopes of the logarithms of the two binomial probabilities, and how the two ratios change.
        lower_log_slope = j / u - (m - j) / (m - u)
        upper_log_slope = (j + 1) / u - (m - j - 1) / (m - u)
        lower_fall = 1 / lower_binomial + lower_ratio * lower_log_slope
        upper_rise = 1 / upper_binomial - upper_ratio * upper_log_slope
        slope -= piece.lower_votes * odds * lower_fall / lower_gain
        slope += piece.upper_votes * odds * upper_rise / upper_gain
    return _Mixture(slope, odds, lower_gain, upper_gain)


@kernel
def _best_odds(piece: _Piece, x: float, y: float) -> float:
    """The t >= 0 that maximises a log(1 + t x) + b log(1 + t y) - n log(1 + t). Its derivative gives a quadratic."""
    a = piece.lower_votes
    b = piece.upper_votes
    n = piece.n
    constant = a * x + b * y - n
    if not constant > 0:  # the likelihood falls from t = 0 on
        return 0.0
    product_term = (a + b) * x * y
    linear = (a - n) * x + (b - n) * y + product_term
    quadratic = (a + b - n) * x * y
    discriminant = linear * linear - 4 * quadratic * constant
    root = math.sqrt(max(discriminant, 0.0))

    # Of the solution's two forms, take the one that subtracts no nearly equal numbers.
    if linear <= 0:
        return 2 * constant / (root - linear)
    return (root + linear) / (-2 * quadratic)


@kernel
def _mixture_log_likelihood(piece: _Piece, u: float) -> tuple[float, float]:
    """The log-likelihood of the best mixture at u, and its odds."""
    mixture = _mixture_at(piece, u)
    log_likelihood = _binomial_log_likelihood(u, piece.m, piece.n, piece.total)
    log_likelihood += piece.lower_votes * math.log(mixture.lower_gain)
    log_likelihood += piece.upper_votes * math.log(mixture.upper_gain)
    log_likelihood -= piece.n * math.log1p(mixture.odds)
    return log_likelihood, mixture.odds
