"""The `trainer` settings -> running processes, and Lightning trainers that use them."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from inspect import signature
from typing import Any

import lightning as L
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.fabric.utilities.warnings import PossibleUserWarning
from lightning.pytorch.callbacks import ProgressBar

from dissensus.errors import InputError, listing
from dissensus.models.runtime.compute import Compute, best_trainer_precision, pick_device
from dissensus.models.runtime.tf32 import fp32_precision
from dissensus.training.runs.processes import Processes
from dissensus.training.runs.slurm import KeepSignals, check_slurm_tasks, requeue_on_signal

_OWN_KEYS = ("compile", "tf32", "gradient_checkpointing")  # under `trainer`, but no arguments of Lightning's
_FABRIC_KEYS = ("accelerator", "devices", "num_nodes")
_DEFAULTS: dict[str, Any] = {
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "log_every_n_steps": 1,
}
_NOT_SETTABLE = {
    "self",
    "logger",
    "callbacks",
    "plugins",
    "use_distributed_sampler",
    "reload_dataloaders_every_n_epochs",
}
_NEEDLESS_WARNINGS = ".*(LeafSpec|exists and is not empty|GPU available but not used)"

log = logging.getLogger(__name__)


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide its banners, and its hints about what is deliberate here."""
    loggers = [logging.getLogger(name) for name in ("lightning", "lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", _NEEDLESS_WARNINGS)
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


@contextmanager
def _as_input_errors() -> Iterator[None]:
    """What Lightning refuses is the user's setting."""
    try:
        with quiet_lightning():
            yield
    except InputError:
        raise
    except (MisconfigurationException, RuntimeError, ValueError, TypeError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"The trainer cannot be used on this machine: {cause}") from error


class Hardware:
    """The devices and the precision of a run.

    Building it refuses settings that this machine cannot run. It starts no process before `running`.
    """

    def __init__(self, trainer: dict[str, Any]) -> None:
        self.arguments = {name: value for name, value in trainer.items() if name not in _OWN_KEYS}
        self.tf32 = bool(trainer.get("tf32"))
        _check_names(self.arguments)

        if trainer["accelerator"] == "auto":
            self.arguments["accelerator"] = pick_device().type
        with _as_input_errors():
            self._fabric = L.Fabric(**{name: self.arguments[name] for name in _FABRIC_KEYS})

        parallel_devices = getattr(self._fabric.strategy, "parallel_devices", None)
        devices = len(parallel_devices) if parallel_devices else 1
        self.process_count = devices * trainer["num_nodes"]
        distributed = self.process_count > 1 or trainer["strategy"] != "auto"
        check_slurm_tasks(devices, trainer["num_nodes"], distributed)

        if trainer["precision"] == "auto":
            self.arguments["precision"] = best_trainer_precision(self._fabric.device)
        trial_trainer = self.trainer(logger=False, enable_checkpointing=False)  # it checks the other arguments
        self.precision = str(trial_trainer.precision)
        self.compute = Compute.for_training(self._fabric.device, self.precision, self.tf32)

    def __str__(self) -> str:
        several = f", {self.process_count} processes" if self.process_count > 1 else ""
        return f"{self.compute.device.type}, {self.precision}{several}"

    @property
    def processes(self) -> Processes:
        """This process's place among those of the run."""
        return Processes(self._fabric.global_rank, self._fabric.world_size)

    @property
    def starts_processes(self) -> bool:
        """Whether `running` would start this program again, once for each further device."""
        environment = getattr(self._fabric.strategy, "cluster_environment", None)
        return environment is not None and not environment.creates_processes_externally

    @contextmanager
    def running(self) -> Iterator[Processes]:
        """Start the other processes, each of which runs the same program."""
        with _as_input_errors(), fp32_precision("ieee"):  # Lightning reads an old TF32 switch here, once a device
            self._fabric.launch()
        try:
            with requeue_on_signal(self.processes.first), self.compute.applied(), quiet_lightning():
                yield self.processes
        except (SystemExit, KeyboardInterrupt):
            for process in getattr(self._fabric.strategy.launcher, "procs", []):
                process.terminate()
            raise
        except OSError:
            self._kill_the_others()
            raise

    def _kill_the_others(self) -> None:
        """Only the first writes logs and checkpoints. If it fails, the others wait for it, and end in tracebacks."""
        watched = getattr(self._fabric.strategy.launcher, "procs", [])
        while watched:
            process = watched.pop()  # Lightning would answer the death of one that it watches by killing this one
            process.kill()
            process.wait()

    def trainer(self, **arguments: Any) -> L.Trainer:
        """A Lightning Trainer with the config's settings. `arguments` take precedence over those."""
        callbacks = [KeepSignals(), *arguments.pop("callbacks", [])]
        has_progress_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
        defaults = _DEFAULTS | {"enable_progress_bar": has_progress_bar}
        chosen: dict[str, Any] = defaults | self.arguments | arguments
        with _as_input_errors():
            return L.Trainer(**chosen, callbacks=callbacks)


def _check_names(arguments: dict[str, Any]) -> None:
    settable = signature(L.Trainer.__init__).parameters.keys() - _NOT_SETTABLE
    unknown = arguments.keys() - settable
    if unknown:
        raise InputError(f"trainer.{listing(unknown)} is not a setting of the trainer.")
    strategy = str(arguments["strategy"])
    if any(kind in strategy for kind in ("spawn", "fork", "notebook")):
        raise InputError(f"trainer.strategy={strategy} is not supported. Use trainer=ddp.")
    if arguments.get("default_root_dir"):
        log.warning("trainer.default_root_dir is not used: logs and checkpoints go to `out`.")
