"""Keep two live jobs from writing one file. The system frees the lock when its process ends, however it ends."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from dissensus.errors import InputError

log = logging.getLogger(__name__)


@contextmanager
def sole_writer(out: Path, lock: Path) -> Iterator[None]:
    """Hold the file `lock`, which exists only meanwhile, on behalf of `out`."""
    if sys.platform == "win32":  # there a file that one job has open cannot be deleted or replaced by another
        yield
        return
    while True:
        with lock.open("ab") as file:
            if not _take(file, out):
                break
            if not _still_named(file, lock):  # its holder has just finished, and removed it
                continue
            try:
                yield
            finally:
                lock.unlink(missing_ok=True)
            return
    lock.unlink(missing_ok=True)
    log.warning(f"Files cannot be locked here, so see to it that no other job writes {out}.")
    yield


def _take(file: BinaryIO, out: Path) -> bool:
    """Lock the file, or refuse the job if another holds it. False if the file system has no such locks."""
    import fcntl  # not at the top, as Windows lacks it

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"Another job is writing {out}. Wait for it to end, or choose another --out. Each shard needs its own."
        ) from None
    except OSError:
        return False
    return True


def _still_named(file: BinaryIO, path: Path) -> bool:
    """Whether `path` still leads to this open file."""
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False
