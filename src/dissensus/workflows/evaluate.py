"""Ratings and images -> cross-validated results, or a saved model's results on another study."""

import logging
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dissensus.data.splits import Split, k_fold
from dissensus.data.study import Study
from dissensus.errors import InputError
from dissensus.evaluation.folds import Fold
from dissensus.evaluation.quality_only import HeldOut
from dissensus.models.outputs import as_arrays, in_order
from dissensus.training.blueprint import Blueprint
from dissensus.training.runs import recipes
from dissensus.training.runs.fingerprint import HARDWARE
from dissensus.training.runs.hardware import Hardware
from dissensus.training.runs.processes import started_as_one_of_several
from dissensus.training.runs.run import Run
from dissensus.training.runs.work_folder import WorkFolder, holds_run, unfinished_folder
from dissensus.training.settings import Settings
from dissensus.workflows.config import Overrides, settings_from
from dissensus.workflows.results import refuse_finished, write_results
from dissensus.workflows.scoring import beside_baselines, given_true_mos
from dissensus.workflows.setup import choose_blueprint, load_study, published_split, settings_of_run, started_run
from dissensus.workflows.transfer import apply_trained

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FoldJob:
    """One fold that is to be fitted and tested."""

    repeat: int
    number: int
    split: Split

    @property
    def name(self) -> str:
        """The name of its results file, logs and checkpoints."""
        if self.repeat:
            return f"repeat{self.repeat}-fold{self.number}"
        return f"fold{self.number}"


@dataclass(frozen=True)
class Outcome:
    """What one call of `evaluate` found."""

    metrics: dict[str, Any] | None  # what metrics.json holds, where the folds were merged
    validation: dict[str, float]  # means over the folds' validation images, which a sweep optimises


def evaluate(overrides: Overrides | Settings) -> dict[str, Any] | None:
    """Cross-validate a model on a study, or with `trained=`, score a saved model on it.

    The folds are those of Lou et al. 2024, section 4.2: one tests, one validates, the rest train, and the HVOS images
    are spread evenly. Unlike there, images of one content stay in one fold, the default frozen model is fitted to the
    validation fold too, and the main figures are pooled over all test images. Means over the folds are given as well.

    It writes metrics.json, predictions.csv, targets.csv, run.json and report.html to `out`. A run that was stopped goes
    on from its finished folds when it is called again with the same settings.

    Args:
        overrides: The settings, as for `train`. Those under `cv.` choose the splits: `cv.folds`, `cv.repeats`, a fixed
            `cv.split`, or one `cv.fold` alone. docs/settings.md lists every key.

    Returns:
        What metrics.json holds: the `pooled` metrics with their 95% `intervals`; `folds`, `fold_mean` and `fold_sd`;
        the `baselines`, and the model's `gain_over_mos_only`; the noise `ceiling`; the learning `curves`; `warnings`;
        and where they apply, `known_mos`, `groups` and `repeats`. It is None with `cv.fold`, and under DDP in all but
        the first process. Every process returns only once the results are written.

    Raises:
        InputError: If a setting or the study cannot be used, or `out` holds results or an unfinished run with other
            settings.

    Example:
        >>> import dissensus
        >>> settings = {
        ...     "data.ratings": "runs/demo/study/ratings.csv",  # simulated ratings
        ...     "data.images": "runs/demo/study/images",
        ...     "data.stimuli": "runs/demo/study/stimuli.csv",
        ...     "data.content": "reference",
        ...     "backbone": "resnet18",
        ...     "cv.folds": 3,
        ...     "cv.resamples": 20,
        ...     "out": "runs/cv",
        ... }
        >>> metrics = dissensus.evaluate(settings)
        >>> len(metrics["folds"])
        3
        >>> metrics["pooled"]["mos_rmse"] < metrics["baselines"]["constant"]["mos_rmse"]
        True
    """
    outcome = evaluate_and_validate(settings_from(overrides))
    return outcome.metrics


def evaluate_and_validate(settings: Settings) -> Outcome:
    """Do the work of `evaluate`, and also give the validation metrics that a sweep optimises."""
    out = Path(str(settings.out)).expanduser()
    refuse_finished(out, settings.overwrite)
    folder = unfinished_folder(out, "evaluate")
    study = load_study(settings, folder)
    if settings.trained:
        return Outcome(_score_saved_model(study, settings, out), {})
    return _cross_validate(study, settings, folder)


