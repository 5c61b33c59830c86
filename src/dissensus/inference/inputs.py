"""Turn whatever a user passes as images into single images, one at a time."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from torch import Tensor

from dissensus.images.discovery import folder_contents
from dissensus.images.skipped import SkipCount, Skipped
from dissensus.ratings.containers.text import decode
from dissensus.ratings.reading import Reading

_LISTS = (".txt", ".lst")


def each_image(images: Any) -> Iterator[tuple[str, Any]]:
    """Each image with its name. A file is named by its path, and anything else by its position.

    After the last image, one warning is logged of all that was skipped in folders.
    """
    skip_count = SkipCount()
    single_images = skip_count.sift(_flatten(images))
    for position, image in enumerate(single_images):
        name = image if isinstance(image, Path) else position
        yield str(name), image
    skip_count.report()


def _flatten(images: Any) -> Iterator[Any]:
    if isinstance(images, str | os.PathLike):
        yield from _files(Path(images).expanduser())
    elif isinstance(images, np.ndarray) and images.dtype.kind in "OU":  # objects or strings, and so no pixels
        yield from _flatten(images.tolist())
    elif isinstance(images, np.ndarray | Tensor):
        is_batch = images.ndim == 4
        yield from images if is_batch else [images]
    elif isinstance(images, Iterable) and not isinstance(images, Image.Image | bytes):
        for item in images:
            yield from _flatten(item)
    else:
        yield images


def _files(path: Path) -> Iterator[Path | Skipped]:
    if path.is_dir():
        yield from folder_contents(path)
    elif path.suffix.lower() in _LISTS and path.is_file():
        yield from _listed_files(path)
    else:
        yield path


def _listed_files(path: Path) -> Iterator[Path]:
    """The paths in a text file. Each is looked for beside that file first, and then from the working folder."""
    lines = decode(str(path), path.read_bytes(), None, Reading()).splitlines()
    for line in lines:
        name = line.strip()
        if not name:
            continue
        beside = path.parent / name
        yield beside if os.path.exists(beside) else Path(name)
