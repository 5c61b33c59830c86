"""The best GSD among those whose two likeliest categories stay below a limit (Nawała et al., appendix C-A).

The allowed region of (psi, rho) has a curved edge, so the search starts on a grid, and then zooms in.
"""

import numpy as np

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.stats.common.histograms import MIN_PROBABILITY
from dissensus.stats.families.gsd_kernels import gsd_pmf

_GRID_POINTS = 401  # along each parameter, over its whole range
_ZOOM_POINTS = 21  # along each parameter, around the best point so far
_ZOOM_RADII = 0.02 / 2.0 ** np.arange(12)  # as shares of each parameter's range
_BATCH_SIZE = 1000  # histograms in memory at once


def p_max(pmf: FloatArray) -> FloatArray:
    """Sum the probabilities of the two likeliest categories (Nawała et al., equation 9)."""
    two_largest = np.sort(pmf, axis=-1)[..., -2:]
    return np.asarray(two_largest.sum(axis=-1))


def estimate_below(counts: IntArray, limit: float) -> FloatArray:
    """Find each row's likeliest (psi, rho) with `p_max` at most `limit`."""
    levels = counts.shape[1]
    best = _best_on_grid(counts, limit)  # (histograms, 2)

    steps = np.linspace(-1, 1, _ZOOM_POINTS)
    offsets = _mesh(steps, steps) * (levels - 1, 1)
    batch_count = len(counts) // _BATCH_SIZE + 1
    batches = np.array_split(np.arange(len(counts)), batch_count)
    for radius in _ZOOM_RADII:
        for rows in batches:
            best[rows] = _best_nearby(counts[rows], best[rows], radius * offsets, limit)
    return best


def _best_on_grid(counts: IntArray, limit: float) -> FloatArray:
    levels = counts.shape[1]
    psi = np.linspace(1, levels, _GRID_POINTS)
    rho = np.linspace(0, 1, _GRID_POINTS)
    grid = _mesh(psi, rho)
    log_pmf, allowed = _log_pmf_and_allowed(grid, levels, limit)
    if not allowed.any():
        raise InputError(f"No GSD on {levels} levels has p_max <= {limit:g}. The constrained fit needs more votes.")
    grid = grid[allowed]
    log_pmf = log_pmf[allowed]
    best = [np.argmax(log_pmf @ histogram) for histogram in counts]
    return grid[best]


def _best_nearby(counts: IntArray, centres: FloatArray, offsets: FloatArray, limit: float) -> FloatArray:
    """Each histogram's best allowed point among its centre plus the offsets."""
    levels = counts.shape[1]
    points = centres[:, None] + offsets  # (histograms, offsets, 2)
    points = np.clip(points, (1, 0), (levels, 1))
    log_pmf, allowed = _log_pmf_and_allowed(points, levels, limit)
    log_likelihood = (log_pmf * counts[:, None]).sum(axis=-1)
    best = np.where(allowed, log_likelihood, -np.inf).argmax(axis=1)
    return points[np.arange(len(counts)), best]


def _log_pmf_and_allowed(points: FloatArray, levels: int, limit: float) -> tuple[FloatArray, BoolArray]:
    pmf = gsd_pmf(points, levels)
    log_pmf = np.log(np.maximum(pmf, MIN_PROBABILITY))
    return log_pmf, p_max(pmf) <= limit


def _mesh(psi: FloatArray, rho: FloatArray) -> FloatArray:
    """Every pair of a psi and a rho, shaped (pairs, 2)."""
    pairs = np.stack(np.meshgrid(psi, rho), axis=-1)
    return pairs.reshape(-1, 2)
