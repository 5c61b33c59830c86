"""The log-probability of each vote in a cumulative link model, and its derivatives.

A vote has two ends: the thresholds below and above its category, each less the vote's predictor eta. Its probability
is p = F(upper) - F(lower), where F is the normal or the logistic distribution function, and f is its density.
Arrays "by end" are shaped (2, votes), with the lower end first.
"""

import numpy as np
from scipy.special import expit, ndtr

from dissensus.arrays import FloatArray

_FAR = 30.0  # stands for an infinite threshold
_MIN_PROBABILITY = 1e-300
_END_SIGNS = np.array([[-1], [1]])  # of F(lower) and F(upper) in p


class VoteTerms:
    """What each vote adds to the log-likelihood, and to its derivatives by eta and by the two ends.

    Attributes:
        log_likelihood: The weighted sum of log p.
        by_end: d log p / d end, unweighted.
        density_slope: f' / f at each end.
        gradient: The weighted d log p / d eta.
        curvature: Minus the weighted d2 log p / d eta2.
    """

    def __init__(self, ends: FloatArray, weight: FloatArray, logistic: bool) -> None:
        self.ends = np.clip(ends, -_FAR, _FAR)
        self.weight = weight
        self.logistic = logistic

        # F is symmetric, so each vote is mirrored into the lower tail, where F keeps its digits.
        side = np.where(self.ends.sum(axis=0) > 0, -1, 1)
        cdf = expit if logistic else ndtr
        tails = cdf(side * self.ends)
        probability = np.maximum(side * (tails[1] - tails[0]), _MIN_PROBABILITY)
        if logistic:
            self._density = tails * (1 - tails)
            self.density_slope = side * (1 - 2 * tails)
        else:
            self._density = _normal_density(self.ends)
            self.density_slope = -self.ends

        self.log_likelihood = float(weight @ np.log(probability))
        self.by_end = self._density / probability * _END_SIGNS
        # p' / p and p'' / p, as both ends rise together. A rise of eta lowers them.
        self._first = self.by_end.sum(axis=0)
        self._second = (self.by_end * self.density_slope).sum(axis=0)
        self.gradient = -weight * self._first
        self.curvature = weight * np.maximum(self._first**2 - self._second, 0)

    def weighted_by_end(self) -> FloatArray:
        """The derivative of the log-likelihood by each end."""
        return self.weight * self.by_end

    def gradient_by_end(self) -> FloatArray:
        """The derivative of `gradient` by each end."""
        return self.weighted_by_end() * (self._first - self.density_slope)

    def curvature_by_end(self) -> FloatArray:
        """The derivative of `curvature` by each end."""
        density_bend = 1 - 6 * self._density if self.logistic else self.ends**2 - 1  # f'' / f
        factor = 2 * self._first * (self.density_slope - self._first) - density_bend + self._second
        return self.weighted_by_end() * factor


def _normal_density(z: FloatArray) -> FloatArray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
