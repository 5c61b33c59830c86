"""Compiled GSD probabilities (Nawała et al., appendix A) and profile-likelihood intervals.

Categories count from 0 here, so the scale runs from 0 to m = levels - 1, and the mean is u = psi - 1.
"""

import math

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.common.histograms import MIN_PROBABILITY
from dissensus.stats.families.compiling import kernel

_KNOTS = 17  # along each side of the grid on which an interval is sought
_MAX_ZOOMS = 30
_SETTLED_WIDTH = 0.7  # a box that keeps this share of its width is tight enough to interpolate in


@kernel
def binomial_rho(u: float, m: int) -> float:
    """Compute the paper's C(psi), the rho at which the GSD is binomial.

    The paper's formula is 0/0 at the ends of the scale. But C is linear in the two outer pieces, so there it is
    continued from the nearest inner category.
    """
    inner = min(max(u, 1.0), m - 1.0)
    fraction = inner - math.floor(inner)
    max_variance = inner * (m - inner)
    min_variance = fraction * (1 - fraction)
    inner_rho = (m - 1) / m * max_variance / (max_variance - min_variance)
    return inner_rho + abs(u - inner) / m


@kernel
def _write_pmf(psi: float, rho: float, out: FloatArray) -> None:
    """Write the probabilities into `out`. This runs millions of times, too often to allocate an array."""
    m = len(out) - 1
    u = psi - 1
    p = u / m
    c = binomial_rho(u, m) if m > 1 else 0.0

    # The beta-binomial is P(k) = choose(m, k) R(p base, k) R((1 - p) base, m - k) / R(base, m), with the rising
    # product R(x, k) = x (x + step) ... (x + (k - 1) step). At step = 0 it is the binomial.
    if rho < c:
        base = rho
        step = c - rho
    else:
        base = 1.0
        step = 0.0

    # Each product's first factor is taken without its `base`, so that rho = 0 does not give 0/0.
    successes = 1.0
    denominator = 1.0
    for k in range(m + 1):
        out[k] = successes
        factor = p * base + k * step if k else p
        successes *= (m - k) / (k + 1) * factor
        if 0 < k < m:
            denominator *= base + k * step
    failures = 1 / denominator
    for j in range(m + 1):
        uncancelled = base if 0 < j < m else 1.0  # an inner category has two products above the line, and one below
        out[m - j] *= failures * uncancelled
        failures *= (1 - p) * base + j * step if j else 1 - p

    # Above C, the binomial is mixed with the narrowest distribution that has this mean.
    if rho > c:
        weight = (rho - c) / (1 - c)
        for k in range(m + 1):
            narrowest = max(0.0, 1 - abs(k - u))
            out[k] = weight * narrowest + (1 - weight) * out[k]


@kernel
def _write_pmf_rows(parameters: FloatArray, out: FloatArray) -> None:
    for row in range(len(parameters)):
        _write_pmf(parameters[row, 0], parameters[row, 1], out[row])


def gsd_pmf(parameters: FloatArray, levels: int) -> FloatArray:
    """Compute the probabilities, shaped (..., levels), for values of (psi, rho) that are known to be in range."""
    rows = np.ascontiguousarray(parameters.reshape(-1, 2))
    pmf = np.empty((len(rows), levels))
    _write_pmf_rows(rows, pmf)
    return pmf.reshape(*parameters.shape[:-1], levels)


@kernel
def _log_likelihood(counts: IntArray, psi: float, rho: float, scratch: FloatArray) -> float:
    _write_pmf(psi, rho, scratch)
    total = 0.0
    for k in range(len(counts)):
        if counts[k]:
            probability = max(scratch[k], MIN_PROBABILITY)
            total += counts[k] * math.log(probability)
    return total


@kernel
def interval_rows(counts: IntArray, estimates: FloatArray, z: FloatArray) -> FloatArray:
    """Find the range of psi and of rho over which the root of each row's deviance stays within its `z`.

    Args:
        counts: Shaped (rows, levels).
        estimates: The maximum-likelihood (psi, rho) of each row.
        z: The normal quantile of each row's interval.

    Returns:
        An array shaped (rows, [psi, rho], [low, high]).
    """
    ends = np.empty((len(counts), 2, 2))
    for row in range(len(counts)):
        psi = estimates[row, 0]
        rho = estimates[row, 1]
        psi_ends, rho_ends = _intervals(counts[row], psi, rho, z[row])
        for side in range(2):
            ends[row, 0, side] = psi_ends[side]
            ends[row, 1, side] = rho_ends[side]
    return ends


