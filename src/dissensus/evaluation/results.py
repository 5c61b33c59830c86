"""Folds -> metrics.json: the model beside its baselines and the noise ceiling."""

from typing import Any

import numpy as np
import pandas as pd

from dissensus.arrays import IntArray
from dissensus.data.study import Study
from dissensus.evaluation.baselines import CONSTANT, KNOWN_MOS, MODEL, MOS_ONLY, lost_to_constant
from dissensus.evaluation.folds import Fold, joined, tested_rows
from dissensus.evaluation.groups import by_group, group_warnings
from dissensus.evaluation.intervals import few_contents_note, resample
from dissensus.evaluation.metrics import Metrics, score
from dissensus.stats.conformal import LEVEL
from dissensus.stats.vos.uncertainty import split_half

FORMAT_VERSION = 1


def summarise(study: Study, folds: list[Fold], resamples: int, seed: int) -> dict[str, Any]:
    rows = tested_rows(folds)
    predictors, targets = {who: joined(folds, who) for who in folds[0].predictions}, study.targets.take(rows)
    results = resample(predictors, targets, study.content[rows], resamples, seed)
    model, each = results.pop(MODEL), [score(fold.predictions[MODEL], study.targets.take(fold.rows)) for fold in folds]
    known_mos = results.pop(KNOWN_MOS, None)
    summary = {
        "format_version": FORMAT_VERSION,
        "pooled": model.metrics,
        "intervals": model.intervals(),
        "intervals_note": few_contents_note(study.content[rows]),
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
    if known_mos:
        summary[KNOWN_MOS] = {"pooled": known_mos.metrics, "intervals": known_mos.intervals()}
    if targets.group_weights is not None and "mos" in predictors[MODEL][0]:
        summary["groups"] = by_group(study, targets, predictors[MODEL], predictors[CONSTANT])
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


def result_warnings(summary: dict[str, Any]) -> list[str]:
    """Where the model loses to the constant, or its intervals are clearly too narrow."""
    pooled = summary["pooled"]
    warnings = lost_to_constant(pooled, summary["baselines"][CONSTANT]) + group_warnings(summary.get("groups", {}))
    if "mos_coverage" in pooled and summary["intervals"]["mos_coverage"][1] < LEVEL:
        warnings.append(f"The 95% intervals hold the MOS of only {pooled['mos_coverage']:.0%} of these images.")
    return warnings
