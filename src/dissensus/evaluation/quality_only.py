"""What quality alone tells of disagreement: given the true MOS, or given all that a model knows of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit, logit

from dissensus.arrays import FloatArray
from dissensus.data.study import Targets
from dissensus.evaluation.metrics import Predictions
from dissensus.stats.vos.calibration import f1_threshold, platt
from dissensus.stats.vos.expected import mos_curve

Estimate = Callable[[Predictions], FloatArray]
_PRIOR = 1.0  # the precision of a weight on a term of unit variance, in images


@dataclass(frozen=True)
class HeldOut:
    """The model's predictions for images on the training side whose contents it had not seen, and their targets."""

    predicted: Predictions
    targets: Targets


def from_mos(seen: Targets, mos: FloatArray) -> Predictions:
    """The study's cubics, applied to a true MOS."""
    curve = mos_curve(seen.mos, seen.vos)
    vos = curve(mos)
    return {"sd": mos_curve(seen.mos, seen.sd)(mos), "vos": vos} | _hvos_from(vos, curve(seen.mos), seen)


def from_predicted_quality(seen: Targets, held_out: HeldOut, predicted: Predictions) -> Predictions:
    """The best blend of two estimates, neither of which uses more than quality.

    The study's cubics must not simply be applied to the predicted MOS. The features can tell more of quality than its
    mean, such as that it is far from the middle. A model that knows only quality would then beat those cubics.
    """
    estimates = {}
    for name in ("sd", "vos"):
        observed = getattr(held_out.targets, name)
        explained = mos_curve(seen.mos, getattr(seen, name))(held_out.targets.mos)
        candidates = [_cubic_in_predicted_mos(held_out, observed), _linear_in_outputs(held_out, explained)]
        estimates[name] = _blend(candidates, held_out, observed)
    vos = estimates["vos"]
    found = {name: estimate(predicted) for name, estimate in estimates.items()}
    return found | _hvos_from(vos(predicted), vos(held_out.predicted), held_out.targets)


def _cubic_in_predicted_mos(held_out: HeldOut, observed: FloatArray) -> Estimate:
    curve = mos_curve(held_out.predicted["mos"].astype(float), observed)
    return lambda predicted: curve(predicted["mos"])


def _linear_in_outputs(held_out: HeldOut, explained: FloatArray) -> Estimate:
    """An estimate of the part that the true MOS explains. The predicted spreads may know of it what `mos` does not."""
    low = held_out.predicted["mos"].min()
    span = np.ptp(held_out.predicted["mos"]) or 1

    def terms(predicted: Predictions) -> FloatArray:
        position = np.clip(2 * (predicted["mos"] - low) / span - 1, -1, 1)
        spreads = [predicted[name] for name in ("vos", "sd", "vos_excess") if name in predicted]
        return np.column_stack([position, position**2, position**3, *spreads]).astype(float)

    known = terms(held_out.predicted)
    centre = known.mean(axis=0)
    spread = np.maximum(known.std(axis=0), 1e-6)
    x = (known - centre) / spread
    weights = np.linalg.solve(x.T @ x + _PRIOR * np.eye(x.shape[1]), x.T @ explained) / spread
    return lambda predicted: explained.mean() + (terms(predicted) - centre) @ weights


def _blend(candidates: list[Estimate], held_out: HeldOut, observed: FloatArray) -> Estimate:
    """The weights are never negative, since a difference of the estimates could hold more than quality."""
    known = ~np.isnan(observed)
    if not known.any():
        return candidates[-1]
    mean = observed[known].mean()
    fitted = np.column_stack([estimate(held_out.predicted) - mean for estimate in candidates])
    weights = nnls(fitted[known], observed[known] - mean)[0]
    weights = weights / weights.sum() if weights.any() else np.full(len(candidates), 1 / len(candidates))
    return lambda predicted: np.column_stack([estimate(predicted) for estimate in candidates]) @ weights


def _hvos_from(vos: FloatArray, fitted_vos: FloatArray, fitted_to: Targets) -> Predictions:
    """Platt's calibration of an estimate of VOS. `fitted_vos` is that estimate for the images of `fitted_to`."""
    prevalence = np.clip((np.nansum(fitted_to.hvos) + 1e-3) / (np.isfinite(fitted_to.hvos).sum() + 1e-3), 1e-3, 0.999)
    observed = fitted_to.vos[~np.isnan(fitted_to.vos)]
    mean, sd = (observed.mean(), observed.std() or 1) if len(observed) else (0, 1)

    def rough_logit(at: FloatArray) -> FloatArray:
        return logit(prevalence) + 2 * (at - mean) / sd

    slope, offset = platt(rough_logit(fitted_vos), fitted_to.hvos)
    threshold = f1_threshold(expit(slope * rough_logit(fitted_vos) + offset))
    p = expit(slope * rough_logit(vos) + offset)
    return {"p_hvos": p, "hvos": (p > threshold) * 1.0}
