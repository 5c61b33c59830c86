"""The last step of a fine-tuned model's stack: the probe's scores, moved towards the tuned network's."""

import torch
from torch import Tensor, nn


class Blend(nn.Module):
    """For each score, the tuned network's `weight` from 0 to 1, and the `offset` by which it scores above the probe."""

    weight: Tensor
    offset: Tensor

    def __init__(self, scores: int) -> None:
        super().__init__()
        self.register_buffer("weight", torch.zeros(scores))
        self.register_buffer("offset", torch.zeros(scores))

    def forward(self, frozen: Tensor, tuned: Tensor) -> Tensor:
        """The stack's scores. The probe's further columns, of groups and of novelty, pass as they are."""
        shared, further = frozen.tensor_split([len(self.weight)], dim=1)
        blended = shared + self.weight * (tuned - self.offset - shared)
        return torch.cat([blended, further], dim=1)
