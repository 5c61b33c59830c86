"""Heads turn a few free numbers into a distribution of ratings. Zeros give a broad one in mid-scale."""

import numpy as np
import torch
from torch import Tensor, nn

from dissensus.models.distributions import cut_pmf, gsd_pmf
from dissensus.stats.families.latent import LogitLogistic, OrderedProbit
from dissensus.stats.groups.model import Thresholds

_MOST_LAPSE = 0.5


class Head(nn.Module):
    """`forward` maps (N, inputs) to `probs`, and to any other outputs that the head knows exactly."""

    inputs = 2

    def __init__(self, levels: int, groups: int = 0) -> None:
        super().__init__()
        self.levels = levels


class GSDHead(Head):
    def forward(self, free: Tensor) -> dict[str, Tensor]:
        psi, rho = 1 + (self.levels - 1) * free[:, 0].sigmoid(), (free[:, 1] + 1.5).sigmoid()
        return {"probs": gsd_pmf(psi, rho, self.levels), "psi": psi, "rho": rho}


class ProbitHead(Head):
    family = OrderedProbit()
    cuts: Tensor

    def __init__(self, levels: int, groups: int = 0) -> None:
        super().__init__(levels)
        cuts, centres = self.family.cuts(levels), self.family.position(np.arange(1.0, levels + 1), levels)
        unit = np.ptp(centres) / 4
        self.register_buffer("cuts", torch.tensor((cuts - cuts.mean()) / unit, dtype=torch.float32), persistent=False)

    def forward(self, free: Tensor) -> dict[str, Tensor]:
        sigma = free[:, 1:].clamp(-5, 5).exp() * (0.45 if self.family.logistic else 0.8)
        return {"probs": cut_pmf((self.cuts - free[:, :1]) / sigma, self.family.logistic)}


class LogitLogisticHead(ProbitHead):
    family = LogitLogistic()


class SoftmaxHead(Head):
    """Free probabilities, as in NIMA."""

    def __init__(self, levels: int, groups: int = 0) -> None:
        super().__init__(levels)
        self.inputs = levels

    def forward(self, free: Tensor) -> dict[str, Tensor]:
        # The first number tilts the whole distribution, and the others shape it freely.
        tilt = free[:, :1] * torch.linspace(-4, 4, self.levels, device=free.device)
        return {"probs": (tilt + nn.functional.pad(2 * free[:, 1:], (1, 0))).softmax(dim=-1)}


class ThresholdHead(Head):
    """A latent quality and spread, cut by each group's thresholds. `probs` mixes the groups by their share of votes."""

    share: Tensor

    def __init__(self, levels: int, groups: int = 0) -> None:
        super().__init__(levels)
        self.steps = nn.Parameter(torch.zeros(groups, levels - 1))  # the first threshold, then the log gaps
        self.log_sigma, self.lapse_logit = nn.Parameter(torch.zeros(groups)), nn.Parameter(torch.full((groups,), -4.0))
        self.register_buffer("share", torch.full((groups,), 1 / groups))

    @torch.no_grad()
    def start_from(self, model: Thresholds, share: np.ndarray) -> None:
        """Take over a fit on the levels 1..M."""
        model = model.rescaled(4 / (self.levels - 1), -2 * (self.levels + 1) / (self.levels - 1))
        self.steps.copy_(torch.tensor(np.column_stack([model.tau[:, 0], np.log(np.diff(model.tau))])))
        self.log_sigma.copy_(torch.tensor(np.log(model.sigma)))
        self.lapse_logit.copy_(torch.tensor(model.lapse / _MOST_LAPSE).logit(1e-3))
        self.share.copy_(torch.tensor(share))

    def forward(self, free: Tensor) -> dict[str, Tensor]:
        tau = torch.cat([self.steps[:, :1], self.steps[:, 1:].exp()], dim=1).cumsum(dim=1)
        sigma, lapse = (
            (self.log_sigma + free[:, 1:].clamp(-5, 5)).exp(),
            _MOST_LAPSE * self.lapse_logit.sigmoid()[:, None],
        )
        by_group = (1 - lapse) * cut_pmf((tau - free[:, :1, None]) / sigma[..., None]) + lapse / self.levels
        return {"probs": (by_group * self.share[:, None]).sum(dim=1), "group_probs": by_group}  # (N, groups, levels)


HEADS: dict[str, type[Head]] = {
    "gsd": GSDHead,
    "probit": ProbitHead,
    "logit_logistic": LogitLogisticHead,
    "softmax": SoftmaxHead,
    "threshold": ThresholdHead,
}
