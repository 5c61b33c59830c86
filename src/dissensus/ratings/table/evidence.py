"""What values show about a column's role. Labels are codes that count from 0, one for each row."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray, IntArray

# Two thresholds for p-values.
SIGNIFICANT = 0.01  # enough to offer a reading
BEYOND_CHANCE = 0.001  # for a test that is run on many columns which mean nothing

ALIKE = 0.7  # the least correlation between the true means of two sets of ratings of one thing

_TINY = 1e-12  # a sum of squares below this is rounding error
_CENTRING_ROUNDS = 3
_SAMPLED_ROWS = 1_000


def crossed(first: IntArray, second: IntArray) -> IntArray:
    """Number the combinations of two labels."""
    return pd.factorize(first.astype(np.int64) * level_count(second) + second)[0]


def level_count(labels: IntArray) -> int:
    """The number of different labels."""
    return int(labels.max(initial=-1)) + 1


def combination_count(first: IntArray, second: IntArray) -> int:
    """The number of different combinations of two labels."""
    return level_count(crossed(first, second))


def means_by(values: FloatArray, labels: IntArray) -> FloatArray:
    """The mean of the values with each label, shaped (labels,)."""
    sums = np.bincount(labels, values)
    counts = np.bincount(labels)
    return sums / np.maximum(counts, 1)


def residuals(values: FloatArray, labels: IntArray) -> FloatArray:
    """Each value less the mean of its label."""
    return values - means_by(values, labels)[labels]


def _pairs_within(labels: IntArray) -> float:
    """The number of pairs of rows that share a label."""
    counts = np.bincount(labels).astype(float)
    return float(counts @ (counts - 1) / 2)


@dataclass(frozen=True)
class Clashes:
    """The number of pairs of rows that share two labels, and the number that chance would give."""

    observed: float
    expected: float

    @property
    def are_avoided(self) -> bool:
        """Whether they are far fewer than by chance, as when each rater sees each stimulus once."""
        return self.expected >= 5 and self.observed <= self.expected / 10


def clashes(within: IntArray, labels: IntArray) -> Clashes:
    """Count how often two rows that share the label `within` also share one of `labels`."""
    rows = len(labels)
    all_pairs = max(rows * (rows - 1) / 2, 1)
    chance = _pairs_within(labels) / all_pairs
    return Clashes(
        observed=_pairs_within(crossed(within, labels)),
        expected=_pairs_within(within) * chance,
    )


def _f_test(between: float, between_df: int, within: float, within_df: int) -> float:
    """The p-value for two sums of squares and their degrees of freedom (df). It is 1 if there is nothing to test."""
    from scipy.special import fdtrc

    if between_df < 1 or within_df < 1 or between <= _TINY:
        return 1.0
    ratio = (between / between_df) / max(within / within_df, _TINY)
    return float(fdtrc(between_df, within_df, ratio))


def _squares_within(values: FloatArray, labels: IntArray) -> float:
    """The sum of squares around each label's mean."""
    return float((residuals(values, labels) ** 2).sum())


@dataclass(frozen=True)
class Effect:
    """How far scores depend on a label, by an analysis of variance."""

    p: float
    share: float  # the adjusted R squared: of the variance that was left to explain, less what chance explains


def effect(scores: FloatArray, labels: IntArray, within: IntArray | None = None) -> Effect:
    """The effect of `labels`, among rows that share the label `within`. Missing scores are skipped."""
    rated = ~np.isnan(scores)
    if rated.sum() < 3:
        return Effect(1.0, 0.0)
    scores = scores[rated]
    if within is None:
        coarse = np.zeros(len(scores), dtype=np.int64)
    else:
        coarse, _ = pd.factorize(within[rated])
    fine = crossed(coarse, labels[rated])

    coarse_squares = _squares_within(scores, coarse)
    fine_squares = _squares_within(scores, fine)
    coarse_df = len(scores) - level_count(coarse)
    fine_df = len(scores) - level_count(fine)
    p = _f_test(coarse_squares - fine_squares, coarse_df - fine_df, fine_squares, fine_df)
    if p < 1:
        unexplained = (fine_squares / fine_df) / (coarse_squares / coarse_df)
        return Effect(p, 1 - unexplained)
    return Effect(p, 0.0)


def significant(effects: Mapping[int, Effect]) -> list[int]:
    """The columns whose effect is significant."""
    return [column for column in effects if effects[column].p < SIGNIFICANT]


@dataclass(frozen=True)
class Agreement:
    """Whether several sets of ratings order the stimuli alike."""

    p: float  # of the hypothesis that they do
    correlation: float  # between the sets' true means, free of the raters' noise

    @property
    def is_ruled_out(self) -> bool:
        """Whether the sets differ beyond chance, and by more than two panels that judge one thing would."""
        return self.p < BEYOND_CHANCE and self.correlation < ALIKE


