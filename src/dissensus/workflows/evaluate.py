"""Ratings and images -> cross-validated results, or a saved model's results on another study."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dissensus.data.folds import Split, fixed_split, k_fold
from dissensus.data.study import Study
from dissensus.errors import InputError
from dissensus.evaluation.baselines import MODEL, baselines
from dissensus.evaluation.folds import Fold
from dissensus.evaluation.results import summarise
from dissensus.evaluation.tables import Evaluation, prediction_table, target_table
from dissensus.files import atomic_results, plain, refuse_overwrite, remove, write_csv, write_json, write_text
from dissensus.models.columns import MEANINGS
from dissensus.report.model_page import model_page
from dissensus.training.fit import Fitter
from dissensus.training.settings import Settings
from dissensus.training.unfinished import UNFINISHED, keep_logs, open_unfinished
from dissensus.workflows.config import Overrides, settings_from
from dissensus.workflows.setup import build_fitter, load_study, run_record
from dissensus.workflows.transfer import apply_trained

_RESULTS = ("predictions.csv", "targets.csv", "run.json", "report.html", "metrics.json")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    repeat: int
    number: int
    split: Split

    @property
    def name(self) -> str:
        return f"repeat{self.repeat}-fold{self.number}" if self.repeat else f"fold{self.number}"


def evaluate(overrides: Overrides | Settings) -> dict[str, Any] | None:
    """Cross-validate, and return what metrics.json holds. `overrides` are as for `train`.

    Returns None where nothing is merged: with `cv.fold`, and in all but the first process under DDP.
    """
    settings = settings_from(overrides)
    out = Path(str(settings.out)).expanduser()
    for name in reversed(_RESULTS):
        refuse_overwrite(out / name, settings.overwrite, "overwrite=true")
    study = load_study(settings)
    if settings.trained:
        fold, model = apply_trained(study, settings)
        return _write(study, [fold], model, settings, out)
    jobs, work = plan(study, settings), out / f"{UNFINISHED}-evaluate"
    fitter = build_fitter(study, [job.split for job in jobs], settings)
    open_unfinished(work, settings, {"data": study.describe()["hash"], "weights": fitter.weights.identity})
    fitter.hardware.launch()
    _run([job for job in jobs if settings.cv.fold in (None, job.number)], fitter, work)
    if settings.cv.fold is not None:
        log.info(f"Fold {settings.cv.fold} is in {work}. The same command without cv.fold merges the folds.")
    if settings.cv.fold is not None or not fitter.hardware.first:
        return None
    model = {"backbone": fitter.weights.identity, "head": fitter.spec.head, "finetune": settings.model.finetune}
    metrics = _write(study, [Fold.load(work / f"{job.name}.npz") for job in jobs], model, settings, out)
    keep_logs(work, out)
    remove(work)
    return metrics


def plan(study: Study, settings: Settings) -> list[Job]:
    cv, high, jobs = settings.cv, study.targets.hvos == 1, []
    for repeat in range(cv.repeats):
        if cv.split is None:
            splits = k_fold(high, study.content, cv.folds, settings.seed + repeat)
        else:
            splits = [
                fixed_split(study.ratings.attribute(cv.split)[study.rows], high, study.content, settings.seed + repeat)
            ]
        jobs += [Job(repeat, number, split) for number, split in enumerate(splits)]
    if cv.fold not in (None, *range(len(splits))):
        raise InputError(f"cv.fold must be from 0 to {len(splits) - 1}, not {cv.fold}.")
    if unused := len(study.rows) - len(splits[0].fitting) - len(splits[0].test):
        study.warnings.append(
            f"{unused:,} images share their content with a later side of {cv.split}, and are not used."
        )
        log.warning(study.warnings[-1])
    return jobs


def _run(jobs: list[Job], fitter: Fitter, work: Path) -> None:
    finished = fitter.hardware.gather({job.name for job in jobs if (work / f"{job.name}.npz").exists()})[0]
    if finished:
        log.info(f"Skipping {len(finished)} finished folds")
    if len(finished) < len(jobs):
        fitter.prepare()
    for job in (job for job in jobs if job.name not in finished):
        split, targets = job.split, fitter.study.targets
        log.info(
            f"{job.name}: {len(split.train):,} train, {len(split.validation):,} validate, {len(split.test):,} test"
        )
        fitted = fitter.fit(split, fitter.settings.seed + job.repeat, work, job.name)
        predicted = {name: values for name, values in fitter.predict(fitted, split.test).items() if name in MEANINGS}
        predictions = {MODEL: predicted} | baselines(targets.take(split.fitting), targets.take(split.test), predicted)
        if fitter.hardware.first:
            Fold(job.repeat, job.number, split.test, predictions, fitted.curve, fitted.warnings).save(
                work / f"{job.name}.npz"
            )
            remove(work / "checkpoints" / f"{job.name}.ckpt")


def _write(study: Study, folds: list[Fold], model: dict[str, Any], settings: Settings, out: Path) -> dict[str, Any]:
    texts, counts = np.unique([warning for fold in folds for warning in fold.warnings], return_counts=True)
    of_folds = [
        text + f" ({count} of {len(folds)} folds)" * (len(folds) > 1)
        for text, count in zip(texts.tolist(), counts.tolist(), strict=True)
    ]
    for warning in of_folds:
        log.warning(warning)
    facts = {
        "model": model,
        "data": study.describe() | {"scale": vars(study.scale)},
        "curves": [fold.curve for fold in folds],
        "warnings": [*study.ratings.reading.warnings, *study.warnings, *of_folds],
    }
    metrics = plain(summarise(study, folds, settings.cv.resamples, settings.seed) | facts)
    evaluation = Evaluation(metrics, prediction_table(study, folds), target_table(study, folds))
    with atomic_results(out, _RESULTS) as scratch:
        write_csv(scratch / "predictions.csv", evaluation.predictions)
        write_csv(scratch / "targets.csv", evaluation.targets)
        write_json(scratch / "run.json", run_record(study, settings, model["backbone"]))
        write_text(scratch / "report.html", model_page(evaluation))
        write_json(scratch / "metrics.json", metrics)
    return dict(metrics)
