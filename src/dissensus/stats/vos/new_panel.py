"""What a new panel would say: empirical Bayes on the stimuli's true variances.

Resampling the raters takes each measured variance as the truth. But a stimulus is often on top by luck, and falls
back with a new panel. How far it falls depends on how much the stimuli truly differ, which the study itself shows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincc, gammaincinv, softmax

from dissensus.arrays import FloatArray
from dissensus.stats.common.histograms import MIN_PROBABILITY
from dissensus.stats.common.sums import ratio
from dissensus.stats.vos.components import MIN_VOTES, Components, Moments, vos_components
from dissensus.stats.vos.labels import Vos

_GRID_POINTS = 80
_GRID_TAIL = 1e-5  # of the prior, that lies beyond each end of the grid
_MAX_EM_STEPS = 20  # a few find the prior's shape, and many would fit noise
_STIMULI_PER_EM_STEP = 4  # if they are measured without noise

# These keep the distributions proper where votes are unanimous, or the stimuli do not differ.
_MIN_VARIANCE = 1e-12
_MIN_RELATIVE_SIGNAL = 1e-6  # of the squared mean variance
_MIN_RELATIVE_GRID_POINT = 1e-3  # of the mean variance
_MIN_SHAPE = 0.1
_MAX_SHAPE = 1e6


def vos_moments(vos: Vos) -> Moments:
    """Compute the moments of the scores behind `vos`. If those are unknown, or mostly too few, they count as normal."""
    n = np.asarray(vos.n)
    stimuli = len(n)
    if vos.scores is not None and np.mean(n >= MIN_VOTES) >= 0.5:
        return Moments.of(vos.scores, stimuli)
    unbiased = ratio(vos.raw * n, n - 1)
    return Moments.assuming_normal(n, mean=np.zeros(stimuli), variance=unbiased)


@dataclass(frozen=True)
class TrueVariances:
    """The distribution of the stimuli's true variances. A measured variance is gamma-distributed around the true one.

    Attributes:
        grid: The values that a true variance may take, in rising order.
        weight: The probability of each.
        components: The study's signal and noise, which tell how far a measured variance strays.
    """

    grid: FloatArray
    weight: FloatArray
    components: Components

    @classmethod
    def fit(cls, moments: Moments) -> "TrueVariances":
        """Start from the gamma distribution with the right mean and variance, and refine it by a few steps of EM."""
        known = np.isfinite(moments.variance)
        variance = moments.variance[known]
        n = moments.n[known]
        components = vos_components(moments)
        grid, weight = _gamma_on_grid(variance.mean(), components.signal)
        likelihood = cls(grid, weight, components).likelihood(variance, n)

        reliability = float(components.reliability(n).mean())
        effective_stimuli = reliability**2 * len(variance)
        steps = int(min(_MAX_EM_STEPS, effective_stimuli / _STIMULI_PER_EM_STEP))
        for _ in range(steps):
            # The new weights are the mean of the stimuli's posteriors.
            marginal = likelihood @ weight
            weight = weight * ((1 / marginal) @ likelihood) / len(variance)
        return cls(grid, weight, components)

    def _gamma_shape(self, n: FloatArray) -> FloatArray:
        """The shape of the distribution of a variance that is measured from `n` votes."""
        mean_square = self.weight @ self.grid**2
        return np.clip(mean_square / self.components.noise(n), _MIN_SHAPE, _MAX_SHAPE)

    def likelihood(self, variance: FloatArray, n: FloatArray) -> FloatArray:
        """Compute the likelihood of each measured variance at each true one: (stimuli, grid). Each row sums to 1."""
        measured = np.maximum(variance[:, None], self.grid[0])
        relative = measured / self.grid
        shape = self._gamma_shape(n)[:, None]
        return np.asarray(softmax(shape * (np.log(relative) - relative), axis=1))

    def probability_above(self, cut: float, n: FloatArray) -> FloatArray:
        """Compute the chance that the variance of `n` votes, with divisor N, passes `cut`: (len(n), grid)."""
        shape = self._gamma_shape(n)[:, None]
        unbiased_cut = cut * n / (n - 1)
        return np.asarray(gammaincc(shape, shape * unbiased_cut[:, None] / self.grid))

    def kappa(self, n: float) -> float:
        """Compute Cohen's kappa between the HVOS labels of two independent panels of `n` raters a stimulus."""
        panel_size = np.array([n])
        mean = self.weight @ self.grid
        signal = self.weight @ (self.grid - mean) ** 2
        noise = self.components.noise(panel_size)[0]
        unbiased_cut = mean + np.sqrt(signal + noise)
        cut = unbiased_cut * (n - 1) / n

        p_hvos = self.probability_above(cut, panel_size)[0]  # (grid,)
        prevalence = self.weight @ p_hvos
        label_covariance = self.weight @ p_hvos**2 - prevalence**2
        label_variance = max(prevalence * (1 - prevalence), _MIN_VARIANCE)
        return float(label_covariance / label_variance)


def _gamma_on_grid(mean: float, signal: float) -> tuple[FloatArray, FloatArray]:
    """The points and the probabilities of a gamma distribution with this mean, and with `signal` as its variance."""
    mean = max(mean, _MIN_VARIANCE)
    shape = mean**2 / max(signal, _MIN_RELATIVE_SIGNAL * mean**2)
    lowest, highest = mean * gammaincinv(shape, [_GRID_TAIL, 1 - _GRID_TAIL]) / shape
    lowest = max(lowest, _MIN_RELATIVE_GRID_POINT * mean)

    # The points are evenly spaced in the SD, which turns the density's exponent from shape - 1 into shape - 1/2.
    grid = np.linspace(np.sqrt(lowest), np.sqrt(highest), _GRID_POINTS) ** 2
    log_density = (shape - 0.5) * np.log(grid) - shape * grid / mean
    return grid, softmax(log_density)


def new_panel_probability(vos: Vos) -> FloatArray:
    """Compute the chance that a new panel of the same size labels each stimulus HVOS. NaN where there is no VOS."""
    known = np.isfinite(vos.raw)
    n = np.asarray(vos.n)[known]
    unbiased = vos.raw[known] * n / (n - 1)
    truth = TrueVariances.fit(vos_moments(vos))
    prior = np.maximum(truth.weight, MIN_PROBABILITY)
    posterior = truth.likelihood(unbiased, n) * prior  # (stimuli, grid), up to a factor in each row

    probability = np.full(len(known), np.nan)
    if vos.raw_cut > 0:
        distinct_n, index = np.unique(n, return_inverse=True)
        above_cut = truth.probability_above(vos.raw_cut, distinct_n)[index]
        probability[known] = (posterior * above_cut).sum(axis=1) / posterior.sum(axis=1)
    else:
        probability[known] = 0
    return probability
