"""Callbacks of the commands: the learning curve with its log, and seeds that survive a resume."""

import logging
import math
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer

from dissensus.errors import DivergedError
from dissensus.progress import progress
from dissensus.training.link_fit import Curve

_CURVE_NAMES = {"train/loss": "train_loss", "val/loss": "validation_loss"}  # as in metrics.json

log = logging.getLogger(__name__)


def log_row(trainer: Trainer, point: dict[str, float], metrics: dict[str, float]) -> None:
    """One row an epoch, under both the curve's names and the module's."""
    for logger in trainer.loggers:
        logger.log_metrics(point | metrics, int(point["epoch"]))


class LearningCurve(Callback):
    """Epochs count from 1. Epoch 0 is the model that training starts from."""

    def __init__(self) -> None:
        self.points: Curve = []
        self.stopped = False
        self.validated_step: int | None = None
        self._validation: dict[str, float] = {}
        self._bar: Any = None

    def on_train_start(self, trainer: Trainer, *_: Any) -> None:
        trainer.should_stop = self.stopped  # Lightning forgets it, and would train on after an early stop

    def on_train_batch_start(self, trainer: Trainer, *_: Any) -> None:
        if self._bar is None:
            self._bar = progress(None, f"Epoch {trainer.current_epoch + 1}", int(trainer.num_training_batches))
        self._bar.update()

    def on_validation_end(self, trainer: Trainer, *_: Any) -> None:
        if not trainer.sanity_checking:
            self._validation = _metrics(trainer, validation=True)
            self.validated_step = trainer.global_step

    def on_train_epoch_end(self, trainer: Trainer, *_: Any) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
        self.close_epoch(trainer, trainer.current_epoch + 1, _metrics(trainer, validation=False))
        self.stopped = trainer.should_stop

    def close_epoch(self, trainer: Trainer, epoch: int, training: dict[str, float]) -> None:
        """Add a point. A later validation of an epoch that has one completes it."""
        metrics = training | self._validation
        self._validation = {}
        losses = {short: metrics[name] for name, short in _CURVE_NAMES.items() if name in metrics}
        if not all(map(math.isfinite, losses.values())):
            raise DivergedError(f"The loss stopped being finite in epoch {epoch}. Lower model.lr.")
        if not self.points or self.points[-1]["epoch"] != epoch:
            self.points.append({"epoch": epoch})
        self.points[-1] |= losses
        log_row(trainer, self.points[-1], metrics)
        figures = ", ".join(f"{name.replace('_', ' ')} {value:.4f}" for name, value in losses.items())
        log.info(f"  epoch {epoch}: {figures}")

    def state_dict(self) -> dict[str, Any]:
        return {"points": self.points, "stopped": self.stopped, "validated_step": self.validated_step}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.points = state_dict["points"]
        self.stopped = state_dict["stopped"]
        self.validated_step = state_dict["validated_step"]


def _metrics(trainer: Trainer, validation: bool) -> dict[str, float]:
    prefix = "val/" if validation else "train/"
    return {name: float(value) for name, value in trainer.callback_metrics.items() if name.startswith(prefix)}


class SeedEachStep(Callback):
    """Dropout's noise follows from the step alone, so that a resumed run equals an unbroken one."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_batch_start(self, trainer: Trainer, pl_module: Any, batch: Any, batch_idx: int) -> None:
        sequence = np.random.SeedSequence([self.seed, trainer.current_epoch, batch_idx, trainer.global_rank])
        torch.manual_seed(int(sequence.generate_state(1)[0]))
