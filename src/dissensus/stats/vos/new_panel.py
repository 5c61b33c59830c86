"""What a new panel would say: empirical Bayes on the stimuli's true variances.

Resampling the raters takes each measured variance as the truth. But a stimulus is often on top by luck, and falls
back with a new panel. How far it falls depends on how much the stimuli truly differ, which the study itself shows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincc, gammaincinv, softmax

from dissensus.arrays import FloatArray
from dissensus.stats.components import FEWEST_VOTES, Components, Moments, vos_components
from dissensus.stats.sums import ratio
from dissensus.stats.vos.labels import Vos

_GRID = 80
_REFINEMENTS = 20  # steps of EM. A few find the prior's shape, and many would fit noise
_STIMULI_A_REFINEMENT = 4  # if they are measured without noise


def vos_moments(vos: Vos) -> Moments:
    """Those of the scores behind `vos`. Where the votes are not known, or too few, they are taken as normal."""
    n = np.asarray(vos.n)
    if vos.scores is not None and np.mean(n >= FEWEST_VOTES) >= 0.5:
        return Moments.of(vos.scores, len(n))
    return Moments.assuming_normal(n, np.zeros(len(n)), ratio(vos.raw * n, n - 1))


@dataclass(frozen=True)
class TrueVariances:
    """Their distribution on a grid. A measured variance is gamma-distributed around the true one."""

    grid: FloatArray
    weight: FloatArray
    components: Components

    @classmethod
    def fit(cls, moments: Moments) -> "TrueVariances":
        """Start from the gamma distribution with the right mean and variance."""
        known = np.isfinite(moments.variance)
        variance = moments.variance[known]
        components = vos_components(moments)
        mean = max(variance.mean(), 1e-12)
        shape = mean**2 / max(components.signal, 1e-6 * mean**2)
        lowest, highest = mean * gammaincinv(shape, [1e-5, 1 - 1e-5]) / shape
        grid = np.linspace(np.sqrt(max(lowest, 1e-3 * mean)), np.sqrt(highest), _GRID) ** 2
        prior = cls(grid, softmax((shape - 0.5) * np.log(grid) - shape * grid / mean), components)

        likelihood = prior.likelihood(variance, moments.n[known])
        weight = prior.weight
        evidence = float(components.reliability(moments.n[known]).mean()) ** 2
        for _ in range(int(min(_REFINEMENTS, evidence * len(variance) / _STIMULI_A_REFINEMENT))):
            weight = weight * ((1 / (likelihood @ weight)) @ likelihood) / len(variance)
        return cls(grid, weight, components)

    def _shape(self, n: FloatArray) -> FloatArray:
        """Of the gamma distribution of a variance from `n` votes."""
        mean_square = self.weight @ self.grid**2
        return np.clip(mean_square / self.components.noise(n), 0.1, 1e6)

    def likelihood(self, variance: FloatArray, n: FloatArray) -> FloatArray:
        """Shaped (stimuli, grid), and scaled within each row."""
        relative = np.maximum(variance[:, None], self.grid[0]) / self.grid
        return np.asarray(softmax(self._shape(n)[:, None] * (np.log(relative) - relative), axis=1))

    def above(self, cut: float, n: FloatArray) -> FloatArray:
        """The chance that a variance with divisor N passes `cut`, shaped (len(n), grid)."""
        shape = self._shape(n)[:, None]
        return np.asarray(gammaincc(shape, shape * (cut * n / (n - 1))[:, None] / self.grid))

    def kappa(self, n: float) -> float:
        """Cohen's kappa between the HVOS labels of two independent panels of `n` raters a stimulus."""
        size = np.array([n])
        mean = self.weight @ self.grid
        spread = self.weight @ (self.grid - mean) ** 2 + self.components.noise(size)[0]
        high = self.above((mean + np.sqrt(spread)) * (n - 1) / n, size)[0]
        share = self.weight @ high
        return float((self.weight @ high**2 - share**2) / max(share * (1 - share), 1e-12))


def new_panel_probability(vos: Vos) -> FloatArray:
    """The probability that a new panel of the same size labels each stimulus HVOS. NaN where there is no VOS."""
    known = np.isfinite(vos.raw)
    n = np.asarray(vos.n)[known]
    truth = TrueVariances.fit(vos_moments(vos))
    likelihood = truth.likelihood(vos.raw[known] * n / (n - 1), n)
    posterior = likelihood * np.maximum(truth.weight, 1e-300)
    sizes, size = np.unique(n, return_inverse=True)
    probability = np.full(len(known), np.nan)
    if vos.raw_cut > 0:
        probability[known] = (posterior * truth.above(vos.raw_cut, sizes)[size]).sum(axis=1) / posterior.sum(axis=1)
    else:
        probability[known] = 0
    return probability
