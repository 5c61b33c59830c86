"""Compute the features of a stream of images, in batches of one shape. Training and prediction both use this."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import torch
from torch import Tensor

from dissensus.errors import InputError
from dissensus.images.prefetch import prefetched
from dissensus.images.resize import Resize
from dissensus.models.encoder.encoder import Encoder
from dissensus.models.runtime.compute import Compute, is_out_of_memory
from dissensus.models.runtime.fused_encoder import FusedEncoder
from dissensus.models.runtime.int8 import Int8Encoder

BATCH_SIZE = 32
_CPU_PIXELS = 2**17  # of a batch. Past this, a CPU only loses its cache
_GPU_PIXELS = 2**24
_GPU_DECODERS = 16  # threads, at most. They last for the whole stream
_INT8_WORKERS = 32  # at most. Each passes one image on one core
_WAITING_BATCHES = 4  # how far an image of a rare shape may hold up those behind it
_BUILDING = threading.Lock()

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Image:
    position: int
    pixels: Tensor  # (1, 3, H, W), resized
    bf16: bool

    @property
    def area(self) -> int:
        """The number of pixels."""
        height, width = self.pixels.shape[2:]
        return height * width

    @property
    def kind(self) -> tuple[object, ...]:
        """Images of one kind can pass together."""
        return self.pixels.shape, self.pixels.device, self.bf16


Then = Callable[[Tensor, list[int]], Iterable[Any]]  # takes features (N, features), and the images' positions
_Results = dict[int, Any]  # results or errors, by position


class Extractor:
    """Loads images, gathers those of one shape into batches, and passes them through an encoder.

    Nothing is padded or stretched, so an image's features do not depend on its batch, beyond rounding.
    """

    def __init__(self, encoder: Encoder, resize: Resize, compute: Compute, batch_size: int = BATCH_SIZE) -> None:
        self.encoder = encoder
        self.resize = resize
        self.compute = compute
        self.batch_size = batch_size
        self.batch_pixels = _CPU_PIXELS if compute.device.type == "cpu" else _GPU_PIXELS
        self.has_shrunk = False  # any image so far
        self._encoders: dict[bool, FusedEncoder | Int8Encoder] = {}  # by whether it runs in bf16

    def stream(self, images: Iterable[Any], then: Then = lambda features, _: features.cpu()) -> Iterator[Any]:
        """Each image's features or its error, in order. Memory does not grow with the number of images.

        `then` turns a batch's features into one result an image. It runs where they were computed, since in the
        caller's thread it would wake torch's other threads, which then take the cores from the backbone.
        """
        numbered = enumerate(images)
        if self.compute.int8:
            passes = prefetched(partial(self._load_and_pass, then), numbered, _INT8_WORKERS)
        elif self.compute.device.type == "cpu":
            loaded = prefetched(self._load, numbered)
            passes = prefetched(partial(self._pass, then), self._batches(loaded))
        else:  # a GPU is driven from one thread, and the cores are free to decode
            loaded = prefetched(self._load, numbered, _GPU_DECODERS)
            passes = map(partial(self._pass, then), self._batches(loaded))
        yield from _by_position(passes)

    def _load_and_pass(self, then: Then, numbered: tuple[int, Any]) -> _Results:
        image = self._load(numbered)
        if isinstance(image, _Image):
            return self._pass(then, [image])
        return image

    def _load(self, numbered: tuple[int, Any]) -> _Image | _Results:
        """The resized image, or the error that is its result."""
        position, image = numbered
        try:
            pixels, side = self.resize.load_with_side(image)
        except InputError as error:
            return {position: error}
        if side > self.resize.size:
            self.has_shrunk = True
        return _Image(position, pixels.detach(), self.compute.in_bf16(pixels))

    def _batches(self, images: Iterable[_Image | _Results]) -> Iterator[list[_Image] | _Results]:
        """Gather images of one kind into batches. Errors are handed on as they come."""
        waiting: dict[object, list[_Image]] = {}  # by kind, the oldest first
        for position, image in enumerate(images):
            if isinstance(image, _Image):
                batch = waiting.setdefault(image.kind, [])
                batch.append(image)
                if len(batch) >= self._capacity(image):
                    yield waiting.pop(image.kind)
            else:
                yield image
            while waiting and self._must_flush(list(waiting.values()), position):
                oldest_kind = next(iter(waiting))
                yield waiting.pop(oldest_kind)
        yield from waiting.values()

    def _capacity(self, image: _Image) -> int:
        """How many images of this one's shape make a batch."""
        return max(1, min(self.batch_size, self.batch_pixels // image.area))

    def _must_flush(self, waiting: list[list[_Image]], position: int) -> bool:
        """Whether the oldest batch must pass unfilled: it has waited too long, or too many pixels are waiting."""
        oldest = waiting[0][0]
        if position - oldest.position >= _WAITING_BATCHES * self.batch_size:
            return True
        pixels = sum(image.area for image in chain.from_iterable(waiting))
        return pixels > _WAITING_BATCHES * self.batch_pixels

    def _pass(self, then: Then, batch: list[_Image] | _Results) -> _Results:
        """The results of a batch. One that does not fit in memory is halved, and later ones stay as small."""
        if not isinstance(batch, list):  # an error
            return batch
        first = batch[0]
        half = len(batch) // 2
        if len(batch) <= self._capacity(first):
            features = self._features(batch)
            if features is not None:
                positions = [image.position for image in batch]
                return dict(zip(positions, then(features, positions), strict=True))
            if len(batch) == 1:
                return {first.position: self._too_large(first)}
            self.batch_pixels = min(self.batch_pixels, half * first.area)
            log.info(f"  {len(batch)} images did not fit in memory together, so the batch is halved")
        return self._pass(then, batch[:half]) | self._pass(then, batch[half:])

    def _features(self, batch: list[_Image]) -> Tensor | None:
        """None if memory ran out. The failed pass's tensors are free once this has returned."""
        encoder = self._encoder(batch[0].bf16)
        try:
            pixels = torch.cat([image.pixels for image in batch])
            if self.compute.device.type == "cuda" and pixels.is_cpu:
                pixels = pixels.pin_memory()
            with self.compute.applied():
                return encoder(pixels)
        except (RuntimeError, MemoryError) as error:
            if not is_out_of_memory(error):
                raise
        return None

    def _too_large(self, image: _Image) -> InputError:
        height, width = image.pixels.shape[2:]
        return InputError(
            f"An image of {width}x{height} does not fit in the memory of {self.compute.device}. "
            "Use another device, or train with a smaller data.size."
        )

    def _encoder(self, bf16: bool) -> FusedEncoder | Int8Encoder:
        with _BUILDING:
            if bf16 not in self._encoders:
                self._encoders[bf16] = self._new_encoder(bf16)
        return self._encoders[bf16]

    def _new_encoder(self, bf16: bool) -> FusedEncoder | Int8Encoder:
        if self.compute.int8:
            return Int8Encoder(self.encoder)
        return FusedEncoder(self.encoder, self.compute.device, bf16)


def _by_position(passes: Iterable[dict[int, Any]]) -> Iterator[Any]:
    """Each result in the order of the images, as soon as all earlier ones are there."""
    finished: dict[int, Any] = {}
    position = 0
    for results in passes:
        finished |= results
        while position in finished:
            yield finished.pop(position)
            position += 1
