"""Slow versions that follow the papers to the letter, to check the fast ones."""

from math import ceil, comb, floor, prod

import numpy as np


def gsd_pmf(psi, rho, levels):
    """Nawała et al., appendix A, for psi strictly inside the scale and rho above 0."""
    m = levels - 1
    p = (psi - 1) / m
    max_variance = (psi - 1) * (levels - psi)
    min_variance = (ceil(psi) - psi) * (psi - floor(psi))
    c = (levels - 2) / m * max_variance / (max_variance - min_variance)

    def beta_binomial(k):
        step = c - rho
        successes = prod(p * rho + i * step for i in range(k - 1))
        failures = prod((1 - p) * rho + j * step for j in range(levels - k))
        trials = prod(rho + i * step for i in range(m))
        return comb(m, k - 1) * successes * failures / trials

    def mixture(k):
        narrowest = max(0, 1 - abs(k - psi))
        binomial = p ** (k - 1) * (1 - p) ** (levels - k)
        binomial *= comb(m, k - 1)
        return ((rho - c) * narrowest + (1 - rho) * binomial) / (1 - c)

    probability = beta_binomial if rho < c else mixture
    return np.array([probability(k) for k in range(1, levels + 1)])


def vos(long):
    """Lou et al., section 2.2: `vos_raw` by stimulus."""
    scores = long.groupby(["stimulus", "rater"])["score"].mean()
    z = scores.groupby("rater").transform(lambda own: (own - own.mean()) / own.std())
    return z.groupby("stimulus").var(ddof=0)


def rater_model(matrix):
    """ITU-T P.913's alternating projections, on a stimuli-by-raters matrix with NaN."""
    quality = np.nanmean(matrix, axis=1)
    for _ in range(2000):
        bias = np.nanmean(matrix - quality[:, None], axis=0)
        inconsistency = np.nanstd(matrix - quality[:, None] - bias, axis=0)
        weight = ~np.isnan(matrix) / inconsistency**2
        quality = np.nansum(weight * (matrix - bias), axis=1) / weight.sum(axis=1)
    return quality + bias.mean(), bias - bias.mean(), inconsistency
