"""`-m`: hand a command to Hydra's sweepers and launchers."""

import argparse
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import CompactHydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from dissensus.cli.console import console
from dissensus.cli.job import run_as_subprocess
from dissensus.cli.main import exit_on_mistakes
from dissensus.cli.runs import RUNS, Validation
from dissensus.errors import DivergedError, InputError
from dissensus.files import writing
from dissensus.training.settings import CONFIGS, Settings
from dissensus.workflows.config import as_overrides, to_settings
from dissensus.workflows.sweep import SweepJob

_PLUGINS = {
    "hydra/sweeper=optuna": ("hydra_optuna_sweeper", "optuna"),
    "hydra/launcher=slurm": ("hydra_submitit_launcher", "slurm"),
}
_FULL_ERROR_VARIABLE = "HYDRA_FULL_ERROR"

log = logging.getLogger(__name__)


def sweep(command: str, settings: list[str], config_dir: str | None) -> None:
    """Run `train` or `evaluate` once for each job of a Hydra sweep."""
    overrides = as_overrides(settings)
    _check_plugins(overrides)

    def task(config: DictConfig) -> float | None:
        with console(), exit_on_mistakes():  # Hydra would show a traceback
            job = SweepJob.of(HydraConfig.get(), overrides)  # type: ignore[arg-type]
            return _run_job(command, config, job)

    arguments = ["--multirun", *overrides]
    if config_dir:
        arguments += ["--config-dir", config_dir]
    with _as_command_line(arguments), _lazy_help_allowed(), _errors_raised(), writing(_sweep_folder(overrides)):
        as_application = hydra.main(str(CONFIGS), "config", version_base="1.3")
        application = as_application(task)
        application()


def _check_plugins(overrides: list[str]) -> None:
    for override, (plugin, extra) in _PLUGINS.items():
        if override not in overrides:
            continue
        is_installed = find_spec("hydra_plugins") and find_spec(f"hydra_plugins.{plugin}")
        if not is_installed:
            raise InputError(f"{override} needs an extra: pip install '.[{extra}]'.")


def _sweep_folder(overrides: list[str]) -> str:
    """Where Hydra keeps its records of a sweep."""
    folder = "multirun"
    for override in overrides:
        if override.startswith("hydra.sweep.dir="):
            folder = override.removeprefix("hydra.sweep.dir=")
    return folder


@contextmanager
def _errors_raised() -> Iterator[None]:
    """Make Hydra raise its errors. Otherwise it prints them itself, and a full disk with a traceback."""
    before = os.environ.get(_FULL_ERROR_VARIABLE)
    os.environ[_FULL_ERROR_VARIABLE] = "1"
    try:
        yield
    except CompactHydraException as error:
        cause = f"\n{error.__cause__}" if isinstance(error.__cause__, OmegaConfBaseException) else ""
        raise InputError(f"{error}{cause}") from error
    finally:
        del os.environ[_FULL_ERROR_VARIABLE]
        if before is not None:
            os.environ[_FULL_ERROR_VARIABLE] = before


def _run_job(command: str, config: DictConfig, job: SweepJob) -> float | None:
    settings = to_settings(config)
    settings = replace(settings, out=job.out(config, settings))
    metric = settings.optimized_metric
    job.check(metric)

    runs_all_folds = command == "evaluate" and settings.cv.split is None and settings.cv.fold is None
    if job.direction and runs_all_folds:
        log.warning(
            "One fold's validation images are another's test images, so the best trial's test figures are too good. "
            "For figures to publish, search with cv.split=COL or cv.fold=N."
        )
    try:
        validation = _run(command, settings)
    except DivergedError as error:
        if job.direction is None:
            raise
        log.warning(f"This trial counts as the worst. {error}")
        return job.worst
    if metric in validation:
        log.info(f"{metric}: {validation[metric]:.4f}")
    return job.result(metric, validation)


def _run(command: str, settings: Settings) -> Validation:
    if _starts_processes(settings):
        return run_as_subprocess(command, settings)
    return RUNS[command](settings)


def _starts_processes(settings: Settings) -> bool:
    from dissensus.training.runs.hardware import Hardware

    if settings.trainer["devices"] == 1 and settings.trainer["strategy"] == "auto":
        return False
    try:
        return Hardware(settings.trainer).starts_processes
    except InputError:  # the job says so, unless it only merges and needs no hardware
        return False


@contextmanager
def _as_command_line(arguments: list[str]) -> Iterator[None]:
    """Hydra's launchers work only through its own entry point, which reads `sys.argv`."""
    given = sys.argv
    sys.argv = [given[0], *arguments]
    try:
        yield
    finally:
        sys.argv = given


@contextmanager
def _lazy_help_allowed() -> Iterator[None]:
    """From Python 3.14 on, argparse checks each help text at once, and fails on one of Hydra's that is no string."""
    check = getattr(argparse.ArgumentParser, "_check_help", None)
    if check is None:
        yield
        return
    argparse.ArgumentParser._check_help = lambda *_: None  # type: ignore[attr-defined]
    try:
        yield
    finally:
        argparse.ArgumentParser._check_help = check  # type: ignore[attr-defined]
