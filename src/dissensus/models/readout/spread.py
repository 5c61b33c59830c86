"""How much viewers disagree about an image, apart from how unsure the model is."""

import torch
from torch import Tensor, nn

from dissensus.models.outputs import Outputs
from dissensus.models.readout.distributions import rho_of
from dissensus.ratings.scale import Scale

_MIN_SD = 0.01  # categories
_INITIAL_RHO = 0.8


def possible_sd(mos: Tensor, sd: Tensor, scale: Scale) -> Tensor:
    """Clip `sd` to what ratings with this mean can have."""
    min_sd = _MIN_SD * scale.step
    max_variance = (mos - scale.low) * (scale.high - mos)  # with every rating at one of the two ends
    max_sd = max_variance.clamp(min=min_sd**2).sqrt()
    return torch.minimum(sd.clamp(min=min_sd), max_sd)


def own_spread(mos: Tensor, sd: Tensor, scale: Scale) -> Outputs:
    """The `sd` within what is possible, and the `psi` and `rho` of the GSD with this mean and that SD."""
    sd = possible_sd(mos, sd, scale)
    psi = 1 + (mos - scale.low) / scale.step
    variance = (sd / scale.step).square()
    rho = rho_of(psi, variance, scale.levels)
    return {"sd": sd, "psi": psi, "rho": rho}


class Disagreement(nn.Module):
    """An image's own SD, rho and excess VOS. Unlike the distribution of a new vote, they hold no error of the model's.

    rho is estimated by itself. Derived from the predicted MOS and SD, it would inherit and magnify their errors.
    """

    group_ratio: Tensor  # of each group's own SD to that of its predicted distribution

    def __init__(self, terms: int, scale: Scale, groups: int) -> None:
        super().__init__()
        self.scale = scale
        self.linear = nn.Linear(terms, 3)  # the SD in categories, rho, and the excess
        nn.init.zeros_(self.linear.weight)
        quarter_of_scale = (scale.levels - 1) / 4
        self.linear.bias.data = torch.tensor([quarter_of_scale, _INITIAL_RHO, 0.0])
        self.register_buffer("group_ratio", torch.ones(groups))

    def forward(self, terms: Tensor, outputs: Outputs) -> Outputs:
        """`sd`, `rho`, `vos_excess` and any `group_sd`. `outputs` are those of the predicted distribution."""
        sd_in_categories, rho, excess = self.linear(terms).unbind(dim=1)
        sd = self.scale.step * sd_in_categories
        spread = {
            "sd": possible_sd(outputs["mos"], sd, self.scale),
            "rho": rho.clamp(0, 1),
            "vos_excess": excess,
            "unclamped_sd": sd,
            "unclamped_rho": rho,
        }
        if "group_vote_sd" in outputs:
            spread["group_sd"] = self.group_ratio * outputs["group_vote_sd"]
        return spread
