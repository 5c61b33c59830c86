"""Find image files, and match them to stimuli."""

import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path

from dissensus.arrays import TextArray
from dissensus.errors import InputError, listing, without_addresses
from dissensus.images.discovery import folder_contents
from dissensus.images.formats import image_extensions
from dissensus.images.skipped import SkipCount
from dissensus.ratings.stimuli import match_names, name_parts

NamedFiles = list[tuple[str, Path]]  # the name is the path within the image folder

log = logging.getLogger(__name__)


def image_files(folder: Path) -> Iterator[Path]:
    """A folder's images in sorted order, through subfolders and links. A warning then names the rest."""
    skip_count = SkipCount()
    yield from skip_count.sift(folder_contents(folder))
    skip_count.report()


def match_images(stimuli: TextArray, folder: Path) -> list[Path | None]:
    """Each stimulus's image. Names are only looked up among the folder's files, so none can lead elsewhere.

    Ordinary files are searched first. So a HEIC original, a copy without an extension or a linked folder
    never takes a stimulus from an ordinary file, nor makes its name ambiguous.
    """
    if not folder.is_dir():
        raise InputError(f"The image folder {folder} does not exist.")
    files = list(image_files(folder))
    ordinary, others = _ordinary_and_others(files, folder)
    others_by_stem = [(_without_image_extension(name), file) for name, file in others]

    unmatched: list[Path | None] = [None] * len(stimuli)
    images = _with_matches(unmatched, stimuli, ordinary, folder)
    try:
        completed = _with_matches(images, stimuli, others, folder)
        images = _with_matches(completed, stimuli, others_by_stem, folder)
    except InputError as ambiguity:
        if not any(images):
            raise
        log.warning(f"{ambiguity} Until then, no HEIC file, linked folder or file without an extension is used.")
    if not any(images):
        raise InputError(
            f"No image in {folder} is named as a stimulus. "
            f"Stimuli: {listing(stimuli, 3)}. Images: {listing((file.name for file in files), 3)}."
        )
    _warn_of_unused_namesakes(stimuli, images, others)
    return images


def _with_matches(
    images: list[Path | None], stimuli: TextArray, offered: NamedFiles, folder: Path
) -> list[Path | None]:
    """The images, with the gaps filled where an offered file matches."""
    gaps = []
    for row, name in enumerate(stimuli):
        if images[row] is None and ".." not in name_parts(name):
            gaps.append(row)

    offered_names = (name for name, _ in offered)
    matches = match_names(stimuli[gaps], offered_names, f"file in {folder}")
    filled = list(images)
    for row, match in zip(gaps, matches, strict=True):
        if match >= 0:
            _, file = offered[match]
            filled[row] = file
    return filled


def _ordinary_and_others(files: list[Path], root: Path) -> tuple[NamedFiles, NamedFiles]:
    """An ordinary file has the extension of one of Pillow's own formats, and lies in no linked folder."""
    real_root = root.resolve()
    folders = {file.parent for file in files}
    linked = {folder for folder in folders if folder.resolve() != real_root / folder.relative_to(root)}
    ordinary = []
    others = []
    for file in files:
        name = str(file.relative_to(root))
        kind = image_extensions().get(file.suffix.lower())
        if kind in (None, "HEIF") or file.parent in linked:
            others.append((name, file))
        else:
            ordinary.append((name, file))
    return ordinary, others


def _without_image_extension(name: str) -> str:
    """Drop an extension such as `.heic` or `.jpg_large`. In `photo.2024` the end belongs to the name."""
    stem, extension = os.path.splitext(name)
    plain = re.split(r"[-_:?~]", extension)[0]
    return stem if plain.lower() in image_extensions() else name


def _warn_of_unused_namesakes(stimuli: TextArray, images: list[Path | None], others: NamedFiles) -> None:
    """An ordinary file wins even where another has the stimulus's very name, which may not be what is meant."""
    by_name = {name_parts(name): file for name, file in others}
    doubtful = []
    for stimulus, image in zip(stimuli, images, strict=True):
        namesake = by_name.get(name_parts(stimulus))
        if image and namesake and not os.path.samefile(image, namesake):
            doubtful.append((stimulus, image, namesake))
    if not doubtful:
        return
    stimulus, image, namesake = doubtful[0]
    message = (
        f"Stimuli that match two files ({len(doubtful):,}): '{stimulus}' gets {image}, and not {namesake}. "
        "If the second is meant, move the first out of the folder."
    )
    log.warning(without_addresses(message))
