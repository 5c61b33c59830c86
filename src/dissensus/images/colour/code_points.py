"""Read the numbers by which HEIF, AVIF and PNG files name their colours in place of a profile (ITU-T H.273)."""

import os
import struct
from typing import IO, NamedTuple

from PIL import Image

from dissensus.images.boxes import VERSION_AND_FLAGS, boxes, meta_boxes

_PNG_SIGNATURE_BYTES = 8


class CodePoints(NamedTuple):
    """The numbers that name an image's primary colours and its transfer curve."""

    primaries: int
    transfer: int
    full_range: bool = True  # of the decoded pixels


def code_points(image: Image.Image) -> CodePoints | None:
    """An image's code points, or None if it has none.

    Pillow does not give those of AVIF and PNG, so they are read from the file. Call this before the image is loaded,
    which lets go of the file.
    """
    nclx = image.info.get("nclx_profile")
    if nclx:
        return CodePoints(nclx["color_primaries"], nclx["transfer_characteristics"])
    if image.format not in ("AVIF", "PNG"):
        return None
    try:
        return _of_file(image)
    except (OSError, struct.error, LookupError):  # the decoder judges whether such a file is damaged
        return None


def _of_file(image: Image.Image) -> CodePoints | None:
    """Read from the file that the image still has open, or else from the one that it names."""
    read = _of_avif if image.format == "AVIF" else _of_png
    file = getattr(image, "fp", None)
    if file is not None and not getattr(file, "closed", False):
        position = file.tell()
        try:
            return read(file)
        finally:
            file.seek(position)

    name = getattr(image, "filename", "")
    if not os.path.isfile(name):
        return None
    with open(name, "rb") as reopened:
        return read(reopened)


def _of_png(file: IO[bytes]) -> CodePoints | None:
    file.seek(_PNG_SIGNATURE_BYTES)
    while True:
        length, kind = struct.unpack(">I4s", file.read(8))
        if kind == b"IDAT":
            return None
        if kind == b"cICP":
            primaries, transfer, _, full_range = struct.unpack("BBB?", file.read(4))
            return CodePoints(primaries, transfer, full_range)
        file.seek(length + 4, os.SEEK_CUR)  # the data and their checksum


def _of_avif(file: IO[bytes]) -> CodePoints | None:
    """A thumbnail or a gain map has colours of its own, so only the primary item's properties count."""
    meta = meta_boxes(file)
    primary = int.from_bytes(meta[b"pitm"][VERSION_AND_FLAGS:])
    item_properties = dict(boxes(meta[b"iprp"]))
    properties = list(boxes(item_properties[b"ipco"]))
    for number in _property_numbers(item_properties[b"ipma"], primary):
        kind, content = properties[number - 1]
        if kind == b"colr" and content.startswith(b"nclx"):
            primaries, transfer = struct.unpack_from(">HH", content, 4)
            return CodePoints(primaries, transfer)
    return None


def _property_numbers(ipma: bytes, item: int) -> list[int]:
    """The properties that belong to an item, counted from 1."""
    version, flags, entries = struct.unpack_from(">BxxBI", ipma)
    entry = struct.Struct(">IB" if version else ">HB")
    has_wide_numbers = flags & 1
    number_type = "H" if has_wide_numbers else "B"
    number_bits = 0x7FFF if has_wide_numbers else 0x7F  # the highest bit marks a property as essential
    position = VERSION_AND_FLAGS + 4  # behind the count of entries
    for _ in range(entries):
        owner, count = entry.unpack_from(ipma, position)
        position += entry.size
        associations = struct.Struct(f">{count}{number_type}")
        if owner == item:
            values = associations.unpack_from(ipma, position)
            numbers = [value & number_bits for value in values]
            return [number for number in numbers if number]
        position += associations.size
    return []
