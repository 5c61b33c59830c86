"""The global maximum of the GSD likelihood. Here u = psi - 1, m = levels - 1, and categories count from 0.

The likelihood has kinks at whole psi and at rho = C, so each smooth piece is searched by itself:

- rho < C is the beta-binomial, smooth in its own parameters p = u/m and theta = (C - rho)/rho;
- rho >= C, between two whole psi, mixes the binomial with two neighbouring categories. The best mixing odds
  solve a quadratic, which leaves a search along u alone.
"""

import math

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.families.gsd_kernels import binomial_rho, kernel

_SHORTEST_STEP, _LONGEST_STEP = 1 / 512, 1 / 8
_STEEPEST_BEND = 3.0  # change of the slope, per vote and unit of u, that a step allows for
_EDGE = 1e-12


@kernel
def estimate_rows(counts: IntArray, out: FloatArray) -> None:
    m = counts.shape[1] - 1
    choose = np.empty(m + 1)
    choose[0] = 1.0
    for k in range(m):
        choose[k + 1] = choose[k] * (m - k) / (k + 1)
    for row in range(len(counts)):
        u, out[row, 1] = _estimate(counts[row], choose)
        out[row, 0] = u + 1


@kernel
def _estimate(counts: IntArray, choose: FloatArray) -> tuple[float, float]:
    m = len(counts) - 1
    n, total, squares, lowest, highest = 0.0, 0.0, 0.0, m, 0
    for k in range(m + 1):
        n, total, squares = n + counts[k], total + k * counts[k], squares + k * k * counts[k]
        if counts[k]:
            lowest, highest = min(lowest, k), k
    mean = total / n
    if highest - lowest <= 1:
        return mean, 1.0
    if counts[0] + counts[m] == n:
        return mean, 0.0
    # Log-likelihoods are compared without their common sum of n_k log choose(m, k).
    best = total * math.log(mean / m) + (n * m - total) * math.log(1 - mean / m)
    best_u, best_rho = mean, binomial_rho(mean, m)
    correlation = ((squares / n - mean * mean) / (mean * (1 - mean / m)) - 1) / (m - 1)
    if correlation > 1e-12:
        best, p, theta = _beta_binomial(counts, n, mean / m, correlation / (1 - correlation))
        best_u, best_rho = p * m, binomial_rho(p * m, m) / (1 + theta)
    for j in range(max(lowest - 1, 0), min(highest + 1, m)):
        piece = (float(j), float(m), float(counts[j]), float(counts[j + 1]), n, total, choose[j], choose[j + 1])
        value, u, odds = _mixture(piece)
        if value > best:
            best, best_u, best_rho = value, u, (binomial_rho(u, m) + odds) / (1 + odds)
    return best_u, min(best_rho, 1.0)


@kernel
def _beta_binomial(counts: IntArray, n: float, p: float, theta: float) -> tuple[float, float, float]:
    """Newton's method from the moment estimate. NaN if it does not converge."""
    m = len(counts) - 1
    for _ in range(200):
        gp = gt = hpp = hpt = htt = 0.0
        above, below = n, n  # votes with k > i, and with m - k > i
        for i in range(m):
            above, below = above - counts[i], below - counts[m - i]
            x, y, z = 1 / (p + i * theta), 1 / (1 - p + i * theta), 1 / (1 + i * theta)
            gp, gt = gp + above * x - below * y, gt + i * (above * x + below * y - n * z)
            hpp, hpt = hpp + above * x * x + below * y * y, hpt + i * (above * x * x - below * y * y)
            htt += i * i * (above * x * x + below * y * y - n * z * z)
        slope, curvature = gt - hpt * gp / hpp, htt - hpt * hpt / hpp  # along theta, with p at its best
        step = slope / curvature if curvature > 0 else math.copysign(theta, slope)
        step = min(max(step, -0.75 * theta), 2 * theta)
        p, theta = min(max(p + (gp - hpt * step) / hpp, p / 2), (1 + p) / 2), theta + step
        if gp * gp / hpp + abs(slope * step) < 1e-15 * n:
            value, above, below = 0.0, n, n
            for i in range(m):
                above, below = above - counts[i], below - counts[m - i]
                value += above * math.log(p + i * theta) + below * math.log(1 - p + i * theta)
                value -= n * math.log1p(i * theta)
            return value, p, theta
    return np.nan, 0.5, np.nan


