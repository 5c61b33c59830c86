"""The boxes that HEIF and AVIF files are made of (ISO/IEC 14496-12)."""

import os
import struct
from collections.abc import Iterator
from typing import IO

VERSION_AND_FLAGS = 4  # bytes, with which some boxes begin
_HEADER_BYTES = 8  # a 32-bit size, and a type of four letters
_LONG_HEADER_BYTES = 16  # with a 64-bit size behind those
_SIZE_TO_THE_END = 0  # the size of a box that runs to the end of the file
_SIZE_FOLLOWS = 1  # the size of a box that has the long header
_MAX_META_BYTES = 2**24  # a damaged size must not fill the memory


def meta_boxes(file: IO[bytes]) -> dict[bytes, bytes]:
    """The boxes that describe a file's images, by type. The pixels are not read."""
    start = 0
    end = file.seek(0, os.SEEK_END)
    while start + _HEADER_BYTES <= end:
        file.seek(start)
        beginning = file.read(_LONG_HEADER_BYTES)
        kind, header, size = _box_header(beginning, end - start)
        if kind == b"meta":
            file.seek(start + header)
            content = file.read(min(size - header, _MAX_META_BYTES))
            return dict(boxes(content[VERSION_AND_FLAGS:]))
        start += size
    return {}


def boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The type and the content of each box."""
    start = 0
    while start + _HEADER_BYTES <= len(data):
        beginning = data[start : start + _LONG_HEADER_BYTES]
        kind, header, size = _box_header(beginning, len(data) - start)
        yield kind, data[start + header : start + size]
        start += size


def _box_header(data: bytes, bytes_left: int) -> tuple[bytes, int, int]:
    """A box's type, the length of its header, and its whole length."""
    size, kind = struct.unpack_from(">I4s", data)
    header = _HEADER_BYTES
    if size == _SIZE_TO_THE_END:
        size = bytes_left
    elif size == _SIZE_FOLLOWS:
        size = int.from_bytes(data[_HEADER_BYTES:_LONG_HEADER_BYTES])
        header = _LONG_HEADER_BYTES
    return kind, header, max(size, header)