def agreement(scores: FloatArray, stimulus: IntArray, sets: IntArray, rater: IntArray | None) -> Agreement:
    """Compare sets of ratings by an analysis of variance, once each rater's own level is removed.

    The correlation is the stimuli's variance component, divided by its sum with that of the interaction between
    stimuli and sets. Without raters, each set's level is removed.
    """
    entry: IntArray
    if rater is None:
        rater = crossed(sets, sets)
        entry = np.arange(len(scores))
    else:
        rater = crossed(rater, sets)
        entry = crossed(stimulus, rater)  # a rater's repeats count once
    _, first_rows = np.unique(entry, return_index=True)
    scores = means_by(scores, entry)
    stimulus, _ = pd.factorize(stimulus[first_rows])
    rater = rater[first_rows]
    cell = crossed(stimulus, sets[first_rows])  # one stimulus in one set
    centred = _without_rater_levels(scores, stimulus, rater)

    stimuli = level_count(stimulus)
    cells = level_count(cell)
    set_count = len(np.unique(sets))
    within_stimuli = _squares_within(centred, stimulus)
    noise = _squares_within(centred, cell)
    interaction = within_stimuli - noise
    interaction_df = cells - stimuli - (set_count - 1)
    noise_df = len(scores) - cells - (level_count(rater) - set_count)
    p = _f_test(interaction, interaction_df, noise, noise_df)
    if p == 1 or stimuli < 2:
        return Agreement(1.0, 1.0)

    total = float(((centred - centred.mean()) ** 2).sum())
    stimulus_mean_square = (total - within_stimuli) / (stimuli - 1)
    interaction_mean_square = interaction / interaction_df
    noise_mean_square = noise / noise_df
    # Both components are multiplied by the number of ratings, which cancels in their ratio.
    specific = max(interaction_mean_square - noise_mean_square, 0) * cells
    shared = max(stimulus_mean_square - interaction_mean_square, 0) * stimuli
    if not specific:
        return Agreement(p, 1.0)
    return Agreement(p, shared / (shared + specific))


def _without_rater_levels(scores: FloatArray, stimulus: IntArray, rater: IntArray) -> FloatArray:
    """Raters may have seen different stimuli, so their levels and the stimuli's means are fitted in turn."""
    stimulus_means: FloatArray = np.zeros(level_count(stimulus))
    for _ in range(_CENTRING_ROUNDS):
        rater_levels = means_by(scores - stimulus_means[stimulus], rater)
        centred = scores - rater_levels[rater]
        stimulus_means = means_by(centred, stimulus)
    return centred


def looks_like_counts(values: FloatArray) -> bool:
    """Whether the rows of a matrix look like histograms, rather than like single votes."""
    step = max(1, len(values) // _SAMPLED_ROWS)
    values = np.nan_to_num(values[::step])
    if min(values.shape) < 3:
        return False
    if (values < 0).any() or (values % 1).any():
        return False
    return _have_one_sum(values) or _trade_off(values) or _rise_and_fall(values)


def _have_one_sum(values: FloatArray) -> bool:
    """Whether rows that differ all have the same sum, the size of the panel."""
    sums = values.sum(axis=1)
    rows_differ = np.ptp(values, axis=0).any()
    return bool(len(values) > 5 and np.ptp(sums) == 0 and rows_differ)


def _trade_off(values: FloatArray) -> bool:
    """Raters rise and fall together. Counts trade against each other, so that their sum hardly moves."""
    if len(values) <= 7:
        return False
    has_zeros = np.mean(values == 0) > 0.1
    variance_of_sum = values.sum(axis=1).var()
    variance_if_independent = values.var(axis=0).sum()
    return bool(has_zeros and variance_of_sum < 0.1 * variance_if_independent)


def _rise_and_fall(values: FloatArray) -> bool:
    """Whether rows rise to one peak, fall to about 0, and peak in different places."""
    peaks = values.max(axis=1)
    if np.median(peaks) < 3 or values.shape[1] < 4:
        return False
    # From 0 up to a single peak and down to 0 again, the steps add up to twice the peak.
    steps = np.diff(values, axis=1, prepend=0, append=0)
    travelled = np.abs(steps).sum(axis=1)
    have_one_peak = np.median(travelled / np.maximum(2 * peaks, 1)) <= 1.15

    lower_ends = np.minimum(values[:, 0], values[:, -1])
    fall_off = np.mean(lower_ends <= 0.2 * peaks) >= 0.75
    peak_columns = np.unique(values.argmax(axis=1))
    return bool(have_one_peak and fall_off and len(peak_columns) > 1)


def are_shares(values: FloatArray) -> bool:
    """Whether each row adds up to 1, but for rounding."""
    return np.allclose(values.sum(axis=1), 1, atol=0.03)