@kernel
def _mixture(piece: tuple[float, ...]) -> tuple[float, float, float]:
    """The best of the piece's two ends and of every peak between two probes of the slope."""
    j, m, n = piece[0], piece[1], piece[4]
    best, best_u, best_odds = -np.inf, j, 0.0
    left = right = max(j, _EDGE)
    end, left_slope = min(j + 1, m - _EDGE), 1.0
    while True:
        right_slope = _slope(piece, right)[0]
        if (left_slope > 0 and right_slope <= 0) or (right == end and right_slope > 0):
            u = _peak(piece, left, left_slope, right, right_slope) if right_slope < 0 and left < right else right
            value, odds = _profile(piece, u)
            if value > best:
                best, best_u, best_odds = value, u, odds
        if right == end:
            return best, best_u, best_odds
        # A peak and a valley can lie close together, but only where the slope is small: there, take short steps.
        left, left_slope = right, right_slope
        right = min(left + max(_SHORTEST_STEP, min(_LONGEST_STEP, abs(left_slope) / (_STEEPEST_BEND * n))), end)


@kernel
def _peak(piece: tuple[float, ...], left: float, rise: float, right: float, fall: float) -> float:
    """The slope's root, by false position with the Illinois rule. Every fourth step bisects, so it always ends."""
    last, u = 0.0, left
    for attempt in range(200):
        u = (left + right) / 2 if attempt % 4 == 3 else (left * fall - right * rise) / (fall - rise)
        slope = _slope(piece, u)[0]
        if abs(slope) * (right - left) < 1e-11 or right - left < 1e-13:
            break
        if slope > 0:
            left, rise, fall = u, slope, fall / 2 if last > 0 else fall
        else:
            right, fall, rise = u, slope, rise / 2 if last < 0 else rise
        last = slope
    return u


@kernel
def _slope(piece: tuple[float, ...], u: float) -> tuple[float, float, float, float]:
    """At the best mixing odds t: the slope along u, t, and the two categories' probabilities over the binomial's."""
    j, m, a, b, n, total, choose_a, choose_b = piece
    p = u / m
    shared = p ** int(j) * (1 - p) ** int(m - j - 1)
    x, y = (j + 1 - u) / (choose_a * shared * (1 - p)), (u - j) / (choose_b * shared * p)
    # d/dt [a log(1 + t x) + b log(1 + t y) - n log(1 + t)] = 0
    q0, q1, q2 = a * x + b * y - n, (a - n) * x + (b - n) * y + (a + b) * x * y, (a + b - n) * x * y
    root = math.sqrt(max(q1 * q1 - 4 * q2 * q0, 0.0))
    t = 0.0 if not q0 > 0 else 2 * q0 / (root - q1) if q1 <= 0 else (root + q1) / (-2 * q2)
    slope = total / u - (n * m - total) / (m - u)
    if t > 0:
        slope -= a * t * (1 / (choose_a * shared * (1 - p)) + x * (j / u - (m - j) / (m - u))) / (1 + t * x)
        slope += b * t * (1 / (choose_b * shared * p) - y * ((j + 1) / u - (m - j - 1) / (m - u))) / (1 + t * y)
    return slope, t, 1 + t * x, 1 + t * y


@kernel
def _profile(piece: tuple[float, ...], u: float) -> tuple[float, float]:
    _, m, a, b, n, total, _, _ = piece
    _, t, gain_a, gain_b = _slope(piece, u)
    binomial = total * math.log(u / m) + (n * m - total) * math.log(1 - u / m)
    return binomial + a * math.log(gain_a) + b * math.log(gain_b) - n * math.log1p(t), t
