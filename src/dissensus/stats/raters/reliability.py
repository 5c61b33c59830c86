"""Signs of a careless rater (Cherepkova et al. 2022), and the screening of ITU-R BT.500."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings, Scale
from dissensus.stats.raters.flags import reasons_for_flags, stands_still
from dissensus.stats.raters.model import RaterModel, fit_rater_model
from dissensus.stats.raters.scores import RaterScores, averaged_scores, single_scores
from dissensus.stats.sums import mean_by, ratio, variance_by


def rater_table(ratings: Ratings, model: RaterModel | None = None) -> pd.DataFrame:
    """One row a rater. A figure that a rater's data cannot define is 0, and never a reason for a flag."""
    table, peers = measure_raters(ratings, model or fit_rater_model(ratings))
    stimuli_seen = np.rint(table["completion"].to_numpy() * len(ratings.stimuli))
    reasons = reasons_for_flags(table, stimuli_seen, peers, stands_still(single_scores(ratings), ratings.scale))
    flagged = reasons.any(axis=1).astype(int)
    names = ["; ".join(reasons.columns[row]) or "none" for row in reasons.to_numpy()]
    return table.fillna(0).assign(flagged=flagged, reasons=names)


def measure_raters(ratings: Ratings, model: RaterModel) -> tuple[pd.DataFrame, FloatArray]:
    """Each rater's figures, NaN where undefined, and the correlation that all votes reach on that rater's stimuli."""
    scores = single_scores(ratings)
    averaged = averaged_scores(ratings)
    correlation, peers = _correlations_with_others(averaged, model.bias)
    table = pd.DataFrame(
        {
            "rater": ratings.raters,
            "n": scores.per_rater,
            "bias": model.bias,
            "bias_se": model.bias_se,
            "inconsistency": model.inconsistency,
            "completion": averaged.per_rater / scores.stimuli,
            "kurtosis": _kurtosis(scores.rater, scores.score, scores.raters) - 3,
            "correlation": correlation,
            **(_repeatability(scores, ratings.scale) if len(averaged.score) < len(scores.score) else {}),
            "bt500_rejected": bt500_rejected(scores).astype(int),
        }
    )
    return table, peers


def _kurtosis(index: IntArray, values: FloatArray, size: int) -> FloatArray:
    squares = (values - mean_by(index, values, size)[index]) ** 2
    variance = mean_by(index, squares, size)
    return ratio(mean_by(index, squares**2, size), np.where(variance > 1e-12, variance**2, 0))


def _correlations_with_others(scores: RaterScores, bias: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Pearson's r of each rater's scores with the median of everyone else's, and that of all votes on their stimuli."""
    scores = scores.take(np.bincount(scores.stimulus)[scores.stimulus] > 1)
    order = np.lexsort((scores.score, scores.stimulus))
    own, stimulus, rater = scores.score[order], scores.stimulus[order], scores.rater[order]
    size = np.bincount(stimulus, minlength=1)
    start, others = (np.cumsum(size) - size)[stimulus], size[stimulus] - 1
    rank = np.arange(len(own)) - start
    median = sum(own[start + middle + (middle >= rank)] for middle in ((others - 1) // 2, others // 2)) / 2
    unbiased = own - bias[rater]
    consensus = np.asarray(median)
    terms = [unbiased, consensus, unbiased**2, consensus**2, unbiased * consensus]
    of_rater = [mean_by(rater, term, scores.raters) for term in terms]
    of_peers = [mean_by(rater, mean_by(stimulus, term, len(size))[stimulus], scores.raters) for term in terms]
    return _pearson(*of_rater), _pearson(*of_peers)


def _pearson(x: FloatArray, y: FloatArray, xx: FloatArray, yy: FloatArray, xy: FloatArray) -> FloatArray:
    """From the means of x, y and their products. NaN where either does not vary."""
    x_variance = xx - x**2
    y_variance = yy - y**2
    both_vary = (x_variance > 1e-10 * xx) & (y_variance > 1e-10 * yy)
    return ratio(xy - x * y, np.sqrt(np.where(both_vary, x_variance * y_variance, 0)))


def _repeatability(scores: RaterScores, scale: Scale) -> dict[str, FloatArray | IntArray]:
    """Compare each repeat with the same rater's previous trial of that stimulus."""
    order = np.argsort(scores.pair, kind="stable")
    repeat = np.flatnonzero(np.diff(scores.pair[order]) == 0)
    first, second, rater = scores.score[order[repeat]], scores.score[order[repeat + 1]], scores.rater[order[repeat]]
    n, categories = np.bincount(rater, minlength=scores.raters), [scale.category(trial) for trial in (first, second)]
    used = [np.bincount(rater * scale.levels + trial, minlength=len(n) * scale.levels) for trial in categories]
    chance = ratio((used[0] * used[1]).reshape(len(n), -1).sum(axis=1), n**2)
    agreement = mean_by(rater, categories[0] == categories[1], len(n))
    return {
        "repeats": n,
        "kappa": ratio(agreement - chance, 1 - chance),
        "agreement": agreement,
        "mean_difference": mean_by(rater, np.abs(second - first), len(n)),
    }


def bt500_rejected(scores: RaterScores) -> BoolArray:
    """Raters who often lie far from the mean, and about as often above it as below."""
    stimulus, size = scores.stimulus, scores.stimuli
    kurtosis, sd = _kurtosis(stimulus, scores.score, size), np.sqrt(variance_by(stimulus, scores.score, size))
    reach = np.where(sd > 1e-9, np.where((kurtosis >= 2) & (kurtosis <= 4), 2, np.sqrt(20)) * sd, np.inf)[stimulus]
    deviation = scores.score - mean_by(stimulus, scores.score, size)[stimulus]
    p, q = (np.bincount(scores.rater, sign * deviation >= reach, scores.raters) for sign in (1, -1))
    return np.asarray((p + q > 0.05 * scores.per_rater) & (np.abs(p - q) < 0.3 * (p + q)))


def screen(ratings: Ratings, rule: str | bool = "flagged", table: pd.DataFrame | None = None) -> Ratings:
    """The ratings without the "flagged" raters, or without those that "bt500" rejects."""
    removed = removed_by(rule, rater_table(ratings) if table is None else table)
    if removed.all():
        raise InputError("Screening would remove every rater. Leave out --screen.")
    keep = ~removed[single_scores(ratings).rater]
    screened = replace(ratings.select(keep), reading=deepcopy(ratings.reading))
    screened.reading.drop(f"ratings of {removed.sum()} raters removed by screening", int((~keep).sum()))
    screened.reading.drop("stimuli that only they rated", len(ratings.stimuli) - len(screened.stimuli))
    return screened


def removed_by(rule: str | bool, table: pd.DataFrame) -> BoolArray:
    rules = {"flagged": table["flagged"], "bt500": table["bt500_rejected"]}
    rule = "flagged" if rule is True else str(rule)
    if rule not in rules:
        raise InputError(f"Unknown screening '{rule}'. Choose from {', '.join(rules)}.")
    return np.asarray(rules[rule], dtype=bool)
