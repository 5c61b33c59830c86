"""Callbacks of the commands: the learning curve with its log, and seeds that survive a resume."""

import logging
import math
from typing import Any

import numpy as np
from lightning.pytorch import Callback, Trainer

from dissensus.errors import DivergedError
from dissensus.fitting.link import Curve
from dissensus.models.runtime.seeding import seed_device
from dissensus.progress import progress

_CURVE_NAMES = {"train/loss": "train_loss", "val/loss": "validation_loss"}  # as in metrics.json

log = logging.getLogger(__name__)


def log_row(trainer: Trainer, point: dict[str, float], metrics: dict[str, float]) -> None:
    """Give the loggers one row for an epoch, under both the curve's names and the module's."""
    for logger in trainer.loggers:
        logger.log_metrics(point | metrics, int(point["epoch"]))


class LearningCurve(Callback):
    """Records and logs each epoch's losses. Epochs count from 1, and 0 is the model that training starts from."""

    def __init__(self) -> None:
        self.points: Curve = []
        self.stopped = False  # by early stopping
        self.validated_step: int | None = None  # the optimiser's step at the latest validation
        self._validation: dict[str, float] = {}  # its metrics, until they join a point
        self._bar: Any = None

    def on_train_start(self, trainer: Trainer, *_: Any) -> None:
        """Remind a resumed trainer of an early stop. Lightning forgets it, and would train on."""
        trainer.should_stop = self.stopped

    def on_train_batch_start(self, trainer: Trainer, *_: Any) -> None:
        """Move the epoch's progress bar on."""
        if self._bar is None:
            label = f"Epoch {trainer.current_epoch + 1}"
            self._bar = progress(None, label, int(trainer.num_training_batches))
        self._bar.update()

    def on_validation_end(self, trainer: Trainer, *_: Any) -> None:
        """Keep the validation's metrics for the epoch's point."""
        if not trainer.sanity_checking:
            self._validation = _logged_metrics(trainer, "val/")
            self.validated_step = trainer.global_step

    def on_train_epoch_end(self, trainer: Trainer, *_: Any) -> None:
        """Add the epoch's point."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None
        self.close_epoch(trainer, trainer.current_epoch + 1, _logged_metrics(trainer, "train/"))
        self.stopped = trainer.should_stop

    def close_epoch(self, trainer: Trainer, epoch: int, training: dict[str, float]) -> None:
        """Add a point. A later validation of an epoch that has one completes it."""
        metrics = training | self._validation
        self._validation = {}
        losses = {short: metrics[name] for name, short in _CURVE_NAMES.items() if name in metrics}
        if not all(map(math.isfinite, losses.values())):
            raise DivergedError(f"The loss stopped being finite in epoch {epoch}. Lower model.lr.")

        has_point = bool(self.points) and self.points[-1]["epoch"] == epoch
        if not has_point:
            self.points.append({"epoch": epoch})
        point = self.points[-1]
        point |= losses

        log_row(trainer, point, metrics)
        figures = ", ".join(f"{name} {value:.4f}" for name, value in losses.items())
        log.info(f"  epoch {epoch}: {figures.replace('_', ' ')}")

    def state_dict(self) -> dict[str, Any]:
        """What a checkpoint keeps of the curve."""
        return {"points": self.points, "stopped": self.stopped, "validated_step": self.validated_step}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Go on from a checkpoint's curve."""
        self.points = state_dict["points"]
        self.stopped = state_dict["stopped"]
        self.validated_step = state_dict["validated_step"]


def _logged_metrics(trainer: Trainer, prefix: str) -> dict[str, float]:
    return {name: float(value) for name, value in trainer.callback_metrics.items() if name.startswith(prefix)}


class SeedEachStep(Callback):
    """Dropout's noise follows from the step alone, so that a resumed run equals an unbroken one."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_batch_start(self, trainer: Trainer, pl_module: Any, batch: Any, batch_idx: int) -> None:
        """Seed torch from the epoch, the batch and the process."""
        sequence = np.random.SeedSequence([self.seed, trainer.current_epoch, batch_idx, trainer.global_rank])
        seed_device(int(sequence.generate_state(1)[0]), trainer.strategy.root_device)
