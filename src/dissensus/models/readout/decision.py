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
        self.register_buffer("slope", torch.tensor(1.0))
        self.register_buffer("offset", torch.tensor(0.0))
        self.register_buffer("threshold", torch.tensor(0.5))

    def forward(self, logit: Tensor) -> Outputs:
        """`p_hvos`, the decision `hvos`, and for the losses the `logit` as it came."""
        p_hvos = (self.slope * logit + self.offset).sigmoid()
        is_high = p_hvos > self.threshold
        return {"p_hvos": p_hvos, "hvos": is_high.float(), "logit": logit}
