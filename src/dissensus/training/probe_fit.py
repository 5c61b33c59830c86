"""Fit the default readout to frozen features: the probe in closed form, then the few weights behind it."""

import numpy as np
import torch
from scipy.special import logit
from torch import Tensor

from dissensus.arrays import FloatArray, IntArray
from dissensus.data.batches import Tensors
from dissensus.data.study import Targets
from dissensus.errors import DivergedError
from dissensus.models.heads import ThresholdHead
from dissensus.models.network import Decision, Joint
from dissensus.stats.groups.scoring import aligned
from dissensus.stats.groups.thresholds import maximise
from dissensus.stats.vos.calibration import f1_threshold, platt
from dissensus.stats.vos.expected import mos_curve
from dissensus.training.losses import Loss
from dissensus.training.settings import ModuleOptions

Curve = list[dict[str, float]]  # one point an epoch

MAX_PROBED = 12_000  # images; the closed form takes memory for every pair
_MAX_EPOCHS = 60
_STEPS = 10  # of L-BFGS, in an epoch
_TOLERANCE = 2e-5  # nats an image
_VARIANCE_FLOOR = 0.01  # keeps a score that predicts nothing from being magnified
# Normal priors, as precisions in images. HVOS labels are few and noisy, so their weights get the firmest.
_VOS_PRIOR, _HVOS_PRIOR, _WEAK_PRIOR = 10.0, 8.0, 0.1


def probed_rows(rows: IntArray, seed: int) -> IntArray:
    if len(rows) <= MAX_PROBED:
        return rows
    return np.random.default_rng(seed).choice(rows, MAX_PROBED, replace=False)


def probe_targets(targets: Targets) -> Tensor:
    """The columns of `SCORES`, standardised."""
    beyond = [values - mos_curve(targets.mos, values)(targets.mos) for values in (targets.vos, targets.sd)]
    columns = np.column_stack([targets.mos, targets.vos, *beyond])
    standard = (columns - np.nanmean(columns, axis=0)) / np.maximum(np.nanstd(columns, axis=0), 1e-6)
    return torch.tensor(np.nan_to_num(standard), dtype=torch.float32)


@torch.no_grad()
def start_readout(readout: Joint, features: Tensor, targets: Targets, content: IntArray) -> Tensor:
    """Fit the probe, and scale the link. Return the scores that each image gets when its content is left out.

    The link learns from those, so it sees scores as uncertain as a new image's will be.
    """
    scores = readout.probe.fit(features, probe_targets(targets), content)
    terms = readout.terms(scores)
    values, vectors = torch.linalg.eigh(terms.T.cov())
    readout.centre.copy_(terms.mean(dim=0))
    readout.whiten.copy_(vectors / (values.clamp(min=0) + _VARIANCE_FLOOR).sqrt())
    prevalence = (np.nansum(targets.hvos) + 0.5) / (np.isfinite(targets.hvos).sum() + 1)
    readout.typical.copy_(
        torch.tensor([np.nanmean(targets.vos), logit(prevalence), np.log(np.nanmean(targets.sd) + 1e-6)])
    )
    readout.unit[0] = float(np.nanstd(targets.vos))
    if isinstance(readout.head, ThresholdHead) and targets.group_counts is not None:
        _start_thresholds(readout.head, targets.group_counts, readout.scale.to_levels(targets.mos))
    return scores


def _start_thresholds(head: ThresholdHead, counts: IntArray, mos: FloatArray) -> None:
    rated = counts.any(axis=(1, 2))
    head.start_from(aligned(maximise(counts[rated])[1], mos[rated]).model, counts.sum(axis=(0, 2)) / counts.sum())


def link_penalty(readout: Joint, options: ModuleOptions) -> Tensor:
    """The negative log prior of the link's weights."""
    link = readout.link
    precision = torch.full_like(link.weight[:, :1], _WEAK_PRIOR)
    precision[0] += _VOS_PRIOR * options.vos_weight
    precision[1] += _HVOS_PRIOR * options.hvos_weight
    return ((precision * link.weight.square()).sum() + _WEAK_PRIOR * link.bias.square().sum()) / 2


@torch.enable_grad()
def fit_link(
    readout: Joint, scores: Tensor, targets: Tensors, losses: Loss, options: ModuleOptions
) -> tuple[Curve, bool]:
    """Train the link and the head by full-batch L-BFGS. Return the curve, and whether the loss came to stand still."""
    head = list(readout.head.parameters())
    starts = [parameter.detach().clone() for parameter in head]
    parameters = [*readout.link.parameters(), *head]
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


@torch.no_grad()
def calibrate(decision: Decision, logits: Tensor, hvos: Tensor) -> None:
    """Fit Platt's slope and offset to held-out images, and then the threshold."""
    logits = logits.reshape(-1)
    slope, offset = platt(logits.cpu().numpy(), hvos.reshape(-1).cpu().numpy())
    decision.slope.fill_(slope)
    decision.offset.fill_(offset)
    p_hvos = decision(logits.to(decision.slope.device))["p_hvos"]
    decision.threshold.fill_(f1_threshold(p_hvos.cpu().numpy()))
