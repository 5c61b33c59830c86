"""The two kinds of spread: how much viewers disagree about an image, and how unsure the model is of its MOS."""

import torch
from torch import Tensor, nn

from dissensus.models.distributions import rho_of
from dissensus.models.outputs import Outputs
from dissensus.ratings.value import Scale

UNCALIBRATED = 1e3  # a quantile so large that the interval is the whole scale
_LEAST_SD = 0.01  # categories


def possible_sd(mos: Tensor, sd: Tensor, scale: Scale) -> Tensor:
    """`sd`, within what ratings with this mean can have."""
    largest = ((mos - scale.low) * (scale.high - mos)).clamp(min=(_LEAST_SD * scale.step) ** 2).sqrt()
    return torch.minimum(sd.clamp(min=_LEAST_SD * scale.step), largest)


def own_spread(mos: Tensor, sd: Tensor, scale: Scale) -> Outputs:
    """The SD, and the GSD that has these two moments."""
    sd = possible_sd(mos, sd, scale)
    psi = 1 + (mos - scale.low) / scale.step
    return {"sd": sd, "psi": psi, "rho": rho_of(psi, (sd / scale.step).square(), scale.levels)}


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
        self.linear.bias.data = torch.tensor([(scale.levels - 1) / 4, 0.8, 0.0])
        self.register_buffer("group_ratio", torch.ones(groups))

    def forward(self, terms: Tensor, outputs: Outputs) -> Outputs:
        """`outputs` are those of the predicted distribution."""
        in_categories, rho, excess = self.linear(terms).unbind(dim=1)
        unclamped = self.scale.step * in_categories
        found = {
            "sd": possible_sd(outputs["mos"], unclamped, self.scale),
            "rho": rho.clamp(0, 1),
            "vos_excess": excess,
            "unclamped_sd": unclamped,
            "unclamped_rho": rho,
        }
        if "group_vote_sd" in outputs:
            found["group_sd"] = self.group_ratio * outputs["group_vote_sd"]
        return found


class MosInterval(nn.Module):
    """A normalised conformal interval: the MOS, plus and minus a quantile of past errors times this image's doubt.

    The doubt is log-linear in the position on the scale, its square, and the log of the image's novelty.
    """

    weight: Tensor
    quantile: Tensor  # for all viewers, and then for each group

    def __init__(self, scale: Scale, groups: int) -> None:
        super().__init__()
        self.scale = scale
        self.register_buffer("weight", torch.zeros(3))
        self.register_buffer("quantile", torch.full((1 + groups,), UNCALIBRATED))

    def terms(self, mos: Tensor, novelty: Tensor) -> Tensor:
        position = 2 * (mos - self.scale.low) / (self.scale.high - self.scale.low) - 1
        return torch.stack([position, position.square(), ((1 + novelty) / 2).log()], dim=1)

    def forward(self, outputs: Outputs) -> Outputs:
        doubt = self.scale.step * (self.terms(outputs["mos"], outputs["novelty"]) * self.weight).sum(dim=1).exp()
        found = {"doubt": doubt} | self._ends("mos", outputs["mos"], self.quantile[0] * doubt)
        if "group_mos" in outputs:
            found |= self._ends("group_mos", outputs["group_mos"], self.quantile[1:] * doubt[:, None])
        return found

    def _ends(self, name: str, mos: Tensor, reach: Tensor) -> Outputs:
        return {
            f"{name}_low": (mos - reach).clamp(min=self.scale.low),
            f"{name}_high": (mos + reach).clamp(max=self.scale.high),
        }
