"""Fit the link: the few weights between the probe's scores and the head, VOS and the HVOS logit."""

import numpy as np
import torch
from scipy.special import logit
from torch import Tensor

from dissensus.data.datasets import Tensors
from dissensus.data.study import Targets
from dissensus.errors import DivergedError
from dissensus.fitting.losses import Loss
from dissensus.models.network import TERMS, CalibratedReadout, DisagreementReadout
from dissensus.models.readout.heads import ThresholdHead
from dissensus.ratings import Scale
from dissensus.stats.thresholds.fit import fit_counts
from dissensus.stats.thresholds.model import Thresholds
from dissensus.stats.thresholds.scoring import aligned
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
_BEND_PRIOR = 1.0
_WEAK_PRIOR = 0.1
_VOS_OUTPUT = 0  # among the link's outputs
_HVOS_OUTPUT = 1


@torch.no_grad()
def start_link(readout: DisagreementReadout, scores: Tensor, targets: Targets) -> None:
    """Whiten the link's inputs, and start its outputs at the study's typical values.

    `scores` are the probe's cross-validated ones, which are as noisy as those of a new image.
    """
    terms = readout.terms(scores)
    variances, axes = torch.linalg.eigh(terms.T.cov())
    sds = (variances.clamp(min=0) + _VARIANCE_FLOOR).sqrt()
    readout.centre.copy_(terms.mean(dim=0))
    readout.whiten.copy_(axes / sds)

    typical = _typical_outputs(targets)
    readout.typical.copy_(torch.tensor(typical[: readout.direct]))
    readout.unit[_VOS_OUTPUT] = float(np.nanstd(targets.vos))
    if isinstance(readout, CalibratedReadout):
        readout.bends.fit(terms)
    if isinstance(readout.head, ThresholdHead):
        _start_thresholds(readout.head, targets, readout.scale)


def _typical_outputs(targets: Targets) -> list[np.floating]:
    """VOS, the HVOS logit, and the log of the SD, which only a readout of format 1 takes from the link."""
    labelled = np.isfinite(targets.hvos).sum()
    prevalence = (np.nansum(targets.hvos) + 0.5) / (labelled + 1)  # half a label on each side keeps the logit finite
    log_sd = np.log(np.nanmean(targets.sd) + 1e-6)
    return [np.nanmean(targets.vos), logit(prevalence), log_sd]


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


def hold_unidentified(readout: DisagreementReadout, has_votes: bool) -> None:
    """Means and SDs do not show where a group's thresholds lie, or how often it lapses. Those stay as they start."""
    if isinstance(readout.head, ThresholdHead) and not has_votes:
        readout.head.requires_grad_(False)


def link_penalty(readout: DisagreementReadout, options: ModuleOptions) -> Tensor:
    """The negative log prior of the link's weights."""
    link = readout.link
    precision = torch.full_like(link.weight, _WEAK_PRIOR)  # (outputs, the terms and then the bends)
    precision[_VOS_OUTPUT] += _VOS_PRIOR * options.vos_weight
    precision[_HVOS_OUTPUT] += _HVOS_PRIOR * options.hvos_weight

    bends = slice(TERMS, None)
    precision[:, bends] = _BEND_PRIOR
    precision[_VOS_OUTPUT, bends] = max(options.vos_weight, _WEAK_PRIOR)
    precision[_HVOS_OUTPUT, bends] = max(options.hvos_weight, _WEAK_PRIOR)

    of_weights = (precision * link.weight.square()).sum()
    of_biases = _WEAK_PRIOR * link.bias.square().sum()
    penalty = of_weights + of_biases
    for deviation in _deviations(readout):
        penalty = penalty + _DEVIATION_PRIOR * deviation.square().sum()
    return penalty / 2


def _deviations(readout: DisagreementReadout) -> list[Tensor]:
    """The weights of the groups' own tastes, if the readout has any."""
    if isinstance(readout, CalibratedReadout) and readout.deviation is not None:
        return [readout.deviation]
    return []


@torch.enable_grad()
def fit_link(
    readout: DisagreementReadout, scores: Tensor, targets: Tensors, losses: Loss, options: ModuleOptions
) -> tuple[Curve, bool]:
    """Train the link and the head by full-batch L-BFGS. Return the learning curve, and whether the fit converged."""
    head_parameters = [parameter for parameter in readout.head.parameters() if parameter.requires_grad]
    head_starts = [parameter.detach().clone() for parameter in head_parameters]
    parameters = [*readout.link.parameters(), *head_parameters, *_deviations(readout)]
    optimizer = torch.optim.LBFGS(parameters, max_iter=_STEPS, max_eval=3 * _STEPS, line_search_fn="strong_wolfe")

    def penalised_loss() -> Tensor:
        pairs = zip(head_parameters, head_starts, strict=True)
        head_drift = sum((now - start).square().sum() for now, start in pairs)
        penalty = link_penalty(readout, options) + _WEAK_PRIOR * head_drift / 2
        mean_loss = losses(readout.from_scores(scores), targets).mean()
        return mean_loss + penalty / len(scores)

    def closure() -> Tensor:
        optimizer.zero_grad()
        loss = penalised_loss()
        loss.backward()
        return loss.detach()

    def present_loss() -> float:
        loss = float(penalised_loss().detach())
        if not np.isfinite(loss):
            raise DivergedError("The loss is not finite. A loss of your own must pass over targets that are NaN.")
        return loss

    loss = present_loss()
    curve: Curve = [{"epoch": 0, "train_loss": loss}]
    for epoch in range(1, _MAX_EPOCHS + 1):
        optimizer.step(closure)
        previous_loss = loss
        loss = present_loss()
        curve.append({"epoch": epoch, "train_loss": loss})
        if previous_loss - loss < _TOLERANCE:
            return curve, True
    return curve, False