@kernel
def _intervals(counts: IntArray, psi: float, rho: float, z: float) -> tuple[FloatArray, FloatArray]:
    """Lay a grid over a box of (psi, rho), and fit the box around the confidence region until it settles."""
    scratch = np.empty(len(counts))
    maximum = _log_likelihood(counts, psi, rho, scratch)
    psi_bounds = np.array([1.0, float(len(counts))])
    rho_bounds = np.array([0.0, 1.0])
    psi_box = psi_bounds
    rho_box = rho_bounds
    for _ in range(_MAX_ZOOMS):
        psi_knots = _knots(psi_box, psi)
        rho_knots = _knots(rho_box, rho)
        psi_profile, rho_profile = _profiles(counts, maximum, psi_knots, rho_knots)
        psi_ends, psi_box, psi_settled = _zoom(psi_knots, psi_profile, z, psi_bounds, psi_box)
        rho_ends, rho_box, rho_settled = _zoom(rho_knots, rho_profile, z, rho_bounds, rho_box)
        if psi_settled and rho_settled:
            break
    return psi_ends, rho_ends


@kernel
def _knots(box: FloatArray, estimate: float) -> FloatArray:
    """Evenly spaced knots. The nearest inner one is moved onto the estimate, where a narrow ridge may run."""
    low = box[0]
    high = box[1]
    spacing = (high - low) / (_KNOTS - 1)
    knots = np.empty(_KNOTS)
    for i in range(_KNOTS):
        knots[i] = min(low + i * spacing, high)
    nearest = int((estimate - low) / spacing + 0.5)
    nearest_inner = min(max(nearest, 1), _KNOTS - 2)
    knots[nearest_inner] = estimate
    return knots


@kernel
def _profiles(
    counts: IntArray, maximum: float, psi_knots: FloatArray, rho_knots: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """At each knot of psi, the smallest root deviance over all knots of rho; and the same for rho over psi."""
    scratch = np.empty(len(counts))
    psi_profile = np.full(_KNOTS, np.inf)
    rho_profile = np.full(_KNOTS, np.inf)
    for i in range(_KNOTS):
        for j in range(_KNOTS):
            drop = maximum - _log_likelihood(counts, psi_knots[i], rho_knots[j], scratch)
            root_deviance = math.sqrt(2 * max(drop, 0.0))
            psi_profile[i] = min(psi_profile[i], root_deviance)
            rho_profile[j] = min(rho_profile[j], root_deviance)
    return psi_profile, rho_profile


@kernel
def _zoom(
    knots: FloatArray, profile: FloatArray, z: float, bounds: FloatArray, box: FloatArray
) -> tuple[FloatArray, FloatArray, bool]:
    """For one parameter: the ends at which its profile crosses `z`, the next box, and whether the box has settled."""
    width = box[1] - box[0]
    ends = np.empty(2)
    next_box = np.empty(2)
    cut_off = False
    for side in range(2):
        inward = 1 if side == 0 else -1
        edge = 0 if side == 0 else _KNOTS - 1
        inside = edge
        while profile[inside] > z:
            inside += inward

        if inside == edge:  # the region reaches the edge of the box, and may go on beyond it
            ends[side] = knots[edge]
            widened = knots[edge] - inward * width / 4
            next_box[side] = min(max(widened, bounds[0]), bounds[1])
            if box[side] != bounds[side]:
                cut_off = True
        else:
            outside = inside - inward
            fraction = (z - profile[inside]) / (profile[outside] - profile[inside])
            gap = knots[outside] - knots[inside]
            ends[side] = knots[inside] + fraction * gap
            next_box[side] = knots[outside]

    shrinking = next_box[1] - next_box[0] < _SETTLED_WIDTH * width
    return ends, next_box, not (cut_off or shrinking)
