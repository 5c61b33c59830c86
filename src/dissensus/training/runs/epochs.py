"""Train by epochs under Lightning's early stopping, resume a killed fit, and end with the best weights."""

import logging
from dataclasses import dataclass
from typing import Any

import torch
from lightning import Trainer
from lightning.pytorch.callbacks import EarlyStopping

from dissensus.arrays import IntArray
from dissensus.compat.checkpoints import upgrade_version_1
from dissensus.models.outputs import Outputs
from dissensus.models.readout.link import SCORES
from dissensus.training.callbacks import LearningCurve, SeedEachStep
from dissensus.training.checkpoints import AtomicCheckpoints, BestCheckpoint, LastCheckpoint
from dissensus.training.data_module import StudyDataModule
from dissensus.training.module import DisagreementModule, calibrate
from dissensus.training.runs.components import build_callbacks
from dissensus.training.runs.run import Fitted, Run

NO_EPOCHS = {"limit_train_batches": 0, "fast_dev_run": False, "enable_checkpointing": False, "profiler": None}

log = logging.getLogger(__name__)


def train_epochs(run: Run, module: DisagreementModule, data: StudyDataModule, name: str) -> Fitted:
    """Train the module, and calibrate its best weights. Logs and checkpoints go under `name`, and are resumed."""
    with run.trainer(None, **NO_EPOCHS) as trainer:  # this gives the model that the epochs must beat
        trainer.fit(module, data)

    callbacks = list(build_callbacks(run.settings).values())
    stopping = _first_of_kind(callbacks, EarlyStopping)
    best = _first_of_kind(callbacks, BestCheckpoint)
    if best is not None:
        best.place(run.work.best_checkpoint(name))
    curve = LearningCurve()
    last = LastCheckpoint(run.work.last_checkpoint(name))
    callbacks += [SeedEachStep(data.seed), curve, last]

    files = AtomicCheckpoints(run.work)
    with run.trainer(name, callbacks=callbacks, plugins=[files]) as trainer:
        fit = _EpochFit(run, name, trainer, module, data, files, curve, stopping, best)
        fit.train()
        fit_warnings = fit.keep_best()
        module.on_train_end()  # for the weights that were kept

    rows = data.split.validation
    finish = _calibrated if module.member is None else _stacked
    outputs, metrics = finish(run, module.cpu().eval(), rows)
    warnings = module.record.warnings + _seen_warnings(len(module.record.stale_rows), len(rows)) + fit_warnings
    return Fitted(module, rows, outputs, metrics, curve.points, warnings)


def _calibrated(run: Run, module: DisagreementModule, rows: IntArray) -> tuple[Outputs, dict[str, float]]:
    """The validation images set the calibration once more, as `predict` will see them."""
    outputs = run.outputs(module, rows)
    metrics, validated = run.measure(module, rows, outputs)
    calibrate(module, validated, run.study)
    return module.readout.calibrated(outputs), metrics


@torch.no_grad()
def _stacked(run: Run, module: DisagreementModule, rows: IntArray) -> tuple[Outputs, dict[str, float]]:
    """The validation images are judged by the stack's left-out scores."""
    weights = zip(SCORES, module.readout.blend.weight.tolist(), strict=True)
    log.info(f"  the tuned network's weight: {', '.join(f'{weight:.2f} in {name}' for name, weight in weights)}")
    assert module.frozen_fit is not None
    outputs = module.readout.from_scores(module.frozen_fit.scores[rows])
    return outputs, run.measure(module, rows, outputs)[0]


def _seen_warnings(seen: int, images: int) -> list[str]:
    if not seen:
        return []
    return [
        f"The model that training starts from has seen {seen:,} of the {images:,} validation images, "
        "so the figures for them are too good."
    ]


def _first_of_kind(callbacks: list[Any], kind: type) -> Any:
    return next((callback for callback in callbacks if isinstance(callback, kind)), None)


