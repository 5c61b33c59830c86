"""An image -> one vector of pooled backbone features."""

import threading
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from dissensus.models.backbone import BackboneSpec

POOLINGS = ("mean_sd", "average")
_pass = threading.local()  # what the taps of this thread's forward pass have pooled


def positions(features: Tensor, channels_last: bool) -> Tensor:
    """Any feature map as (N, positions, channels)."""
    if features.ndim == 3:
        return features
    return (features if channels_last else features.permute(0, 2, 3, 1)).flatten(1, 2)


def mean_and_sd(features: Tensor) -> list[Tensor]:
    features = features.float()
    mean = features.mean(dim=1, keepdim=True)
    return [mean[:, 0], ((features - mean).square().mean(dim=1) + 1e-10).sqrt()]


def _tap(channels_last: bool, module: nn.Module, inputs: Any, output: Tensor) -> None:
    # Pooling at once frees each map as early as it would be freed anyway.
    if (pooled := getattr(_pass, "pooled", None)) is not None:
        pooled += _pass.pool(positions(output, channels_last))


class Encoder(nn.Module):
    """ "mean_sd" pools every block's channels, and ends with the log of the image's area. "average" is plain GAP."""

    mean: Tensor
    std: Tensor

    def __init__(self, backbone: nn.Module, spec: BackboneSpec, pooling: str) -> None:
        super().__init__()
        self.backbone: Any = backbone
        self.spec, self.pooling, self.pool = spec, pooling, mean_and_sd
        self.register_buffer("mean", torch.tensor(spec.mean).view(1, 3, 1, 1), persistent=False)
        self.register_buffer("std", torch.tensor(spec.std).view(1, 3, 1, 1), persistent=False)
        for name in spec.taps if pooling == "mean_sd" else ():
            backbone.get_submodule(name).register_forward_hook(partial(_tap, spec.channels_last))

    def forward(self, image: Tensor) -> Tensor:  # (N, 3, H, W) in [0, 1] -> (N, features)
        _pass.pooled, _pass.pool = [], self.pool
        dtype = next(self.backbone.parameters()).dtype
        last = self.backbone.forward_features(((image - self.mean) / self.std).to(dtype))
        pooled, _pass.pooled = _pass.pooled, None
        last = positions(last, self.spec.channels_last)
        if self.pooling == "average":
            return last.float().mean(dim=1)
        ones = torch.ones_like(image[:, :1], dtype=torch.float32)  # summed, so that an exported graph sees the size
        return torch.cat([*(pooled or self.pool(last)), ones.sum(dim=(2, 3)).log()], dim=1)


def feature_blocks(spec: BackboneSpec, pooling: str) -> list[int]:
    """The widths of the parts of the encoder's vector, without the closing area."""
    return [spec.width] if pooling == "average" else [2 * width for width in spec.taps.values() or [spec.width]]
