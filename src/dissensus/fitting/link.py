"""Fit the link and the head: the few weights between the probe's scores and the outputs."""

import numpy as np
import torch
from scipy.special import logit
from torch import Tensor, nn

from dissensus.arrays import IntArray
from dissensus.data.datasets import Tensors
from dissensus.data.study import Targets
from dissensus.errors import DivergedError
from dissensus.fitting.losses import Loss, LossWeights
from dissensus.fitting.shrinkage import trust
from dissensus.models.readout.heads import ThresholdHead
from dissensus.models.readout.link import TERMS, LinkedReadout, link_terms
from dissensus.ratings import Scale
from dissensus.stats.thresholds.fit import fit_counts
from dissensus.stats.thresholds.model import Thresholds
from dissensus.stats.thresholds.scoring import aligned
from dissensus.stats.vos.calibration import LOGITS_PER_SD

Curve = list[dict[str, float]]  # one point an epoch

_MAX_EPOCHS = 60
_STEPS = 10  # of L-BFGS, in an epoch
_TOLERANCE = 2e-5  # nats an image
_VARIANCE_FLOOR = 0.01  # keeps a score that predicts nothing from being magnified
# Normal priors, as precisions in images. HVOS labels are few and noisy, so their weights get the firmest.
_VOS_PRIOR = 10.0
_HVOS_PRIOR = 8.0
_DEVIATION_PRIOR = 1.0
_RBF_PRIOR = 1.0
_WEAK_PRIOR = 0.1
_VOS_OUTPUT = 0  # among the link's outputs
_HVOS_OUTPUT = 1
_SHARE_FROM_VOS = 0.6  # of the logit of HVOS


@torch.no_grad()
def start_link(readout: LinkedReadout, scores: Tensor, targets: Targets) -> None:
    """Whiten the link's terms, and start its outputs and the head at the study's typical values."""
    terms = link_terms(scores)
    variances, axes = torch.linalg.eigh(terms.T.cov())
    sds = (variances.clamp(min=0) + _VARIANCE_FLOOR).sqrt()
    readout.centre.copy_(terms.mean(dim=0))
    readout.whiten.copy_(axes / sds)

    labelled = np.isfinite(targets.hvos).sum()
    prevalence = (np.nansum(targets.hvos) + 0.5) / (labelled + 1)  # half a label in each class keeps the logit finite
    readout.typical[_HVOS_OUTPUT] = float(logit(prevalence))
    readout.typical[_VOS_OUTPUT] = float(np.nanmean(targets.vos))
    readout.unit[_VOS_OUTPUT] = float(np.nanstd(targets.vos))
    if isinstance(readout.head, ThresholdHead):
        _start_thresholds(readout.head, targets, readout.scale)
    hold_unidentified(readout, targets)


def _start_thresholds(head: ThresholdHead, targets: Targets, scale: Scale) -> None:
    """Start from the threshold model of the training votes, or without votes, from even thresholds."""
    if targets.counts is None:
        assert targets.group_weights is not None
        sizes = targets.group_weights.sum(axis=0)
        head.start_from(_even_thresholds(len(sizes), scale.levels), sizes / sizes.sum())
        return

    counts = targets.group_counts if head.has_groups else targets.counts[:, None]  # (images, groups, levels)
    assert counts is not None
    rated = counts.any(axis=(1, 2))
    fit = fit_counts(counts[rated])[1]
    fit = aligned(fit, scale.to_levels(targets.mos)[rated])
    group_shares = counts.sum(axis=(0, 2)) / counts.sum()
    head.start_from(fit.model, group_shares)


def _even_thresholds(groups: int, levels: int) -> Thresholds:
    sigma = np.full(groups, (levels - 1) / 5)  # a fifth of the scale
    lapse = np.zeros(groups)
    between_levels = np.arange(1.5, levels)
    tau = np.tile(between_levels, (groups, 1))
    return Thresholds(sigma, lapse, tau)


def hold_unidentified(readout: nn.Module, targets: Targets) -> None:
    """Means and SDs do not show where a group's thresholds lie, or how often it lapses. Those stay as they start."""
    for part in readout.children():
        if isinstance(part, ThresholdHead) and targets.counts is None:
            part.requires_grad_(False)


