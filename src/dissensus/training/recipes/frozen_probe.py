"""The default: a frozen backbone, the probe in closed form, and the head fitted until it converges.

No early stopping is needed, so the training and the validation images are both used.
The figures under val/ are cross-validated: each image is scored by a probe that has not seen its content.
"""

import logging

import torch

from dissensus.data.splits import Split
from dissensus.models.network import DisagreementReadout
from dissensus.training import starting
from dissensus.training.callbacks import log_row
from dissensus.training.data_module import StudyDataModule
from dissensus.training.runs.components import EPOCH_CALLBACKS, build_callbacks
from dissensus.training.runs.run import Fitted, Run, measure

log = logging.getLogger(__name__)


def prepare(run: Run) -> None:
    """Warn of settings that a frozen fit does not use, and compute the features that the cache lacks."""
    settings = run.settings
    has_default_optimizer = str(settings.optimizer.get("_target_")).endswith(".AdamW")
    if settings.scheduler.get("_target_") or not has_default_optimizer:
        log.warning(
            "A frozen model's head is fitted by L-BFGS until it converges, so optimizer and scheduler are not used. "
            "They are with model.finetune=true or model=classifier."
        )
    if settings.trained and not run.blueprint.was_fine_tuned:
        log.warning(
            f"A frozen fit keeps only the backbone of {settings.trained}, and that was never fine-tuned. "
            "To go on from its head too, pass model.finetune=true."
        )
    run.fill_cache()


def fit(run: Run, data: StudyDataModule, name: str) -> Fitted:
    """Fit the readout to the cached features of the training and validation images."""
    split = data.split
    no_rows = split.validation[:0]
    all_fitting = run.data(Split(split.fitting, no_rows, split.test), data.seed)
    module = run.module(data.seed, features_only=True)
    curve = starting.start(module, all_fitting, run.compute, run.hardware.processes, run.cache.load)

    scored_rows, scores = module.record.scored_rows()
    rows = scored_rows.numpy()
    assert isinstance(module.readout, DisagreementReadout)
    with torch.no_grad():
        held_out = module.readout.eval().from_scores(scores)
    metrics = measure(module, data, rows, held_out)

    fitted = Fitted(module, rows, held_out, metrics, curve, module.record.warnings)
    _report(run, fitted, data, name)
    module.cpu().eval()
    return fitted


def _report(run: Run, fitted: Fitted, data: StudyDataModule, name: str) -> None:
    """Give the logger the curve, and let the user's own callbacks see one validation."""
    callbacks = [callback for key, callback in build_callbacks(run.settings).items() if key not in EPOCH_CALLBACKS]
    with run.trainer(name, callbacks=callbacks, enable_checkpointing=bool(callbacks)) as trainer:
        if callbacks:
            rows = fitted.rows
            cross_validated = run.data(Split(rows, rows, data.split.test), data.seed)
            cross_validated._serve(fitted.module.spec.resize, scored=rows)
            trainer.validate(fitted.module, cross_validated, verbose=False)

        for point in fitted.curve:
            metrics = {"train/loss": point["train_loss"]}
            if point is fitted.curve[-1]:
                metrics |= fitted.metrics
            log_row(trainer, point, metrics)