@dataclass(frozen=True)
class _EpochFit:
    """One call of `Trainer.fit`, and what comes before and after it."""

    run: Run
    name: str
    trainer: Trainer
    module: DisagreementModule
    data: StudyDataModule
    files: AtomicCheckpoints
    curve: LearningCurve
    stopping: EarlyStopping | None
    best: BestCheckpoint | None

    def train(self) -> None:
        """Run the epochs, from the last checkpoint if there is one."""
        starts_fitted = self.module.spec.readout.has_probe or self.run.blueprint.saved_state is not None
        checkpoint = None
        if self.run.hardware.processes.on_first(self._ready_to_resume):
            checkpoint = self.run.work.last_checkpoint(self.name)
            log.info(f"  resuming from {checkpoint}")
        elif starts_fitted:
            self._score_the_start()
        self.trainer.fit(self.module, self.data, ckpt_path=checkpoint, weights_only=True)

    def _ready_to_resume(self) -> bool:
        """Whether there is a checkpoint. One of version 1 is upgraded on disk."""
        last = self.run.work.last_checkpoint(self.name)
        if not last.exists():
            return False
        checkpoint = self.files.read(last)
        if checkpoint["dissensus"]["format_version"] == 1:
            upgraded, best = upgrade_version_1(checkpoint, self.module.record, self.best, self.stopping)
            self.files.save_checkpoint(best, self.run.work.best_checkpoint(self.name))
            self.files.save_checkpoint(upgraded, last)
        return True

    def _validate(self, epoch: int) -> dict[str, torch.Tensor]:
        """Score the present weights outside the epochs."""
        if not self.trainer.limit_val_batches:
            return {}
        self.trainer.validate(self.module, self.data, verbose=False)
        metrics = dict(self.trainer.callback_metrics)
        self.curve.close_epoch(self.trainer, epoch, {})
        return metrics

    def _score_the_start(self) -> None:
        """The first weights are a model already. An epoch must beat them, for the checkpoint and for the patience."""
        metrics = self._validate(epoch=0)
        if self.stopping is not None:
            score = metrics.get(self.stopping.monitor)
            if score is not None and score.isfinite():
                self.stopping.best_score = score
        if self.best is not None and self.best.monitor in metrics:
            self.trainer.save_checkpoint(self.best.file, weights_only=True)
            self.best.adopt(metrics[self.best.monitor])

    def keep_best(self) -> list[str]:
        """Load the best weights into the module. Return what the user should know about them."""
        last = dict(self.trainer.callback_metrics)  # under fast_dev_run, no epoch is saved
        if self.curve.validated_step != self.trainer.global_step:  # the fit ended between two validations
            points = self.curve.points
            last_epoch = int(points[-1]["epoch"]) if points else 0
            last = self._validate(last_epoch)
        if self.curve.validated_step is None:
            return ["No validation was run, so the last weights were kept."]

        warnings = []
        if self.stopping is not None and self.stopping.wait_count < self.stopping.patience:
            warnings.append("Training ended before early stopping did, and may gain from more trainer.max_epochs.")
        best = self.best
        if best is None or best.best_model_score is None:
            return warnings
        last_weights_are_best = best.monitor in last and best.is_better(last[best.monitor])
        if last_weights_are_best:
            return warnings
        checkpoint = self.run.hardware.processes.on_first(lambda: self.files.read(best.file))
        self.module.load_state_dict(checkpoint["state_dict"])
        if checkpoint["global_step"] == 0:
            warnings.append(self._no_gain_warning(str(best.monitor)))
        return warnings

    def _no_gain_warning(self, monitor: str) -> str:
        gain = "lower the validation loss" if monitor == "val/loss" else f"improve {monitor}"
        if self.run.blueprint.saved_state is not None:
            return f"Training did not {gain}, so the saved model's weights were kept."
        return f"Fine-tuning did not {gain}, so the frozen fit was kept."