def linked_parameters(readout: LinkedReadout) -> list[nn.Parameter]:
    """The weights that the loss decides. All others have a closed form."""
    of_head = [parameter for parameter in readout.head.parameters() if parameter.requires_grad]
    of_groups = [] if readout.deviation is None else [readout.deviation]
    return [*readout.link.parameters(), *of_head, *of_groups]


def _link_penalty(readout: LinkedReadout, weights: LossWeights) -> Tensor:
    """The negative log prior of the link's weights."""
    link = readout.link
    precision = torch.full_like(link.weight, _WEAK_PRIOR)  # (outputs, the terms and then their RBF features)
    precision[_VOS_OUTPUT] += _VOS_PRIOR * weights.vos
    precision[_HVOS_OUTPUT] += _HVOS_PRIOR * weights.hvos

    rbf = slice(TERMS, None)
    precision[:, rbf] = _RBF_PRIOR
    precision[_VOS_OUTPUT, rbf] = max(weights.vos, _WEAK_PRIOR)
    precision[_HVOS_OUTPUT, rbf] = max(weights.hvos, _WEAK_PRIOR)

    penalty = (precision * link.weight.square()).sum() + _WEAK_PRIOR * link.bias.square().sum()
    if readout.deviation is not None:
        penalty = penalty + _DEVIATION_PRIOR * readout.deviation.square().sum()
    return penalty / 2


@torch.enable_grad()
def link_trust(readout: LinkedReadout, scores: Tensor, targets: Tensors, loss: Loss, content: IntArray) -> Tensor:
    """For each output of a link that is still constant, the `trust` that the scores can improve on it.

    A head's inputs have no targets. So each output is regressed on as in gradient boosting: its target is the slope
    of each image's loss. For VOS and HVOS that is the constant's error.
    """
    nudge = scores.new_zeros(len(scores), readout.link.out_features, requires_grad=True)
    with readout.link.register_forward_hook(lambda _link, _inputs, linked: linked + nudge):
        total = loss(readout.from_scores(scores), targets).sum()
    total.backward()
    readout.zero_grad()
    slopes = torch.zeros_like(nudge) if nudge.grad is None else nudge.grad  # a user's loss may not use the link
    return trust(readout.link_inputs(scores).cpu(), slopes.nan_to_num().cpu(), content)


@torch.no_grad()
def shrink_link(readout: LinkedReadout, trusted: Tensor) -> None:
    """Draw each output of a fitted link towards the constant, and the logit of HVOS towards VOS.

    HVOS is a cut of VOS, so its few labels tell less than VOS itself does.
    """
    weight = readout.link.weight
    weight.mul_(trusted[:, None])
    weight[_HVOS_OUTPUT].lerp_(LOGITS_PER_SD * weight[_VOS_OUTPUT], _SHARE_FROM_VOS)


@torch.enable_grad()
def fit_link(
    readout: LinkedReadout, scores: Tensor, targets: Tensors, loss: Loss, weights: LossWeights
) -> tuple[Curve, bool]:
    """Fit the link and the head in place, by full-batch L-BFGS. Return the learning curve, and whether it converged."""
    head_starts = [(parameter, parameter.detach().clone()) for parameter in readout.head.parameters()]
    parameters = linked_parameters(readout)
    optimizer = torch.optim.LBFGS(parameters, max_iter=_STEPS, max_eval=3 * _STEPS, line_search_fn="strong_wolfe")

    def penalised_loss() -> Tensor:
        head_drift = sum((now - start).square().sum() for now, start in head_starts)
        penalty = _link_penalty(readout, weights) + _WEAK_PRIOR * head_drift / 2
        return loss(readout.from_scores(scores), targets).mean() + penalty / len(scores)

    def closure() -> Tensor:
        optimizer.zero_grad()
        value = penalised_loss()
        value.backward()
        return value.detach()

    def present_loss() -> float:
        value = float(penalised_loss().detach())
        if not np.isfinite(value):
            raise DivergedError("The loss is not finite. A loss of your own must skip targets that are NaN.")
        return value

    curve: Curve = [{"epoch": 0, "train_loss": present_loss()}]
    for epoch in range(1, _MAX_EPOCHS + 1):
        optimizer.step(closure)
        curve.append({"epoch": epoch, "train_loss": present_loss()})
        if curve[-2]["train_loss"] - curve[-1]["train_loss"] < _TOLERANCE:
            return curve, True
    return curve, False
