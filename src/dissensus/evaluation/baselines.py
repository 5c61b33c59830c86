"""What can be predicted without looking at the image, or from quality alone."""

import numpy as np
from scipy.special import expit, logit

from dissensus.arrays import FloatArray
from dissensus.data.study import Targets
from dissensus.evaluation.metrics import Metrics, Predictions, ranking, score
from dissensus.stats.histograms import shares
from dissensus.stats.vos.calibration import f1_threshold, platt
from dissensus.stats.vos.expected import mos_curve

MODEL, CONSTANT, MOS_ONLY, ORACLE = "model", "constant", "mos_only", "oracle"


def baselines(seen: Targets, test: Targets, predicted: Predictions) -> dict[str, Predictions]:
    """Each is fitted on `seen`. Only the oracle reads the test images' ratings, and only their MOS."""
    found = {CONSTANT: constant(seen, len(test.mos))}
    if "mos" in predicted:
        found[MOS_ONLY] = from_mos(seen, predicted["mos"])
    return found | {ORACLE: from_mos(seen, test.mos)}


def constant(seen: Targets, images: int) -> Predictions:
    """The mean of each target, the majority class, and the distribution of all votes together."""
    means = {name: np.nanmean(getattr(seen, name)) for name in ("mos", "sd", "vos", "psi", "rho")}
    means |= {"p_hvos": np.nanmean(seen.hvos), "hvos": np.nanmean(seen.hvos).round()}
    if seen.counts is not None:
        means["probs"] = shares(seen.counts.sum(axis=0) + 0.5)
    if seen.group_counts is not None:
        means["group_probs"] = shares(seen.group_counts.sum(axis=0) + 0.5)
    return {name: np.repeat(np.asarray(mean)[None], images, axis=0) for name, mean in means.items()}


def from_mos(seen: Targets, mos: FloatArray) -> Predictions:
    curve, prevalence = mos_curve(seen.mos, seen.vos), np.clip(np.nanmean(seen.hvos), 1e-3, 1 - 1e-3)

    def rough_logit(at: FloatArray) -> FloatArray:
        return logit(prevalence) + 2 * (curve(at) - np.nanmean(seen.vos)) / (np.nanstd(seen.vos) or 1)

    slope, offset = platt(rough_logit(seen.mos), seen.hvos)
    p_seen, p = (expit(slope * rough_logit(at) + offset) for at in (seen.mos, mos))
    return {
        "sd": mos_curve(seen.mos, seen.sd)(mos),
        "vos": curve(mos),
        "p_hvos": p,
        "hvos": (p > f1_threshold(p_seen)) * 1.0,
    }


def score_as(name: str, predicted: Predictions, targets: Targets) -> Metrics:
    """The constant differs a little from fold to fold, which must not count as a ranking."""
    metrics = score(predicted, targets)
    if name == CONSTANT:
        high = targets.hvos[~np.isnan(targets.hvos)] > 0
        metrics = {key: value for key, value in metrics.items() if not key.endswith(("cc", "spread"))}
        metrics |= ranking(np.zeros(len(high)), high)
    return metrics
