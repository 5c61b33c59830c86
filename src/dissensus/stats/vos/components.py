"""How much of a study's MOS and VOS is signal, and how the noise falls with more raters."""

from dataclasses import dataclass

import numpy as np

from dissensus.arrays import FloatArray
from dissensus.ratings import Votes
from dissensus.stats.common.sums import mean_by, ratio

MIN_VOTES = 4  # for the fourth cumulant, on which the sampling variance of a variance depends

# Unanimous votes have no noise. These floors keep the ratios finite.
_MIN_RELATIVE_NOISE = 1e-12
_MIN_NOISE = 1e-100
_MIN_SQUARED_NOISE = 1e-300


@dataclass(frozen=True)
class Moments:
    """Unbiased estimates for each stimulus. The three moments are NaN where it has too few votes.

    Raters who see many stimuli move them all together, which harms no comparison between stimuli. So only a share of
    the sampling noise counts.

    Attributes:
        n: The number of votes.
        mean: Their mean.
        variance: Their variance, with divisor n - 1.
        fourth_cumulant: It is 0 for normal votes, and positive for heavy tails.
        mean_noise_share: The share that counts of the noise in the means.
        variance_noise_share: The same for the variances.
    """

    n: FloatArray
    mean: FloatArray
    variance: FloatArray
    fourth_cumulant: FloatArray
    mean_noise_share: float = 1.0
    variance_noise_share: float = 1.0

    @classmethod
    def assuming_normal(cls, n: FloatArray, mean: FloatArray, variance: FloatArray) -> "Moments":
        """Take the moments from a summary, as if the votes were normal."""
        one_or_nan = np.where(n > 1, 1, np.nan)
        return cls(
            n=n,
            mean=mean * one_or_nan,
            variance=variance * one_or_nan,
            fourth_cumulant=0 * one_or_nan,
        )

    @classmethod
    def of(cls, votes: Votes, stimuli: int) -> "Moments":
        """Compute Fisher's k-statistics. `votes` holds at most one score for each rater and stimulus."""
        stimulus = votes.stimulus
        n = np.bincount(stimulus, votes.count, stimuli).astype(float)
        mean = mean_by(stimulus, votes.score, stimuli, votes.count)
        deviation = votes.score - mean[stimulus]
        squares = deviation**2
        second_moment = mean_by(stimulus, squares, stimuli, votes.count)
        fourth_moment = mean_by(stimulus, squares**2, stimuli, votes.count)

        variance = ratio(second_moment * n, n - 1)
        excess = (n + 1) * fourth_moment - 3 * (n - 1) * second_moment**2
        divisor = (n - 1) * (n - 2) * (n - 3)
        fourth_cumulant = ratio(n**2 * excess, divisor)

        enough = n >= MIN_VOTES
        return cls(
            n=n,
            mean=np.where(enough, mean, np.nan),
            variance=np.where(enough, variance, np.nan),
            fourth_cumulant=np.where(enough, fourth_cumulant, np.nan),
            mean_noise_share=_noise_share(votes, n, deviation),
            variance_noise_share=_noise_share(votes, n, squares - second_moment[stimulus]),
        )


def _noise_share(votes: Votes, n: FloatArray, residual: FloatArray) -> float:
    """The share of the sampling noise that is left after the part that all stimuli have in common."""
    enough = n >= MIN_VOTES
    used = enough[votes.stimulus]
    influence = (residual / n[votes.stimulus])[used]  # of each vote on its stimulus's estimate
    if votes.rater is None or not influence.any():
        return 1.0
    by_rater = np.bincount(votes.rater[used], influence)
    common_share = by_rater @ by_rater / (influence @ influence * enough.sum())
    return float(1 - common_share)


@dataclass(frozen=True)
class Components:
    """The variance among the stimuli's true values, and the noise that a panel adds to each.

    A panel of n raters adds the noise `per_vote / n + per_degree_of_freedom / (n - 1)`.

    Attributes:
        signal: The variance among the true values. By chance, this estimate may be negative.
        null_variance: The sampling variance that signal / noise would have if there were no signal.
        per_vote: The part of the noise that falls with n.
        per_degree_of_freedom: The part that falls with n - 1.
    """

    signal: float
    null_variance: float
    per_vote: float
    per_degree_of_freedom: float = 0.0

    def noise(self, n: FloatArray) -> FloatArray:
        """Compute the sampling variance of one stimulus's value, with `n` raters."""
        noise = self.per_vote / n + self.per_degree_of_freedom / (n - 1)
        floor = max(_MIN_RELATIVE_NOISE * abs(self.signal), _MIN_NOISE)
        return np.maximum(noise, floor)

    def reliability(self, n: FloatArray) -> FloatArray:
        """Compute the correlation between two independent panels of `n` raters a stimulus."""
        signal = max(self.signal, 0)
        return signal / (signal + self.noise(n))


def mos_components(moments: Moments) -> Components:
    """Split the variance among the stimuli's means. The sampling variance of a mean is variance / n."""
    known = np.isfinite(moments.variance)
    vote_noise = moments.mean_noise_share * moments.variance[known]
    noise = vote_noise / moments.n[known]
    signal = moments.mean[known].var() - np.mean(noise)
    return Components(
        signal=float(signal),
        null_variance=_null_variance(noise),
        per_vote=float(vote_noise.mean()),
    )


def vos_components(moments: Moments) -> Components:
    """Split the variance among the stimuli's variances.

    The sampling variance of a variance is fourth_cumulant / n + 2 variance^2 / (n - 1).
    """
    known = np.isfinite(moments.variance)
    n = moments.n[known]
    variance = moments.variance[known]
    fourth_cumulant = moments.fourth_cumulant[known]
    share = moments.variance_noise_share

    # That formula holds for the true moments. With estimates in their place, this form of it is unbiased.
    numerator = 2 * n * variance**2 + (n - 1) * fourth_cumulant
    noise = numerator / (n * (n + 1))
    signal = variance.var() - share * noise.mean()
    true_variance_squared = np.mean(variance**2 - noise)
    return Components(
        signal=float(signal),
        null_variance=_null_variance(noise),
        per_vote=float(share * fourth_cumulant.mean()),
        per_degree_of_freedom=float(2 * share * true_variance_squared),
    )


def _null_variance(noise: FloatArray) -> float:
    """It is 2 / stimuli if all are equally noisy, and more if a few carry most of the noise."""
    squared_total = max(noise.sum() ** 2, _MIN_SQUARED_NOISE)
    return float(2 * (noise @ noise) / squared_total)
