"""Pooled features -> a few linear scores. `training/probe_fit.py` fits it."""

from itertools import accumulate, pairwise

import torch
from torch import Tensor, nn

_KNEE = 0.05  # of a block's mean magnitude: where the compression turns from linear to logarithmic
_SD_FLOOR = 0.1  # of a block's mean variance, so that a channel that rarely fires is not blown up
_NOISE_FLOOR = 1e-4  # a feature that varies by under 1% is within reach of rounding
_AREA_WEIGHT = 0.3


class Probe(nn.Module):
    """Compress each feature, standardise it, and apply one linear layer.

    `views` holds the widths of each view's blocks of features. Within a view every block weighs the same, and the
    squares of a view's features sum to about 1. The last feature is the image's area.
    Each of the `parts` is a list of blocks, counted through all views, and is fitted with a penalty of its own.
    """

    knee: Tensor
    centre: Tensor
    gain: Tensor
    area_range: Tensor

    def __init__(self, views: list[list[int]], parts: list[list[int]], scores: int) -> None:
        super().__init__()
        self.views = views
        self.parts = parts
        self.blocks = [width for view in views for width in view]
        features = sum(self.blocks)
        self.linear = nn.Linear(features + 1, scores)
        self.register_buffer("knee", torch.ones(features))
        self.register_buffer("centre", torch.zeros(features + 1))
        self.register_buffer("gain", torch.ones(features + 1))
        self.register_buffer("area_range", torch.zeros(2))

    def columns(self) -> list[Tensor]:
        """The positions of each part's features. Every part has the area."""
        *of_block, area = torch.arange(sum(self.blocks) + 1).split([*self.blocks, 1])
        return [torch.cat([*(of_block[block] for block in part), area]) for part in self.parts]

    def _compressed(self, features: Tensor) -> Tensor:
        pooled = features[:, :-1]
        area = features[:, -1:]
        area = torch.minimum(torch.maximum(area, self.area_range[0]), self.area_range[1])  # never extrapolated
        return torch.cat([pooled.sign() * (pooled.abs() / self.knee + 1).log(), area], dim=1)

    def standardised(self, features: Tensor) -> Tensor:
        return (self._compressed(features) - self.centre) * self.gain

    def novelty(self, standardised: Tensor) -> Tensor:
        """The squared distance from the mean training image. A typical one has a little under 1."""
        return standardised[:, :-1].square().sum(dim=1) / len(self.views)

    def forward(self, features: Tensor) -> Tensor:
        """The scores, and in a last column the novelty."""
        standardised = self.standardised(features)
        return torch.cat([self.linear(standardised), self.novelty(standardised.detach())[:, None]], dim=1)

    @torch.no_grad()
    def fit_scaling(self, features: Tensor) -> None:
        """Block by block, so that the features are never copied as a whole."""
        area = features[:, -1]
        self.area_range.copy_(torch.stack(area.aminmax()))
        self.centre[-1] = area.mean()
        self.gain[-1] = _AREA_WEIGHT / area.std(correction=0).clamp(min=1)

        blocks_in_view = [len(view) for view in self.views for _ in view]
        for (start, end), siblings in zip(pairwise([0, *accumulate(self.blocks)]), blocks_in_view, strict=True):
            block = features[:, start:end]
            # A feature that changes sign gets a late knee, or its noise around zero would be magnified.
            knee = block.abs().mean().clamp(min=1e-8) * torch.where(block.amin(dim=0) < 0, 1, _KNEE)
            compressed = block.sign() * (block.abs() / knee + 1).log()
            variance = compressed.var(dim=0, correction=0)
            precision = 1 / (variance + _SD_FLOOR * variance.mean() + _NOISE_FLOOR)
            self.knee[start:end] = knee
            self.centre[start:end] = compressed.mean(dim=0)
            self.gain[start:end] = (precision / (precision @ variance).clamp(min=1) / siblings).sqrt()
