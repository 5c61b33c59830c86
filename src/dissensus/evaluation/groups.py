"""Results on each group's own ratings."""

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray
from dissensus.data.study import Study, Targets
from dissensus.evaluation.baselines import lost_to_constant
from dissensus.evaluation.metrics import Metrics, Predictions, agreement, coverage, distances

_ERRORS = ("mos_rmse", "sd_rmse", "nll")


def by_group(
    study: Study, targets: Targets, model: list[Predictions], constant: list[Predictions]
) -> dict[str, Metrics]:
    """`model` and `constant` hold one entry a repeat. A model without groups is scored by its pooled outputs."""
    assert targets.group_weights is not None
    found = {}
    for group, name in enumerate(study.ratings.groups):
        weights = targets.group_weights[:, group]
        rated = weights > 0
        if not rated.any():
            continue
        repeats = [_of_group(group, rated, targets, *pair) for pair in zip(model, constant, strict=True)]
        sizes = {"images": int(rated.sum())} | ({} if study.ratings.n is None else {"ratings": int(weights.sum())})
        found[name] = sizes | pd.DataFrame(repeats).mean().to_dict()
    return found


def _of_group(group: int, rated: BoolArray, targets: Targets, model: Predictions, constant: Predictions) -> Metrics:
    """`nll_pooled` is that of the model's distribution for all viewers together."""

    def own(predicted: Predictions, name: str) -> np.ndarray:
        has_own = f"group_{name}" in predicted
        return predicted[f"group_{name}"][rated, group] if has_own else predicted[name][rated]

    metrics: Metrics = {}
    observed = {name: getattr(targets, f"group_{name}")[rated, group] for name in ("mos", "sd")}
    for name, values in observed.items():
        metrics |= {f"{name}_{key}": value for key, value in agreement(own(model, name), values).items()}
        metrics[f"{name}_rmse_constant"] = agreement(own(constant, name), values)["rmse"]
    if "group_mos_low" in model:
        metrics |= coverage(own(model, "mos_low"), own(model, "mos_high"), observed["mos"])
    if targets.group_counts is not None and "probs" in model:
        votes = targets.group_counts[rated, group]
        metrics |= distances(own(model, "probs"), votes)
        metrics["nll_pooled"] = distances(model["probs"][rated], votes)["nll"]
        metrics |= {f"{key}_constant": value for key, value in distances(own(constant, "probs"), votes).items()}
    return metrics


def group_warnings(groups: dict[str, Metrics]) -> list[str]:
    warnings = []
    for name, metrics in groups.items():
        constant = {key: metrics.get(f"{key}_constant", np.inf) for key in _ERRORS}
        warnings += lost_to_constant(metrics, constant, _ERRORS, of=f" for the group {name}")
    return warnings
