"""What training minimises, image by image."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor, nn
from torch.nn import functional as F

from dissensus.data.batches import Tensors
from dissensus.data.study import Targets
from dissensus.errors import InputError
from dissensus.models.distributions import moments
from dissensus.models.network import CalibratedJoint, ModelSpec
from dissensus.models.outputs import Outputs
from dissensus.ratings import Scale
from dissensus.training.settings import ModuleOptions

_LEAST_PROBABILITY = 1e-7
_EMD_WEIGHT = 5.0  # gives it about the likelihood's pull
_BLUR = 0.1  # added to both variances. Categories cannot hold a tiny one, and must not bend the mean to try
Loss = Callable[[Outputs, Tensors], Tensor]  # outputs and targets -> (N,)


def loss_scale(targets: Targets) -> tuple[float, float]:
    """The number of votes of a typical training image, and the SD of their VOS."""
    votes = 1.0 if targets.counts is None else float(targets.counts.sum(axis=1).mean())
    return votes, float(np.nanstd(targets.vos)) or 1.0


def with_excess(targets: Tensors, readout: nn.Module) -> Tensors:
    """Add `vos_excess`, which depends on the curve that was fitted to the training side."""
    if not isinstance(readout, CalibratedJoint):
        return targets
    return targets | {"vos_excess": targets["vos"] - readout.known_mos.expected_vos(targets["mos"])}


def checked(losses: Any, images: int) -> Tensor:
    """A user's loss. A mean over the batch would count the images that fill it under DDP."""
    if not isinstance(losses, Tensor) or losses.shape != (images,):
        found = tuple(losses.shape) if isinstance(losses, Tensor) else type(losses).__name__
        raise InputError(f"A loss must return one number an image, shaped ({images},) here, not {found}.")
    return losses


def vote_loss(probs: Tensor, counts: Tensor) -> Tensor:
    """The negative log-likelihood of the votes."""
    return -(counts * (probs + _LEAST_PROBABILITY).log()).flatten(1).sum(dim=1)


def emd_loss(probs: Tensor, counts: Tensor) -> Tensor:
    """NIMA's earth mover's distance, with r = 2."""
    gaps = (probs - counts / counts.sum(dim=1, keepdim=True)).cumsum(dim=1)
    return (gaps.square().mean(dim=1) + 1e-8).sqrt()


def moment_loss(probs: Tensor, mos: Tensor, sd: Tensor, scale: Scale) -> Tensor:
    """The normal negative log-likelihood of a vote, given only the votes' mean and SD. NaN counts as no deviation.

    Like that of the votes themselves, it widens the distribution by the model's error in the mean.
    """
    mean, variance = moments(probs)
    error = _squared_error(mean, 1 + (mos - scale.low) / scale.step)
    observed = (sd.nan_to_num() / scale.step).square() + error
    return ((variance + _BLUR).log() + (observed + _BLUR) / (variance + _BLUR)) / 2


def _squared_error(predicted: Tensor, target: Tensor) -> Tensor:
    return (predicted - target.nan_to_num()).square() * ~target.isnan()


@dataclass(frozen=True)
class Objective:
    spec: ModelSpec
    settings: ModuleOptions
    votes: float  # of a typical training image
    vos_sd: float

    def __call__(self, outputs: Outputs, targets: Tensors) -> Tensor:  # (N,)
        label = targets.get("soft_hvos", targets["hvos"])
        hvos = (
            F.binary_cross_entropy_with_logits(outputs["logit"], label.nan_to_num(), reduction="none") * ~label.isnan()
        )
        if "probs" not in outputs:
            return hvos
        vos = _squared_error(outputs["unclamped_vos"], targets["vos"]) / (2 * self.vos_sd**2)
        loss = self._distribution(outputs, targets) + self.settings.vos_weight * vos + self.settings.hvos_weight * hvos
        step = self.spec.scale.step
        if self.spec.readout == 1:
            return loss + 2 * _squared_error(outputs["sd"], targets["sd"]) / step**2 if self.spec.scale.slider else loss
        sd = _squared_error(outputs["unclamped_sd"], targets["sd"]) / step**2
        excess = _squared_error(outputs["vos_excess"], targets["vos_excess"]) / (2 * self.vos_sd**2)
        rho = _squared_error(outputs["unclamped_rho"], targets["rho"])
        return loss + sd + rho + self.settings.vos_weight * excess

    def _of_summary(self, outputs: Outputs, targets: Tensors) -> Tensor:
        scale = self.spec.scale
        if "group_probs" not in outputs:
            return moment_loss(outputs["probs"], targets["mos"], targets["sd"], scale)
        of_groups = moment_loss(outputs["group_probs"], targets["group_mos"], targets["group_sd"], scale)
        weights = targets["group_weights"]
        return (weights * of_groups).sum(dim=1) / weights.sum(dim=1).clamp(min=1)

    def _distribution(self, outputs: Outputs, targets: Tensors) -> Tensor:
        probs, scale = outputs["probs"], self.spec.scale
        if "counts" not in targets and self.spec.readout > 1:
            return self._of_summary(outputs, targets)
        if "counts" not in targets:  # a normal likelihood weighs an error in the SD twice as much as one in the mean
            sd = scale.step * (moments(probs)[1] + 1e-6).sqrt()
            return (
                _squared_error(outputs["mos"], targets["mos"]) + 2 * _squared_error(sd, targets["sd"])
            ) / scale.step**2
        if "group_probs" in outputs:
            known = targets["group_counts"]
            unknown = targets["counts"] - known.sum(dim=1)
            return (vote_loss(outputs["group_probs"], known) + vote_loss(probs, unknown)) / self.votes
        if self.spec.head == "softmax":
            return _EMD_WEIGHT * emd_loss(probs, targets["counts"])
        return vote_loss(probs, targets["counts"]) / self.votes
