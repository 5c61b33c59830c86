"""Find image files, and match them to stimuli."""

import os
from collections.abc import Iterator
from pathlib import Path

from dissensus.arrays import TextArray
from dissensus.data.decode import image_extensions
from dissensus.errors import InputError, listing
from dissensus.ratings.stimuli import match_names, name_parts


def image_files(folder: Path) -> Iterator[Path]:
    """In sorted order, through subfolders. Hidden files and folders are passed over."""

    def fail(error: OSError) -> None:
        raise error

    for parent, folders, files in os.walk(folder, onerror=fail):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for name in sorted(files):
            if not name.startswith(".") and os.path.splitext(name)[1].lower() in image_extensions():
                yield Path(parent, name)


def match_images(stimuli: TextArray, folder: Path) -> list[Path | None]:
    """Each stimulus's image. Names are only looked up among the folder's files, so none can lead outside it."""
    if not folder.is_dir():
        raise InputError(f"The image folder {folder} does not exist.")
    files = list(image_files(folder))
    if not files:
        raise InputError(f"The folder {folder} holds no images.")
    found = match_names(stimuli, (str(file.relative_to(folder)) for file in files), f"file in {folder}")
    images = [
        files[at] if at >= 0 and ".." not in name_parts(name) else None for name, at in zip(stimuli, found, strict=True)
    ]
    if not any(images):
        raise InputError(
            f"No image in {folder} is named as a stimulus. "
            f"Stimuli: {listing(stimuli, 3)}. Images: {listing((file.name for file in files), 3)}."
        )
    return images
