"""Baselines that predict disagreement from quality alone: from the true MOS, or from all that a model knows of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit, logit

from dissensus.arrays import FloatArray
from dissensus.data.study import Targets
from dissensus.evaluation.metrics import Predictions
from dissensus.stats.vos.calibration import LOGITS_PER_SD, hvos_threshold, platt
from dissensus.stats.vos.expected import mos_curve

Estimator = Callable[[Predictions], FloatArray]  # the model's outputs -> one number an image
_RIDGE_PENALTY = 1.0  # the prior precision of a weight on a term of unit variance, in images
_MIN_TERM_SD = 1e-6  # so that a constant term is not divided by 0
_PREVALENCE_RANGE = (1e-3, 0.999)  # keeps its logit finite
_PSEUDO_LABELS = 1e-3  # keeps the prevalence defined where no image has a label


@dataclass(frozen=True)
class HeldOut:
    """The model's predictions for images on the training set whose contents it had not seen, and their targets."""

    predicted: Predictions
    targets: Targets


def from_mos(seen: Targets, mos: FloatArray) -> Predictions:
    """The oracle: the training set's cubics from MOS to SD and to VOS, applied to a true MOS."""
    vos_curve = mos_curve(seen.mos, seen.vos)
    sd_curve = mos_curve(seen.mos, seen.sd)
    vos = vos_curve(mos)
    hvos = _hvos_from_vos(vos, vos_curve(seen.mos), seen)
    return {"sd": sd_curve(mos), "vos": vos} | hvos


def from_predicted_quality(seen: Targets, held_out: HeldOut, predicted: Predictions) -> Predictions:
    """The `mos_only` baseline: the best blend of two estimates, neither of which uses more than quality.

    It would not be enough to apply the study's cubics to the predicted MOS. The features can tell more of quality than
    its mean, such as that it is far from the middle. A model that knows only quality would then beat those cubics.
    """
    estimate_sd = _best_estimator("sd", seen, held_out)
    estimate_vos = _best_estimator("vos", seen, held_out)
    vos = estimate_vos(predicted)
    hvos = _hvos_from_vos(vos, estimate_vos(held_out.predicted), held_out.targets)
    return {"sd": estimate_sd(predicted), "vos": vos} | hvos


def _best_estimator(target: str, seen: Targets, held_out: HeldOut) -> Estimator:
    observed = getattr(held_out.targets, target)
    curve = mos_curve(seen.mos, getattr(seen, target))
    explained_by_mos = curve(held_out.targets.mos)
    candidates = [
        _cubic_in_predicted_mos(held_out, observed),
        _linear_in_outputs(held_out, explained_by_mos),
    ]
    return _blend(candidates, held_out, observed)


def _cubic_in_predicted_mos(held_out: HeldOut, observed: FloatArray) -> Estimator:
    curve = mos_curve(held_out.predicted["mos"].astype(float), observed)
    return lambda predicted: curve(predicted["mos"])


def _linear_in_outputs(held_out: HeldOut, explained_by_mos: FloatArray) -> Estimator:
    """Estimate the part that the true MOS explains. The predicted spreads may know more of it than `mos` does."""
    lowest_mos = held_out.predicted["mos"].min()
    mos_span = np.ptp(held_out.predicted["mos"]) or 1

    def terms(predicted: Predictions) -> FloatArray:  # (images, terms)
        position = 2 * (predicted["mos"] - lowest_mos) / mos_span - 1
        position = np.clip(position, -1, 1)
        cubic = [position, position**2, position**3]
        spreads = [predicted[name] for name in ("vos", "sd", "vos_excess") if name in predicted]
        return np.column_stack(cubic + spreads).astype(float)

    held_out_terms = terms(held_out.predicted)
    term_mean = held_out_terms.mean(axis=0)
    term_sd = np.maximum(held_out_terms.std(axis=0), _MIN_TERM_SD)
    design = (held_out_terms - term_mean) / term_sd

    gram = design.T @ design + _RIDGE_PENALTY * np.eye(design.shape[1])
    weights = np.linalg.solve(gram, design.T @ explained_by_mos) / term_sd
    intercept = explained_by_mos.mean()
    return lambda predicted: intercept + (terms(predicted) - term_mean) @ weights


def _blend(candidates: list[Estimator], held_out: HeldOut, observed: FloatArray) -> Estimator:
    """A weighted mean. No weight is negative, since a difference of the estimates could hold more than quality."""
    known = ~np.isnan(observed)
    if not known.any():
        return candidates[-1]

    def estimates(predicted: Predictions) -> FloatArray:  # (images, candidates)
        return np.column_stack([candidate(predicted) for candidate in candidates])

    mean = observed[known].mean()
    design = estimates(held_out.predicted) - mean
    weights, _ = nnls(design[known], observed[known] - mean)
    equal_weights = np.full(len(candidates), 1 / len(candidates))
    weights = weights / weights.sum() if weights.any() else equal_weights
    return lambda predicted: estimates(predicted) @ weights


def _hvos_from_vos(vos: FloatArray, calibration_vos: FloatArray, calibration_targets: Targets) -> Predictions:
    """Turn an estimate of VOS into a probability of HVOS and a label, by Platt's calibration.

    `calibration_vos` is the same estimate for the images of `calibration_targets`, which are on the training set.
    """
    labels = calibration_targets.hvos
    high = np.nansum(labels) + _PSEUDO_LABELS
    labelled = np.isfinite(labels).sum() + _PSEUDO_LABELS
    prevalence = np.clip(high / labelled, *_PREVALENCE_RANGE)
    mean, sd = _mean_and_sd(calibration_targets.vos)

    def rough_logit(estimate: FloatArray) -> FloatArray:
        return logit(prevalence) + LOGITS_PER_SD * (estimate - mean) / sd

    slope, offset = platt(rough_logit(calibration_vos), labels)

    def probability(estimate: FloatArray) -> FloatArray:
        return expit(slope * rough_logit(estimate) + offset)

    threshold = hvos_threshold(probability(calibration_vos))
    p_hvos = probability(vos)
    return {"p_hvos": p_hvos, "hvos": (p_hvos > threshold).astype(float)}


def _mean_and_sd(values: FloatArray) -> tuple[float, float]:
    """Of those that are not NaN. The SD is never 0, so that one can divide by it."""
    known = values[~np.isnan(values)]
    if not len(known):
        return 0, 1
    return known.mean(), known.std() or 1
