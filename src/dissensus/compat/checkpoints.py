"""Checkpoints of earlier versions."""

import math
from dataclasses import replace
from typing import Any

import torch
from lightning.pytorch.callbacks import EarlyStopping

from dissensus.compat.models import origins_in
from dissensus.training.callbacks import LearningCurve
from dissensus.training.checkpoints import BestCheckpoint
from dissensus.training.record import Record
from dissensus.training.tuning.layers import choose_trained_weights


def record_fields(saved: dict[str, Any], further_views: int) -> dict[str, Any]:
    """Some of a record's fields, as today's `Record` takes them. Version 2 had a sentence of weights, and scores."""
    fields = {name: value for name, value in saved.items() if name not in ("weights", "scores")}
    if "weights" in saved:
        fields["backbones"] = origins_in(saved, further_views)
    return fields


def upgrade_version_1(
    checkpoint: dict[str, Any], record: Record, best: BestCheckpoint | None, stopping: EarlyStopping | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the last and the best checkpoint. Version 1 was one file, with the curve and the best weights in it."""
    points = checkpoint["dissensus"]["curve"]
    validated = [point for point in points if "validation_loss" in point]
    best_point = min(validated or points, key=_validation_loss)
    score = torch.tensor(_validation_loss(best_point))
    wait_count = sum(point["epoch"] > best_point["epoch"] for point in validated)

    curve = LearningCurve()
    curve.points = points
    curve.stopped = stopping is not None and wait_count >= stopping.patience
    if "validation_loss" in points[-1]:
        curve.validated_step = checkpoint["global_step"]

    states = {curve.state_key: curve.state_dict()}
    if stopping is not None:
        states[stopping.state_key] = stopping.state_dict() | {"wait_count": wait_count, "best_score": score}
    if best is not None:
        states[best.state_key] = {"best_model_score": score}

    last = checkpoint | {"callbacks": states, "dissensus": record.as_checkpoint()}
    best_weights = {
        "state_dict": checkpoint["dissensus"]["best"],
        "global_step": checkpoint["global_step"] if best_point["epoch"] else 0,
        "dissensus": record.as_checkpoint(),
    }
    return last, best_weights


def _validation_loss(point: dict[str, float]) -> float:
    return point.get("validation_loss", math.inf)


def tune_in_place(module: Any) -> None:
    """Take the tuned copy out of a new module, so that it can resume a checkpoint that was tuned in place."""
    module.spec = replace(module.spec, tuned=None)
    module.record = replace(module.record, tunes_member=False)
    for hyperparameters in (module.hparams, module._hparams_initial):
        hyperparameters["spec"] = hyperparameters["spec"] | {"tuned": None}
        hyperparameters["origin"] = hyperparameters["origin"] | {"tunes_member": False}
    module.encoder.tuned = None
    module.readout.blend = None
    module.readout.requires_grad_(True)
    choose_trained_weights(module.encoder, module.options, tunes_member=False)
    module.train()
