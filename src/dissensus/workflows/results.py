"""Finished folds -> the files of an evaluation."""

import logging
from collections import Counter
from pathlib import Path
from typing import Any

from dissensus.data.study import Study
from dissensus.evaluation.folds import Fold
from dissensus.evaluation.results import summarise
from dissensus.evaluation.tables import Evaluation, prediction_table, target_table
from dissensus.evaluation.verdict import result_warnings
from dissensus.files import atomic_results, plain, refuse_overwrite, write_csv, write_json, write_text
from dissensus.report.evaluation.page import model_page
from dissensus.workflows.setup import run_record

_RESULTS = ("predictions.csv", "targets.csv", "run.json", "report.html", "metrics.json")

log = logging.getLogger(__name__)


def refuse_finished(out: Path, overwrite: bool) -> None:
    """Refuse a folder that holds any file of a finished evaluation, unless it may be replaced."""
    for name in reversed(_RESULTS):
        refuse_overwrite(out / name, overwrite, "overwrite=true")


def write_results(
    study: Study, folds: list[Fold], model: dict[str, Any], config: dict[str, Any], out: Path
) -> dict[str, Any]:
    """Score the folds, write all files of the evaluation to `out`, and return what metrics.json holds."""
    summary = summarise(study, folds, config["cv"]["resamples"], config["seed"])
    new_warnings = _fold_warnings(folds) + result_warnings(summary)
    for warning in new_warnings:
        log.warning(warning)

    facts = {
        "model": model,
        "data": study.describe() | {"scale": vars(study.scale)},
        "curves": [fold.curve for fold in folds],
        "warnings": [*study.ratings.reading.warnings, *study.warnings, *new_warnings],
    }
    metrics = plain(summary | facts)
    evaluation = Evaluation(metrics, prediction_table(study, folds), target_table(study, folds))
    refuse_finished(out, config["overwrite"])  # another job may have finished meanwhile
    with atomic_results(out, _RESULTS) as scratch:
        write_csv(scratch / "predictions.csv", evaluation.predictions)
        write_csv(scratch / "targets.csv", evaluation.targets)
        write_json(scratch / "run.json", run_record(study, config, model["backbone"]))
        write_text(scratch / "report.html", model_page(evaluation))
        write_json(scratch / "metrics.json", metrics)
    return dict(metrics)


def _fold_warnings(folds: list[Fold]) -> list[str]:
    """Each warning once, with the number of folds that gave it."""
    counts: Counter[str] = Counter()
    for fold in folds:
        counts.update(fold.warnings)
    if len(folds) == 1:
        return sorted(counts)

    warnings = []
    for text, count in sorted(counts.items()):
        warnings.append(f"{text} ({count} of {len(folds)} folds)")
    hardware = sorted({fold.hardware for fold in folds if fold.hardware})
    if len(hardware) > 1:
        warnings.append(f"The folds ran on different hardware, so their rounding differs: {'; '.join(hardware)}.")
    return warnings
