"""What training minimises, image by image."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor, nn
from torch.nn import functional as F

from dissensus.data.datasets import Tensors
from dissensus.data.study import Targets
from dissensus.errors import InputError
from dissensus.models.network import CalibratedReadout, ModelSpec
from dissensus.models.outputs import Outputs
from dissensus.models.readout.distributions import moments
from dissensus.ratings import Scale
from dissensus.training.settings import ModuleOptions

_MIN_PROBABILITY = 1e-7  # keeps the log-likelihood finite
_EMD_WEIGHT = 5.0  # gives it about the likelihood's pull
_BLUR = 0.1  # added to both variances. Categories cannot hold a tiny one, and must not bend the mean to try
_SD_WEIGHT = 2  # a normal likelihood weighs an error in the SD twice as much as one in the mean
Loss = Callable[[Outputs, Tensors], Tensor]  # outputs and targets -> (images,)


def loss_scale(targets: Targets) -> tuple[float, float]:
    """The number of votes of a typical training image, and the SD of their VOS."""
    votes = 1.0
    if targets.counts is not None:
        votes = float(targets.counts.sum(axis=1).mean())
    vos_sd = float(np.nanstd(targets.vos)) or 1.0
    return votes, vos_sd


def with_excess(targets: Tensors, readout: nn.Module) -> Tensors:
    """Add the target `vos_excess`, which depends on the curve that was fitted to the training side."""
    if not isinstance(readout, CalibratedReadout):
        return targets
    expected_vos = readout.known_mos.expected_vos(targets["mos"])
    return targets | {"vos_excess": targets["vos"] - expected_vos}


def one_per_image(losses: Any, images: int) -> Tensor:
    """Check what a user's loss returned. A mean over the batch would count the images that only fill it under DDP."""
    if isinstance(losses, Tensor) and losses.shape == (images,):
        return losses
    returned = tuple(losses.shape) if isinstance(losses, Tensor) else type(losses).__name__
    raise InputError(f"A loss must return one number an image, shaped ({images},) here, not {returned}.")


def vote_loss(probs: Tensor, counts: Tensor) -> Tensor:
    """The negative log-likelihood of each image's votes. Both are (images, levels) or (images, groups, levels)."""
    log_probs = (probs + _MIN_PROBABILITY).log()
    return -(counts * log_probs).flatten(1).sum(dim=1)


def emd_loss(probs: Tensor, counts: Tensor) -> Tensor:
    """NIMA's earth mover's distance, with r = 2."""
    observed = counts / counts.sum(dim=1, keepdim=True)
    cumulative_gaps = (probs - observed).cumsum(dim=1)
    mean_square = cumulative_gaps.square().mean(dim=1)
    return (mean_square + 1e-8).sqrt()  # the root has no gradient at 0


def moment_loss(probs: Tensor, mos: Tensor, sd: Tensor, scale: Scale) -> Tensor:
    """The normal negative log-likelihood of a vote, given only the votes' mean and SD. NaN counts as no deviation.

    Like that of the votes themselves, it widens the distribution by the model's error in the mean.
    """
    mean, variance = moments(probs)  # on the levels 1..M
    observed_mean = 1 + (mos - scale.low) / scale.step
    mean_error = _squared_error(mean, observed_mean)
    observed_variance = (sd.nan_to_num() / scale.step).square()
    squared_deviation = observed_variance + mean_error  # of a vote from the predicted mean

    log_variance = (variance + _BLUR).log()
    misfit = (squared_deviation + _BLUR) / (variance + _BLUR)
    return (log_variance + misfit) / 2


def hvos_loss(logit: Tensor, labels: Tensor) -> Tensor:
    """The binary cross-entropy. It is 0 where the label is NaN."""
    cross_entropy = F.binary_cross_entropy_with_logits(logit, labels.nan_to_num(), reduction="none")
    return cross_entropy * ~labels.isnan()


