"""Finished folds -> the files of an evaluation."""

import logging
from collections import Counter
from pathlib import Path
from typing import Any

from dissensus.data.study import Study
from dissensus.evaluation.folds import Fold
from dissensus.evaluation.results import result_warnings, summarise
from dissensus.evaluation.tables import Evaluation, prediction_table, target_table
from dissensus.files import atomic_results, plain, refuse_overwrite, write_csv, write_json, write_text
from dissensus.report.model_page import model_page
from dissensus.workflows.setup import run_record

_RESULTS = ("predictions.csv", "targets.csv", "run.json", "report.html", "metrics.json")

log = logging.getLogger(__name__)


def refuse_finished(out: Path, overwrite: bool) -> None:
    for name in reversed(_RESULTS):
        refuse_overwrite(out / name, overwrite, "overwrite=true")


def write_results(
    study: Study, folds: list[Fold], model: dict[str, Any], config: dict[str, Any], out: Path
) -> dict[str, Any]:
    """Return what metrics.json holds."""
    summary = summarise(study, folds, config["cv"]["resamples"], config["seed"])
    of_folds = _warnings(folds) + result_warnings(summary)
    for warning in of_folds:
        log.warning(warning)
    facts = {
        "model": model,
        "data": study.describe() | {"scale": vars(study.scale)},
        "curves": [fold.curve for fold in folds],
        "warnings": [*study.ratings.reading.warnings, *study.warnings, *of_folds],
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


def _warnings(folds: list[Fold]) -> list[str]:
    counts = Counter(warning for fold in folds for warning in fold.warnings)
    if len(folds) == 1:
        return sorted(counts)
    warnings = [f"{text} ({count} of {len(folds)} folds)" for text, count in sorted(counts.items())]
    hardware = sorted({fold.hardware for fold in folds if fold.hardware})
    if len(hardware) > 1:
        warnings.append(f"The folds ran on different hardware, so their rounding differs: {'; '.join(hardware)}.")
    return warnings
