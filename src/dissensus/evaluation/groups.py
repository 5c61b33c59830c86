"""Results on each group's own ratings."""

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray
from dissensus.data.study import Study, Targets
from dissensus.evaluation.baselines import lost_to_constant
from dissensus.evaluation.metrics import Metrics, Predictions, agreement, coverage, distances, prefixed

_ERRORS = ("mos_rmse", "sd_rmse", "nll")


def by_group(
    study: Study, targets: Targets, model: list[Predictions], constant: list[Predictions]
) -> dict[str, Metrics]:
    """Each group's metrics on the images that it rated, as means over the repeats.

    `model` and `constant` hold one entry a repeat. A model without groups is scored by its pooled outputs.
    """
    assert targets.group_weights is not None
    results = {}
    for group, name in enumerate(study.ratings.groups):
        weights = targets.group_weights[:, group]
        rated = weights > 0
        if not rated.any():
            continue

        sizes = {"images": int(rated.sum())}
        if study.ratings.n is not None:
            sizes["ratings"] = int(weights.sum())

        repeats = []
        for of_model, of_constant in zip(model, constant, strict=True):
            repeats.append(_group_metrics(group, rated, targets, of_model, of_constant))
        results[name] = sizes | pd.DataFrame(repeats).mean().to_dict()
    return results


def _group_metrics(
    group: int, rated: BoolArray, targets: Targets, model: Predictions, constant: Predictions
) -> Metrics:
    """Of one repeat. `nll_pooled` is that of the model's distribution for all raters together."""

    def for_group(predicted: Predictions, name: str) -> np.ndarray:
        if f"group_{name}" in predicted:
            return predicted[f"group_{name}"][rated, group]
        return predicted[name][rated]

    metrics: Metrics = {}
    observed = {}
    for name in ("mos", "sd"):
        observed[name] = getattr(targets, f"group_{name}")[rated, group]
        of_model = agreement(for_group(model, name), observed[name])
        of_constant = agreement(for_group(constant, name), observed[name])
        metrics |= prefixed(name, of_model)
        metrics[f"{name}_rmse_constant"] = of_constant["rmse"]

    if "group_mos_low" in model:
        low = for_group(model, "mos_low")
        high = for_group(model, "mos_high")
        metrics |= coverage(low, high, observed["mos"])

    if targets.group_counts is not None and "probs" in model:
        counts = targets.group_counts[rated, group]
        metrics |= distances(for_group(model, "probs"), counts)
        metrics["nll_pooled"] = distances(model["probs"][rated], counts)["nll"]
        for name, value in distances(for_group(constant, "probs"), counts).items():
            metrics[f"{name}_constant"] = value
    return metrics


def group_warnings(groups: dict[str, Metrics]) -> list[str]:
    """A warning for each group for which the model does worse than a constant."""
    warnings = []
    for name, metrics in groups.items():
        constant = {key: metrics.get(f"{key}_constant", np.inf) for key in _ERRORS}
        warnings += lost_to_constant(metrics, constant, _ERRORS, whose=f" for the group {name}")
    return warnings
