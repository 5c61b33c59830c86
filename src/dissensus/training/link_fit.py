"""Fit the few weights between the probe's scores and the distribution."""

import numpy as np
import torch
from scipy.special import logit
from torch import Tensor

from dissensus.data.batches import Tensors
from dissensus.data.study import Targets
from dissensus.errors import DivergedError
from dissensus.models.heads import ThresholdHead
from dissensus.models.network import TERMS, CalibratedJoint, Joint
from dissensus.ratings import Scale
from dissensus.stats.groups.model import Thresholds
from dissensus.stats.groups.scoring import aligned
from dissensus.stats.groups.thresholds import maximise
from dissensus.training.losses import Loss
from dissensus.training.settings import ModuleOptions

Curve = list[dict[str, float]]  # one point an epoch

_MAX_EPOCHS = 60
_STEPS = 10  # of L-BFGS, in an epoch
_TOLERANCE = 2e-5  # nats an image
_VARIANCE_FLOOR = 0.01  # keeps a score that predicts nothing from being magnified
# Normal priors, as precisions in images. HVOS labels are few and noisy, so their weights get the firmest.
_VOS_PRIOR = 10.0
_HVOS_PRIOR = 8.0
_DEVIATION_PRIOR = 1.0
_WEAK_PRIOR = 0.1


@torch.no_grad()
def start_link(readout: Joint, scores: Tensor, targets: Targets) -> None:
    """Scale the link to the cross-validated `scores`. They are as noisy as those of a new image."""
    terms = readout.terms(scores)
    values, vectors = torch.linalg.eigh(terms.T.cov())
    readout.centre.copy_(terms.mean(dim=0))
    readout.whiten.copy_(vectors / (values.clamp(min=0) + _VARIANCE_FLOOR).sqrt())
    prevalence = (np.nansum(targets.hvos) + 0.5) / (np.isfinite(targets.hvos).sum() + 1)
    typical = [np.nanmean(targets.vos), logit(prevalence), np.log(np.nanmean(targets.sd) + 1e-6)]
    readout.typical.copy_(torch.tensor(typical[: readout.direct]))
    readout.unit[0] = float(np.nanstd(targets.vos))
    if isinstance(readout, CalibratedJoint):
        readout.bends.fit(terms)
    if isinstance(readout.head, ThresholdHead):
        _start_thresholds(readout.head, targets, readout.scale)


def _start_thresholds(head: ThresholdHead, targets: Targets, scale: Scale) -> None:
    if targets.counts is None:
        assert targets.group_weights is not None
        sizes = targets.group_weights.sum(axis=0)
        head.start_from(_even_thresholds(len(sizes), scale.levels), sizes / sizes.sum())
        return
    counts = targets.group_counts if head.has_groups else targets.counts[:, None]
    assert counts is not None
    rated = counts.any(axis=(1, 2))
    fit = aligned(maximise(counts[rated])[1], scale.to_levels(targets.mos)[rated])
    head.start_from(fit.model, counts.sum(axis=(0, 2)) / counts.sum())


def _even_thresholds(groups: int, levels: int) -> Thresholds:
    tau = np.tile(np.arange(1.5, levels), (groups, 1))
    return Thresholds(np.full(groups, (levels - 1) / 5), np.zeros(groups), tau)


def hold_unidentified(readout: Joint, has_votes: bool) -> None:
    """Means and SDs do not show where a group's thresholds lie, or how often it lapses. Those stay as they start."""
    if isinstance(readout.head, ThresholdHead) and not has_votes:
        readout.head.requires_grad_(False)


def link_penalty(readout: Joint, options: ModuleOptions) -> Tensor:
    """The negative log prior of the link's weights."""
    link = readout.link
    precision = torch.full_like(link.weight, _WEAK_PRIOR)
    precision[0] += _VOS_PRIOR * options.vos_weight
    precision[1] += _HVOS_PRIOR * options.hvos_weight
    precision[:, TERMS:] = 1  # of the bends
    precision[0, TERMS:] = max(options.vos_weight, _WEAK_PRIOR)
    precision[1, TERMS:] = max(options.hvos_weight, _WEAK_PRIOR)
    penalty = (precision * link.weight.square()).sum() + _WEAK_PRIOR * link.bias.square().sum()
    for deviation in _deviations(readout):
        penalty = penalty + _DEVIATION_PRIOR * deviation.square().sum()
    return penalty / 2


def _deviations(readout: Joint) -> list[Tensor]:
    return [readout.deviation] if isinstance(readout, CalibratedJoint) and readout.deviation is not None else []


@torch.enable_grad()
def fit_link(
    readout: Joint, scores: Tensor, targets: Tensors, losses: Loss, options: ModuleOptions
) -> tuple[Curve, bool]:
    """Train the link and the head by full-batch L-BFGS. Return the curve, and whether the loss came to stand still."""
    head = [parameter for parameter in readout.head.parameters() if parameter.requires_grad]
    starts = [parameter.detach().clone() for parameter in head]
    parameters = [*readout.link.parameters(), *head, *_deviations(readout)]
    optimizer = torch.optim.LBFGS(parameters, max_iter=_STEPS, max_eval=3 * _STEPS, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        moved = sum((now - start).square().sum() for now, start in zip(head, starts, strict=True))
        penalty = link_penalty(readout, options) + _WEAK_PRIOR * moved / 2
        return losses(readout.from_scores(scores), targets).mean() + penalty / len(scores)

    def closure() -> Tensor:
        optimizer.zero_grad()
        value = loss()
        value.backward()
        return value.detach()

    curve: Curve = []
    for epoch in range(_MAX_EPOCHS + 1):
        if epoch:
            optimizer.step(closure)
        value = float(loss().detach())
        if not np.isfinite(value):
            raise DivergedError("The loss is not finite. A loss of your own must pass over targets that are NaN.")
        curve.append({"epoch": epoch, "train_loss": value})
        if epoch and curve[-2]["train_loss"] - value < _TOLERANCE:
            return curve, True
    return curve, False
