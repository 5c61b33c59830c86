"""Families that cut a continuous variable, with location mu and scale sigma, into categories."""

from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from dissensus.arrays import FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.stats.families.base import Family
from dissensus.stats.families.latent_search import refine_rows
from dissensus.stats.histograms import moments, shares

# The likelihood rises without end as sigma -> 0 (two neighbouring categories) or -> infinity (only the two ends).
NARROWEST, WIDEST = 1e-4, 1e10


def interval_probabilities(cuts: FloatArray, logistic: bool = False) -> FloatArray:
    """Probabilities between standardised cuts (..., levels - 1), each from its nearer tail to keep its digits."""
    cdf = expit if logistic else ndtr
    upper, tail = cuts > 0, cdf(-np.abs(cuts))  # the cdf is upper + signed, and the two parts are differenced apart
    signed = np.where(upper, -tail, tail)
    return np.diff(upper * 1.0, prepend=0, append=1) + np.diff(signed, prepend=0, append=0)


class OrderedProbit(Family):
    """A normal variable cut at 1.5, 2.5, ... (Nawała et al., equations 2 to 4)."""

    name = "probit"
    parameter_names = ("mu", "sigma")
    logistic = False

    def position(self, level: FloatArray, levels: int) -> FloatArray:
        """Where a point of the rating scale lies on the latent one."""
        return level

    def cuts(self, levels: int) -> FloatArray:
        return self.position(np.arange(1.5, levels), levels)

    def pmf(self, parameters: Any, levels: int) -> FloatArray:
        mu, sigma = np.split(np.asarray(parameters, dtype=float), 2, axis=-1)
        if not (sigma > 0).all():
            raise InputError(f"The {self.name} family needs sigma > 0.")
        return interval_probabilities((self.cuts(levels) - mu) / sigma, self.logistic)

    def estimate(self, counts: IntArray) -> FloatArray:
        levels, share = counts.shape[1], shares(counts)
        cuts, centres = self.cuts(levels), self.position(np.arange(1.0, levels + 1), levels)
        mu = share @ centres
        sigma = np.maximum(np.sqrt(np.maximum(share @ centres**2 - mu**2, 0)), np.ptp(centres) / 20)
        lowest, highest = (counts > 0).argmax(axis=1), levels - 1 - (counts[:, ::-1] > 0).argmax(axis=1)
        narrow, wide = highest - lowest <= 1, counts[:, [0, -1]].sum(axis=1) == counts.sum(axis=1)
        sigma = np.where(narrow, NARROWEST, np.where(wide, WIDEST, sigma))
        two = np.flatnonzero((narrow | wide) & (lowest < highest))
        mu[two] = cuts[lowest[two]] - sigma[two] * (logit if self.logistic else ndtri)(share[two, lowest[two]])
        parameters, inner = np.column_stack([mu, sigma]), ~(narrow | wide)
        refine_rows(counts[inner], cuts, self.logistic, refined := parameters[inner])
        parameters[inner] = refined
        return parameters


class QuantisedLogistic(OrderedProbit):
    """A logistic variable cut at 1.5, 2.5, ..."""

    name = "logistic"
    logistic = True


class LogitLogistic(QuantisedLogistic):
    """A logistic variable mapped through the logistic function to 0..1, and cut into equal bins."""

    name = "logit_logistic"

    def position(self, level: FloatArray, levels: int) -> FloatArray:
        return np.asarray(logit((level - 0.5) / levels))


class SimplifiedLi(OrderedProbit):
    """Ordered probit with the sample mean and SD in place of a fit (Nawała et al., section III-D)."""

    name = "sli"

    def estimate(self, counts: IntArray) -> FloatArray:
        (mean, variance), n = moments(shares(counts)), counts.sum(axis=1)
        return np.column_stack([mean, np.maximum(np.sqrt(variance * n / np.maximum(n - 1, 1)), NARROWEST)])

    def estimate_corrected(self, counts: IntArray) -> FloatArray:
        n = counts.sum(axis=1)
        if (n < 2).any():
            raise InputError("The corrected SLI fit needs two or more votes in every histogram.")
        mean, sd = self.estimate(counts).T
        return np.column_stack([mean, np.maximum(sd, 1 / (2 * ndtri(1 - 1 / (2 * n))))])