def _squared_error(predicted: Tensor, target: Tensor) -> Tensor:
    """It is 0 where the target is NaN."""
    known = ~target.isnan()
    return (predicted - target.nan_to_num()).square() * known


@dataclass(frozen=True)
class Objective:
    """The default loss: the fit of the distribution, plus weighted terms for VOS, HVOS and the image's own spread."""

    spec: ModelSpec
    options: ModuleOptions
    votes: float  # of a typical training image
    vos_sd: float  # among the training images

    def __call__(self, outputs: Outputs, targets: Tensors) -> Tensor:
        """One loss an image."""
        labels = targets.get("soft_hvos", targets["hvos"])
        hvos = hvos_loss(outputs["logit"], labels)
        if "probs" not in outputs:  # a classifier
            return hvos

        vos = self._vos_loss(outputs["unclamped_vos"], targets["vos"])
        loss = self._distribution_loss(outputs, targets)
        loss = loss + self.options.vos_weight * vos
        loss = loss + self.options.hvos_weight * hvos

        scale = self.spec.scale
        if self.spec.readout == 1:  # format 1 has an SD apart from the distribution's only for a slider
            if not scale.slider:
                return loss
            sd_error = _squared_error(outputs["sd"], targets["sd"])
            return loss + _SD_WEIGHT * sd_error / scale.step**2

        sd = _squared_error(outputs["unclamped_sd"], targets["sd"]) / scale.step**2
        excess = self._vos_loss(outputs["vos_excess"], targets["vos_excess"])
        rho = _squared_error(outputs["unclamped_rho"], targets["rho"])
        return loss + sd + rho + self.options.vos_weight * excess

    def _vos_loss(self, predicted: Tensor, target: Tensor) -> Tensor:
        """A normal negative log-likelihood, without its constant."""
        return _squared_error(predicted, target) / (2 * self.vos_sd**2)

    def _distribution_loss(self, outputs: Outputs, targets: Tensors) -> Tensor:
        if "counts" in targets:
            return self._loss_of_votes(outputs, targets)
        if self.spec.readout > 1:
            return self._loss_of_summary(outputs, targets)
        return self._format_1_loss_of_summary(outputs, targets)

    def _loss_of_votes(self, outputs: Outputs, targets: Tensors) -> Tensor:
        probs = outputs["probs"]
        counts = targets["counts"]
        if "group_probs" in outputs:
            group_counts = targets["group_counts"]
            ungrouped_counts = counts - group_counts.sum(dim=1)
            of_groups = vote_loss(outputs["group_probs"], group_counts)
            of_ungrouped = vote_loss(probs, ungrouped_counts)
            return (of_groups + of_ungrouped) / self.votes
        if self.spec.head == "softmax":
            return _EMD_WEIGHT * emd_loss(probs, counts)
        return vote_loss(probs, counts) / self.votes

    def _loss_of_summary(self, outputs: Outputs, targets: Tensors) -> Tensor:
        scale = self.spec.scale
        if "group_probs" not in outputs:
            return moment_loss(outputs["probs"], targets["mos"], targets["sd"], scale)
        of_groups = moment_loss(outputs["group_probs"], targets["group_mos"], targets["group_sd"], scale)
        weights = targets["group_weights"]  # (images, groups)
        weighted_sum = (weights * of_groups).sum(dim=1)
        return weighted_sum / weights.sum(dim=1).clamp(min=1)

    def _format_1_loss_of_summary(self, outputs: Outputs, targets: Tensors) -> Tensor:
        step = self.spec.scale.step
        _, variance = moments(outputs["probs"])
        sd = step * (variance + 1e-6).sqrt()  # the root has no gradient at 0
        mos_error = _squared_error(outputs["mos"], targets["mos"])
        sd_error = _squared_error(sd, targets["sd"])
        return (mos_error + _SD_WEIGHT * sd_error) / step**2
