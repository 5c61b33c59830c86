"""Standard output may be a file on a full disk too."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, TextIO


class _NamedStream:
    """A stream whose errors say which stream it is."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None  # kept, since argparse ignores it

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._naming():
            return self._stream.write(text)

    def flush(self) -> None:
        with self._naming():
            self._stream.flush()

    @contextmanager
    def _naming(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            error.filename = "standard output"
            self.failure = error
            raise

    def finish(self) -> None:
        self.flush()
        if self.failure is not None:
            raise self.failure


@contextmanager
def checked_output() -> Iterator[None]:
    """All that is printed in the block has been written when it ends, or an error says that it has not."""
    if sys.stdout is None:  # it was closed
        yield
        return
    stream: Any = _NamedStream(sys.stdout)
    with redirect_stdout(stream):
        try:
            yield
        except SystemExit as stop:
            if stop.code in (None, 0, 1):  # any other has had its message
                stream.finish()
            raise
        stream.finish()


def print_final_error(message: str) -> None:
    """Flush standard output, and print the message to standard error."""
    _write_or_give_up(sys.stdout, "")
    _write_or_give_up(sys.stderr, message + "\n")


def _write_or_give_up(stream: TextIO, text: str) -> None:
    """A stream that fails is pointed at nothing. Otherwise Python would try it again at exit, and change the status."""
    try:
        print(text, end="", file=stream, flush=True)
    except OSError:
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
