"""Heads turn a few free numbers into a distribution of ratings. Zeros give a broad one in mid-scale."""

import numpy as np
import torch
from torch import Tensor, nn

from dissensus.errors import InputError
from dissensus.imports import import_object
from dissensus.models.readout.distributions import cut_pmf, gsd_pmf
from dissensus.models.runtime.seeding import own_random_numbers
from dissensus.stats.families.latent import LogitLogistic, OrderedProbit
from dissensus.stats.thresholds.model import Thresholds

THRESHOLD = "threshold"
_MAX_LAPSE = 0.5  # the share of votes that are cast at random
_INITIAL_LAPSE_LOGIT = -4.0  # a lapse rate of about 1%
_LATENT_SPAN = 4  # on any scale, the latent quality runs from -2 at the lowest category to 2 at the highest
_MAX_LOG_SPREAD = 5  # either way, so that the exponential stays finite

# What free numbers of zero stand for.
_RHO_LOGIT = 1.5  # a rho of 0.82
_PROBIT_SIGMA = 0.8
_LOGISTIC_SCALE = 0.45  # about the same SD


class Head(nn.Module):
    """The base class of heads, which turn a few free numbers into a distribution of ratings.

    To use a distribution of your own, subclass it, and pass the class as `head=` to `DisagreementModule.from_study`
    and to `load`. The model learns to predict the free numbers from an image.

    `forward` takes the numbers, shaped (N, inputs), and returns a dict with `probs`, shaped (N, levels).
    Zeros should give a broad distribution in mid-scale. A head that tells groups apart also returns
    `group_probs`, shaped (N, groups, levels).

    Args:
        levels: The number of categories.
        groups: The number of groups of raters, or 0.

    Attributes:
        inputs: How many free numbers `forward` takes for each image. It is 2 unless the subclass sets it.
        levels: The number of categories.

    Example:
        This head gives most of the votes to the categories near one predicted position on the scale.

        >>> import dissensus
        >>> import torch
        >>> class Peak(dissensus.Head):
        ...     inputs = 1
        ...
        ...     def forward(self, free):
        ...         positions = torch.linspace(-1, 1, self.levels).to(free)
        ...         distances = (positions - free).abs()
        ...         return {"probs": (-distances).softmax(dim=1)}
        >>> head = Peak(levels=3)
        >>> head(torch.zeros(1, 1))["probs"]
        tensor([[0.2119, 0.5761, 0.2119]])
    """

    inputs = 2

    def __init__(self, levels: int, groups: int = 0) -> None:
        super().__init__()
        self.levels = levels


class GSDHead(Head):
    """The Generalised Score Distribution. The two free numbers set its mean psi and its confidence rho."""

    def forward(self, free: Tensor) -> dict[str, Tensor]:
        """`probs`, with the `psi` and `rho` that give them."""
        psi = 1 + (self.levels - 1) * free[:, 0].sigmoid()
        rho = (free[:, 1] + _RHO_LOGIT).sigmoid()
        probs = gsd_pmf(psi, rho, self.levels)
        return {"probs": probs, "psi": psi, "rho": rho}


class ProbitHead(Head):
    """A normal variable that is cut at fixed thresholds. The two free numbers are its mean and its log spread."""

    family = OrderedProbit()
    cuts: Tensor

    def __init__(self, levels: int, groups: int = 0) -> None:
        super().__init__(levels)
        centres = self.family.position(np.arange(1.0, levels + 1), levels)
        unit = np.ptp(centres) / _LATENT_SPAN
        cuts = self.family.cuts(levels)
        cuts = (cuts - cuts.mean()) / unit
        self.register_buffer("cuts", torch.tensor(cuts, dtype=torch.float32), persistent=False)

    def forward(self, free: Tensor) -> dict[str, Tensor]:
        """`probs`, the mass between each two thresholds."""
        logistic = self.family.logistic
        usual_spread = _LOGISTIC_SCALE if logistic else _PROBIT_SIGMA
        spread = _bounded(free[:, 1:]).exp() * usual_spread
        quality = free[:, :1]
        standardised_cuts = (self.cuts - quality) / spread
        return {"probs": cut_pmf(standardised_cuts, logistic)}


class LogitLogisticHead(ProbitHead):
    """Like `ProbitHead`, with a logistic variable and the thresholds of the logit-logistic family."""

    family = LogitLogistic()


class SoftmaxHead(Head):
    """Free probabilities, as in NIMA."""

    def __init__(self, levels: int, groups: int = 0) -> None:
        super().__init__(levels)
        self.inputs = levels

    def forward(self, free: Tensor) -> dict[str, Tensor]:
        """`probs`. The first number tilts the whole distribution, and the others shape it freely."""
        tilt = free[:, :1] * torch.linspace(-4, 4, self.levels, device=free.device)
        shape = nn.functional.pad(2 * free[:, 1:], (1, 0))  # the lowest category's is 0
        return {"probs": (tilt + shape).softmax(dim=-1)}


