"""Whether the HVOS stimuli are really more disputed than the rest."""

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray, IntArray
from dissensus.ratings import Votes
from dissensus.stats.common.sums import ratio, variance_by
from dissensus.stats.vos.labels import Vos, high_vos

_BINS_PER_DOUBLING = 4  # of the number of votes, so that those in one bin are within about a fifth of each other


def class_difference(vos: Vos) -> dict[str, float]:
    """Compare the VOS of the HVOS stimuli with that of the rest, by a Mann-Whitney test (Lou et al. 2024, section 3).

    The test is there to reproduce the paper. It compares the very values that define the classes, so its p-value is
    tiny for any data, and is no evidence. For a valid test, see `p_value` in the summary of `analyze`, which takes the
    labels from one half of the raters and the variances from the other.

    Args:
        vos: From `compute_vos`.

    Returns:
        The mean VOS of each class as `hvos_mean` and `lvos_mean`, the statistic `u`, and the two-sided `p_value`.
        Without stimuli in both classes, the result is empty.

    Example:
        >>> import dissensus
        >>> from dissensus import stats
        >>> ratings = dissensus.read_ratings("runs/demo/study/ratings.csv")
        >>> test = stats.class_difference(stats.compute_vos(ratings))
        >>> print(f"{test['hvos_mean']:.2f} against {test['lvos_mean']:.2f}")
        0.73 against 0.36
    """
    from scipy.stats import mannwhitneyu

    high = vos.vos[vos.label == 1]
    low = vos.vos[vos.label == 0]
    if not (len(high) and len(low)):
        return {}
    test = mannwhitneyu(high, low, method="asymptotic")
    return {
        "hvos_mean": high.mean(),
        "lvos_mean": low.mean(),
        "u": int(test.statistic),
        "p_value": test.pvalue,
    }


def held_out_p_value(vos: Vos, seed: int = 0) -> float:
    """Run a one-sided Mann-Whitney test, with the labels from half of the panel and the variances from the other half.

    The p-value is NaN where the panel cannot be split, or its first half finds no HVOS stimulus.
    """
    from scipy.stats import mannwhitneyu

    if vos.scores is None:
        return np.nan
    labelling_counts = _random_half(vos.scores, np.random.default_rng(seed))
    held_out_counts = vos.scores.count - labelling_counts
    labelling_variance, _ = _variances(vos, vos.scores, labelling_counts)
    held_out_variance, held_out_n = _variances(vos, vos.scores, held_out_counts)

    in_both = np.isfinite(labelling_variance + held_out_variance)
    if in_both.sum() < 2:
        return np.nan
    high = high_vos(labelling_variance[in_both])
    if not high.any():
        return np.nan
    ranks = _ranks_at_similar_n(held_out_variance[in_both], held_out_n[in_both])
    test = mannwhitneyu(ranks[high], ranks[~high], alternative="greater")
    return float(test.pvalue)


def _random_half(scores: Votes, rng: np.random.Generator) -> IntArray:
    """The counts that belong to a random half of the raters or, without ids, of the votes."""
    if scores.rater is None:
        return np.asarray(rng.binomial(scores.count, 0.5))
    in_half = rng.permutation(scores.rater.max() + 1) % 2
    return np.asarray(in_half[scores.rater])


def _variances(vos: Vos, scores: Votes, counts: IntArray) -> tuple[FloatArray, FloatArray]:
    """The unbiased variance and the number of votes of each stimulus that has a say in the cut."""
    stimuli = len(vos.raw)
    n = np.bincount(scores.stimulus, counts, stimuli).astype(float)
    variance = variance_by(scores.stimulus, scores.score, stimuli, counts)
    unbiased = ratio(variance * n, n - 1)
    return vos.counted(unbiased), vos.counted(n)


def _ranks_at_similar_n(variance: FloatArray, n: FloatArray) -> FloatArray:
    """Rank each variance on 0..1, among the stimuli with about as many votes.

    The number of votes moves both the chance of the label and the median of a variance, and would link the two.
    """
    bins = np.round(_BINS_PER_DOUBLING * np.log2(n))
    by_bin = pd.Series(variance).groupby(bins)
    return np.asarray((by_bin.rank() - 0.5) / by_bin.transform("size"))
