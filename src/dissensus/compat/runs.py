"""An unfinished run of an earlier release ends as it began: with that release's network, settings and raters."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dissensus.compat.models import LACKS_OF_FORMAT_1, Format1Readout
from dissensus.compat.rater_flags import table_of_format_1
from dissensus.data.study import Study
from dissensus.images.resize import Resize
from dissensus.models.spec import ModelSpec

EARLIER_DEFAULT_VIEWS = ("dinov2",)
TUNED_IN_PLACE = (
    "This run was begun by an earlier release, which fine-tuned the first view in place of adding a tuned copy. "
    "It ends that way. For today's fine-tuning, choose another out."
)
_SIZES = (1024, 2048)  # by default, format 1 took the study's longest side, within these

log = logging.getLogger(__name__)


def spec_of_format_1(spec: ModelSpec, study: Study) -> tuple[ModelSpec, str]:
    """What the same settings gave in format 1, and the warning for a run that ends with it."""
    if not spec.resize.square:
        spec = replace(spec, resize=Resize(study.size or int(np.clip(study.longest_side, *_SIZES))))
    difference = f"It shrinks images only past {spec.resize.size}."
    if spec.readout.has_probe:
        spec = replace(spec, readout=Format1Readout, all_views=spec.all_views[:1])
        difference = LACKS_OF_FORMAT_1
    return spec, f"This run was begun by an earlier release. {difference} For today's model, choose another out."


def facts_beyond_format_1(spec: ModelSpec) -> dict[str, str]:
    """Its fingerprint lacks these two keys, so they are stated only where a run differs from such a one."""
    facts = {}
    if spec.readout.version > 1 and spec.readout.has_probe:
        facts["readout"] = str(spec.readout.version)
    if spec.resize.reduced:
        facts["size"] = str(spec.resize.size)
    return facts


def with_later_settings(saved: dict[str, Any]) -> dict[str, Any]:
    """Add the settings that format 1 had no keys for, with the values that it used."""
    implied = {
        "optimizer._target_": "torch.optim.AdamW",
        "optimizer.lr": saved["model.lr"],
        "optimizer.weight_decay": saved["model.weight_decay"],
        "callbacks.early_stopping._target_": "lightning.pytorch.callbacks.EarlyStopping",
        "callbacks.early_stopping.monitor": "val/loss",
        "callbacks.early_stopping.mode": "min",
        "callbacks.early_stopping.patience": saved["model.patience"],
        "callbacks.early_stopping.check_on_train_epoch_end": False,
        "callbacks.checkpoint._target_": "dissensus.training.checkpoints.BestCheckpoint",
        "callbacks.checkpoint.monitor": "val/loss",
        "callbacks.checkpoint.mode": "min",
    }
    devices = saved["trainer.devices"]
    if isinstance(devices, int) and devices > 0:
        implied["processes"] = devices * saved["trainer.num_nodes"]
    return saved | implied


def study_as_begun(study: Study, begun_with: str | None, read: Callable[[Any], Study]) -> Study:
    """The study whose hash is `begun_with`, if that release's screening gives it. `read` takes a judge of raters."""
    if begun_with in (None, study.describe()["hash"]):
        return study
    earlier = read(table_of_format_1)
    if earlier.describe()["hash"] != begun_with:
        return study
    warning = (
        "This run was begun by an earlier release, whose screening removed other raters. It ends with the same ones. "
        "For today's screening, choose another out."
    )
    log.warning(warning)
    return replace(earlier, warnings=[*earlier.warnings, warning])
