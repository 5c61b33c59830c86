"""Pooled features -> a few linear scores, with a closed-form fit."""

import numpy as np
import torch
from torch import Tensor, nn

from dissensus.arrays import IntArray

_PENALTIES = 10 ** np.arange(-2, 3.1, 0.25)  # for features whose squares sum to about 1
_KNEE = 0.05  # of a block's mean magnitude: where the compression turns from linear to logarithmic
_SD_FLOOR = 0.1  # of a block's mean variance, so that a channel that rarely fires is not blown up
_NOISE_FLOOR = 1e-4  # a feature that varies by under 1% is within reach of rounding
_AREA_WEIGHT = 0.3
_INTERCEPT_VARIANCE = 1e4  # so large that the intercept is not shrunk


class Probe(nn.Module):
    """Compress each feature, standardise it so that every block weighs the same, and apply one linear layer."""

    knee: Tensor
    centre: Tensor
    gain: Tensor
    area_range: Tensor

    def __init__(self, blocks: list[int], scores: int) -> None:
        super().__init__()
        self.blocks, features = blocks, sum(blocks)
        self.linear = nn.Linear(features + 1, scores)
        self.register_buffer("knee", torch.ones(features))
        self.register_buffer("centre", torch.zeros(features + 1))
        self.register_buffer("gain", torch.ones(features + 1))
        self.register_buffer("area_range", torch.zeros(2))

    def _compressed(self, features: Tensor) -> Tensor:
        pooled, area = features[:, :-1], features[:, -1:]
        area = torch.minimum(torch.maximum(area, self.area_range[0]), self.area_range[1])  # never extrapolated
        return torch.cat([pooled.sign() * (pooled.abs() / self.knee + 1).log(), area], dim=1)

    def standardised(self, features: Tensor) -> Tensor:
        return (self._compressed(features) - self.centre) * self.gain

    def forward(self, features: Tensor) -> Tensor:
        return self.linear(self.standardised(features))

    @torch.no_grad()
    def fit_scaling(self, features: Tensor) -> Tensor:
        """Return the standardised features."""
        self.area_range.copy_(torch.stack(features[:, -1].aminmax()))
        for knee, block in zip(self.knee.split(self.blocks), features[:, :-1].split(self.blocks, dim=1), strict=True):
            # A feature that changes sign gets a late knee, or its noise around zero would be magnified.
            knee.copy_(block.abs().mean().clamp(min=1e-8) * torch.where(block.amin(dim=0) < 0, 1, _KNEE))
        compressed = self._compressed(features)
        self.centre.copy_(compressed.mean(dim=0))
        variance = compressed.sub_(self.centre).square().mean(dim=0)
        for gain, block in zip(self.gain[:-1].split(self.blocks), variance[:-1].split(self.blocks), strict=True):
            precision = 1 / (block + _SD_FLOOR * block.mean() + _NOISE_FLOOR)
            gain.copy_((precision / (precision @ block).clamp(min=1) / len(self.blocks)).sqrt())
        self.gain[-1] = _AREA_WEIGHT / variance[-1].sqrt().clamp(min=1)
        return compressed.mul_(self.gain)

    @torch.no_grad()
    def fit(self, features: Tensor, targets: Tensor, content: IntArray) -> Tensor:
        """Fit by ridge regression. Return each image's scores as predicted without its own content."""
        x = self.fit_scaling(features)
        dual, held_out = kernel_ridge((x @ x.T).double(), targets.double(), content)
        self.linear.weight.copy_(dual.T.float() @ x)
        self.linear.bias.copy_(_INTERCEPT_VARIANCE * dual.sum(dim=0))
        # Leaving a content out moves the intercept away from its targets. A later fit must not learn from that.
        index = torch.as_tensor(content)
        sums = targets.new_zeros(int(index.max()) + 1, targets.shape[1]).index_add_(0, index, targets - targets.mean(0))
        return held_out.float() + sums[index] / (len(index) - index.bincount()[index, None])


def kernel_ridge(kernel: Tensor, targets: Tensor, content: IntArray) -> tuple[Tensor, Tensor]:
    """Dual weights and leave-one-content-out predictions, each target with the penalty that makes those best.

    With A = (K + penalty I)^-1, the errors on a content c when it is left out are A[c, c]^-1 (A y)[c].
    """
    values, vectors = torch.linalg.eigh(kernel + _INTERCEPT_VARIANCE)
    order, sizes = np.argsort(content, kind="stable"), np.bincount(content)
    members = [
        torch.as_tensor(order[sizes[content[order]] == size].reshape(-1, size)) for size in np.unique(sizes[sizes > 0])
    ]
    rotated, duals, errors = vectors.T @ targets, [], []
    for penalty in _PENALTIES:
        inverse = 1 / (values.clamp(min=0) + penalty)
        duals.append(dual := vectors @ (inverse[:, None] * rotated))
        errors.append(error := torch.empty_like(dual))
        for rows in members:  # all contents of one size at once
            block = vectors[rows]
            error[rows] = torch.linalg.solve((block * inverse) @ block.mT, dual[rows])
    best, each = torch.stack(errors).square().sum(dim=1).argmin(dim=0), torch.arange(targets.shape[1])
    return torch.stack(duals)[best, :, each].T, targets - torch.stack(errors)[best, :, each].T
