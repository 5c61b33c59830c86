"""The one image decoder, shared by training, prediction and reports."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from dissensus.errors import InputError

MOST_PIXELS = 80_000_000
_NOT_PICTURES = {"EPS", "PDF", "MPEG", "HDF5", "GRIB", "BUFR", "WMF"}  # stubs, or drawn by running another program

warnings.filterwarnings("ignore", category=Image.DecompressionBombWarning)  # our own limit is lower, and is an error


@cache
def image_extensions() -> dict[str, str]:
    """The formats that can be read, by extension."""
    known = Image.registered_extensions().items()
    return {extension: kind for extension, kind in known if kind in Image.OPEN and kind not in _NOT_PICTURES}


@contextmanager
def opened(path: Path) -> Iterator[Image.Image]:
    """Read the header only, and turn whatever goes wrong afterwards into a clear error."""
    try:
        with Image.open(path, formats=list(dict.fromkeys(image_extensions().values()))) as image:
            _check_size(image.width * image.height, path)
            yield image
    except (InputError, MemoryError):
        raise
    except Image.DecompressionBombError:
        raise InputError(f"{path} is past the limit of {MOST_PIXELS:,} pixels.") from None
    except Exception as error:  # decoders raise almost anything on a damaged file
        cause = "it is damaged, or not an image" if isinstance(error, UnidentifiedImageError) else error
        raise InputError(f"{path} cannot be read: {cause}.") from error


def _check_size(pixels: int, name: object) -> None:
    if pixels > MOST_PIXELS:
        raise InputError(f"{name} has {pixels:,} pixels, past the limit of {MOST_PIXELS:,}.")


def decode(source: Path | Image.Image) -> np.ndarray:
    """Upright RGB, (H, W, 3): uint8, or float32 in [0, 1] for deeper images. Transparency lies over white."""
    if isinstance(source, Path):
        with opened(source) as image:
            return decode(image)
    _check_size(source.width * source.height, "The image")
    image = ImageOps.exif_transpose(source)
    if image.mode == "F" or image.mode.startswith("I"):
        grey = np.nan_to_num(np.asarray(image, dtype=np.float32))
        # The 32-bit modes do not state their range, so they get the smallest usual one that holds the values.
        full = 65535 if ";16" in image.mode or grey.max() > 255 else 1 if image.mode == "F" and grey.max() <= 1 else 255
        return np.repeat((grey / full).clip(0, 1)[..., None], 3, axis=2)
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return np.array(image.convert("RGB"))
