"""The Generalised Score Distribution (Nawała et al., appendix A): a mean psi and a confidence rho."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from dissensus.arrays import FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.stats.common import histograms
from dissensus.stats.families import gsd_constrained, gsd_kernels, gsd_search
from dissensus.stats.families.base import Family, Fit

_MIN_VARIANCE_RANGE = 1e-12  # below this, psi is at an end of the scale, and only one variance is possible


class GSD(Family):
    """A family that reaches every mean and variance that votes on a scale can have.

    `psi` is the mean. `rho` runs from 0, for the largest variance at that mean, to 1 for the smallest.
    """

    name = "gsd"
    parameter_names = ("psi", "rho")

    def pmf(self, parameters: Any, levels: int) -> FloatArray:
        """Compute the probabilities: a beta-binomial for a low rho, and a sharpened binomial for a high one."""
        parameters = np.asarray(parameters, dtype=float)
        in_range = (parameters >= (1, 0)).all() and (parameters <= (levels, 1)).all()
        if not in_range:
            raise InputError(f"The GSD needs psi in [1, {levels}] and rho in [0, 1].")
        return gsd_kernels.gsd_pmf(parameters, levels)

    def estimate(self, counts: IntArray) -> FloatArray:
        """Find psi and rho at the global maximum of the likelihood."""
        return gsd_search.estimate_rows(np.ascontiguousarray(counts))

    def estimate_corrected(self, counts: IntArray) -> FloatArray:
        """Find the maximum among the distributions whose two likeliest categories hold at most 1 - 1/n."""
        n = counts.sum(axis=1)
        parameters = self.estimate(counts)
        p_max = gsd_constrained.p_max(self.pmf(parameters, counts.shape[1]))
        too_narrow = p_max > 1 - 1 / n
        for votes in np.unique(n[too_narrow]):
            rows = too_narrow & (n == votes)
            parameters[rows] = gsd_constrained.estimate_below(counts[rows], limit=1 - 1 / votes)
        return parameters


@dataclass(frozen=True)
class GSDFit(Fit):
    """The GSD's fit to each histogram. The leading axes are those of the counts.

    Attributes:
        psi: The mean, on the levels 1..M.
        rho: The confidence, from 0 (the largest variance at that mean) to 1 (the smallest).
        parameters: Both together, shaped (..., 2).
        pmf: The fitted probability of each level, shaped (..., levels).
        log_likelihood: Of each histogram under its fit, without the multinomial coefficient.
    """

    @property
    def psi(self) -> FloatArray:
        """The mean."""
        return self.parameters[..., 0]

    @property
    def rho(self) -> FloatArray:
        """The confidence."""
        return self.parameters[..., 1]


def fit_gsd(counts: Any, constrained: bool = False) -> GSDFit:
    """Fit the Generalised Score Distribution to each histogram by maximum likelihood (Nawała et al., appendix A).

    The distribution has a mean `psi` and a confidence `rho`, which is high where the raters agree. The search covers
    all values, with their edges: `psi` may be 1 or M, and `rho` 0 or 1. If all votes lie at one end of the scale, any
    `rho` fits, and it is given as 1.

    Args:
        counts: Histograms, with the categories on the last axis.
        constrained: Whether the two likeliest categories may hold at most 1 - 1/n of the probability, for n votes
            (appendix C-A). A small panel then rules out no category.

    Returns:
        A `GSDFit` with `psi`, `rho`, `parameters`, `pmf` and `log_likelihood`.

    Raises:
        InputError: If a count is negative or not whole, if a histogram has no votes, or if it has too few for the
            constraint to be met.

    Example:
        >>> from dissensus import stats
        >>> agreed = [0, 0, 6, 18, 0]
        >>> disputed = [4, 1, 3, 5, 11]
        >>> fit = stats.fit_gsd([agreed, disputed])
        >>> fit.psi.round(2).tolist()
        [3.75, 3.7]
        >>> fit.rho.round(2).tolist()
        [1.0, 0.39]
    """
    fit = GSD().fit(counts, constrained)
    return GSDFit(fit.parameters, fit.pmf, fit.log_likelihood)


def gsd_from_moments(mean: Any, variance: Any, levels: int = 5) -> FloatArray:
    """Find the GSD with a given mean and variance, as when a study publishes no votes (Nawała et al., equation 8).

    `psi` is the mean, and `rho = (V_max - variance) / (V_max - V_min)`, where `V_max` and `V_min` are the largest and
    the smallest variance that votes with that mean can have. A mean or a variance out of reach gives the nearest
    possible one. At an end of the scale, `rho` is 1.

    Args:
        mean: Each stimulus's mean, on the levels 1..M.
        variance: Each stimulus's variance, on the same scale.
        levels: The number of categories, M.

    Returns:
        An array shaped (..., [psi, rho]).

    Example:
        >>> from dissensus import stats
        >>> stats.gsd_from_moments(mean=3.0, variance=1.0).tolist()
        [3.0, 0.75]
    """
    psi = np.clip(mean, 1, levels).astype(float)
    max_variance = (psi - 1) * (levels - psi)
    min_variance = (np.ceil(psi) - psi) * (psi - np.floor(psi))
    variance_range = max_variance - min_variance
    determined = variance_range > _MIN_VARIANCE_RANGE
    rho = (max_variance - variance) / np.where(determined, variance_range, 1)
    rho = np.where(determined, np.clip(rho, 0, 1), 1)
    return np.stack([psi, rho], axis=-1)


def gsd_intervals(counts: Any, confidence: float = 0.95, design_effect: Any = 1.0) -> FloatArray:
    """Find profile-likelihood intervals for the GSD's `psi` and `rho`.

    An interval holds the values that a likelihood-ratio test would not reject. Unlike an estimate plus or minus its
    standard error, it stays within the parameter's range. This is an addition to Nawała et al.

    Args:
        counts: Histograms, with the categories on the last axis.
        confidence: The intervals' level, between 0 and 1.
        design_effect: How many votes are worth one independent vote, as where raters repeat a stimulus.
            One number, or one for each histogram. It is rounded to two decimals.

    Returns:
        An array shaped (..., [psi, rho], [low, high]).

    Raises:
        InputError: If the counts are not valid, `confidence` is not between 0 and 1, or a design effect is not
            positive.

    Example:
        >>> from dissensus import stats
        >>> psi, rho = stats.gsd_intervals([1, 4, 12, 6, 1])
        >>> psi.round(1).tolist()
        [2.7, 3.4]
        >>> rho.round(1).tolist()
        [0.7, 0.9]
    """
    if not 0 < confidence < 1:
        raise InputError(f"The confidence must lie between 0 and 1, such as 0.95, not {confidence:g}.")
    design_effect = np.asarray(design_effect)
    if not (np.isfinite(design_effect) & (design_effect > 0)).all():
        raise InputError("A design effect must be a positive number. It is 1 for independent votes.")
    counts = histograms.as_counts(counts)
    shape = counts.shape[:-1]
    levels = counts.shape[-1]

    # In whole percent, the design effect can be one more column of counts, so that equal cases are solved once.
    percent = np.rint(100 * np.broadcast_to(design_effect, shape)).astype(np.int64)
    cases = np.column_stack([counts.reshape(-1, levels), percent.ravel()])
    cases, index = histograms.distinct(cases)
    distinct_counts = np.ascontiguousarray(cases[:, :-1])
    distinct_effects = cases[:, -1] / 100

    estimates = fit_gsd(distinct_counts).parameters
    z = np.sqrt(distinct_effects) * ndtri(0.5 + confidence / 2)
    ends = gsd_kernels.interval_rows(distinct_counts, estimates, z)
    return ends[index.reshape(shape)]
