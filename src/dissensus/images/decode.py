"""The one image decoder, shared by training, prediction and reports."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from dissensus.errors import InputError
from dissensus.images.colour.srgb import conversion_to_srgb, warn_of_problem
from dissensus.images.formats import open_image
from dissensus.images.heif import check_decoder

MAX_PIXELS = 80_000_000
STRIP_PIXELS = 2**20  # converted at once
# By EXIF orientation: how to turn the image upright.
_TURNS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
_SIDEWAYS = (5, 6, 7, 8)  # the upright rows are stored as columns
_BACKWARDS = (3, 4, 7, 8)  # the upright top is stored last
_REDUCTIONS = (8, 4, 2)  # by which a JPEG's sides can be divided while it is decoded

warnings.filterwarnings("ignore", category=Image.DecompressionBombWarning)  # our own limit is lower, and is an error


@contextmanager
def opened(path: Path) -> Iterator[Image.Image]:
    """Read the header only, and turn whatever goes wrong afterwards into a clear error."""
    try:
        with open_image(path) as image:
            _check_size(image.width * image.height, path)
            yield image
    except (InputError, MemoryError):
        raise
    except Image.DecompressionBombError:
        raise InputError(f"{path} is past the limit of {MAX_PIXELS:,} pixels.") from None
    except Exception as error:  # decoders raise almost anything on a damaged file
        raise InputError(f"{path} cannot be read: {_cause(error)}.") from error


def _cause(error: Exception) -> str:
    if isinstance(error, UnidentifiedImageError):
        return "it is damaged, or not an image"
    one_line = " ".join(str(error).split())
    return one_line.rstrip(".")


def _check_size(pixels: int, name: object) -> None:
    if pixels > MAX_PIXELS:
        raise InputError(f"{name} has {pixels:,} pixels, past the limit of {MAX_PIXELS:,}.")


class Picture:
    """A loaded image that is converted a few rows at a time, so that a large one is in memory only once.

    Attributes:
        width: The upright width of what was decoded. `height` is its height.
        full_width: The upright width of the file, which is larger if it was decoded at a reduced size.
            `full_height` is its height.
    """

    def __init__(self, image: Image.Image, full_size: tuple[int, int] | None = None) -> None:
        _check_size(image.width * image.height, "The image")
        if not image.width or not image.height:
            raise InputError("The image has no pixels.")
        check_decoder(image)
        self._to_srgb = conversion_to_srgb(image)
        image.load()  # this turns a TIFF or a HEIC upright, so the orientation is read afterwards
        if self._to_srgb.problem:
            name = getattr(image, "filename", "") or "An image in memory"
            warn_of_problem(os.fsdecode(name), self._to_srgb.problem)
        self._image = image
        self._orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
        self.width, self.height = self._upright_size(image.size)
        self.full_width, self.full_height = self._upright_size(full_size or image.size)

    def _upright_size(self, size: tuple[int, int]) -> tuple[int, int]:
        return size[::-1] if self._orientation in _SIDEWAYS else size

    def strips(self) -> Iterator[np.ndarray]:
        """What `decode` gives, from the top down, each strip shaped (rows, W, 3)."""
        is_deep = self._image.mode == "F" or self._image.mode.startswith("I")
        for strip in self._upright_strips():
            if is_deep:
                grey = (_grey(strip) / self._white).clip(0, 1)
                grey = self._to_srgb.of_deep_grey(grey)
                yield np.repeat(grey[..., None], 3, axis=2)
            else:
                opaque = _over_white(self._to_srgb.of_strip(strip))
                if opaque.mode != "RGB":
                    opaque = opaque.convert("RGB")
                yield np.array(opaque)

    def _upright_strips(self) -> Iterator[Image.Image]:
        rows = max(1, STRIP_PIXELS // self.width)
        for top in range(0, self.height, rows):
            yield self._upright_rows(top, min(top + rows, self.height))

    def _upright_rows(self, start: int, stop: int) -> Image.Image:
        """Cut these rows of the upright image out of the stored one, and turn them upright."""
        rows = stop - start
        if self._orientation in _BACKWARDS:
            start = self.height - stop
        if self._orientation in _SIDEWAYS:
            strip = self._image.crop((start, 0, start + rows, self.width))
        else:
            strip = self._image.crop((0, start, self.width, start + rows))
        if self._orientation in _TURNS:
            return strip.transpose(_TURNS[self._orientation])
        return strip

    @cached_property
    def _white(self) -> int:
        """The value of white. A 32-bit mode does not state it, and gets the smallest usual one that fits."""
        if ";16" in self._image.mode:
            return 65535
        brightest = max(_grey(strip).max() for strip in self._upright_strips())
        if brightest > 255:
            return 65535
        if self._image.mode == "F" and brightest <= 1:
            return 1
        return 255


def _grey(image: Image.Image) -> np.ndarray:
    return np.nan_to_num(np.asarray(image, dtype=np.float32))


def _over_white(image: Image.Image) -> Image.Image:
    if not image.has_transparency_data:
        return image
    white = Image.new("RGBA", image.size, "white")
    return Image.alpha_composite(white, image.convert("RGBA"))


@contextmanager
def loaded(source: Path | Image.Image, at_least: int | None = None) -> Iterator[Picture]:
    """Read the pixels. If they are a file's, whatever goes wrong in the block is an error that names it.

    Args:
        source: A file, or a PIL image.
        at_least: The longer side that is needed. A JPEG file is then decoded at a half, a quarter or an eighth of
            its size, if that leaves so many pixels. Any other source is decoded in full.
    """
    if not isinstance(source, Path):
        yield Picture(source)
        return
    with opened(source) as image:
        full_size = None
        if at_least is not None and image.format in ("JPEG", "MPO"):
            full_size = image.size
            _reduce(image, at_least)
        yield Picture(image, full_size)


def _reduce(jpeg: Image.Image, at_least: int) -> None:
    """Have the decoder leave out the detail that a longer side of `at_least` cannot show."""
    is_lossless = not getattr(jpeg, "quantization", None)
    if is_lossless:  # it cannot be reduced, and Pillow 11.3 crashes the process if it is asked to
        return
    for reduction in _REDUCTIONS:
        if max(jpeg.size) // reduction >= at_least:
            width = max(1, jpeg.width // reduction)
            height = max(1, jpeg.height // reduction)
            jpeg.draft(None, (width, height))
            return


def decode(source: Path | Image.Image) -> np.ndarray:
    """Upright sRGB, (H, W, 3): uint8, or float32 in [0, 1] for deeper images. Transparency lies over white."""
    with loaded(source) as picture:
        return np.concatenate(list(picture.strips()))


def check_readable(path: Path) -> int:
    """Refuse a file that `decode` would refuse, and give the longer side of any other.

    A JPEG is decoded at an eighth of its size. That takes half the time, and still reads all of its data.
    """
    with loaded(path, at_least=1) as picture:
        next(picture.strips())
        return max(picture.full_width, picture.full_height)


def thumbnail(path: Path, box: tuple[int, int]) -> Image.Image:
    """The image, shrunk to fit a width and a height."""
    max_width, max_height = box
    with loaded(path, at_least=max(box)) as picture:
        factor = min(1, max_width / picture.full_width, max_height / picture.full_height)
        width = max(1, round(picture.full_width * factor))
        height = max(1, round(picture.full_height * factor))
        strips = [_narrowed(strip, width) for strip in picture.strips()]
    narrowed = Image.fromarray(np.concatenate(strips))
    return narrowed.resize((width, height))


def _narrowed(strip: np.ndarray, width: int) -> np.ndarray:
    """The strip in 8 bits, with all its rows and a new width."""
    if strip.dtype != np.uint8:
        strip = (255 * strip).astype(np.uint8)
    resized = Image.fromarray(strip).resize((width, len(strip)))
    return np.asarray(resized)
