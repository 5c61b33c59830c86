"""Which image formats can be read, and how a file of one is known."""

import re
import threading
from functools import cache
from pathlib import Path

from PIL import Image, UnidentifiedImageError

from dissensus.images import heif

SIGNATURE_BYTES = 256  # room for the comment in a PPM file's header
_NOT_PICTURES = {"EPS", "PDF", "MPEG", "HDF5", "GRIB", "BUFR", "WMF"}  # stubs, or drawn by running another program

# Pillow's own tests are too lax for a file that nothing calls an image: "BMW" would begin a bitmap.
_SIGNATURES = {
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG\r\n\x1a\n",
    "GIF": rb"GIF8[79]a",
    "WEBP": rb"RIFF.{4}WEBP",
    "TIFF": rb"II[*+]\x00|MM\x00[*+]",
    "AVIF": rb".{4}ftypavi[fs]",
    "HEIF": heif.SIGNATURE,
    "JPEG2000": rb"\x00\x00\x00\x0cjP  \r\n\x87\n|\xff\x4f\xff\x51",
    "BMP": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00\x00\x00",
    "PPM": rb"P[56]\s+(#[^\n]*\n)*\d+\s+\d+\s+(255|65535)\s",
    "PSD": rb"8BPS\x00\x01",
    "QOI": rb"qoif.{8}[\x03\x04][\x00\x01]",
}
_registering = threading.Lock()  # images are opened in several threads, and Pillow's registry is one for all


@cache
def image_extensions() -> dict[str, str]:
    """The formats that can be read, by extension."""
    with _registering:
        Image.init()
        known = dict(Image.registered_extensions())
    readable = Image.OPEN.keys() - _NOT_PICTURES
    of_pillow = {extension: kind for extension, kind in known.items() if kind in readable}
    return of_pillow | dict.fromkeys(heif.EXTENSIONS, "HEIF")


def open_image(path: Path) -> Image.Image:
    """Read a file's header. Its content tells its format, and not its extension."""
    formats = [kind for kind in dict.fromkeys(image_extensions().values()) if kind != "HEIF"]
    try:
        return Image.open(path, formats=formats)
    except UnidentifiedImageError:
        return heif.open_heif(path)


def format_by_signature(start: bytes) -> str | None:
    """The image format of a file that begins with these bytes, if any.

    >>> format_by_signature(b"GIF89a")
    'GIF'
    >>> format_by_signature(b"BMW and other makes of car") is None
    True
    """
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    return None
