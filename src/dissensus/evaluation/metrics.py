"""Predictions against targets. A metric that the data cannot define is NaN.

The formulas are written out, and tested against scikit-learn's, because an interval calls them thousands of times.
"""

from inspect import unwrap

import numpy as np
from scipy.special import rel_entr, xlogy
from scipy.stats import kendalltau

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.data.study import Targets
from dissensus.stats.common.histograms import shares

Predictions = dict[str, np.ndarray]  # a model's outputs, one row an image
Metrics = dict[str, float]
OBSERVED_EXCESS = "observed_excess"  # a target that depends on the fold, and so stands among the predictions
_MIN_PROBABILITY = 1e-9  # keeps the log-likelihood finite
_CALIBRATION_BINS = 10
_kendalltau = unwrap(kendalltau)  # without SciPy's handling of axes and NaN, which takes longer than the statistic


def score(predicted: Predictions, targets: Targets) -> Metrics:
    """Every metric that these predictions and targets support."""
    metrics: Metrics = {}
    for name in ("mos", "sd", "vos"):
        if name in predicted:
            observed = getattr(targets, name)
            metrics |= prefixed(name, agreement(predicted[name], observed))
    if "sd" in predicted:
        metrics["sd_bias"] = _bias(predicted["sd"], targets.sd)
    if "mos_low" in predicted:
        metrics |= coverage(predicted["mos_low"], predicted["mos_high"], targets.mos)
    if OBSERVED_EXCESS in predicted:
        metrics["vos_excess_srcc"] = srcc(predicted["vos_excess"], predicted[OBSERVED_EXCESS])
    if "p_hvos" in predicted:
        metrics |= _hvos_metrics(predicted, targets.hvos)
    if "probs" in predicted and targets.counts is not None:
        metrics |= distances(predicted["probs"], targets.counts)
    for name in ("psi", "rho"):
        if name in predicted:
            errors = predicted[name] - getattr(targets, name)
            metrics[f"{name}_rmse"] = _root_mean_square(errors)
            metrics[f"{name}_mae"] = np.abs(errors).mean()
    return {name: float(value) for name, value in metrics.items()}


def chance(name: str, prevalence: float = np.nan) -> float | None:
    """What a random order of the images scores, or None if the metric is not one of order.

    `prevalence` is the share of HVOS images, which only the average precision needs.
    """
    if name.endswith(("_srcc", "_plcc", "_krcc")):
        return 0.0
    return {"hvos_auc": 0.5, "hvos_ap": prevalence}.get(name)


def prefixed(prefix: str, metrics: Metrics) -> Metrics:
    """The same metrics under the names `PREFIX_NAME`."""
    return {f"{prefix}_{name}": value for name, value in metrics.items()}


def _bias(predicted: FloatArray, target: FloatArray) -> float:
    known = ~np.isnan(target)
    errors = (predicted - target)[known]
    return errors.mean() if len(errors) else np.nan


def _root_mean_square(errors: FloatArray) -> float:
    return np.sqrt(np.mean(errors**2))


def _hvos_metrics(predicted: Predictions, hvos: FloatArray) -> Metrics:
    labelled = ~np.isnan(hvos)
    if not labelled.any():
        return {}
    p_hvos = predicted["p_hvos"][labelled]
    predicted_high = predicted["hvos"][labelled] > 0
    high = hvos[labelled] > 0
    return classification(p_hvos, predicted_high, high)


def agreement(predicted: FloatArray, target: FloatArray) -> Metrics:
    """SRCC, PLCC, KRCC, RMSE, and `spread`, which is the predictions' SD over the targets'.

    No curve is fitted to the test data before PLCC and RMSE are taken. Targets that are NaN are skipped.
    """
    known = ~np.isnan(target)
    predicted = predicted[known].astype(float)
    target = target[known]

    metrics = dict.fromkeys(("srcc", "plcc", "krcc", "rmse", "spread"), np.nan)
    if not len(target):
        return metrics
    metrics["rmse"] = _root_mean_square(predicted - target)
    if not (np.ptp(target) and np.ptp(predicted)):
        return metrics

    metrics["srcc"] = _pearson(_ranks(predicted), _ranks(target))
    metrics["plcc"] = _pearson(predicted, target)
    if len(target) == 2:  # SciPy's asymptotic method needs three images, and for two the rank correlations are equal
        metrics["krcc"] = metrics["srcc"]
    elif not np.isnan(predicted).any():
        metrics["krcc"] = _kendalltau(predicted, target, method="asymptotic").statistic
    metrics["spread"] = predicted.std() / target.std()
    return metrics


def srcc(predicted: FloatArray, target: FloatArray) -> float:
    """Spearman's rank correlation. Targets that are NaN are skipped."""
    known = ~np.isnan(target)
    predicted = predicted[known]
    target = target[known]
    both_vary = known.any() and np.ptp(predicted) and np.ptp(target)
    if not both_vary:
        return np.nan
    return _pearson(_ranks(predicted), _ranks(target))


