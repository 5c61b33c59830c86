"""Go through a folder, its subfolders and the folders that it links to."""

import os
from collections.abc import Iterator
from pathlib import Path

from dissensus.errors import InputError
from dissensus.images.skipped import Reason, SkipCount, Skipped, reason_to_skip


def folder_contents(folder: Path) -> Iterator[Path | Skipped]:
    """The images and all that is skipped: a folder's files in sorted order, and then those of each subfolder.

    Raises:
        InputError: At the end, if there was no image.
    """
    skip_count = SkipCount()
    has_images = False
    for item in _walk(folder):
        if isinstance(item, Skipped):
            skip_count.add(item)
        else:
            has_images = True
        yield item
    if not has_images:
        raise InputError(f"The folder {folder} holds no images. {skip_count.summary()}".strip())


def _walk(root: Path) -> Iterator[Path | Skipped]:
    visits = _Visits(root)
    waiting = [root]
    while waiting:
        folder = waiting.pop()
        reason = None if folder == root else visits.reason_not_to_enter(folder)
        if reason:
            yield Skipped(folder, reason)
            continue
        try:
            entries = _sorted_entries(folder)
        except OSError:
            if folder == root:
                raise
            yield Skipped(folder, Reason.UNREADABLE_FOLDER)
            continue
        subfolders = []
        for entry in entries:
            path = folder / entry.name
            if _is_folder(entry):
                subfolders.append(path)
                continue
            reason = reason_to_skip(entry)
            yield Skipped(path, reason) if reason else path
        waiting.extend(reversed(subfolders))


def _sorted_entries(folder: Path) -> list[os.DirEntry[str]]:
    with os.scandir(folder) as entries:
        return sorted(entries, key=lambda entry: entry.name)


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a link to itself, or into a forbidden folder
        return False


class _Visits:
    """Lets each folder be entered once: under its own name if the walk comes to that, or else by its first link."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._real_root = root.resolve()
        self._entered: set[Path] = set()

    def reason_not_to_enter(self, folder: Path) -> Reason | None:
        """Why the walk stays out of a folder. With None it may enter, and the folder counts as entered."""
        if folder.name.startswith("."):
            return Reason.HIDDEN_FOLDER
        real = folder.resolve()
        real_parent = folder.parent.resolve()
        if real_parent.is_relative_to(real) or self._real_root.is_relative_to(real):
            return Reason.LOOP
        has_another_name = self._own_name(real) not in (None, folder)
        if real in self._entered or has_another_name:
            return Reason.REPEATED_FOLDER
        self._entered.add(real)
        return None

    def _own_name(self, real: Path) -> Path | None:
        """The path by which the walk reaches a folder without any link."""
        if not real.is_relative_to(self._real_root):
            return None
        inner = real.relative_to(self._real_root)
        if any(part.startswith(".") for part in inner.parts):
            return None
        return self._root / inner
