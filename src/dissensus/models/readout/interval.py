"""The interval of the MOS, which holds the model's uncertainty."""

import torch
from torch import Tensor, nn

from dissensus.models.outputs import Outputs
from dissensus.ratings.scale import Scale

UNCALIBRATED = 1e3  # a quantile so large that the interval is the whole scale


class MosInterval(nn.Module):
    """A normalised conformal interval: the MOS, plus and minus a quantile times this image's uncertainty.

    The uncertainty is log-linear in the position on the scale, its square, and the log of the image's novelty.
    """

    weight: Tensor
    quantile: Tensor  # for all viewers, and then for each group

    def __init__(self, scale: Scale, groups: int) -> None:
        super().__init__()
        self.scale = scale
        self.register_buffer("weight", torch.zeros(3))
        self.register_buffer("quantile", torch.full((1 + groups,), UNCALIBRATED))

    def terms(self, mos: Tensor, novelty: Tensor) -> Tensor:  # -> (N, 3)
        """What the log of the uncertainty is linear in. Each is near 0 for a typical image in mid-scale."""
        span = self.scale.high - self.scale.low
        position = 2 * (mos - self.scale.low) / span - 1
        log_novelty = ((1 + novelty) / 2).log()
        return torch.stack([position, position.square(), log_novelty], dim=1)

    def forward(self, outputs: Outputs) -> Outputs:
        """`mos_low` and `mos_high`, the same for each group, and the `uncertainty` behind them."""
        terms = self.terms(outputs["mos"], outputs["novelty"])
        log_uncertainty = (terms * self.weight).sum(dim=1)
        uncertainty = self.scale.step * log_uncertainty.exp()

        interval = {"uncertainty": uncertainty}
        half_width = self.quantile[0] * uncertainty
        interval |= self._ends("mos", outputs["mos"], half_width)
        if "group_mos" in outputs:
            half_widths = self.quantile[1:] * uncertainty[:, None]  # (N, groups)
            interval |= self._ends("group_mos", outputs["group_mos"], half_widths)
        return interval

    def _ends(self, name: str, mos: Tensor, half_width: Tensor) -> Outputs:
        return {
            f"{name}_low": (mos - half_width).clamp(min=self.scale.low),
            f"{name}_high": (mos + half_width).clamp(max=self.scale.high),
        }
