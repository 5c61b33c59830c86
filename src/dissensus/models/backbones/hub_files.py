"""A backbone's published weights: found in a folder, in the hub's cache or on the hub, and checked against a hash."""

import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from huggingface_hub import hf_hub_download, try_to_load_from_cache

from dissensus.errors import InputError
from dissensus.files import file_digest, lack_of_room
from dissensus.models.backbones.sources import check_room_for_download, first_line

VARIABLE = "DISSENSUS_BACKBONES"  # names a folder that holds the files

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class HubFile:
    """One file on the Hugging Face hub, pinned by its revision and its hash."""

    repository: str
    revision: str
    name: str
    size: int  # in bytes
    sha256: str

    @property
    def address(self) -> str:
        """The URL from which a user can fetch it by hand."""
        return f"https://huggingface.co/{self.repository}/resolve/{self.revision}/{self.name}"

    def is_at(self, path: Path) -> bool:
        """Whether `path` holds exactly this file."""
        return file_digest(path) == self.sha256

    def candidates(self) -> list[Path]:
        """The files of its size in the user's folder and in the hub's cache. This needs no network, and reads none."""
        paths = [*self._in_folder(), *self._in_cache()]
        return [path for path in paths if path.is_file() and path.stat().st_size == self.size]

    def _in_folder(self) -> list[Path]:
        """All that lies in the user's folder, since the file may have any name and be in any subfolder."""
        given = os.environ.get(VARIABLE)
        if not given:
            return []
        folder = Path(given).expanduser()
        if not folder.is_dir():
            raise InputError(f"{VARIABLE} names {folder}, which is no folder.")
        return sorted(folder.rglob("*"))

    def _in_cache(self) -> Iterator[Path]:
        for revision in (self.revision, "main"):
            cached = try_to_load_from_cache(self.repository, self.name, revision=revision)
            if isinstance(cached, str):
                yield Path(cached)

    def download(self) -> Path:
        """Fetch the file. A mirror may know only the main branch, and the hash tells whether that will do."""
        is_damaged = any(self._in_cache())
        if is_damaged or os.environ.get(VARIABLE):
            log.warning(f"No copy of {self.repository} in the cache or in {VARIABLE} has the right hash.")
        log.info(f"Fetching: {self.repository} ({self.size / 1e6:.0f} MB), once")
        try:
            path = hf_hub_download(self.repository, self.name, revision=self.revision, force_download=is_damaged)
        except Exception as error:  # whatever the hub's client raises
            if lack_of_room(error) or not _was_answered(error):
                raise
            path = hf_hub_download(self.repository, self.name, force_download=is_damaged)
        if not self.is_at(Path(path)):
            raise InputError(f"the file that came from {self.repository} has another SHA-256")
        return Path(path)


Interchangeable = Sequence[HubFile]  # files that hold the same numbers, in order of preference


def _was_answered(error: BaseException | None) -> bool:
    """Whether a server refused, as against none being reached."""
    while error is not None:
        if getattr(error, "response", None) is not None:
            return True
        error = error.__cause__
    return False


def fetch(wanted: Sequence[Interchangeable]) -> list[Path]:
    """Find or download each backbone. An error lists all that are missing, so that one trip is enough to get them."""
    copies = [_local_copy(files) for files in wanted]
    missing = [files[0] for files, copy in zip(wanted, copies, strict=True) if copy is None]
    paths = []
    for files, copy in zip(wanted, copies, strict=True):
        if copy is None:
            copy = _download(files, missing)
            missing.remove(files[0])
        paths.append(copy)
    return paths


def ensure_present(files: Interchangeable) -> None:
    """Download a backbone unless a file of its size is here. The hash is left to `fetch`, which a warm run skips."""
    if not any(file.candidates() for file in files):
        fetch([files])


def _local_copy(files: Interchangeable) -> Path | None:
    for file in files:
        for path in dict.fromkeys(file.candidates()):
            if file.is_at(path):
                return path
    return None


def _download(files: Interchangeable, missing: list[HubFile]) -> Path:
    causes = []
    for file in files:
        try:
            return file.download()
        except Exception as error:  # whatever the hub's client raises
            check_room_for_download(error)
            causes.append(first_line(error))
    raise InputError(_what_to_fetch(missing, causes[0]))


def _what_to_fetch(missing: list[HubFile], cause: str) -> str:
    lines = [
        f"Pretrained weights are not on this machine, and could not be fetched ({cause.rstrip('.')}).",
        f"Put these files in a folder, under any names, and set {VARIABLE} to that folder:",
    ]
    for file in dict.fromkeys(missing):
        megabytes = file.size / 1e6
        lines.append(f"  {file.address} ({megabytes:.0f} MB, SHA-256 {file.sha256})")
    return "\n".join(lines)
