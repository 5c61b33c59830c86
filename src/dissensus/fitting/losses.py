"""The terms of the default loss. Each gives one number an image."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor
from torch.nn import functional as F

from dissensus.data.datasets import Tensors
from dissensus.data.study import Targets
from dissensus.errors import InputError
from dissensus.models.outputs import Outputs
from dissensus.models.readout.distributions import moments
from dissensus.ratings import Scale

_MIN_PROBABILITY = 1e-7  # keeps the log-likelihood finite
_EMD_WEIGHT = 5.0  # gives it about the likelihood's pull
_BLUR = 0.1  # added to both variances. Categories cannot hold a tiny one, and must not bend the mean to try
_RANK_SLOPE = 3.0  # an image that is better by one SD wins 95% of its comparisons
Loss = Callable[[Outputs, Tensors], Tensor]  # outputs and targets -> (images,)


@dataclass(frozen=True)
class LossWeights:
    """How much VOS and HVOS count beside the distribution, and the two figures that put the terms on one scale."""

    vos: float
    hvos: float
    votes: float  # of a typical training image
    vos_sd: float  # among the training images


def loss_scale(targets: Targets) -> tuple[float, float]:
    """The `votes` and the `vos_sd` of these training images."""
    votes = 1.0
    if targets.counts is not None:
        votes = float(targets.counts.sum(axis=1).mean())
    vos_sd = float(np.nanstd(targets.vos)) or 1.0
    return votes, vos_sd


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
    mean_error = squared_error(mean, observed_mean)
    observed_variance = (sd.nan_to_num() / scale.step).square()
    squared_deviation = observed_variance + mean_error  # of a vote from the predicted mean

    log_variance = (variance + _BLUR).log()
    misfit = (squared_deviation + _BLUR) / (variance + _BLUR)
    return (log_variance + misfit) / 2


def distribution_loss_of_votes(outputs: Outputs, targets: Tensors, head: str, votes: float) -> Tensor:
    """The misfit of the distributions to the votes, for a typical image's number of `votes`."""
    probs = outputs["probs"]
    counts = targets["counts"]
    if "group_probs" in outputs:
        group_counts = targets["group_counts"]
        of_groups = vote_loss(outputs["group_probs"], group_counts)
        of_ungrouped = vote_loss(probs, counts - group_counts.sum(dim=1))
        return (of_groups + of_ungrouped) / votes
    if head == "softmax":
        return _EMD_WEIGHT * emd_loss(probs, counts)
    return vote_loss(probs, counts) / votes


def distribution_loss_of_summary(outputs: Outputs, targets: Tensors, scale: Scale) -> Tensor:
    """The misfit of the distributions to the means and SDs of a summary table."""
    if "group_probs" not in outputs:
        return moment_loss(outputs["probs"], targets["mos"], targets["sd"], scale)
    of_groups = moment_loss(outputs["group_probs"], targets["group_mos"], targets["group_sd"], scale)
    weights = targets["group_weights"]  # (images, groups)
    return (weights * of_groups).sum(dim=1) / weights.sum(dim=1).clamp(min=1)


def hvos_loss(outputs: Outputs, targets: Tensors) -> Tensor:
    """The binary cross-entropy, with soft labels if there are any. It is 0 where the label is NaN."""
    labels = targets.get("soft_hvos", targets["hvos"])
    cross_entropy = F.binary_cross_entropy_with_logits(outputs["logit"], labels.nan_to_num(), reduction="none")
    return cross_entropy * ~labels.isnan()


def rank_loss(predicted: Tensor, target: Tensor) -> Tensor:
    """RankNet's logistic loss, of each image against all in its batch. Both are standardised, and labels are soft."""
    logits, labels = (_RANK_SLOPE * (values[:, None] - values) for values in (predicted, target))
    return F.binary_cross_entropy_with_logits(logits, labels.sigmoid(), reduction="none").mean(dim=1)


def normal_loss(predicted: Tensor, target: Tensor, sd: float) -> Tensor:
    """A normal negative log-likelihood, without its constant."""
    return squared_error(predicted, target) / (2 * sd**2)


def squared_error(predicted: Tensor, target: Tensor) -> Tensor:
    """It is 0 where the target is NaN."""
    known = ~target.isnan()
    return (predicted - target.nan_to_num()).square() * known
