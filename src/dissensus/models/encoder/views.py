"""A view of the image: a backbone, and the size at which it sees the image."""

from dataclasses import dataclass, replace
from inspect import signature
from typing import Any

import timm
import torch
from torch import Tensor

from dissensus.errors import InputError
from dissensus.models.backbones.factory import BackboneSpec

DEFAULT_SIDE = 224


@dataclass(frozen=True)
class ViewSpec:
    """A backbone, and how it sees the image. Its `repr` is a part of the feature cache's keys."""

    backbone: BackboneSpec
    side: int | None  # of the square that the whole image is resampled to. None leaves the image as it is
    class_tokens: int = 0  # a vision transformer's leading tokens, which stand for no patch


def view_through(backbone: BackboneSpec, size: int | str) -> ViewSpec:
    """Describe a view. `size` is a side, "full", or "auto": the only side that the backbone takes, else 224."""
    if backbone.fixed_size and size not in ("auto", backbone.fixed_size):
        raise InputError(
            f"The view {backbone.architecture} takes only a size of {backbone.fixed_size}, not {size}. "
            "Leave out its size."
        )
    if size == "auto":
        size = backbone.fixed_size or DEFAULT_SIDE
    side = None if size == "full" else int(size)
    if not backbone.arguments.get("dynamic_img_size"):
        return ViewSpec(backbone, side)

    with torch.device("meta"):
        model: Any = timm.create_model(backbone.architecture, num_classes=0, **backbone.arguments)
    has_whole_patches = side and side % model.patch_embed.patch_size[0] == 0
    if has_whole_patches and "img_size" in signature(type(model)).parameters:
        # Built for its one size, it need not resample its position embedding in every pass.
        arguments = {key: value for key, value in backbone.arguments.items() if not key.startswith("dynamic_img")}
        backbone = replace(backbone, arguments=arguments | {"img_size": side}, fixed_size=side)
    class_tokens = getattr(model, "num_prefix_tokens", 0)
    return ViewSpec(backbone, side, class_tokens)


def as_map(features: Tensor, channels_last: bool) -> Tensor:
    """Any feature map as (N, channels, H, W). A transformer's tokens make one row."""
    if features.ndim == 3:
        return features.mT[:, :, None]
    return features.permute(0, 3, 1, 2) if channels_last else features


def squeezed(images: Tensor, side: int) -> Tensor:  # (N, 3, H, W) -> (N, 3, side, side)
    """Antialiased bicubic resampling, as two matrix products. Unlike a resize, those are equal in every runtime."""
    with torch.autocast(images.device.type, enabled=False):
        down = _resampling(images[0, 0, :, 0], side)
        across = _resampling(images[0, 0, 0, :], side)
        return (down @ images @ across.T).clamp(0, 1)


def _resampling(line: Tensor, side: int) -> Tensor:  # (length,) -> (side, length)
    """The weight of each pixel of a row or a column in each of `side` new ones."""
    ones = torch.ones_like(line)  # counted, so that an exported graph sees the length
    step = ones.sum() / side
    sources = ones.cumsum(dim=0) - 0.5
    centres = (torch.arange(side, device=line.device) + 0.5) * step
    distance = (sources - centres[:, None]).abs() / step.clamp(min=1)
    weights = _bicubic_kernel(distance)
    return weights / weights.sum(dim=1, keepdim=True)


def _bicubic_kernel(distance: Tensor) -> Tensor:
    """Keys' cubic, with a = -0.5."""
    near = (1.5 * distance - 2.5) * distance.square() + 1
    far = ((2.5 - 0.5 * distance) * distance - 4) * distance + 2
    return torch.where(distance < 1, near, far) * (distance < 2)
