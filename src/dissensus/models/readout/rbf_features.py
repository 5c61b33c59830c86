"""Smooth non-linear terms of the probe's scores, with which a linear layer can fit a curved relation."""

import torch
from torch import Tensor, nn

CENTRES = 32  # of the kernel. Each gives one new term
_PRIOR = 10.0  # the precision of the Gaussian process, in images
_VARIANCE_FLOOR = 0.01  # keeps a score that predicts nothing from being magnified
_JITTER = 1e-3  # keeps fp32 exact enough where two centres lie close


class RbfFeatures(nn.Module):
    """A Gaussian kernel about a few training images. It is scaled so that each term's weight has a precision of 1."""

    centres: Tensor
    unit: Tensor
    whiten: Tensor
    mean: Tensor

    def __init__(self, terms: int) -> None:
        super().__init__()
        self.register_buffer("centres", torch.zeros(CENTRES, terms))
        self.register_buffer("unit", torch.ones(terms))
        self.register_buffer("whiten", torch.zeros(CENTRES, CENTRES))
        self.register_buffer("mean", torch.zeros(CENTRES))

    def _kernel(self, terms: Tensor) -> Tensor:  # (N, terms) -> (N, CENTRES)
        gaps = (terms[:, None] - self.centres) / self.unit
        squared_distance = gaps.square().mean(dim=2)
        return (-squared_distance / 2).exp()

    def forward(self, terms: Tensor) -> Tensor:  # (N, terms) -> (N, CENTRES)
        """The kernel's value at each centre, centred and whitened."""
        return (self._kernel(terms) - self.mean) @ self.whiten

    @torch.no_grad()
    def fit(self, terms: Tensor) -> None:
        """Take as centres training images at evenly spaced ranks of quality, and fit the scaling."""
        quality = terms[:, 0]
        by_quality = terms[quality.argsort(stable=True)]
        ranks = torch.linspace(0, len(terms) - 1, CENTRES).round().long()
        self.centres.copy_(by_quality[ranks])

        variance = terms.var(dim=0) + _VARIANCE_FLOOR
        self.unit.copy_(variance.sqrt())
        self.mean.copy_(self._kernel(terms).mean(dim=0))

        between_centres = self._kernel(self.centres).double()
        eigenvalues, eigenvectors = torch.linalg.eigh(between_centres)
        precision = _PRIOR * (eigenvalues.clamp(min=0) + _JITTER)
        self.whiten.copy_(eigenvectors / precision.sqrt())
