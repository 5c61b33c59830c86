"""Open HEIC and HEIF files with pillow-heif, if that is installed and its libheif is safe.

Pillow's registry of formats is not used, since the program around us may have put another decoder there.
"""

import re
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import IO

from PIL import Image, UnidentifiedImageError

from dissensus.errors import InputError
from dissensus.images.boxes import VERSION_AND_FLAGS, boxes, meta_boxes

EXTENSIONS = (".heic", ".heics", ".heif", ".heifs", ".hif")
SIGNATURE = rb".{4}ftyp(hei[cxms]|hev[cxms]|mif1|msf1)"
_OLDEST_LIBHEIF = (1, 23, 3)  # that of pillow-heif 1.7. With 1.23.0, a file can run code (CVE-2026-84383)
_REMEDY = "Run pip install 'pillow-heif>=1.7', or convert the file to JPEG"


def open_heif(path: Path) -> Image.Image:
    """Read a file's header, as `Image.open` does."""
    with path.open("rb") as file:
        if not re.match(SIGNATURE, file.read(12), re.DOTALL):
            raise UnidentifiedImageError
        _check_item_types(file)
    try:
        library = import_module("pillow_heif")
    except ImportError:
        raise OSError(f"HEIC needs a decoder that is not installed. {_REMEDY}") from None
    _check_version(library)
    try:
        return library.HeifImageFile(path)
    except SyntaxError as error:  # by which an opener tells Pillow that it cannot read a file
        raise UnidentifiedImageError from error


def check_decoder(image: Image.Image) -> None:
    """Refuse to load an image that the caller has opened with an old libheif."""
    package, _, _ = type(image).__module__.partition(".")
    is_loaded = getattr(image, "_im", None) is not None
    if package in ("pillow_heif", "pi_heif") and not is_loaded:
        try:
            _check_version(sys.modules[package])
        except OSError as error:
            raise InputError(f"An image from {package} is not decoded: {error}.") from None


def _check_version(library: ModuleType) -> None:
    version = library.libheif_version()
    numbers = tuple(int(number) for number in re.findall(r"\d+", version))
    if numbers < _OLDEST_LIBHEIF:
        raise OSError(f"libheif {version} is too old to be safe. {_REMEDY}")


def _check_item_types(file: IO[bytes]) -> None:
    """pillow-heif 1.7 crashes the whole process if the type of a metadata item is not UTF-8."""
    items = meta_boxes(file).get(b"iinf")
    if not items:
        return
    version = items[0]
    count_bytes = 4 if version else 2
    entries = items[VERSION_AND_FLAGS + count_bytes :]
    for kind, entry in boxes(entries):
        if kind == b"infe" and not all(text.isascii() for text in _types_of_item(entry)):
            raise UnidentifiedImageError


def _types_of_item(entry: bytes) -> list[bytes]:
    """An item's four-letter type, and its MIME type if it has one."""
    version = entry[0]
    id_bytes = 4 if version > 2 else 2
    protection_bytes = 2
    type_bytes = 4 if version >= 2 else 0
    rest = entry[VERSION_AND_FLAGS + id_bytes + protection_bytes :]
    texts = rest[type_bytes:].split(b"\0")  # the item's name comes first
    return [rest[:type_bytes], *texts[1:2]]
