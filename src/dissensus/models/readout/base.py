"""What every readout offers, so that no caller needs to ask which kind it has."""

from typing import ClassVar

from torch import Tensor, nn

from dissensus.errors import InputError
from dissensus.models.outputs import Outputs
from dissensus.models.readout.decision import Decision


class Readout(nn.Module):
    """All that lies behind the features. It is built from a `ModelSpec`, and called with features (N, features).

    Attributes:
        version: A saved model holds it as `readout`, and an export as its format's version.
        has_probe: It begins with a probe on every block of every view, and is fitted to frozen features at once.
            Otherwise it takes the mean of one view's last map, and learns by epochs.
    """

    version: ClassVar[int] = 2
    has_probe: ClassVar[bool] = False
    takes_known_mos: ClassVar[bool] = False
    decision: Decision

    def calibrated(self, outputs: Outputs) -> Outputs:
        """The outputs, with all that calibration sets computed anew."""
        return outputs | self.decision(outputs["logit"])

    def for_group(self, outputs: Outputs, group: int) -> Outputs:
        """The outputs, with one group's in place of those of all viewers."""
        raise InputError("This model knows no groups.")

    def given_mos(self, outputs: Outputs, mos: Tensor) -> Outputs:
        """The outputs for the same images, once their MOS is known."""
        raise InputError("This model cannot use a known MOS.")

    def with_excess(self, targets: dict[str, Tensor]) -> dict[str, Tensor]:
        """The targets, with `vos_excess` if the readout predicts that."""
        return targets
