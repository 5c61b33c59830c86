"""Read each of a study's image files before any work depends on it, to learn which can be used."""

import errno
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from dissensus.errors import InputError
from dissensus.files import file_digest
from dissensus.images.decode import check_readable
from dissensus.progress import progress

_MAX_THREADS = 8  # each holds one decoded image
_CHUNK = 1_024  # files that are queued at once, so that memory does not grow with the study
# These tell of the machine and not of the file. Another process, or a resumed run, might read it well.
_FAULTS_OF_THE_MACHINE = {errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.ENOTCONN, errno.EMFILE, errno.ENFILE}


@dataclass(frozen=True)
class Readable:
    """A file that the decoder takes: its image's longer side, and its hash."""

    side: int
    digest: str


def inspect_images(files: list[Path]) -> tuple[dict[Path, Readable], dict[Path, str]]:
    """Decode and hash the files, in several threads.

    Returns:
        The files that can be read, and the others with the decoder's message. Both keep the order of `files`.

    Raises:
        InputError: If the disk or the network fails.
    """
    readable = {}
    damaged = {}
    results = progress(_inspect_in_threads(files), "Checking images", len(files))
    for result, file in zip(results, files, strict=True):
        if isinstance(result, Readable):
            readable[file] = result
        else:
            damaged[file] = result
    return readable, damaged


def _inspect_in_threads(files: list[Path]) -> Iterator[Readable | str]:
    threads = min(os.cpu_count() or 1, _MAX_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        for start in range(0, len(files), _CHUNK):
            yield from pool.map(_inspect, files[start : start + _CHUNK])


def _inspect(file: Path) -> Readable | str:
    try:
        side = check_readable(file)
    except InputError as error:
        if getattr(error.__cause__, "errno", None) in _FAULTS_OF_THE_MACHINE:
            raise InputError(f"{error} The file itself may be whole. Try again, or move it away.") from error
        return str(error)
    return Readable(side, file_digest(file))
