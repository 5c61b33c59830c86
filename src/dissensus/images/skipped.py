"""Tell the images in a folder from the rest, and report the rest."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

from dissensus.errors import InputError, without_addresses
from dissensus.images.decode import opened
from dissensus.images.formats import SIGNATURE_BYTES, format_by_signature, image_extensions

_EXAMPLES = 3  # for each reason
_SUBFILE_TYPE = 254  # a TIFF tag, whose lowest bit marks a preview
_DNG_VERSION = 50706  # a TIFF tag

Item = TypeVar("Item")

log = logging.getLogger(__name__)


class Reason(Enum):
    """Why something is skipped. The report has this order, in which possible photos come first."""

    RAW = "Camera RAW files, to be exported as JPEG or TIFF"
    OTHER_FORMAT = "Images in a format that cannot be read"
    BROKEN_LINK = "Broken links"
    UNREADABLE_FOLDER = "Folders that cannot be opened"
    UNREADABLE_FILE = "Files that cannot be opened"
    REPEATED_FOLDER = "Folders that are read under another name"
    LOOP = "Links to a folder that they lie in"
    VIDEO = "Videos"
    NOT_AN_IMAGE = "Files that are not images"
    SPECIAL = "Pipes, sockets and devices"
    HIDDEN_FILE = "Hidden files"
    HIDDEN_FOLDER = "Hidden folders"


@dataclass(frozen=True)
class Skipped:
    """A file or a folder that is skipped."""

    path: Path
    reason: Reason


# These files are not opened. Many RAW files begin as a TIFF does, and would be read as their small preview.
_EXTENSIONS = {
    Reason.RAW: "3fr arw cr2 cr3 crw dcr dng erf fff gpr iiq kdc mef mos mrw nef nrw orf pef raf rw2 rwl sr2 srf srw",
    Reason.OTHER_FORMAT: "ai bpg emf eps exr jxl jxr pdf svg svgz wmf xcf",
    Reason.VIDEO: "3gp avi flv m2ts m4v mjpeg mjpg mkv mov mp4 mpeg mpg mts webm wmv y4m",
    Reason.NOT_AN_IMAGE: "aae csv json npy tsv txt xml xmp",  # a data set may have one beside each image
}
_REASON_BY_EXTENSION = {f".{name}": reason for reason, names in _EXTENSIONS.items() for name in names.split()}


def reason_to_skip(entry: os.DirEntry[str]) -> Reason | None:
    """Why a file is skipped, or None for an image. It is opened only if its extension says nothing."""
    if entry.name.startswith("."):
        return Reason.HIDDEN_FILE
    if entry.is_symlink() and not os.path.exists(entry.path):
        return Reason.BROKEN_LINK
    extension = os.path.splitext(entry.name)[1].lower()
    try:
        if not entry.is_file():
            return Reason.SPECIAL
        if extension in image_extensions():
            return None
        return _REASON_BY_EXTENSION.get(extension) or _reason_by_content(Path(entry.path))
    except OSError:
        return Reason.UNREADABLE_FILE


def _reason_by_content(path: Path) -> Reason | None:
    with path.open("rb") as file:
        start = file.read(SIGNATURE_BYTES)
    kind = format_by_signature(start)
    if kind is None:
        return Reason.NOT_AN_IMAGE
    if kind == "TIFF" and _is_raw(path, start):
        return Reason.RAW
    return None


def _is_raw(tiff: Path, start: bytes) -> bool:
    if start[8:11] == b"CR\x02":  # Canon's CR2
        return True
    try:
        with opened(tiff) as image:
            tags = image.getexif()
            if _DNG_VERSION in tags:
                return True
            is_preview = tags.get(_SUBFILE_TYPE, 0) & 1
            return bool(is_preview)
    except InputError:  # it is taken, so that the error is shown when it is read
        return False


class SkipCount:
    """A count of what was skipped by reason, with the first few paths of each."""

    def __init__(self) -> None:
        self.counts: Counter[Reason] = Counter()
        self._examples: defaultdict[Reason, list[Path]] = defaultdict(list)

    def add(self, skipped: Skipped) -> None:
        """Count one file or folder."""
        self.counts[skipped.reason] += 1
        if self.counts[skipped.reason] <= _EXAMPLES:
            self._examples[skipped.reason].append(skipped.path)

    def sift(self, items: Iterable[Item | Skipped]) -> Iterator[Item]:
        """Count what is skipped, and yield the rest."""
        for item in items:
            if isinstance(item, Skipped):
                self.add(item)
            else:
                yield item

    def summary(self) -> str:
        """A line for each reason, or nothing if nothing was skipped."""
        if not self.counts:
            return ""
        lines = [self._line(reason) for reason in Reason if reason in self.counts]
        heading = f"Skipped in the search for images ({self.counts.total():,}):"
        return "\n  ".join([heading, *lines])

    def report(self) -> None:
        """Log the summary as a warning."""
        if self.counts:
            _warn_once(self.summary())

    def _line(self, reason: Reason) -> str:
        count = self.counts[reason]
        examples = ", ".join(printable(path) for path in self._examples[reason])
        more = " and more" if count > _EXAMPLES else ""
        return f"{reason.value} ({count:,}): {examples}{more}"


def printable(text: Path | str) -> str:
    """Text without e-mail addresses. A name that is not UTF-8 is escaped, since no log file could take it."""
    return without_addresses(str(text)).encode(errors="backslashreplace").decode()


@lru_cache(maxsize=64)
def _warn_once(message: str) -> None:
    """One run may list its folders twice: to count the images, and to read them."""
    log.warning(message)
