"""Fit the default readout to frozen features: the probe in closed form, then the few weights behind it."""

from typing import Any

import lightning as L
import numpy as np
import torch
from scipy.special import logit
from torch import Tensor

from dissensus.arrays import FloatArray, IntArray
from dissensus.data.study import Targets
from dissensus.models.heads import ThresholdHead
from dissensus.models.network import Joint
from dissensus.stats.groups.scoring import aligned
from dissensus.stats.groups.thresholds import maximise
from dissensus.stats.vos.expected import mos_curve
from dissensus.training.losses import Objective, as_tensors

MOST_EPOCHS = 60
_STEPS = 10  # of L-BFGS, in an epoch
_TOLERANCE = 2e-5  # nats an image
_VARIANCE_FLOOR = 0.01  # keeps a score that predicts nothing from being magnified
# Normal priors, as precisions in images. HVOS labels are few and noisy, so their weights get the firmest.
_VOS_PRIOR, _HVOS_PRIOR, _WEAK_PRIOR = 10.0, 8.0, 0.1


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


class LinkLearner(L.LightningModule):
    """Full-batch L-BFGS on the link and the head, until the loss stands still."""

    def __init__(self, readout: Joint, objective: Objective, scores: Tensor, targets: Targets) -> None:
        super().__init__()
        self.readout, self.objective, self.scores, self.targets = readout, objective, scores, as_tensors(targets)
        self.start = [parameter.detach().clone() for parameter in readout.head.parameters()]
        self.prior = torch.full((readout.link.out_features, 1), _WEAK_PRIOR)
        self.prior[0] += _VOS_PRIOR * objective.settings.vos_weight
        self.prior[1] += _HVOS_PRIOR * objective.settings.hvos_weight
        self.curve: list[dict[str, float]] = []
        self.converged = False

    def loss(self) -> Tensor:
        link, head = self.readout.link, self.readout.head
        moved = sum((now - start).square().sum() for now, start in zip(head.parameters(), self.start, strict=True))
        penalty = (self.prior * link.weight.square()).sum() + _WEAK_PRIOR * (link.bias.square().sum() + moved)
        return self.objective(self.readout.from_scores(self.scores), self.targets).mean() + penalty / (
            2 * len(self.scores)
        )

    def train_dataloader(self) -> list[int]:
        return [0]

    def configure_optimizers(self) -> torch.optim.Optimizer:
        parameters = [*self.readout.link.parameters(), *self.readout.head.parameters()]
        return torch.optim.LBFGS(parameters, max_iter=_STEPS, max_eval=3 * _STEPS, line_search_fn="strong_wolfe")

    def training_step(self, *_: Any) -> Tensor:
        return self.loss()

    def on_train_start(self) -> None:
        self.on_train_epoch_end()

    def on_train_epoch_end(self) -> None:
        loss = float(self.loss().detach())
        self.converged = self.trainer.should_stop = (
            bool(self.curve) and self.curve[-1]["train_loss"] - loss < _TOLERANCE
        )
        self.curve.append({"epoch": len(self.curve), "train_loss": loss})
        for logger in self.loggers:
            logger.log_metrics(self.curve[-1], len(self.curve) - 1)