class ThresholdHead(Head):
    """A latent quality and spread, cut by each group's thresholds, or without groups by the whole panel's.

    This is equation 4 of Saupe and Del Pin, except that the spread also depends on the image.
    `probs` mixes the groups by their share of votes.
    """

    share: Tensor

    def __init__(self, levels: int, groups: int = 0) -> None:
        super().__init__(levels)
        self.has_groups = groups > 0
        groups = max(groups, 1)
        self.steps = nn.Parameter(torch.zeros(groups, levels - 1))  # the first threshold, then the log gaps
        self.log_sigma = nn.Parameter(torch.zeros(groups))
        self.lapse_logit = nn.Parameter(torch.full((groups,), _INITIAL_LAPSE_LOGIT))
        self.register_buffer("share", torch.full((groups,), 1 / groups))

    @torch.no_grad()
    def start_from(self, model: Thresholds, share: np.ndarray) -> None:
        """Take over thresholds that were fitted on the levels 1..M, and each group's share of the votes."""
        slope = _LATENT_SPAN / (self.levels - 1)
        middle = (self.levels + 1) / 2
        offset = -_LATENT_SPAN * middle / (self.levels - 1)
        model = model.rescaled(slope, offset)

        log_gaps = np.log(np.diff(model.tau))
        steps = np.column_stack([model.tau[:, 0], log_gaps])
        relative_lapse = torch.tensor(model.lapse / _MAX_LAPSE)
        self.steps.copy_(torch.tensor(steps))
        self.log_sigma.copy_(torch.tensor(np.log(model.sigma)))
        self.lapse_logit.copy_(relative_lapse.logit(eps=1e-3))
        self.share.copy_(torch.tensor(share))

    def _thresholds(self) -> Tensor:  # (groups, levels - 1)
        first = self.steps[:, :1]
        gaps = self.steps[:, 1:].exp()
        return torch.cat([first, gaps], dim=1).cumsum(dim=1)

    def forward(self, free: Tensor, deviations: Tensor | None = None) -> dict[str, Tensor]:
        """`probs`, and with groups `group_probs`. `deviations` (N, groups, 2) are added to `free` for each group."""
        latent = free[:, None]  # (N, 1 or groups, 2): the quality and the log spread
        if deviations is not None:
            latent = latent + deviations
        thresholds = self._thresholds()
        sigma = (self.log_sigma + _bounded(latent[:, :, 1])).exp()
        lapse = _MAX_LAPSE * self.lapse_logit.sigmoid()[:, None]
        quality = latent[:, :, :1]

        attentive = cut_pmf((thresholds - quality) / sigma[..., None])
        group_probs = (1 - lapse) * attentive + lapse / self.levels  # (N, groups, levels)
        probs = (group_probs * self.share[:, None]).sum(dim=1)
        if self.has_groups:
            return {"probs": probs, "group_probs": group_probs}
        return {"probs": probs}


def _bounded(log_spread: Tensor) -> Tensor:
    return log_spread.clamp(-_MAX_LOG_SPREAD, _MAX_LOG_SPREAD)


HEADS: dict[str, type[Head]] = {
    "gsd": GSDHead,
    "probit": ProbitHead,
    "logit_logistic": LogitLogisticHead,
    "softmax": SoftmaxHead,
    THRESHOLD: ThresholdHead,
}


def own_head(head: str | type[Head]) -> type[Head]:
    """A user's head, given its class or its dotted name."""
    head_class = import_object(head) if isinstance(head, str) else head
    if not (isinstance(head_class, type) and issubclass(head_class, Head)):
        raise InputError(f"The head {head} must be a subclass of dissensus.Head.")
    return head_class


@torch.no_grad()
def check_head(head: type[Head], levels: int, groups: int) -> None:
    """Refuse a user's head that gives no distribution, before anything is trained with it."""
    with own_random_numbers():
        built = head(levels, groups).eval()
    free = torch.tensor([[-1.0], [0.0], [1.0]])
    outputs = built(free.expand(3, built.inputs))

    shapes: dict[str, tuple[int, ...]] = {"probs": (3, levels)}
    if groups:
        shapes["group_probs"] = (3, groups, levels)
    for name, shape in shapes.items():
        probs = outputs.get(name) if isinstance(outputs, dict) else None
        if probs is None or probs.shape != shape:
            remedy = " To pool the groups, pass model.group_aware=false." if name == "group_probs" else ""
            raise InputError(f"{head.__name__} must return a dict with {name}, shaped {shape} for 3 images.{remedy}")
        sums_to_one = (probs.sum(dim=-1) - 1).abs() < 1e-3
        if not (probs >= 0).all() or not sums_to_one.all():
            raise InputError(f"The {name} of {head.__name__} must be probabilities that sum to 1.")
