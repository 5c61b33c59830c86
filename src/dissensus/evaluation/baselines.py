"""What can be predicted without looking at the image, or from quality alone."""

import numpy as np

from dissensus.data.study import Targets
from dissensus.evaluation.metrics import OBSERVED_EXCESS, Metrics, Predictions, ranking, score
from dissensus.evaluation.quality_only import HeldOut, from_mos, from_predicted_quality
from dissensus.stats.conformal import LEVEL
from dissensus.stats.histograms import shares
from dissensus.stats.sums import ratio
from dissensus.stats.vos.expected import mos_curve

MODEL = "model"
KNOWN_MOS = "known_mos"  # the model, given each test image's true MOS
CONSTANT = "constant"
MOS_ONLY = "mos_only"
ORACLE = "oracle"
ERRORS = ("mos_rmse", "sd_rmse", "vos_rmse", "psi_rmse", "rho_rmse", "hvos_brier", "nll", "emd", "jsd")


def baselines(seen: Targets, held_out: HeldOut, test: Targets, predicted: Predictions) -> dict[str, Predictions]:
    """Each is fitted on the training side. Only the oracle reads the test images' ratings, and only their MOS."""
    found = {CONSTANT: constant(seen, len(test.mos))}
    if "mos" in predicted:
        found[MOS_ONLY] = from_predicted_quality(seen, held_out, predicted)
    return found | {ORACLE: from_mos(seen, test.mos)}


def with_observed_excess(predicted: Predictions, seen: Targets, test: Targets) -> Predictions:
    """Add what `vos_excess` is scored against: VOS less the training side's cubic in the true MOS."""
    if "vos_excess" not in predicted:
        return predicted
    return predicted | {OBSERVED_EXCESS: test.vos - mos_curve(seen.mos, seen.vos)(test.mos)}


def constant(seen: Targets, images: int) -> Predictions:
    """The mean of each target, the central 95% of the MOS, the majority class, and the distribution of all votes."""
    means = {name: np.nanmean(getattr(seen, name)) for name in ("mos", "sd", "vos", "psi", "rho")}
    means |= {"p_hvos": np.nanmean(seen.hvos), "hvos": np.nanmean(seen.hvos).round()}
    means["mos_low"], means["mos_high"] = np.quantile(seen.mos, [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
    if seen.counts is not None:
        means["probs"] = shares(seen.counts.sum(axis=0) + 0.5)
    if seen.group_counts is not None:
        means["group_probs"] = shares(seen.group_counts.sum(axis=0) + 0.5)
    for name, values in (("mos", seen.group_mos), ("sd", seen.group_sd)):
        if values is not None:
            means[f"group_{name}"] = ratio(np.nansum(values, axis=0), np.isfinite(values).sum(axis=0), means[name])
    return {name: np.repeat(np.asarray(mean)[None], images, axis=0) for name, mean in means.items()}


def score_as(name: str, predicted: Predictions, targets: Targets) -> Metrics:
    """The constant differs a little from fold to fold, which must not count as a ranking."""
    metrics = score(predicted, targets)
    if name == CONSTANT:
        high = targets.hvos[~np.isnan(targets.hvos)] > 0
        metrics = {key: value for key, value in metrics.items() if not key.endswith(("cc", "spread"))}
        metrics |= ranking(np.zeros(len(high)), high)
    return metrics


def lost_to_constant(model: Metrics, constant: Metrics, names: tuple[str, ...] = ERRORS, of: str = "") -> list[str]:
    """A warning, if any of the model's errors is larger than the constant's."""
    lost = [name for name in names if name in model and model[name] > constant.get(name, np.inf)]
    if not lost:
        return []
    figures = ", ".join(f"{name} {model[name]:.4g} against {constant[name]:.4g}" for name in lost)
    return [f"The model is worse than a constant{of}: {figures}. Do not rely on those outputs."]
