"""Predictions against targets. A metric that the data cannot define is NaN.

The formulas are written out, and tested against scikit-learn's, because an interval calls them thousands of times.
"""

import numpy as np
from scipy.special import rel_entr, xlogy
from scipy.stats import kendalltau

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.data.study import Targets
from dissensus.stats.histograms import shares

Predictions = dict[str, np.ndarray]  # a model's outputs, one row an image
Metrics = dict[str, float]
OBSERVED_EXCESS = "observed_excess"  # a target that depends on the fold, and so stands among the predictions
_LEAST_PROBABILITY = 1e-9
_CALIBRATION_BINS = 10


def score(predicted: Predictions, targets: Targets) -> Metrics:
    """Every metric that these predictions and targets support."""
    metrics: Metrics = {}
    for name in ("mos", "sd", "vos"):
        if name in predicted:
            metrics |= {
                f"{name}_{key}": value for key, value in agreement(predicted[name], getattr(targets, name)).items()
            }
    if "sd" in predicted:
        errors = (predicted["sd"] - targets.sd)[~np.isnan(targets.sd)]
        metrics["sd_bias"] = errors.mean() if len(errors) else np.nan
    if "mos_low" in predicted:
        metrics |= coverage(predicted["mos_low"], predicted["mos_high"], targets.mos)
    if OBSERVED_EXCESS in predicted:
        metrics["vos_excess_srcc"] = srcc(predicted["vos_excess"], predicted[OBSERVED_EXCESS])
    if "p_hvos" in predicted and (known := ~np.isnan(targets.hvos)).any():
        metrics |= classification(predicted["p_hvos"][known], predicted["hvos"][known] > 0, targets.hvos[known] > 0)
    if "probs" in predicted and targets.counts is not None:
        metrics |= distances(predicted["probs"], targets.counts)
    for name in ("psi", "rho"):
        if name in predicted:
            error = predicted[name] - getattr(targets, name)
            metrics |= {f"{name}_rmse": np.sqrt(np.mean(error**2)), f"{name}_mae": np.abs(error).mean()}
    return {name: float(value) for name, value in metrics.items()}


def agreement(predicted: FloatArray, target: FloatArray) -> Metrics:
    """PLCC and RMSE are taken as they are, with no curve fitted to the test data. `spread` is the ratio of SDs."""
    known = ~np.isnan(target)
    predicted, target = predicted[known].astype(float), target[known]
    metrics = dict.fromkeys(("srcc", "plcc", "krcc", "rmse", "spread"), np.nan)
    if len(target):
        metrics["rmse"] = np.sqrt(np.mean((predicted - target) ** 2))
    if len(target) and np.ptp(target) and np.ptp(predicted):
        metrics["srcc"], metrics["plcc"] = _pearson(_ranks(predicted), _ranks(target)), _pearson(predicted, target)
        metrics["krcc"] = (
            kendalltau(predicted, target, method="asymptotic").statistic if len(target) > 2 else metrics["srcc"]
        )
        metrics["spread"] = predicted.std() / target.std()
    return metrics


def srcc(predicted: FloatArray, target: FloatArray) -> float:
    known = ~np.isnan(target)
    if not (known.any() and np.ptp(predicted[known]) and np.ptp(target[known])):
        return np.nan
    return _pearson(_ranks(predicted[known]), _ranks(target[known]))


def coverage(low: FloatArray, high: FloatArray, mos: FloatArray) -> Metrics:
    """The share of the intervals that hold the observed MOS, and their mean width."""
    return {"mos_coverage": float(np.mean((low <= mos) & (mos <= high))), "mos_width": float(np.mean(high - low))}


def _ranks(values: FloatArray) -> FloatArray:
    _, level, ties = np.unique(values, return_inverse=True, return_counts=True)
    return (ties.cumsum() - (ties - 1) / 2)[level]


def _pearson(x: FloatArray, y: FloatArray) -> float:
    x, y = x - x.mean(), y - y.mean()
    return float(x @ y / np.sqrt((x @ x) * (y @ y)))


def classification(p: FloatArray, called: BoolArray, high: BoolArray) -> Metrics:
    """`precision`, `recall` and `f1` weigh the two classes by their size, as the VOSNet paper's table does."""
    of_high, of_low, share = _of_class(called, high), _of_class(~called, ~high), high.mean()
    predicted, observed, size = calibration_bins(p, high)
    return {
        **ranking(p, high),
        **{name: share * of_high[name] + (1 - share) * of_low[name] for name in of_high},
        **{f"hvos_{name}": value for name, value in of_high.items()},
        "hvos_brier": float(np.mean((p - high) ** 2)),
        "hvos_ece": float(np.abs(predicted - observed) @ size / size.sum()),
    }


def _of_class(called: BoolArray, actual: BoolArray) -> Metrics:
    hits, calls, members = (int(flags.sum()) for flags in (called & actual, called, actual))
    return {
        "precision": hits / max(calls, 1),
        "recall": hits / max(members, 1),
        "f1": 2 * hits / max(calls + members, 1),
    }


def ranking(p: FloatArray, high: BoolArray) -> Metrics:
    """AUC and average precision."""
    if high.all() or not high.any():
        return {"hvos_auc": np.nan, "hvos_ap": np.nan}
    hits, false = hits_by_cut(p, high)
    auc = np.trapezoid(np.append(0, hits), np.append(0, false)) / (hits[-1] * false[-1])
    return {"hvos_auc": float(auc), "hvos_ap": float(np.diff(hits, prepend=0) @ (hits / (hits + false)) / hits[-1])}


def hits_by_cut(p: FloatArray, high: BoolArray) -> tuple[FloatArray, FloatArray]:
    """True and false positives at each distinct value of `p`, the largest first."""
    level = np.unique(-p, return_inverse=True)[1]
    return np.bincount(level, high).cumsum() * 1.0, np.bincount(level, ~high).cumsum() * 1.0


def calibration_bins(p: FloatArray, high: BoolArray) -> tuple[FloatArray, FloatArray, IntArray]:
    """Mean probability, observed share and size of ten about equally full bins."""
    index = np.searchsorted(np.sort(p), p) * _CALIBRATION_BINS // len(p)
    size = np.bincount(index)
    used = size > 0
    return np.bincount(index, p)[used] / size[used], np.bincount(index, high)[used] / size[used], size[used]


def distances(probs: FloatArray, counts: IntArray) -> Metrics:
    """`nll` in nats a vote; means over the images of `emd`, in categories, and of `jsd`, in bits."""
    observed = shares(counts)
    middle = (probs + observed) / 2
    return {
        "nll": -xlogy(counts, np.maximum(probs, _LEAST_PROBABILITY)).sum() / counts.sum(),
        "emd": np.abs(np.cumsum(probs - observed, axis=1)).sum(axis=1).mean(),
        "jsd": (rel_entr(probs, middle) + rel_entr(observed, middle)).sum(axis=1).mean() / (2 * np.log(2)),
    }
