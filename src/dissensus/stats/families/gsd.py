"""The Generalised Score Distribution (Nawała et al. 2022, appendix A): a mean psi and a confidence rho."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from dissensus.arrays import FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.stats import histograms
from dissensus.stats.families import gsd_kernels, gsd_search
from dissensus.stats.families.base import Family, Fit


class GSD(Family):
    name = "gsd"
    parameter_names = ("psi", "rho")

    def pmf(self, parameters: Any, levels: int) -> FloatArray:
        parameters = np.asarray(parameters, dtype=float)
        if not ((parameters >= (1, 0)) & (parameters <= (levels, 1))).all():
            raise InputError(f"The GSD needs psi in [1, {levels}] and rho in [0, 1].")
        pmf = np.empty((*parameters.shape[:-1], levels))
        gsd_kernels.pmf_rows(np.ascontiguousarray(parameters.reshape(-1, 2)), pmf.reshape(-1, levels))
        return pmf

    def estimate(self, counts: IntArray) -> FloatArray:
        parameters = np.empty((len(counts), 2))
        gsd_search.estimate_rows(np.ascontiguousarray(counts), parameters)
        return parameters

    def estimate_corrected(self, counts: IntArray) -> FloatArray:
        """Maximum likelihood where the two likeliest categories hold at most 1 - 1/n."""
        parameters, n = self.estimate(counts), counts.sum(axis=1)
        beyond = _p_max(self.pmf(parameters, counts.shape[1])) > 1 - 1 / n
        for size in np.unique(n[beyond]):
            parameters[beyond & (n == size)] = self._search_allowed(counts[beyond & (n == size)], 1 - 1 / size)
        return parameters

    def _search_allowed(self, counts: IntArray, limit: float) -> FloatArray:
        """The allowed region has a curved edge: start on a grid, then zoom in."""
        levels = counts.shape[1]

        def log_pmf(points: FloatArray) -> tuple[FloatArray, FloatArray]:
            pmf = self.pmf(points, levels)
            return np.log(np.maximum(pmf, 1e-300)), np.where(_p_max(pmf) <= limit, 0, -np.inf)

        grid = _mesh(np.linspace(1, levels, 401), np.linspace(0, 1, 401))
        table, barred = log_pmf(grid)
        if not (allowed := barred == 0).any():
            raise InputError(f"No GSD on {levels} levels has p_max <= {limit:g}. The constrained fit needs more votes.")
        grid, table = grid[allowed], table[allowed]
        best = grid[[np.argmax(table @ row) for row in counts]]
        around = _mesh(*[np.linspace(-1, 1, 21)] * 2) * (levels - 1, 1)
        for reach in 0.02 / 2.0 ** np.arange(12):
            for rows in np.array_split(np.arange(len(counts)), len(counts) // 1000 + 1):
                points = np.clip(best[rows, None] + reach * around, (1, 0), (levels, 1))
                table, barred = log_pmf(points)
                best[rows] = points[np.arange(len(rows)), ((table * counts[rows, None]).sum(-1) + barred).argmax(1)]
        return best


def _mesh(psi: FloatArray, rho: FloatArray) -> FloatArray:
    return np.stack(np.meshgrid(psi, rho), axis=-1).reshape(-1, 2)


def _p_max(pmf: FloatArray) -> FloatArray:
    return np.asarray(np.sort(pmf, axis=-1)[..., -2:].sum(axis=-1))


@dataclass(frozen=True)
class GSDFit(Fit):
    @property
    def psi(self) -> FloatArray:
        return self.parameters[..., 0]

    @property
    def rho(self) -> FloatArray:
        return self.parameters[..., 1]


def fit_gsd(counts: Any, constrained: bool = False) -> GSDFit:
    """The global maximum-likelihood fit to each histogram; `constrained` as in appendix C-A.

    >>> fit = fit_gsd([0, 6, 18, 0, 0])
    >>> float(fit.psi), float(fit.rho)
    (2.75, 1.0)
    """
    return GSDFit(**vars(GSD().fit(counts, constrained)))


def gsd_from_moments(mean: Any, variance: Any, levels: int = 5) -> FloatArray:
    """The moment fit (psi, rho), on the last axis. A variance that no distribution reaches gives the nearest rho.

    >>> gsd_from_moments(3.0, 1.0).tolist()
    [3.0, 0.75]
    """
    psi = np.clip(mean, 1, levels).astype(float)
    most, least = (psi - 1) * (levels - psi), (np.ceil(psi) - psi) * (psi - np.floor(psi))
    room = most - least > 1e-12
    return np.stack([psi, np.where(room, np.clip((most - variance) / np.where(room, most - least, 1), 0, 1), 1)], -1)


def gsd_intervals(counts: Any, confidence: float = 0.95, design_effect: Any = 1.0) -> FloatArray:
    """Find profile-likelihood intervals of psi and rho, which stay sound at the edges.

    Args:
        counts: Histograms, with the categories on the last axis.
        confidence: The intervals' level.
        design_effect: How many votes are worth one independent vote, as where raters repeat a stimulus.
            One number, or one for each histogram.

    Returns:
        An array shaped (..., [psi, rho], [low, high]).

    Example:
        >>> gsd_intervals([1, 4, 12, 6, 1])[0].round(1).tolist()
        [2.7, 3.4]
    """
    counts = histograms.as_counts(counts)
    percent = np.rint(100 * np.broadcast_to(design_effect, counts.shape[:-1])).astype(np.int64)
    rows, index = histograms.distinct(np.column_stack([counts.reshape(-1, counts.shape[-1]), percent.ravel()]))
    effect = rows[:, -1] / 100
    rows = np.ascontiguousarray(rows[:, :-1])
    ends = np.empty((len(rows), 2, 2))
    gsd_kernels.interval_rows(rows, fit_gsd(rows).parameters, np.sqrt(effect) * ndtri(0.5 + confidence / 2), ends)
    return ends[index.reshape(counts.shape[:-1])]
