"""Ratings and images -> cross-validated results, or a saved model's results on another study."""

import logging
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dissensus.data.folds import Split, k_fold
from dissensus.data.study import Study
from dissensus.errors import InputError
from dissensus.evaluation.folds import Fold
from dissensus.evaluation.quality_only import HeldOut
from dissensus.models.outputs import as_arrays, in_order
from dissensus.training.blueprint import Blueprint
from dissensus.training.hardware import Hardware
from dissensus.training.processes import started_as_one_of_several
from dissensus.training.recipes import recipe_for
from dissensus.training.recipes.run import Run
from dissensus.training.same_run import HARDWARE
from dissensus.training.settings import Settings
from dissensus.training.unfinished import Unfinished, holds_run, unfinished_folder
from dissensus.workflows.config import Overrides, settings_from
from dissensus.workflows.results import refuse_finished, write_results
from dissensus.workflows.scoring import beside_baselines, given_true_mos
from dissensus.workflows.setup import choose_blueprint, load_study, published_split, settings_of_run, started_run
from dissensus.workflows.transfer import apply_trained

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    repeat: int
    number: int
    split: Split

    @property
    def name(self) -> str:
        return f"repeat{self.repeat}-fold{self.number}" if self.repeat else f"fold{self.number}"


@dataclass(frozen=True)
class Outcome:
    metrics: dict[str, Any] | None  # what metrics.json holds, where the folds were merged
    validation: dict[str, float]  # means over the folds' validation images, which a sweep optimises


def evaluate(overrides: Overrides | Settings) -> dict[str, Any] | None:
    """Cross-validate, or with `trained=`, score a saved model.

    Args:
        overrides: As for `train`.

    Returns:
        What metrics.json holds. None with `cv.fold`, and under DDP in all but the first process.
        Every process returns only once the results are written.
    """
    return evaluate_and_validate(settings_from(overrides)).metrics


def evaluate_and_validate(settings: Settings) -> Outcome:
    out = Path(str(settings.out)).expanduser()
    refuse_finished(out, settings.overwrite)
    folder = unfinished_folder(out, "evaluate")
    study = load_study(settings, folder)
    if settings.trained:
        return Outcome(_score_saved_model(study, settings, out), {})

    jobs = plan(study, settings)
    splits = [job.split for job in jobs]
    blueprint = choose_blueprint(study, splits, settings, folder)
    wanted = settings_of_run(study, splits, blueprint, settings)
    all_finished = holds_run(folder, wanted) and all((folder / f"{job.name}.npz").exists() for job in jobs)
    if all_finished and settings.cv.fold is None and not started_as_one_of_several():
        log.info(f"Skipping {len(jobs)} finished folds")  # so this needs none of the trainer's hardware
        work = Unfinished.claim(folder, wanted, overwrite=False)
        try:
            return _merge(study, blueprint, jobs, settings, work)
        finally:
            work.release()

    with started_run(study, splits, blueprint, settings, folder) as run:
        processes = run.hardware.processes
        own = [job for job in jobs if settings.cv.fold in (None, job.number)]
        _run_missing(run, own)
        if settings.cv.fold is not None:
            log.info(f"Fold {settings.cv.fold} is in {folder}. The same command without cv.fold merges the folds.")
            return Outcome(None, processes.on_first(lambda: _mean_validation(_load_folds(run.work, own))))
        outcome = processes.on_first(lambda: _merge(study, blueprint, jobs, settings, run.work))
    return outcome if processes.first else Outcome(None, outcome.validation)


def plan(study: Study, settings: Settings) -> list[Job]:
    cv = settings.cv
    jobs = []
    for repeat in range(cv.repeats):
        seed = settings.seed + repeat
        if cv.split is None:
            splits = k_fold(study.high, study.content, cv.folds, seed)
        else:
            splits = [published_split(study, cv.split, seed)]
        jobs += [Job(repeat, number, split) for number, split in enumerate(splits)]
    if cv.fold not in (None, *range(len(splits))):
        raise InputError(f"cv.fold must be from 0 to {len(splits) - 1}, not {cv.fold}.")
    return jobs


def _run_missing(run: Run, jobs: list[Job]) -> None:
    finished = run.hardware.processes.on_first(lambda: {job.name for job in jobs if run.work.fold(job.name).exists()})
    if finished:
        log.info(f"Skipping {len(finished)} finished folds")
    missing = [job for job in jobs if job.name not in finished]
    if missing:
        recipe_for(run).prepare(run)
    for job in missing:
        _run_fold(run, job)


def _run_fold(run: Run, job: Job) -> None:
    split = job.split
    targets = run.study.targets
    log.info(f"{job.name}: {len(split.train):,} train, {len(split.validation):,} validate, {len(split.test):,} test")
    fitted = recipe_for(run).fit(run, run.data(split, run.settings.seed + job.repeat), job.name)
    predicted = as_arrays(in_order(run.outputs(fitted.module, split.test)))
    seen = targets.take(split.fitting)
    test = targets.take(split.test)
    held_out = HeldOut(as_arrays(in_order(fitted.held_out)), targets.take(fitted.rows))
    predictions = beside_baselines(predicted, seen, held_out, test)
    predictions |= given_true_mos(fitted.module.readout, predicted, seen, test)
    fold = Fold(
        job.repeat,
        job.number,
        split.test,
        predictions,
        fitted.curve,
        fitted.warnings,
        validation=fitted.metrics,
        hardware=str(run.hardware),
        run=run.work.stamp,
    )

    def save() -> None:
        run.work.check_claim()
        fold.save(run.work.fold(job.name))
        run.work.remove_checkpoints(job.name)

    run.hardware.processes.on_first(save)


def _load_folds(work: Unfinished, jobs: list[Job]) -> list[Fold]:
    folds = [Fold.load(work.fold(job.name)) for job in jobs]
    for job, fold in zip(jobs, folds, strict=True):
        work.check_stamp(work.fold(job.name), fold.run)
        if not np.array_equal(fold.rows, job.split.test):
            raise InputError(
                f"{work.fold(job.name)} tests other images than {job.name} does here, as happens between versions of "
                f"scikit-learn. Merge where the folds were run, or delete {work.folder} to start anew."
            )
    return folds


def _mean_validation(folds: list[Fold]) -> dict[str, float]:
    shared = set.intersection(*(set(fold.validation) for fold in folds))
    return {name: float(np.mean([fold.validation[name] for fold in folds])) for name in shared}


def _merge(study: Study, blueprint: Blueprint, jobs: list[Job], settings: Settings, work: Unfinished) -> Outcome:
    folds = _load_folds(work, jobs)
    model = {"backbone": blueprint.identity, "head": blueprint.spec.head, "finetune": settings.model.finetune}
    config = asdict(settings)
    for key in HARDWARE & work.settings.keys():  # the record is of the run, and not of the node that merged it
        config["trainer"][key.removeprefix("trainer.")] = work.settings[key]
    metrics = write_results(study, folds, model, config, work.folder.parent)
    work.finish()
    return Outcome(metrics, _mean_validation(folds))


def _score_saved_model(study: Study, settings: Settings, out: Path) -> dict[str, Any] | None:
    hardware = Hardware(settings.trainer)
    with hardware.running() as processes:
        fold, model = apply_trained(study, settings, hardware)
        metrics = processes.on_first(lambda: write_results(study, [fold], model, asdict(settings), out))
    return metrics if processes.first else None
