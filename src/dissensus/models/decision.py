"""From the logit of HVOS to a probability and a decision."""

import torch
from torch import Tensor, nn

from dissensus.models.outputs import Outputs


class Decision(nn.Module):
    """Platt's calibration of the HVOS logit, and the probability above which an image is called HVOS."""

    slope: Tensor
    offset: Tensor
    threshold: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name, value in (("slope", 1.0), ("offset", 0.0), ("threshold", 0.5)):
            self.register_buffer(name, torch.tensor(value))

    def forward(self, logit: Tensor) -> Outputs:
        p = (self.slope * logit + self.offset).sigmoid()
        return {"p_hvos": p, "hvos": (p > self.threshold).float(), "logit": logit}
