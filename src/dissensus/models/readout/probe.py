"""The linear map from pooled features to a few scores. `fitting/probe.py` fits it."""

from itertools import chain

import torch
from torch import Tensor, nn

_KNEE = 0.05  # of a block's mean magnitude: where the compression turns from linear to logarithmic
_VARIANCE_FLOOR = 0.1  # of a block's mean variance, so that a channel that rarely fires is not blown up
_NOISE_FLOOR = 1e-4  # a feature that varies by under 1% is within reach of rounding
_AREA_WEIGHT = 0.3  # the SD of the standardised area, at most. The features of a whole view have about 1


def probe_parts(views: list[list[int]], has_class_token: list[bool]) -> list[list[int]]:
    """The sets of blocks that are fitted apart: of each view all taps, the last half and the last quarter.

    Early taps see defects and late ones content, so a study picks its own depth. The last class tokens of a
    transformer make one more part. So does the output of an attention pool, which is the odd block behind the taps.
    Several views are also fitted as one, so that one can make up for what another lacks.
    """
    parts = []
    end = 0
    for blocks, has_token in zip(views, has_class_token, strict=True):
        taps, has_attention_pool = divmod(len(blocks), 2)
        end += 2 * taps
        half = taps - taps // 2
        quarter = max(taps // 4, 1)
        for kept_taps in dict.fromkeys([taps, half, quarter]):  # in a shallow backbone, some are equal
            start = end - 2 * kept_taps
            parts.append(list(range(start, end)))
        if has_token:
            last_quarter = parts[-1]
            parts.append(last_quarter[1::2])  # the second block of each tap
        if has_attention_pool:
            parts.append([end])
            end += 1
    if len(views) > 1:
        parts.append(list(range(end)))
    return parts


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
        self.blocks = list(chain.from_iterable(views))
        features = sum(self.blocks)
        self.linear = nn.Linear(features + 1, scores)
        self.register_buffer("knee", torch.ones(features))
        self.register_buffer("centre", torch.zeros(features + 1))
        self.register_buffer("gain", torch.ones(features + 1))
        self.register_buffer("area_range", torch.zeros(2))

    def columns(self) -> list[Tensor]:
        """The positions of each part's features. Every part has the area."""
        positions = torch.arange(sum(self.blocks) + 1)
        *of_block, area = positions.split([*self.blocks, 1])
        columns = []
        for part in self.parts:
            of_part = [of_block[block] for block in part]
            columns.append(torch.cat([*of_part, area]))
        return columns

    def _compressed(self, features: Tensor) -> Tensor:
        pooled = features[:, :-1]
        area = features[:, -1:]
        area = torch.maximum(area, self.area_range[0])  # the effect of size is never extrapolated
        area = torch.minimum(area, self.area_range[1])
        return torch.cat([_signed_log(pooled, self.knee), area], dim=1)

    def standardised(self, features: Tensor) -> Tensor:
        """The features (N, features) as the linear layer takes them: compressed, centred and scaled."""
        return (self._compressed(features) - self.centre) * self.gain

    def novelty(self, standardised: Tensor) -> Tensor:
        """The squared distance from the mean training image. A typical one has a little under 1."""
        return standardised[:, :-1].square().sum(dim=1) / len(self.views)

    def forward(self, features: Tensor) -> Tensor:
        """The scores, and in a last column the novelty."""
        standardised = self.standardised(features)
        scores = self.linear(standardised)
        novelty = self.novelty(standardised.detach())
        return torch.cat([scores, novelty[:, None]], dim=1)

    @torch.no_grad()
    def fit_scaling(self, features: Tensor) -> None:
        """Fit the compression and the standardisation. It goes block by block, so as never to copy all features."""
        area = features[:, -1]
        area_sd = area.std(correction=0)
        self.area_range.copy_(torch.stack(area.aminmax()))
        self.centre[-1] = area.mean()
        self.gain[-1] = _AREA_WEIGHT / area_sd.clamp(min=1)

        start = 0
        for widths in self.views:
            for width in widths:
                block = slice(start, start + width)
                knee, centre, gain = _scaling_of_block(features[:, block], len(widths))
                self.knee[block] = knee
                self.centre[block] = centre
                self.gain[block] = gain
                start += width


def _signed_log(values: Tensor, knee: Tensor) -> Tensor:
    """Nearly linear for values under the knee, and logarithmic above it."""
    return values.sign() * (values.abs() / knee + 1).log()


def _scaling_of_block(block: Tensor, blocks_in_view: int) -> tuple[Tensor, Tensor, Tensor]:
    """The knee, the centre and the gain of each feature in a block (N, width)."""
    magnitude = block.abs().mean().clamp(min=1e-8)
    # A feature that changes sign gets a late knee, or its noise around zero would be magnified.
    changes_sign = block.amin(dim=0) < 0
    knee = magnitude * torch.where(changes_sign, 1, _KNEE)

    compressed = _signed_log(block, knee)
    variance = compressed.var(dim=0, correction=0)
    precision = 1 / (variance + _VARIANCE_FLOOR * variance.mean() + _NOISE_FLOOR)
    total_variance = (precision @ variance).clamp(min=1)  # of the block, were each feature scaled by its precision
    gain = (precision / total_variance / blocks_in_view).sqrt()
    return knee, compressed.mean(dim=0), gain