def _cross_validate(study: Study, settings: Settings, folder: Path) -> Outcome:
    """Run the folds that `folder` still lacks, and merge them unless only one was asked for."""
    jobs = plan_folds(study, settings)
    splits = [job.split for job in jobs]
    blueprint = choose_blueprint(study, splits, settings, folder)
    only_fold = settings.cv.fold

    # Merging alone needs none of the trainer's hardware, so that it also works on a login node.
    wanted = settings_of_run(study, splits, blueprint, settings)
    fold_files = [folder / f"{job.name}.npz" for job in jobs]
    all_finished = holds_run(folder, wanted) and all(file.exists() for file in fold_files)
    if all_finished and only_fold is None and not started_as_one_of_several():
        log.info(f"Skipping {len(jobs)} finished folds")
        work = WorkFolder.claim(folder, wanted, overwrite=False)
        try:
            return _merge(study, blueprint, jobs, settings, work)
        finally:
            work.release()

    with started_run(study, splits, blueprint, settings, folder) as run:
        processes = run.hardware.processes
        own_jobs = [job for job in jobs if only_fold in (None, job.number)]
        _run_missing(run, own_jobs)
        if only_fold is not None:
            log.info(f"Fold {only_fold} is in {folder}. The same command without cv.fold merges the folds.")
            validation = processes.on_first(lambda: _mean_validation(_load_folds(run.work, own_jobs)))
            return Outcome(None, validation)
        outcome = processes.on_first(lambda: _merge(study, blueprint, jobs, settings, run.work))
    return outcome if processes.first else Outcome(None, outcome.validation)


def plan_folds(study: Study, settings: Settings) -> list[FoldJob]:
    """Every fold of every repeat."""
    cv = settings.cv
    jobs = []
    for repeat in range(cv.repeats):
        seed = settings.seed + repeat
        if cv.split is None:
            splits = k_fold(study.high, study.content, cv.folds, seed)
        else:
            splits = [published_split(study, cv.split, seed)]
        jobs += [FoldJob(repeat, number, split) for number, split in enumerate(splits)]
    if cv.fold is not None and cv.fold not in range(len(splits)):
        raise InputError(f"cv.fold must be from 0 to {len(splits) - 1}, not {cv.fold}.")
    return jobs


def _run_missing(run: Run, jobs: list[FoldJob]) -> None:
    def find_finished() -> set[str]:
        return {job.name for job in jobs if run.work.fold(job.name).exists()}

    finished = run.hardware.processes.on_first(find_finished)
    if finished:
        log.info(f"Skipping {len(finished)} finished folds")
    missing = [job for job in jobs if job.name not in finished]
    if missing:
        recipes.prepare(run)
    for job in missing:
        fold = _fit_and_test(run, job)
        run.hardware.processes.on_first(partial(_save_fold, run.work, job.name, fold))


def _fit_and_test(run: Run, job: FoldJob) -> Fold:
    split = job.split
    sets = {"train": split.train, "validate": split.validation, "test": split.test}
    sizes = [f"{len(rows):,} {name}" for name, rows in sets.items()]
    log.info(f"{job.name}: {', '.join(sizes)}")

    fitted = recipes.fit(run, split, run.settings.seed + job.repeat, job.name)
    predicted = as_arrays(in_order(run.outputs(fitted.module, split.test)))

    targets = run.study.targets
    seen = targets.take(split.fitting)
    test = targets.take(split.test)
    held_out = HeldOut(as_arrays(in_order(fitted.held_out)), targets.take(fitted.rows))
    predictions = beside_baselines(predicted, seen, held_out, test)
    predictions |= given_true_mos(fitted.module.readout, predicted, seen, test)
    return Fold(
        repeat=job.repeat,
        number=job.number,
        rows=split.test,
        predictions=predictions,
        curve=fitted.curve,
        warnings=fitted.warnings,
        validation=fitted.metrics,
        hardware=str(run.hardware),
        run=run.work.stamp,
    )


def _save_fold(work: WorkFolder, name: str, fold: Fold) -> None:
    work.check_claim()
    fold.save(work.fold(name))
    work.remove_checkpoints(name)


def _load_folds(work: WorkFolder, jobs: list[FoldJob]) -> list[Fold]:
    """Refuse a fold that was made with other settings, or that tests other images."""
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
    names_by_fold = [set(fold.validation) for fold in folds]
    means = {}
    for name in set.intersection(*names_by_fold):
        values = [fold.validation[name] for fold in folds]
        means[name] = float(np.mean(values))
    return means


def _merge(study: Study, blueprint: Blueprint, jobs: list[FoldJob], settings: Settings, work: WorkFolder) -> Outcome:
    """Write the results of all folds, and clear the unfinished run away."""
    folds = _load_folds(work, jobs)
    model = {
        "backbone": blueprint.name,
        "head": blueprint.spec.head,
        "finetune": settings.model.finetune,
    }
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
