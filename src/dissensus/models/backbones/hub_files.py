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
        if not path.is_file() or path.stat().st_size != self.size:
            return False
        return file_digest(path) == self.sha256

    def local_copy(self) -> Path | None:
        """A copy in the user's folder or in the hub's cache, if there is one. This needs no network."""
        for path in [*self._in_folder(), *self._in_cache()]:
            if self.is_at(path):
                return path
        return None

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


def _was_answered(error: BaseException | None) -> bool:
    """Whether a server refused, as against none being reached."""
    while error is not None:
        if getattr(error, "response", None) is not None:
            return True
        error = error.__cause__
    return False


def fetch(files: Sequence[HubFile]) -> list[Path]:
    """Find or download each file. An error lists all that are still missing, so that one trip is enough to get them."""
    paths = {}
    for file in files:
        path = file.local_copy()
        if path is not None:
            paths[file] = path

    for file in files:
        if file in paths:
            continue
        try:
            paths[file] = file.download()
        except Exception as error:  # whatever the hub's client raises
            check_room_for_download(error)
            missing = [other for other in dict.fromkeys(files) if other not in paths]
            raise InputError(_what_to_fetch(missing, first_line(error))) from error
    return [paths[file] for file in files]


def _what_to_fetch(missing: list[HubFile], cause: str) -> str:
    lines = [
        f"its backbones are not on this machine, and could not be fetched ({cause.rstrip('.')}).",
        f"Put these files in a folder, under any names, and set {VARIABLE} to that folder:",
    ]
    for file in missing:
        megabytes = file.size / 1e6
        lines.append(f"  {file.address} ({megabytes:.0f} MB, SHA-256 {file.sha256})")
    return "\n".join(lines)
