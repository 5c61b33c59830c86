"""Folds -> metrics.json: the model beside its baselines and the noise ceiling."""

from typing import Any

import numpy as np
import pandas as pd

from dissensus.arrays import IntArray
from dissensus.data.study import Study
from dissensus.evaluation.baselines import CONSTANT, KNOWN_MOS, MODEL, MOS_ONLY
from dissensus.evaluation.folds import Fold, joined, tested_rows
from dissensus.evaluation.groups import by_group
from dissensus.evaluation.intervals import few_contents_note, resample
from dissensus.evaluation.metrics import Metrics, score
from dissensus.stats.vos.halves import split_half

FORMAT_VERSION = 1


def summarise(study: Study, folds: list[Fold], resamples: int, seed: int) -> dict[str, Any]:
    """The figures of metrics.json: pooled over the folds and for each, with intervals, baselines and the ceiling."""
    rows = tested_rows(folds)
    targets = study.targets.take(rows)
    content = study.content[rows]
    predictors = {name: joined(folds, name) for name in folds[0].predictions}
    repeats = predictors[MODEL]

    baselines = resample(predictors, targets, content, resamples, seed)
    model = baselines.pop(MODEL)
    known_mos = baselines.pop(KNOWN_MOS, None)
    summary = {
        "format_version": FORMAT_VERSION,
        "pooled": model.metrics,
        "intervals": model.intervals(),
        "intervals_note": few_contents_note(content),
        **_by_fold(study, folds),
        "baselines": {name: result.metrics for name, result in baselines.items()},
        "baseline_intervals": {name: result.intervals() for name, result in baselines.items()},
        "gain_over_mos_only": model.minus(baselines[MOS_ONLY]) if MOS_ONLY in baselines else {},
        "ceiling": ceiling(study, rows, seed),
        "omitted": {},
    }
    if len(repeats) > 1:
        summary["repeats"] = [score(predicted, targets) for predicted in repeats]
    if known_mos:
        summary[KNOWN_MOS] = {"pooled": known_mos.metrics, "intervals": known_mos.intervals()}
    if targets.group_weights is not None and "mos" in repeats[0]:
        summary["groups"] = by_group(study, targets, repeats, predictors[CONSTANT])
    if targets.counts is None:
        summary["omitted"] = {"nll, emd, jsd, ceiling": "a summary table has no single votes"}
    return summary


def _by_fold(study: Study, folds: list[Fold]) -> dict[str, Any]:
    """The model's metrics in each fold, and their means and SDs over the folds."""
    fold_metrics = []
    entries = []
    for fold in folds:
        metrics = score(fold.predictions[MODEL], study.targets.take(fold.rows))
        fold_metrics.append(metrics)
        entries.append({"repeat": fold.repeat, "fold": fold.number, "images": len(fold.rows), **metrics})
    table = pd.DataFrame(fold_metrics)
    return {
        "folds": entries,
        "fold_mean": table.mean().to_dict(),
        "fold_sd": table.std().to_dict(),
    }


def ceiling(study: Study, rows: IntArray, seed: int) -> Metrics:
    """What a model that knew the true values of the images in `rows` would reach against this panel's noisy ones."""
    if study.ratings.votes is None:
        return {}
    all_stimuli = np.arange(len(study.ratings.stimuli))
    tested = np.isin(all_stimuli, study.rows[rows])
    reliabilities = split_half(study.ratings, study.vos, tested, seed)

    ceilings = {}
    for name, reliability in reliabilities.items():
        ceilings[f"{name}_srcc"] = reliability.ceiling
        ceilings[f"{name}_plcc"] = reliability.ceiling
    if "vos" in reliabilities:
        prevalence = float(np.nanmean(study.targets.hvos[rows]))
        if 0 < prevalence < 1:
            ceilings["hvos_auc"] = reliabilities["vos"].auc_ceiling(prevalence)
    return ceilings
