"""Heads turn a few free numbers into a distribution of ratings. Zeros give a broad one in mid-scale."""

import numpy as np
import torch
from torch import Tensor, nn

from dissensus.errors import InputError
from dissensus.imports import import_object
from dissensus.models.distributions import cut_pmf, gsd_pmf
from dissensus.stats.families.latent import LogitLogistic, OrderedProbit
from dissensus.stats.groups.model import Thresholds

THRESHOLD = "threshold"
_MOST_LAPSE = 0.5


class Head(nn.Module):
    """Turns a few free numbers into a distribution of ratings. Subclass it for a head of your own.

    `forward` takes the numbers, shaped (N, inputs), and returns a dict with `probs`, shaped (N, levels).
    Zeros should give a broad distribution in mid-scale. A head that tells groups apart also returns
    `group_probs`, shaped (N, groups, levels).

    Args:
        levels: The number of categories.
        groups: The number of groups of raters, or 0.

    Example:
        >>> class Binomial(Head):
        ...     inputs = 1
        ...
        ...     def forward(self, free):
        ...         votes = torch.distributions.Binomial(self.levels - 1, logits=free)
        ...         return {"probs": votes.log_prob(torch.arange(self.levels).to(free)).exp()}
        >>> Binomial(levels=3)(torch.zeros(1, 1))["probs"]
        tensor([[0.2500, 0.5000, 0.2500]])
    """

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
    """A latent quality and spread, cut by each group's thresholds, or without groups by the whole panel's.

    `probs` mixes the groups by their share of votes.
    """

    share: Tensor

    def __init__(self, levels: int, groups: int = 0) -> None:
        super().__init__(levels)
        self.has_groups = groups > 0
        groups = max(groups, 1)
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

    def forward(self, free: Tensor, deviations: Tensor | None = None) -> dict[str, Tensor]:
        """`deviations` (N, groups, 2) are added to `free` for each group."""
        own = free[:, None] if deviations is None else free[:, None] + deviations
        tau = torch.cat([self.steps[:, :1], self.steps[:, 1:].exp()], dim=1).cumsum(dim=1)
        sigma = (self.log_sigma + own[:, :, 1].clamp(-5, 5)).exp()
        lapse = _MOST_LAPSE * self.lapse_logit.sigmoid()[:, None]
        attentive = cut_pmf((tau - own[:, :, :1]) / sigma[..., None])
        by_group = (1 - lapse) * attentive + lapse / self.levels  # (N, groups, levels)
        probs = (by_group * self.share[:, None]).sum(dim=1)
        return {"probs": probs, "group_probs": by_group} if self.has_groups else {"probs": probs}


HEADS: dict[str, type[Head]] = {
    "gsd": GSDHead,
    "probit": ProbitHead,
    "logit_logistic": LogitLogisticHead,
    "softmax": SoftmaxHead,
    THRESHOLD: ThresholdHead,
}


def own_head(head: str | type[Head]) -> type[Head]:
    """A user's head, given its class or its dotted name."""
    found = import_object(head) if isinstance(head, str) else head
    if not (isinstance(found, type) and issubclass(found, Head)):
        raise InputError(f"The head {head} must be a subclass of dissensus.Head.")
    return found


@torch.no_grad()
def check_head(head: type[Head], levels: int, groups: int) -> None:
    """Refuse a user's head that gives no distribution, before anything is trained with it."""
    built = head(levels, groups).eval()
    free = torch.tensor([[-1.0], [0.0], [1.0]]).expand(3, built.inputs)
    outputs = built(free)
    shapes = {"probs": (3, levels)} | ({"group_probs": (3, groups, levels)} if groups else {})
    for name, shape in shapes.items():
        probs = outputs.get(name) if isinstance(outputs, dict) else None
        if probs is None or probs.shape != shape:
            remedy = " To pool the groups, pass model.group_aware=false." if name == "group_probs" else ""
            raise InputError(f"{head.__name__} must return a dict with {name}, shaped {shape} for 3 images.{remedy}")
        if not ((probs >= 0).all() and ((probs.sum(dim=-1) - 1).abs() < 1e-3).all()):
            raise InputError(f"The {name} of {head.__name__} must be probabilities that sum to 1.")
