"""Smooth non-linear terms of the probe's scores."""

import torch
from torch import Tensor, nn

BENDS = 32
_PRIOR = 10.0  # the precision of the Gaussian process, in images
_VARIANCE_FLOOR = 0.01  # keeps a score that predicts nothing from being magnified
_JITTER = 1e-3  # keeps fp32 exact enough where two centres lie close


class Bends(nn.Module):
    """A Gaussian kernel about a few training images. It is scaled so that each term's weight has a precision of 1."""

    centres: Tensor
    unit: Tensor
    whiten: Tensor
    mean: Tensor

    def __init__(self, terms: int) -> None:
        super().__init__()
        self.register_buffer("centres", torch.zeros(BENDS, terms))
        self.register_buffer("unit", torch.ones(terms))
        self.register_buffer("whiten", torch.zeros(BENDS, BENDS))
        self.register_buffer("mean", torch.zeros(BENDS))

    def _kernel(self, terms: Tensor) -> Tensor:
        gaps = (terms[:, None] - self.centres) / self.unit
        return (-gaps.square().mean(dim=2) / 2).exp()

    def forward(self, terms: Tensor) -> Tensor:  # (N, terms) -> (N, BENDS)
        return (self._kernel(terms) - self.mean) @ self.whiten

    @torch.no_grad()
    def fit(self, terms: Tensor) -> None:
        """The centres are spread evenly over the range of quality."""
        by_quality = terms[terms[:, 0].argsort(stable=True)]
        self.centres.copy_(by_quality[torch.linspace(0, len(terms) - 1, BENDS).round().long()])
        self.unit.copy_((terms.var(dim=0) + _VARIANCE_FLOOR).sqrt())
        self.mean.copy_(self._kernel(terms).mean(dim=0))
        values, vectors = torch.linalg.eigh(self._kernel(self.centres).double())
        self.whiten.copy_(vectors / (_PRIOR * (values.clamp(min=0) + _JITTER)).sqrt())
