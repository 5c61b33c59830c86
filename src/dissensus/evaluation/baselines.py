"""What can be predicted without looking at the image, or from quality alone."""

import numpy as np

from dissensus.arrays import FloatArray
from dissensus.data.study import Targets
from dissensus.evaluation.metrics import OBSERVED_EXCESS, Metrics, Predictions, ranking, score
from dissensus.evaluation.quality_only import HeldOut, from_mos, from_predicted_quality
from dissensus.stats.common.conformal import LEVEL
from dissensus.stats.common.histograms import shares
from dissensus.stats.common.sums import ratio
from dissensus.stats.vos.expected import mos_curve
from dissensus.text import LABELS

MODEL = "model"
KNOWN_MOS = "known_mos"  # the model, given each test image's true MOS
CONSTANT = "constant"
MOS_ONLY = "mos_only"
ORACLE = "oracle"
ERRORS = ("mos_rmse", "sd_rmse", "vos_rmse", "psi_rmse", "rho_rmse", "hvos_brier", "nll", "emd", "jsd")
_PSEUDO_COUNT = 0.5  # added to each category, so that one without votes keeps a probability above 0
_NEED_VARYING_PREDICTIONS = ("cc", "spread")  # how the names of the correlations and of the ratio of SDs end


def baselines(seen: Targets, held_out: HeldOut, test: Targets, predicted: Predictions) -> dict[str, Predictions]:
    """Each baseline's predictions for the test images.

    All are fitted on the training set. Only the oracle reads the test images' ratings, and only their MOS.

    Args:
        seen: The targets of the training and validation images.
        held_out: The model's predictions for training images that it was not fitted to.
        test: The targets of the test images.
        predicted: The model's predictions for the test images.
    """
    predictions = {CONSTANT: constant(seen, len(test.mos))}
    if "mos" in predicted:
        predictions[MOS_ONLY] = from_predicted_quality(seen, held_out, predicted)
    predictions[ORACLE] = from_mos(seen, test.mos)
    return predictions


def with_observed_excess(predicted: Predictions, seen: Targets, test: Targets) -> Predictions:
    """Add what `vos_excess` is scored against: VOS less the training set's cubic in the true MOS."""
    if "vos_excess" not in predicted:
        return predicted
    expected_vos = mos_curve(seen.mos, seen.vos)
    return predicted | {OBSERVED_EXCESS: test.vos - expected_vos(test.mos)}


def constant(seen: Targets, images: int) -> Predictions:
    """The same prediction for each of `images` images.

    It is the mean of each target, the central 95% of the MOS, the majority class, and the distribution of all votes.
    """
    typical = {}
    for name in ("mos", "sd", "vos", "psi", "rho"):
        typical[name] = np.nanmean(getattr(seen, name))

    prevalence = np.nanmean(seen.hvos)
    typical["p_hvos"] = prevalence
    typical["hvos"] = prevalence.round()

    ends = [(1 - LEVEL) / 2, (1 + LEVEL) / 2]
    typical["mos_low"], typical["mos_high"] = np.quantile(seen.mos, ends)

    if seen.counts is not None:
        typical["probs"] = shares(seen.counts.sum(axis=0) + _PSEUDO_COUNT)
    if seen.group_counts is not None:
        typical["group_probs"] = shares(seen.group_counts.sum(axis=0) + _PSEUDO_COUNT)
    if seen.group_mos is not None:
        typical["group_mos"] = _group_means(seen.group_mos, typical["mos"])
    if seen.group_sd is not None:
        typical["group_sd"] = _group_means(seen.group_sd, typical["sd"])

    predictions = {}
    for name, value in typical.items():
        row = np.asarray(value)[None]
        predictions[name] = np.repeat(row, images, axis=0)
    return predictions


def _group_means(values: FloatArray, pooled_mean: float) -> FloatArray:
    """The mean of each column of (images, groups). A group without any value gets the pooled mean."""
    rated_images = np.isfinite(values).sum(axis=0)
    return ratio(np.nansum(values, axis=0), rated_images, pooled_mean)


def score_as(name: str, predicted: Predictions, targets: Targets) -> Metrics:
    """The metrics of the predictor with this name.

    The constant differs a little from fold to fold. That must not count as a ranking of the images.
    """
    metrics = score(predicted, targets)
    if name != CONSTANT:
        return metrics

    kept = {key: value for key, value in metrics.items() if not key.endswith(_NEED_VARYING_PREDICTIONS)}
    labelled = ~np.isnan(targets.hvos)
    high = targets.hvos[labelled] > 0
    all_tied = np.zeros(len(high))
    return kept | ranking(all_tied, high)


def lost_to_constant(model: Metrics, constant: Metrics, names: tuple[str, ...] = ERRORS, whose: str = "") -> list[str]:
    """A warning, if any of the model's errors is larger than the constant's. `whose` may name a group in it."""
    losses = []
    for name in names:
        error = model.get(name, np.nan)
        constant_error = constant.get(name, np.inf)
        if error > constant_error:
            label = LABELS[name].removesuffix(" ↓")
            losses.append(f"{label} {error:.4g} against {constant_error:.4g}")
    if not losses:
        return []
    return [f"The model is worse than a constant{whose}: {', '.join(losses)}. Do not rely on those outputs."]