def coverage(low: FloatArray, high: FloatArray, mos: FloatArray) -> Metrics:
    """The share of the intervals that hold the observed MOS, and their mean width."""
    covered = (low <= mos) & (mos <= high)
    return {
        "mos_coverage": float(np.mean(covered)),
        "mos_width": float(np.mean(high - low)),
    }


def _ranks(values: FloatArray) -> FloatArray:
    """From 1. Equal values share their mean rank."""
    _, distinct_index, ties = np.unique(values, return_inverse=True, return_counts=True)
    mean_ranks = ties.cumsum() - (ties - 1) / 2
    return mean_ranks[distinct_index]


def _pearson(x: FloatArray, y: FloatArray) -> float:
    x = x - x.mean()
    y = y - y.mean()
    norms = np.sqrt((x @ x) * (y @ y))
    return float(x @ y / norms)


def classification(p_hvos: FloatArray, predicted_high: BoolArray, high: BoolArray) -> Metrics:
    """The metrics of the HVOS label: its ranking, the decisions, and the calibration of the probabilities.

    `precision`, `recall` and `f1` weigh the two classes by their size, as the VOSNet paper's table appears to.
    With the prefix `hvos_` they are those of the HVOS class.
    """
    metrics = ranking(p_hvos, high)

    of_high = _class_metrics(predicted_high, high)
    of_low = _class_metrics(~predicted_high, ~high)
    prevalence = high.mean()
    for name in of_high:
        metrics[name] = prevalence * of_high[name] + (1 - prevalence) * of_low[name]
    metrics |= prefixed("hvos", of_high)
    metrics["hvos_flagged"] = float(predicted_high.mean())

    mean_probability, observed_share, sizes = calibration_bins(p_hvos, high)
    gaps = np.abs(mean_probability - observed_share)
    metrics["hvos_brier"] = float(np.mean((p_hvos - high) ** 2))
    metrics["hvos_ece"] = float(gaps @ sizes / sizes.sum())
    return metrics


def _class_metrics(predicted: BoolArray, actual: BoolArray) -> Metrics:
    true_positives = int((predicted & actual).sum())
    predicted_positives = int(predicted.sum())
    positives = int(actual.sum())
    return {
        "precision": true_positives / max(predicted_positives, 1),
        "recall": true_positives / max(positives, 1),
        "f1": 2 * true_positives / max(predicted_positives + positives, 1),
    }


def ranking(p_hvos: FloatArray, high: BoolArray) -> Metrics:
    """The area under the ROC curve, and the average precision."""
    if high.all() or not high.any():
        return {"hvos_auc": np.nan, "hvos_ap": np.nan}
    true_positives, false_positives = positives_by_threshold(p_hvos, high)
    positives = true_positives[-1]
    negatives = false_positives[-1]

    area = np.trapezoid(np.append(0, true_positives), np.append(0, false_positives))
    precision = true_positives / (true_positives + false_positives)
    newly_recalled = np.diff(true_positives, prepend=0)
    return {
        "hvos_auc": float(area / (positives * negatives)),
        "hvos_ap": float(newly_recalled @ precision / positives),
    }


def positives_by_threshold(p_hvos: FloatArray, high: BoolArray) -> tuple[FloatArray, FloatArray]:
    """The numbers of true and of false positives at each distinct value of `p_hvos`, the largest first."""
    _, cut = np.unique(-p_hvos, return_inverse=True)
    true_positives = np.bincount(cut, high).cumsum()
    false_positives = np.bincount(cut, ~high).cumsum()
    return true_positives.astype(float), false_positives.astype(float)


def calibration_bins(p_hvos: FloatArray, high: BoolArray) -> tuple[FloatArray, FloatArray, IntArray]:
    """The mean probability, the observed share of HVOS, and the size of ten about equally full bins."""
    rank = np.searchsorted(np.sort(p_hvos), p_hvos)  # equal probabilities share one, and so share a bin
    bin_index = rank * _CALIBRATION_BINS // len(p_hvos)
    sizes = np.bincount(bin_index)
    used = sizes > 0
    mean_probability = np.bincount(bin_index, p_hvos)[used] / sizes[used]
    observed_share = np.bincount(bin_index, high)[used] / sizes[used]
    return mean_probability, observed_share, sizes[used]


def distances(probs: FloatArray, counts: IntArray) -> Metrics:
    """How far predicted distributions lie from the votes. Both are shaped (images, levels).

    `nll` is the negative log-likelihood in nats a vote. `emd`, the earth mover's distance in categories, and `jsd`,
    the Jensen-Shannon divergence in bits, are means over the images.
    """
    observed = shares(counts)
    log_likelihood = xlogy(counts, np.maximum(probs, _MIN_PROBABILITY)).sum()
    cumulative_gaps = np.abs(np.cumsum(probs - observed, axis=1))
    mixture = (probs + observed) / 2
    divergences = rel_entr(probs, mixture) + rel_entr(observed, mixture)
    return {
        "nll": -log_likelihood / counts.sum(),
        "emd": cumulative_gaps.sum(axis=1).mean(),
        "jsd": divergences.sum(axis=1).mean() / (2 * np.log(2)),
    }
