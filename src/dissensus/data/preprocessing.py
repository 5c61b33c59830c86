"""From any kind of image to the tensor that a network takes."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as F

from dissensus.data.decode import decode
from dissensus.errors import InputError

SMALLEST_SIDE = 32  # what five halvings need


@dataclass(frozen=True)
class Resize:
    """Shrink only past `size`, since shrinking erases the defects that were rated. The aspect ratio is always kept."""

    size: int
    square: bool = False

    def __call__(self, images: Tensor) -> Tensor:  # (N, 3, H, W)
        height, width = images.shape[-2:]
        if self.square:
            side = min(height, width)
            top, left = (height - side) // 2, (width - side) // 2
            return _resampled(images[..., top : top + side, left : left + side], (self.size, self.size))
        factor = min(1.0, self.size / max(height, width))
        images = _resampled(images, (max(1, round(height * factor)), max(1, round(width * factor))))
        missing = [max(0, SMALLEST_SIDE - side) for side in images.shape[-2:]]
        return F.pad(images, (0, missing[1], 0, missing[0]), mode="replicate") if any(missing) else images

    def __str__(self) -> str:
        if self.square:
            return f"Crop the central square, and resize it to {self.size}x{self.size} (bicubic, antialiased)."
        return (
            f"If the longer side is over {self.size}, shrink it to that and keep the aspect ratio (bicubic, "
            f"antialiased); otherwise leave the image as it is. Pad a side under {SMALLEST_SIDE} by repeating its end."
        )


def _resampled(images: Tensor, shape: tuple[int, int]) -> Tensor:
    if tuple(images.shape[-2:]) == shape:
        return images
    return F.interpolate(images, shape, mode="bicubic", antialias=True).clamp(0, 1)


def as_batch(image: Any) -> Tensor:
    """Float RGB in [0, 1], shaped (N, 3, H, W).

    Takes a path, a PIL image, an array (channels last, as NumPy images are) or a tensor (channels first).
    Integer pixels are uint8 or uint16, and float pixels lie in [0, 1].
    """
    if isinstance(image, str | os.PathLike | Image.Image):
        image = decode(image if isinstance(image, Image.Image) else Path(image))
    if not isinstance(image, np.ndarray | Tensor):
        raise InputError(f"An image must be a path, a PIL image, an array or a tensor, not {type(image).__name__}.")
    shape = tuple(image.shape)
    if isinstance(image, np.ndarray):
        image = torch.from_numpy(np.array(image[..., None] if image.ndim == 2 else image))
        image = image.movedim(-1, -3) if image.ndim > 2 else image
    batch = image[None] if image.ndim == 3 else image
    if batch.ndim != 4 or batch.shape[1] not in (1, 3) or not batch.numel():
        raise InputError(
            f"Expected an array (H, W, 3) or a tensor (3, H, W), or a batch of them, not the shape {shape}."
        )
    if batch.dtype in (torch.uint8, torch.uint16):
        batch = batch.float() / torch.iinfo(batch.dtype).max
    elif not batch.is_floating_point() or not (batch.min() >= -0.5 and batch.max() <= 1.5):  # a loss's input may stray
        raise InputError("Pixels must be uint8, uint16, or floats in [0, 1] that are not normalised.")
    return batch.float().expand(-1, 3, -1, -1)
