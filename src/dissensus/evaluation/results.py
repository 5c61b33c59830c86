"""Folds -> metrics.json: the model beside its baselines and the noise ceiling."""

from typing import Any

import numpy as np
import pandas as pd

from dissensus.arrays import IntArray
from dissensus.data.study import Study
from dissensus.evaluation.baselines import CONSTANT, MODEL, MOS_ONLY
from dissensus.evaluation.folds import Fold, joined, tested_rows
from dissensus.evaluation.intervals import resample
from dissensus.evaluation.metrics import Metrics, Predictions, agreement, distances, score
from dissensus.stats.histograms import shares
from dissensus.stats.vos.uncertainty import split_half

FORMAT_VERSION = 1


def summarise(study: Study, folds: list[Fold], resamples: int, seed: int) -> dict[str, Any]:
    rows = tested_rows(folds)
    predictors, targets = {who: joined(folds, who) for who in folds[0].predictions}, study.targets.take(rows)
    results = resample(predictors, targets, study.content[rows], resamples, seed)
    model, each = results.pop(MODEL), [score(fold.predictions[MODEL], study.targets.take(fold.rows)) for fold in folds]
    summary = {
        "format_version": FORMAT_VERSION,
        "pooled": model.metrics,
        "intervals": model.intervals(),
        "folds": [
            {"repeat": fold.repeat, "fold": fold.number, "images": len(fold.rows), **metrics}
            for fold, metrics in zip(folds, each, strict=True)
        ],
        "fold_mean": pd.DataFrame(each).mean().to_dict(),
        "fold_sd": pd.DataFrame(each).std().to_dict(),
        "baselines": {name: result.metrics for name, result in results.items()},
        "baseline_intervals": {name: result.intervals() for name, result in results.items()},
        "gain_over_mos_only": model.minus(results[MOS_ONLY]) if MOS_ONLY in results else {},
        "ceiling": ceiling(study, rows, seed),
        "omitted": {},
    }
    if len(predictors[MODEL]) > 1:
        summary["repeats"] = [score(predicted, targets) for predicted in predictors[MODEL]]
    if targets.group_counts is not None and "probs" in predictors[MODEL][0]:
        summary["groups"] = _by_group(study, targets.group_counts, predictors[MODEL], predictors[CONSTANT])
    if targets.counts is None:
        summary["omitted"] = {"nll, emd, jsd, ceiling": "a summary table has no single votes"}
    return summary


def ceiling(study: Study, rows: IntArray, seed: int) -> Metrics:
    """What a model that knew each image's true values would reach against this panel's noisy ones."""
    if study.ratings.votes is None:
        return {}
    halves = split_half(
        study.ratings, study.vos, np.isin(np.arange(len(study.ratings.stimuli)), study.rows[rows]), seed
    )
    found = {f"{name}_{kind}": half.ceiling for name, half in halves.items() for kind in ("srcc", "plcc")}
    if "vos" in halves and 0 < (prevalence := float(np.nanmean(study.targets.hvos[rows]))) < 1:
        found["hvos_auc"] = halves["vos"].auc_ceiling(prevalence)
    return found


def _by_group(
    study: Study, counts: IntArray, model: list[Predictions], constant: list[Predictions]
) -> dict[str, Metrics]:
    """On each group's own votes. `nll_pooled` is that of the model's distribution for all viewers together."""
    found, values = {}, study.scale.values
    for group, name in enumerate(study.ratings.groups):
        rated = counts[:, group].any(axis=1)
        if not rated.any():
            continue
        votes, each = counts[rated, group], []
        for predicted, plain in zip(model, constant, strict=True):
            pooled = predicted["probs"][rated]
            own = predicted["group_probs"][rated, group] if "group_probs" in predicted else pooled
            each.append(
                {f"mos_{key}": value for key, value in agreement(own @ values, shares(votes) @ values).items()}
                | distances(own, votes)
                | {"nll_pooled": distances(pooled, votes)["nll"]}
                | {"nll_constant": distances(plain["group_probs"][rated, group], votes)["nll"]}
            )
        found[name] = {"images": int(rated.sum()), "ratings": int(votes.sum())} | pd.DataFrame(each).mean().to_dict()
    return found
