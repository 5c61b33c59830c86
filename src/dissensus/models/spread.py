"""The two kinds of spread: how much viewers disagree about an image, and how unsure the model is of its MOS."""

import torch
from torch import Tensor, nn

from dissensus.models.distributions import rho_of
from dissensus.models.outputs import Outputs
from dissensus.ratings.value import Scale

UNCALIBRATED = 1e3  # a quantile so large that the interval is the whole scale
_LEAST_SD = 0.01  # categories


def own_spread(mos: Tensor, sd: Tensor, scale: Scale) -> Outputs:
    """`sd`, within what is possible at this MOS, and the GSD that has these two moments."""
    largest = ((mos - scale.low) * (scale.high - mos)).clamp(min=(_LEAST_SD * scale.step) ** 2).sqrt()
    sd = torch.minimum(sd.clamp(min=_LEAST_SD * scale.step), largest)
    psi = 1 + (mos - scale.low) / scale.step
    return {"sd": sd, "psi": psi, "rho": rho_of(psi, (sd / scale.step).square(), scale.levels)}


class Disagreement(nn.Module):
    """An image's own SD and excess VOS. Unlike the distribution of a new vote, they hold no error of the model's."""

    group_ratio: Tensor  # of each group's own SD to that of its predicted distribution

    def __init__(self, terms: int, scale: Scale, groups: int) -> None:
        super().__init__()
        self.scale = scale
        self.linear = nn.Linear(terms, 2)  # the SD in categories, and the excess
        nn.init.zeros_(self.linear.weight)
        self.linear.bias.data = torch.tensor([(scale.levels - 1) / 4, 0.0])
        self.register_buffer("group_ratio", torch.ones(groups))

    def forward(self, terms: Tensor, outputs: Outputs) -> Outputs:
        """`outputs` hold the MOS, and as `vote_sd` the SD of the predicted distribution."""
        in_categories, excess = self.linear(terms).unbind(dim=1)
        unclamped = self.scale.step * in_categories
        # A new vote varies at least as much as the ratings do. A slider's five categories cannot hold every SD, though.
        sd = unclamped if self.scale.slider else torch.minimum(unclamped, outputs["vote_sd"])
        found = own_spread(outputs["mos"], sd, self.scale) | {"unclamped_sd": unclamped, "vos_excess": excess}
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
