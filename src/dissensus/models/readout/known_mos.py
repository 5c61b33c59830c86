"""The outputs for an image whose MOS is known."""

import torch
from torch import Tensor, nn

from dissensus.models.outputs import Outputs, describe_distribution
from dissensus.models.readout.decision import Decision
from dissensus.models.readout.distributions import gsd_pmf
from dissensus.models.readout.spread import own_spread
from dissensus.ratings.scale import Scale

_POWERS = 4  # of a cubic, from 0 to 3
_TERMS = 8  # the columns of `KnownMos.terms`


class KnownMos(nn.Module):
    """VOS is the study's cubic at the known MOS, plus an excess. That, the SD and rho are linear in `terms`.

    The mean is now certain, so the distribution is the GSD with that mean and SD.
    """

    mos_range: Tensor  # of the training images. The curves are level beyond it
    curve: Tensor
    rough_logit: Tensor  # the slope and offset from VOS to a logit of HVOS, before calibration
    weight: Tensor
    bias: Tensor

    def __init__(self, scale: Scale) -> None:
        super().__init__()
        self.scale = scale
        self.decision = Decision()
        self.register_buffer("mos_range", torch.tensor([scale.low, scale.high], dtype=torch.float32))
        self.register_buffer("curve", torch.zeros(_POWERS))
        self.register_buffer("rough_logit", torch.zeros(2))
        self.register_buffer("weight", torch.zeros(3, _TERMS))  # the SD in categories, rho, and the excess
        self.register_buffer("bias", torch.zeros(3))

    def powers(self, mos: Tensor) -> Tensor:  # (N,) -> (N, 4)
        """The powers 0 to 3 of the MOS, with the range of the training images mapped to [-1, 1]."""
        low, high = self.mos_range
        position = 2 * (mos - low) / (high - low) - 1
        position = position.clamp(-1, 1)
        return torch.stack([position**power for power in range(_POWERS)], dim=1)

    def expected_vos(self, mos: Tensor) -> Tensor:
        """The VOS that is usual in the study at this MOS."""
        return self.powers(mos) @ self.curve

    def terms(self, predicted: Outputs, mos: Tensor) -> Tensor:  # -> (N, 8)
        """The regression's inputs: a cubic in the known MOS, its gap to the predicted one, and the predicted spread."""
        powers = self.powers(mos)[:, 1:]
        position = powers[:, 0]
        predicted_position = self.powers(predicted["mos"])[:, 1]
        surprise = position - predicted_position
        return torch.column_stack(
            [
                powers,
                surprise,
                surprise * position,
                predicted["vos_excess"],
                predicted["vos"],
                predicted["sd"] / self.scale.step,
            ]
        )

    def forward(self, predicted: Outputs, mos: Tensor) -> Outputs:
        """All outputs, given the MOS. `predicted` are the outputs for the same images without it."""
        scale = self.scale
        estimates = self.terms(predicted, mos) @ self.weight.T + self.bias
        sd_in_categories, rho, excess = estimates.unbind(dim=1)
        vos = self.expected_vos(mos) + excess
        slope, offset = self.rough_logit

        spread = own_spread(mos, scale.step * sd_in_categories, scale)
        probs = gsd_pmf(spread["psi"], spread["rho"], scale.levels)
        distribution = describe_distribution(probs, scale)
        return {
            **distribution,
            "sd": spread["sd"] if scale.slider else distribution["sd"],  # whole votes have a least SD too
            **self.decision(slope * vos + offset),
            "mos": mos,
            "mos_low": mos,
            "mos_high": mos,
            "rho": rho.clamp(0, 1),
            "vos": vos.clamp(0, 1),
            "vos_excess": excess,
            "unfamiliar": predicted["unfamiliar"],
        }
