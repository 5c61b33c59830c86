"""Lanczos resampling of tensors. It keeps more fine detail than bicubic, and the older releases of torch lack it."""

import math
from functools import lru_cache

import torch
from torch import Tensor

_LOBES = 3
_BAND = 32  # output pixels in one matrix product. Each needs only the input pixels near them


def lanczos(images: Tensor, shape: tuple[int, int]) -> Tensor:  # (N, 3, H, W) -> (N, 3, *shape)
    """Resample to a height and a width, with antialiasing as in Pillow."""
    height, width = shape
    with torch.autocast(images.device.type, enabled=False):
        narrowed = _along_rows(images, width)
        return _along_rows(narrowed.mT, height).mT


def _along_rows(images: Tensor, length: int) -> Tensor:
    """Resample the last axis to `length`."""
    *leading, old_length = images.shape
    if old_length == length:
        return images
    rows = images.reshape(-1, old_length)
    bands = []
    for sources, weights in _bands(old_length, length):
        bands.append(rows[:, sources] @ weights.to(rows))
    return torch.cat(bands, dim=1).reshape(*leading, length)


@lru_cache(maxsize=16)
@torch.inference_mode(False)  # the result may later take part in a backward pass
def _bands(before: int, after: int) -> list[tuple[slice, Tensor]]:
    """For each band of output pixels: the input pixels, and their weights, shaped (inputs, outputs)."""
    step = before / after
    lobe_width = max(step, 1)  # in input pixels. Widening it with the step is the antialiasing
    reach = _LOBES * lobe_width
    all_centres = step * (torch.arange(after, dtype=torch.float64) + 0.5)
    bands = []
    for centres in all_centres.split(_BAND):
        start = max(math.floor(centres[0] - reach), 0)
        stop = min(math.ceil(centres[-1] + reach), before)
        sources = torch.arange(start, stop)[:, None] + 0.5
        weights = _kernel((sources - centres) / lobe_width)
        weights = weights / weights.sum(dim=0)
        bands.append((slice(start, stop), weights.float()))
    return bands


def _kernel(distance: Tensor) -> Tensor:
    window = (distance / _LOBES).sinc()
    is_near = distance.abs() < _LOBES
    return distance.sinc() * window * is_near
