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

from dissensus.errors import InputError
from dissensus.images.decode import Picture, decode, loaded
from dissensus.images.lanczos import lanczos

SMALLEST_SIDE = 32  # what five halvings need
_DECODED = 2  # times the final size. The detail that a JPEG decoder leaves out there would not survive anyway
_STRAY = 0.5  # how far float pixels may lie outside [0, 1], as those of an image that is being optimised do


@dataclass(frozen=True)
class _Crop:
    """The rows and columns of an image that are kept."""

    rows: slice
    columns: slice

    @property
    def shape(self) -> tuple[int, int]:
        height = self.rows.stop - self.rows.start
        width = self.columns.stop - self.columns.start
        return height, width


@dataclass(frozen=True)
class Resize:
    """How an image is brought to the size that a model takes.

    It is shrunk only if its longer side is over `size`, since shrinking erases the defects that were rated.
    With `square`, its central square is resized to `size` instead. The aspect ratio is never changed.
    """

    size: int
    square: bool = False
    reduced: bool = False  # decode a large JPEG file at a fraction of its size
    filter: str = "bicubic"  # or "lanczos"

    @classmethod
    def of_new_model(cls, size: int, square: bool) -> "Resize":
        """The rule of a model that is trained now. Lanczos's filter keeps larger images sharp as they are shrunk."""
        if square:
            return cls(size, square=True)
        return cls(size, reduced=True, filter="lanczos")

    def __call__(self, images: Tensor) -> Tensor:
        """Resize a batch, shaped (N, 3, H, W)."""
        height, width = images.shape[-2:]
        crop = self._crop(height, width)
        shape = self._new_shape(height, width)
        images = images[..., crop.rows, crop.columns]
        if crop.shape != shape:
            images = _interpolated(images, shape, self.filter).clamp(0, 1)
        return _padded(images)

    def load(self, image: Any) -> Tensor:
        """Like `self(as_batch(image))`, but a file or a PIL image is never held as floats at its full size."""
        return self.load_with_side(image)[0]

    def load_with_side(self, image: Any) -> tuple[Tensor, int]:
        """What `load` gives, and the longer side that the image had."""
        if not isinstance(image, str | os.PathLike | Image.Image):
            batch = as_batch(image)
            return self(batch), max(batch.shape[2:])
        source = image if isinstance(image, Image.Image) else Path(image)
        at_least = _DECODED * self.size if self.reduced and not self.square else None
        with loaded(source, at_least) as picture:
            crop = self._crop(picture.height, picture.width)
            shape = self._new_shape(picture.full_height, picture.full_width)
            pixels = _narrowed(picture, crop, shape[1], self.filter)
        if crop.shape != shape:
            pixels = _interpolated(pixels, shape, self.filter).clamp(0, 1)
        longer_side = max(picture.full_height, picture.full_width)
        return _padded(pixels), longer_side

    def _crop(self, height: int, width: int) -> _Crop:
        if not self.square:
            return _Crop(slice(0, height), slice(0, width))
        side = min(height, width)
        top = (height - side) // 2
        left = (width - side) // 2
        return _Crop(slice(top, top + side), slice(left, left + side))

    def _new_shape(self, height: int, width: int) -> tuple[int, int]:
        if self.square:
            return self.size, self.size
        factor = min(1.0, self.size / max(height, width))
        new_height = max(1, round(height * factor))
        new_width = max(1, round(width * factor))
        return new_height, new_width

    def __str__(self) -> str:
        if self.square:
            return f"Crop the central square, and resize it to {self.size}x{self.size} (bicubic, antialiased)."
        return (
            f"If the longer side is over {self.size}, shrink it to that and keep the aspect ratio ({self.filter}, "
            f"antialiased); otherwise leave the image as it is. Pad a side under {SMALLEST_SIDE} by repeating its end."
        )


def _interpolated(images: Tensor, shape: tuple[int, int], filter: str) -> Tensor:
    if filter == "lanczos":
        return lanczos(images, shape)
    return F.interpolate(images, shape, mode="bicubic", antialias=True)


def _narrowed(picture: Picture, crop: _Crop, width: int, filter: str) -> Tensor:
    """Crop, and resample to `width` strip by strip. Both filters do the width first too, so the result is the same."""
    height, _ = crop.shape
    narrowed = torch.empty(height, width, 3, dtype=torch.float32)
    narrowed = narrowed.movedim(-1, 0)[None]  # (1, 3, height, width), with the channels last in memory
    top = 0  # of the strip, in the picture
    filled = 0
    for strip in picture.strips():
        start = max(crop.rows.start - top, 0)
        stop = max(crop.rows.stop - top, 0)
        kept = strip[start:stop, crop.columns]
        top += len(strip)
        rows = len(kept)
        if not rows:
            continue
        pixels = as_batch(kept)
        if pixels.shape[-1] != width:
            pixels = _interpolated(pixels, (rows, width), filter)
        narrowed[:, :, filled : filled + rows] = pixels
        filled += rows
    return narrowed


def _padded(images: Tensor) -> Tensor:
    """Repeat the last row and column until each side has `SMALLEST_SIDE` pixels."""
    height, width = images.shape[-2:]
    missing_rows = max(0, SMALLEST_SIDE - height)
    missing_columns = max(0, SMALLEST_SIDE - width)
    if not missing_rows and not missing_columns:
        return images
    return F.pad(images, (0, missing_columns, 0, missing_rows), mode="replicate")


def as_batch(image: Any) -> Tensor:
    """Float RGB in [0, 1], shaped (N, 3, H, W).

    Takes a path, a PIL image, an array (channels last, as NumPy images are) or a tensor (channels first).
    Integer pixels are uint8 or uint16, and float pixels lie in [0, 1].
    """
    if isinstance(image, Image.Image):
        image = decode(image)
    elif isinstance(image, str | os.PathLike):
        image = decode(Path(image))
    if not isinstance(image, np.ndarray | Tensor):
        raise InputError(f"An image must be a path, a PIL image, an array or a tensor, not {type(image).__name__}.")

    shape = tuple(image.shape)
    if isinstance(image, np.ndarray):
        image = _channels_first(image)
    batch = image[None] if image.ndim == 3 else image
    is_grey_or_rgb = batch.ndim == 4 and batch.shape[1] in (1, 3)
    if not is_grey_or_rgb or not batch.numel():
        raise InputError(
            f"Expected an array (H, W, 3) or a tensor (3, H, W), or a batch of them, not the shape {shape}."
        )
    return _as_floats(batch).expand(-1, 3, -1, -1)


def _channels_first(array: np.ndarray) -> Tensor:
    """A copy of an array as a tensor. One with two axes is a grey image."""
    if array.ndim == 2:
        array = array[..., None]
    tensor = torch.from_numpy(np.array(array))
    if tensor.ndim < 3:  # no image, which the caller refuses
        return tensor
    return tensor.movedim(-1, -3)


def _as_floats(pixels: Tensor) -> Tensor:
    if pixels.dtype in (torch.uint8, torch.uint16):
        white = torch.iinfo(pixels.dtype).max
        return pixels.float().div_(white)
    if pixels.is_floating_point() and pixels.min() >= -_STRAY and pixels.max() <= 1 + _STRAY:
        return pixels.float()
    raise InputError("Pixels must be uint8, uint16, or floats in [0, 1] that are not normalised.")
