"""Families that cut a continuous variable, with location mu and scale sigma, into categories."""

from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from dissensus.arrays import FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.stats.common.histograms import moments, shares
from dissensus.stats.families.base import Family
from dissensus.stats.families.latent_search import refine_rows

# Some histograms have no best sigma: their likelihood keeps rising towards a limit. These values stand in for it.
_MIN_SIGMA = 1e-4  # for votes in one category, or in two neighbouring ones
_MAX_SIGMA = 1e10  # for votes at the two ends of the scale only

_START_SIGMAS_PER_SCALE = 20  # a search starts with sigma at 1/20 of the scale or more, so that no vote is impossible


def interval_probabilities(cuts: FloatArray, logistic: bool = False) -> FloatArray:
    """Compute the probability that a standard normal or logistic variable falls between each two cuts.

    Args:
        cuts: Rising, and shaped (..., levels - 1).
        logistic: Whether the variable is logistic.

    Returns:
        The probabilities, shaped (..., levels).
    """
    cdf = expit if logistic else ndtr
    # The cdf is `step + signed_tail`. Differencing the two apart keeps the digits of a tiny upper tail.
    above_median = cuts > 0
    tail = cdf(-np.abs(cuts))
    signed_tail = np.where(above_median, -tail, tail)
    probabilities = np.diff(above_median.astype(float), prepend=0, append=1)
    return probabilities + np.diff(signed_tail, prepend=0, append=0)


class OrderedProbit(Family):
    """A normal variable cut at 1.5, 2.5, ... (Nawała et al., equations 2 to 4)."""

    name = "probit"
    parameter_names = ("mu", "sigma")
    logistic = False

    def position(self, level: FloatArray, levels: int) -> FloatArray:
        """Map points of the rating scale 1..M to the latent scale."""
        return level

    def cuts(self, levels: int) -> FloatArray:
        """Give the borders between the categories on the latent scale, shaped (levels - 1,)."""
        return self.position(np.arange(1.5, levels), levels)

    def pmf(self, parameters: Any, levels: int) -> FloatArray:
        """Compute the latent variable's probability between each two cuts."""
        parameters = np.asarray(parameters, dtype=float)
        mu, sigma = np.split(parameters, 2, axis=-1)
        if not (sigma > 0).all():
            raise InputError(f"The {self.name} family needs sigma > 0.")
        standard_cuts = (self.cuts(levels) - mu) / sigma
        return interval_probabilities(standard_cuts, self.logistic)

    def estimate(self, counts: IntArray) -> FloatArray:
        """Find mu and sigma by maximum likelihood."""
        cuts = self.cuts(counts.shape[1])
        vote_shares = shares(counts)
        mu, sigma = self._starting_point(vote_shares)

        lowest, highest = _used_categories(counts)
        narrow = highest - lowest <= 1
        votes_at_ends = counts[:, 0] + counts[:, -1]
        only_ends = votes_at_ends == counts.sum(axis=1)
        at_limit = narrow | only_ends
        sigma[only_ends] = _MAX_SIGMA
        sigma[narrow] = _MIN_SIGMA

        # At a limit with two categories in use, mu is placed so that the lower one gets its share of the votes.
        two_categories = np.flatnonzero(at_limit & (lowest < highest))
        lower = lowest[two_categories]
        quantile = logit if self.logistic else ndtri
        standard_cut = quantile(vote_shares[two_categories, lower])
        mu[two_categories] = cuts[lower] - sigma[two_categories] * standard_cut

        parameters = np.column_stack([mu, sigma])
        regular = ~at_limit
        parameters[regular] = refine_rows(counts[regular], cuts, self.logistic, parameters[regular])
        return parameters

    def _starting_point(self, vote_shares: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and SD of the votes, each placed at its category's centre on the latent scale."""
        levels = vote_shares.shape[1]
        centres = self.position(np.arange(1.0, levels + 1), levels)
        mean = vote_shares @ centres
        variance = vote_shares @ centres**2 - mean**2
        sd = np.sqrt(np.maximum(variance, 0))
        min_sd = np.ptp(centres) / _START_SIGMAS_PER_SCALE
        return mean, np.maximum(sd, min_sd)


def _used_categories(counts: IntArray) -> tuple[IntArray, IntArray]:
    """The lowest and the highest category with a vote in each histogram, counted from 0."""
    used = counts > 0
    last = counts.shape[1] - 1
    lowest = used.argmax(axis=1)
    highest = last - used[:, ::-1].argmax(axis=1)
    return lowest, highest


class QuantisedLogistic(OrderedProbit):
    """A logistic variable cut at 1.5, 2.5, ..."""

    name = "logistic"
    logistic = True


class LogitLogistic(QuantisedLogistic):
    """A logistic variable mapped through the logistic function to 0..1, and cut into equal bins."""

    name = "logit_logistic"

    def position(self, level: FloatArray, levels: int) -> FloatArray:
        """Map the rating scale, from 0.5 to M + 0.5, to 0..1, and take the logit."""
        return np.asarray(logit((level - 0.5) / levels))


class SimplifiedLi(OrderedProbit):
    """Ordered probit with the sample mean and SD in place of a fit (Nawała et al., section III-D)."""

    name = "sli"

    def estimate(self, counts: IntArray) -> FloatArray:
        """Take the mean and the sample SD of the votes."""
        n = counts.sum(axis=1)
        mean, variance = moments(shares(counts))
        sample_variance = variance * n / np.maximum(n - 1, 1)
        sd = np.maximum(np.sqrt(sample_variance), _MIN_SIGMA)
        return np.column_stack([mean, sd])

    def estimate_corrected(self, counts: IntArray) -> FloatArray:
        """Raise the SD until unanimous votes leave 1/n to the other categories (Nawała et al., appendix C-A)."""
        n = counts.sum(axis=1)
        if (n < 2).any():
            raise InputError("The corrected SLI fit needs two or more votes in every histogram.")
        mean, sd = self.estimate(counts).T
        tail = 1 / (2 * n)
        min_sd = 1 / (2 * ndtri(1 - tail))
        return np.column_stack([mean, np.maximum(sd, min_sd)])
