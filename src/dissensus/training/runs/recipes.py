"""How a command turns a split into a model. It gives the module and its data to `Trainer.fit`, as a user does."""

import logging

import torch
from lightning.pytorch.callbacks import Checkpoint

from dissensus.data.splits import Split
from dissensus.training.callbacks import log_row
from dissensus.training.module import NO_OPTIMIZER, DisagreementModule
from dissensus.training.runs.components import EPOCH_CALLBACKS, build_callbacks
from dissensus.training.runs.epochs import NO_EPOCHS, train_epochs
from dissensus.training.runs.run import Fitted, Run

_SCORED_BATCH = 4_096  # images. A frozen model's one epoch takes no steps, so its batches may as well be large
_ONE_WHOLE_EPOCH = {  # in place of the config's, which are for training by epochs
    "max_epochs": 1,
    "limit_train_batches": 1.0,
    "limit_val_batches": 1.0,
    "val_check_interval": 1.0,
    "check_val_every_n_epoch": 1,
}

log = logging.getLogger(__name__)


def prepare(run: Run) -> None:
    """Compute the features that the cache lacks, if the run needs any."""
    settings = run.settings
    has_probe = run.blueprint.spec.readout.has_probe
    has_default_optimizer = str(settings.optimizer.get("_target_")).endswith(".AdamW")
    if has_probe and not settings.model.finetune and (settings.scheduler.get("_target_") or not has_default_optimizer):
        log.warning(NO_OPTIMIZER)

    if not settings.model.finetune or (has_probe and run.blueprint.saved_state is None):
        run.cache.fill(run.hardware.processes, settings.data.batch_size)


def fit(run: Run, split: Split, seed: int, name: str) -> Fitted:
    """Fit one model. Its logs and checkpoints go under `name`."""
    module = run.module(seed)
    if module.learns_from_scores:
        return _fit_frozen(run, module, split.without_validation(), name)
    return train_epochs(run, module, run.data(split, seed), name)


def fit_silently(run: Run, split: Split, seed: int) -> DisagreementModule:
    """Fit a frozen model as `fit` does, but without its logs, callbacks and epoch."""
    module = run.module(seed)
    with run.trainer(None, **NO_EPOCHS) as trainer:
        trainer.fit(module, run.data(split.without_validation(), seed))
    return module.cpu().eval()


def _fit_frozen(run: Run, module: DisagreementModule, split: Split, name: str) -> Fitted:
    """No early stopping is needed, so all images train, and each is judged by a probe that has not seen its content."""
    callbacks = [callback for key, callback in build_callbacks(run.settings).items() if key not in EPOCH_CALLBACKS]
    checkpoints = any(isinstance(callback, Checkpoint) for callback in callbacks)
    with run.trainer(name, callbacks=callbacks, enable_checkpointing=checkpoints, **_ONE_WHOLE_EPOCH) as trainer:
        trainer.fit(module, run.data(split, module.record.seed, _SCORED_BATCH))
        fit = module.cpu().eval().frozen_fit
        assert fit is not None
        with torch.no_grad():
            held_out = module.readout.from_scores(fit.scores[split.train])
        metrics, _ = run.measure(module, split.train, held_out)
        for point in fit.curve:
            log_row(trainer, point, {"train/loss": point["train_loss"]} | (metrics if point is fit.curve[-1] else {}))
    return Fitted(module, split.train, held_out, metrics, fit.curve, module.record.warnings)
