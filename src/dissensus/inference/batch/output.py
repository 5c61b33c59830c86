"""The files beside an output while it is being written, from which a killed job goes on."""

import errno
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from dissensus.errors import InputError
from dissensus.files import writing
from dissensus.inference.batch.record import JobRecord
from dissensus.inference.batch.row_format import Row, RowFormat

log = logging.getLogger(__name__)


class UnfinishedOutput:
    """The rows so far and the job's record, which lie beside `out` until the job is finished.

    A file is either replaced whole or added to at its end, so a kill at any moment tears one row at most.
    The files have fixed names, so that the next job clears away whatever a killed one has left.
    """

    def __init__(self, out: Path, row_format: RowFormat) -> None:
        self.out = out
        self.row_format = row_format
        self.rows = out.with_name(f"{out.name}.unfinished")
        self.record = out.with_name(f"{out.name}.unfinished.json")
        self._scratch = out.with_name(f"{out.name}.unfinished.new")
        self._lock = out.with_name(f"{out.name}.unfinished.lock")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other jobs from writing this output inside the block. A lock ends when its process does."""
        self.out.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self._lock, timeout=0)
        with writing(self.out, self._lock):
            self._acquire(lock)
            try:
                yield
            finally:
                with suppress(OSError):  # on Windows it cannot go while it is held, and goes on release
                    self._lock.unlink()
                lock.release()

    def _acquire(self, lock: FileLock) -> None:
        taken = InputError(
            f"Another job is writing {self.out}. Wait for it to end, or choose another --out. Each shard needs its own."
        )
        try:
            lock.acquire()
        except Timeout:
            raise taken from None
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP):
                raise
            log.warning(f"Files cannot be locked here, so see to it that no other job writes {self.out}.")
            return
        if not self._lock.exists():  # its holder has just removed it, so a third job would not see our lock
            raise taken

    @contextmanager
    def kept_on_failure(self) -> Iterator[None]:
        """If the block fails, its error says where the rows are. Without any, nothing is left behind."""
        try:
            with writing(self.out, self._scratch):
                yield
        except BaseException as error:
            self._scratch.unlink(missing_ok=True)
            if self.has_rows():
                error.add_note(f"The rows so far are in {self.rows}. Add --resume to go on from them.")
            else:
                self.discard()
            raise

    def has_rows(self) -> bool:
        """Whether there is more than a header. The rows may be another job's, whose header is shorter."""
        if not self.rows.exists():
            return False
        header = self.row_format.header
        with self.rows.open("rb") as file:
            beginning = file.read(len(header) + 1)
        return not header.startswith(beginning)

    def discard(self) -> None:
        """Delete the unfinished files."""
        for file in (self.rows, self.record, self._scratch):
            file.unlink(missing_ok=True)

    def start(self, record: JobRecord) -> None:
        """Begin anew, with the record and a header."""
        self.discard()
        self._replace(self.record, [record.encode()])
        self._replace(self.rows, [self.row_format.header])

    def take_over(self, record: JobRecord, source: Path, computed: Iterator[Row]) -> None:
        """Go on from the whole rows of `source`. Each one with an error gives way to the next of `computed`."""
        if source != self.rows:
            self.discard()
        self._replace(self.record, [record.encode()])
        self._replace(self.rows, self._mended(source, computed))

    def append(self, rows: Iterable[Row]) -> None:
        """Write each row as soon as it is computed."""
        with self.rows.open("ab") as file:
            for row in rows:
                file.write(self.row_format.encode(row))
                file.flush()

    def finish(self) -> None:
        """Put the rows in the place of the output, and clear the rest away."""
        self.rows.replace(self.out)
        self.discard()

    def _mended(self, source: Path, computed: Iterator[Row]) -> Iterator[bytes]:
        yield self.row_format.header
        for stored in self.row_format.read(source):
            if stored.row and self.row_format.error(stored.row):
                yield self.row_format.encode(next(computed))
            else:
                yield stored.text

    def _replace(self, path: Path, parts: Iterable[bytes]) -> None:
        with self._scratch.open("wb") as file:
            file.writelines(parts)
        self._scratch.replace(path)
