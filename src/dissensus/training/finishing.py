"""What a module does once its weights have moved: calibrate them, and check that the head has learnt enough."""

import copy
import logging
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from dissensus.fitting.calibration import calibrate, calibrate_interval, fit_behind_head
from dissensus.fitting.link import fit_link
from dissensus.models.network import CalibratedReadout, DisagreementReadout
from dissensus.training.data_module import StudyDataModule

if TYPE_CHECKING:
    from dissensus.training.module import DisagreementModule

_MAX_EXCESS_LOSS = 0.02  # nats an image that a head may lie above its optimum
_MIN_FRESH_IMAGES = 19  # with fewer, even the largest error covers less than 95%

log = logging.getLogger(__name__)


@torch.no_grad()
def calibrate_on_scores(module: "DisagreementModule") -> None:
    """Calibrate the module on the probe's cross-validated scores. Weights that have diverged are left alone."""
    data = module._data
    if data is None:
        return
    readout = readout_on_cpu(module)
    rows, scores = module.record.scored_rows()
    targets = data._targets_of(rows)
    outputs = readout.from_scores(scores)
    is_finite = outputs["logit"].isfinite().all() and outputs["mos"].isfinite().all()
    if not is_finite:
        return

    if module.options.calibrate:
        calibrate(readout.decision, outputs["logit"], targets["hvos"])
    if isinstance(readout, CalibratedReadout):
        fit_behind_head(readout, scores, targets, data.study.content[rows.numpy()])
    module.readout.load_state_dict(readout.state_dict())


def calibrate_on_validation(module: "DisagreementModule", validated: dict[str, Tensor]) -> None:
    """Calibrate the module on its validation images. `validated` is what `ImageMetrics` computes for them."""
    readout = module.readout
    if module.options.calibrate:
        calibrate(readout.decision, validated["logit"], validated["hvos"])
    if not isinstance(readout, CalibratedReadout) or module._data is None:
        return
    readout.familiarity.widen(validated["novelty"])

    # The errors on images that an earlier training has seen are too small to set an interval by.
    rows = validated["rows"].numpy()
    fresh = ~np.isin(rows, module.record.stale_rows)
    if fresh.all() or fresh.sum() >= _MIN_FRESH_IMAGES:
        errors = validated["errors"][torch.from_numpy(fresh)]
        content = module._data.study.content[rows[fresh]]
        calibrate_interval(readout.interval, errors, content)


def finish_head(module: "DisagreementModule", data: StudyDataModule) -> None:
    """Calibrate the last weights, and warn if the epochs left them well short of the best that they could be."""
    calibrate_on_scores(module)

    rows, scores = module.record.scored_rows()
    curve, _ = fit_link(readout_on_cpu(module), scores, data._targets_of(rows), module.losses, module.options)
    present_loss = curve[0]["train_loss"]
    best_loss = curve[-1]["train_loss"]
    excess = present_loss - best_loss

    record = module.record
    record.warnings = [text for text in record.warnings if not text.startswith("The head's")]  # of an earlier fit
    if not excess < _MAX_EXCESS_LOSS:
        warn(module, f"The head's training loss is still {excess:.3f} above its optimum. Train for more epochs.")


def readout_on_cpu(module: "DisagreementModule") -> DisagreementReadout:
    """A copy of the readout, for the fits that run outside the trainer."""
    assert isinstance(module.readout, DisagreementReadout)
    return copy.deepcopy(module.readout).cpu().eval()


def warn(module: "DisagreementModule", warning: str) -> None:
    """Keep a warning for the model's card, and log it unless a command will report all of them at its end."""
    module.record.warnings.append(warning)
    if module.writes_to_logger:
        log.warning(warning)
