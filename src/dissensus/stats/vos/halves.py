"""How well two random halves of a panel agree, and so how well any model can agree with the whole panel."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from dissensus.arrays import BoolArray, FloatArray
from dissensus.ratings import Ratings, Votes
from dissensus.stats.common.repeats import averaged_trials
from dissensus.stats.vos.labels import Vos
from dissensus.stats.vos.reweighting import SamplingUnits, WeightedMoments

_MIN_SPLITS = 2
_MAX_SPLITS = 50
_MAX_WEIGHTS = 5_000_000  # units times splits, in memory at once
_MIN_RANGE = 1e-9  # values that differ by less are constant, and have no correlation
_QUANTILES = 4000  # of the normal distribution, over which the AUC's ceiling is summed
_MIN_NOISE_VARIANCE = 1e-9  # a perfectly reliable panel must not divide by zero


@dataclass(frozen=True)
class Reliability:
    """The agreement between random halves of the panel, and what follows from it for the whole panel.

    Attributes:
        half: Pearson's r between two halves, averaged over the splits.
        reliability: The correlation that is expected between two whole panels.
        ceiling: The highest correlation with the measured values that a model can be expected to reach.
    """

    half: float

    @property
    def reliability(self) -> float:
        """The Spearman-Brown formula, 2 r / (1 + r). A negative r counts as 0."""
        r = max(self.half, 0)
        return 2 * r / (1 + r)

    @property
    def ceiling(self) -> float:
        """The correlation that the true values would reach with the measured ones."""
        return float(np.sqrt(self.reliability))

    def auc_ceiling(self, prevalence: float) -> float:
        """Compute the AUC that the true values would reach, if true and measured values are jointly normal.

        Args:
            prevalence: The share of the stimuli that are labelled positive, for having the highest measured values.

        Returns:
            The highest AUC for that label that a model can be expected to reach.
        """
        true_values = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)  # rising
        noise_sd = np.sqrt(max(1 - self.reliability, _MIN_NOISE_VARIANCE))
        above_cut = self.ceiling * true_values + ndtri(prevalence)
        positive = ndtr(above_cut / noise_sd)  # the probability of the label, at each true value
        negative = 1 - positive

        negatives_below = np.cumsum(negative) - negative / 2  # a tie counts half
        pairs = positive.sum() * negative.sum()
        return float(positive @ negatives_below / pairs)


def split_half(ratings: Ratings, vos: Vos, among: BoolArray | None = None, seed: int = 0) -> dict[str, Reliability]:
    """Measure how reliable a study's MOS, SD and VOS are, by correlating two random halves of its panel.

    The raters are split up to 50 times. Without rater ids, the votes are split. A rater's repeats are averaged first.

    Args:
        ratings: A study with single ratings or histograms.
        vos: From `compute_vos`, for the same study.
        among: True for each stimulus to correlate over, such as those of a test set. By default, all.
        seed: Of the splits.

    Returns:
        A `Reliability`, with `half`, `reliability` and `ceiling`, for each of `"mos"`, `"sd"` and `"vos"`. One is left
        out if it has no correlation: where it is constant, or under three stimuli have enough votes in both halves.

    Raises:
        InputError: If the study is a summary table, which has no votes to split.

    Example:
        >>> import dissensus
        >>> from dissensus import stats
        >>> ratings = dissensus.read_ratings("runs/demo/study/ratings.csv")
        >>> halves = stats.split_half(ratings, stats.compute_vos(ratings))
        >>> print(f"MOS {halves['mos'].reliability:.2f}, VOS {halves['vos'].reliability:.1f}")
        MOS 0.98, VOS 0.5
    """
    raw_scores = ratings.require_votes()
    if raw_scores.rater is not None:
        raw_scores = averaged_trials(ratings)
    stimuli = len(ratings.stimuli)
    if among is None:
        among = np.ones(stimuli, dtype=bool)

    raw_first, raw_second = _random_halves(raw_scores, stimuli, seed)
    vos_first, vos_second = _random_halves(vos.scores or raw_scores, stimuli, seed)
    halves = {
        "mos": (raw_first.mean, raw_second.mean),
        "sd": (np.sqrt(raw_first.variance), np.sqrt(raw_second.variance)),
        "vos": (vos_first.variance, vos_second.variance),
    }

    reliabilities = {}
    for name, (first, second) in halves.items():
        correlation = _mean_correlation(first[among], second[among])
        if not np.isnan(correlation):
            reliabilities[name] = Reliability(correlation)
    return reliabilities


def _random_halves(scores: Votes, stimuli: int, seed: int) -> tuple[WeightedMoments, WeightedMoments]:
    rng = np.random.default_rng(seed)
    units = SamplingUnits.of(scores, stimuli)
    unit_count = len(units.size)
    splits = max(_MIN_SPLITS, min(_MAX_SPLITS, _MAX_WEIGHTS // unit_count))

    whole = units.size[:, None]
    if scores.rater is None:
        half = rng.binomial(whole, 0.5, (unit_count, splits))
    else:
        every_other = np.arange(unit_count)[:, None] % 2
        half = rng.permuted(np.tile(every_other, splits), axis=0) * whole
    first = units.moments(half.astype(float))
    second = units.moments((whole - half).astype(float))
    return first, second


def _mean_correlation(first: FloatArray, second: FloatArray) -> float:
    """Pearson's r between two arrays shaped (stimuli, splits), averaged over the splits that have one."""
    correlations = []
    for first_half, second_half in zip(first.T, second.T, strict=True):
        in_both = ~np.isnan(first_half + second_half)
        x = first_half[in_both]
        y = second_half[in_both]
        if len(x) > 2 and _varies(x) and _varies(y):
            correlations.append(np.corrcoef(x, y)[0, 1])
    return float(np.mean(correlations)) if correlations else np.nan


def _varies(values: FloatArray) -> bool:
    return bool(np.ptp(values) > _MIN_RANGE)
