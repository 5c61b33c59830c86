"""Teach Pillow to read HEIC and HEIF."""

from importlib import import_module
from importlib.util import find_spec
from typing import IO

from PIL import Image, ImageFile

from dissensus.data.boxes import VERSION_AND_FLAGS, boxes, meta_boxes


def register_heif() -> None:
    """Register a HEIF opener that first checks the file for damage that would crash the decoder.

    pi-heif is pillow-heif without its GPL encoder. Whoever has installed the latter gets its newer decoder.
    """
    if "HEIF" not in Image.OPEN:
        library = "pillow_heif" if find_spec("pillow_heif") else "pi_heif"
        import_module(library).register_heif_opener()
    open_heif, accept = Image.OPEN["HEIF"]

    def open_checked(file: IO[bytes], name: str | bytes) -> ImageFile.ImageFile:
        position = file.tell()
        _check_item_types(file)
        file.seek(position)
        return open_heif(file, name)

    Image.register_open("HEIF", open_checked, accept)


def _check_item_types(file: IO[bytes]) -> None:
    """pi-heif 1.4 crashes the whole process if the type of a metadata item is not UTF-8.

    Raises:
        SyntaxError: By which an opener tells Pillow that it cannot read a file.
    """
    items = meta_boxes(file).get(b"iinf")
    if not items:
        return
    version = items[0]
    count_bytes = 4 if version else 2
    entries = items[VERSION_AND_FLAGS + count_bytes :]
    for kind, entry in boxes(entries):
        if kind == b"infe" and not all(text.isascii() for text in _types_of_item(entry)):
            raise SyntaxError("The type of an item is damaged.")


def _types_of_item(entry: bytes) -> list[bytes]:
    """An item's four-letter type, and its MIME type if it has one."""
    version = entry[0]
    id_bytes = 4 if version > 2 else 2
    protection_bytes = 2
    type_bytes = 4 if version >= 2 else 0
    rest = entry[VERSION_AND_FLAGS + id_bytes + protection_bytes :]
    texts = rest[type_bytes:].split(b"\0")  # the item's name comes first
    return [rest[:type_bytes], *texts[1:2]]
