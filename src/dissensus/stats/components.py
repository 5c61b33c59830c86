"""How much of a study's MOS and VOS is signal, and how the noise falls with more raters."""

from dataclasses import dataclass

import numpy as np

from dissensus.arrays import FloatArray
from dissensus.ratings import Votes
from dissensus.stats.sums import mean_by, ratio

FEWEST_VOTES = 4  # for the sampling variance of a variance


@dataclass(frozen=True)
class Moments:
    """Unbiased estimates for each stimulus. All but `n` are NaN where it has too few votes."""

    n: FloatArray
    mean: FloatArray
    variance: FloatArray
    fourth: FloatArray  # the fourth cumulant, which is 0 for normal votes
    # Raters who see many stimuli move them all together, which harms no comparison. These shares of the noise remain.
    mean_noise_share: float = 1.0
    variance_noise_share: float = 1.0

    @classmethod
    def assuming_normal(cls, n: FloatArray, mean: FloatArray, variance: FloatArray) -> "Moments":
        unless_single = np.where(n > 1, 1, np.nan)
        return cls(n, mean * unless_single, variance * unless_single, 0 * unless_single)

    @classmethod
    def of(cls, votes: Votes, stimuli: int) -> "Moments":
        """Fisher's k-statistics. `votes` holds at most one score for each rater and stimulus."""
        stimulus = votes.stimulus
        n = np.bincount(stimulus, votes.count, stimuli) * 1.0
        mean = mean_by(stimulus, votes.score, stimuli, votes.count)
        deviation = votes.score - mean[stimulus]
        squares = deviation**2
        second = mean_by(stimulus, squares, stimuli, votes.count)
        fourth = mean_by(stimulus, squares**2, stimuli, votes.count)
        excess = (n + 1) * fourth - 3 * (n - 1) * second**2
        cumulant = ratio(n**2 * excess, (n - 1) * (n - 2) * (n - 3))
        enough = np.where(n >= FEWEST_VOTES, 1, np.nan)
        return cls(
            n=n,
            mean=mean * enough,
            variance=ratio(second * n, n - 1) * enough,
            fourth=cumulant * enough,
            mean_noise_share=_own_share(votes, n, deviation),
            variance_noise_share=_own_share(votes, n, squares - second[stimulus]),
        )


def _own_share(votes: Votes, n: FloatArray, residual: FloatArray) -> float:
    """One less the share of the noise that is also in the mean over all stimuli."""
    used = n[votes.stimulus] >= FEWEST_VOTES
    influence = (residual / n[votes.stimulus])[used]
    if votes.rater is None or not influence.any():
        return 1.0
    by_rater = np.bincount(votes.rater[used], influence)
    return float(1 - by_rater @ by_rater / (influence @ influence * (n >= FEWEST_VOTES).sum()))


@dataclass(frozen=True)
class Components:
    """The variance among the stimuli's true values, and the noise that a panel adds to each."""

    signal: float  # by chance it may be negative
    chance: float  # the variance of signal / noise, if there were no signal
    per_vote: float  # noise = per_vote / n + per_freedom / (n - 1)
    per_freedom: float = 0.0

    def noise(self, n: FloatArray) -> FloatArray:
        least = max(1e-12 * abs(self.signal), 1e-100)  # unanimous votes have none
        return np.maximum(self.per_vote / n + self.per_freedom / (n - 1), least)

    def reliability(self, n: FloatArray) -> FloatArray:
        """The correlation between two independent panels of `n` raters a stimulus."""
        signal = max(self.signal, 0)
        return signal / (signal + self.noise(n))


def mos_components(moments: Moments) -> Components:
    known = np.isfinite(moments.variance)
    noise = moments.mean_noise_share * moments.variance[known]
    signal = moments.mean[known].var() - np.mean(noise / moments.n[known])
    return Components(float(signal), _chance(noise / moments.n[known]), float(noise.mean()))


def vos_components(moments: Moments) -> Components:
    """The variance of a sample variance is fourth / n + 2 variance^2 / (n - 1)."""
    known = np.isfinite(moments.variance)
    n = moments.n[known]
    variance = moments.variance[known]
    fourth = moments.fourth[known]
    noise = (2 * n * variance**2 + (n - 1) * fourth) / (n * (n + 1))  # its unbiased estimate
    share = moments.variance_noise_share
    signal = variance.var() - share * noise.mean()
    per_freedom = 2 * share * np.mean(variance**2 - noise)
    return Components(float(signal), _chance(noise), float(share * fourth.mean()), float(per_freedom))


def _chance(noise: FloatArray) -> float:
    """2 / stimuli if all are equally noisy, and more if a few carry most of the noise."""
    return float(2 * (noise @ noise) / max(noise.sum() ** 2, 1e-300))
