"""The figures by which a rater is judged (Cherepkova et al. 2022, "Intra- and inter-observer variability")."""

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray, IntArray
from dissensus.ratings import Ratings, Scale
from dissensus.stats.common.sums import mean_by, ratio
from dissensus.stats.raters.bt500 import bt500_rejected
from dissensus.stats.raters.kurtosis import kurtosis_by
from dissensus.stats.raters.model import RaterModel
from dissensus.stats.raters.scores import RaterScores, averaged_scores, single_scores

_NORMAL_KURTOSIS = 3
_ROUNDING = 1e-10  # a variance under this share of the mean square is only rounding error


def measure_raters(ratings: Ratings, model: RaterModel) -> tuple[pd.DataFrame, FloatArray]:
    """Each rater's figures, NaN where undefined, and the correlation that all votes reach on that rater's stimuli."""
    scores = single_scores(ratings)
    averaged = averaged_scores(ratings)
    correlation, peer_correlation = _correlations_with_others(averaged, model.bias)
    columns = {
        "rater": ratings.raters,
        "n": scores.per_rater,
        "bias": model.bias,
        "bias_se": model.bias_se,
        "inconsistency": model.inconsistency,
        "completion": averaged.per_rater / scores.stimuli,
        "kurtosis": kurtosis_by(scores.rater, scores.score, scores.raters) - _NORMAL_KURTOSIS,
        "correlation": correlation,
    }
    has_repeats = len(averaged.score) < len(scores.score)
    if has_repeats:
        columns |= _repeatability(scores, ratings.scale)
    columns["bt500_rejected"] = bt500_rejected(scores).astype(int)
    return pd.DataFrame(columns), peer_correlation


def _correlations_with_others(scores: RaterScores, bias: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Pearson's r of each rater's scores with the median of everyone else's, and that of all votes on their stimuli."""
    has_others = np.bincount(scores.stimulus)[scores.stimulus] > 1
    scores = scores.take(has_others)
    order = np.lexsort((scores.score, scores.stimulus))
    score = scores.score[order]
    stimulus = scores.stimulus[order]
    rater = scores.rater[order]

    consensus = _median_of_others(score, stimulus)
    unbiased = score - bias[rater]
    own_moments = []
    peer_moments = []
    for term in (unbiased, consensus, unbiased**2, consensus**2, unbiased * consensus):
        own_moments.append(mean_by(rater, term, scores.raters))
        by_stimulus = mean_by(stimulus, term, scores.stimuli)
        peer_moments.append(mean_by(rater, by_stimulus[stimulus], scores.raters))
    return _pearson(*own_moments), _pearson(*peer_moments)


def _median_of_others(score: FloatArray, stimulus: IntArray) -> FloatArray:
    """For each score, the median of its stimulus's other scores. They come sorted by stimulus, and then by score."""
    sizes = np.bincount(stimulus, minlength=1)
    start = (np.cumsum(sizes) - sizes)[stimulus]
    own_rank = np.arange(len(score)) - start
    others = sizes[stimulus] - 1

    def other_score(rank: IntArray) -> FloatArray:
        skipping_own = np.where(rank >= own_rank, rank + 1, rank)
        return np.asarray(score[start + skipping_own])

    lower_middle = other_score((others - 1) // 2)
    upper_middle = other_score(others // 2)
    return (lower_middle + upper_middle) / 2


def _pearson(x: FloatArray, y: FloatArray, xx: FloatArray, yy: FloatArray, xy: FloatArray) -> FloatArray:
    """Pearson's r from the means of x, y and their products. NaN where either does not vary."""
    x_variance = xx - x**2
    y_variance = yy - y**2
    covariance = xy - x * y
    both_vary = (x_variance > _ROUNDING * xx) & (y_variance > _ROUNDING * yy)
    variance_product = np.where(both_vary, x_variance * y_variance, 0)
    return ratio(covariance, np.sqrt(variance_product))


def _repeatability(scores: RaterScores, scale: Scale) -> dict[str, FloatArray | IntArray]:
    """Compare each repeat with the same rater's previous trial of that stimulus."""
    order = np.argsort(scores.pair, kind="stable")
    is_repeated = np.diff(scores.pair[order]) == 0
    earlier = order[:-1][is_repeated]
    later = order[1:][is_repeated]
    rater = scores.rater[earlier]
    repeats = np.bincount(rater, minlength=scores.raters)

    first_category = scale.category(scores.score[earlier])
    second_category = scale.category(scores.score[later])
    agreement = mean_by(rater, first_category == second_category, scores.raters)

    # Cohen's kappa discounts the agreement of two trials that draw from their own histograms at random.
    shape = (scores.raters, scale.levels)
    first_counts = _histograms(rater, first_category, shape)
    second_counts = _histograms(rater, second_category, shape)
    by_chance = ratio((first_counts * second_counts).sum(axis=1), repeats**2)

    difference = np.abs(scores.score[later] - scores.score[earlier])
    return {
        "repeats": repeats,
        "kappa": ratio(agreement - by_chance, 1 - by_chance),
        "agreement": agreement,
        "mean_difference": mean_by(rater, difference, scores.raters),
    }


def _histograms(rater: IntArray, category: IntArray, shape: tuple[int, int]) -> IntArray:
    """How often each rater chose each category, shaped (raters, levels)."""
    raters, levels = shape
    counts = np.bincount(rater * levels + category, minlength=raters * levels)
    return counts.reshape(shape)
