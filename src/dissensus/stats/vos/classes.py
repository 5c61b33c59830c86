"""Whether the HVOS stimuli are really more disputed than the rest."""

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray, IntArray
from dissensus.ratings import Votes
from dissensus.stats.sums import ratio, variance_by
from dissensus.stats.vos.labels import Vos, high_vos


def class_difference(vos: Vos) -> dict[str, float]:
    """Run the paper's Mann-Whitney test between the classes (Lou et al. 2024, section 3).

    It tests the very values that define the classes, so its p-value is tiny for any data, and no evidence.

    Args:
        vos: From `compute_vos`.

    Returns:
        `hvos_mean`, `lvos_mean`, `u` and `p_value`. Without stimuli in both classes, the result is empty.
    """
    from scipy.stats import mannwhitneyu

    high = vos.vos[vos.label == 1]
    low = vos.vos[vos.label == 0]
    if not (len(high) and len(low)):
        return {}
    test = mannwhitneyu(high, low, method="asymptotic")
    return {"hvos_mean": high.mean(), "lvos_mean": low.mean(), "u": int(test.statistic), "p_value": test.pvalue}


def held_out_p_value(vos: Vos, seed: int = 0) -> float:
    """The same test, one-sided, with labels from half of the panel and variances from the other half.

    It is NaN where the panel cannot be split.
    """
    from scipy.stats import mannwhitneyu

    if vos.scores is None:
        return np.nan
    first = _half_of(vos.scores, np.random.default_rng(seed))
    labelling, _ = _variances(vos, vos.scores, first)
    tested, n = _variances(vos, vos.scores, vos.scores.count - first)
    both = np.isfinite(labelling + tested)
    if both.sum() < 2:
        return np.nan
    high = high_vos(labelling[both])
    if not high.any():
        return np.nan
    ranks = _ranks_among_equals(tested[both], n[both])
    return float(mannwhitneyu(ranks[high], ranks[~high], alternative="greater").pvalue)


def _half_of(scores: Votes, rng: np.random.Generator) -> IntArray:
    """The counts that belong to a random half of the raters or, without ids, of the votes."""
    if scores.rater is None:
        return np.asarray(rng.binomial(scores.count, 0.5))
    return np.asarray((rng.permutation(scores.rater.max() + 1) % 2)[scores.rater])


def _variances(vos: Vos, scores: Votes, counts: IntArray) -> tuple[FloatArray, FloatArray]:
    """Each stimulus's unbiased variance, and its number of votes."""
    n = np.bincount(scores.stimulus, counts, len(vos.raw)) * 1.0
    variance = ratio(variance_by(scores.stimulus, scores.score, len(n), counts) * n, n - 1)
    return vos.counted(variance), vos.counted(n)


def _ranks_among_equals(variance: FloatArray, n: FloatArray) -> FloatArray:
    """Ranks on 0..1, among the stimuli whose numbers of votes are within about a fifth of each other.

    The number of votes moves both the chance of the label and the median of a variance, and would link the two.
    """
    equals = pd.Series(variance).groupby(np.round(4 * np.log2(n)))
    return np.asarray((equals.rank() - 0.5) / equals.transform("size"))
