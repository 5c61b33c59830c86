"""Run a command. A user's mistake ends in one message and status 2."""

import atexit
import gc
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import NoReturn

from dissensus.cli.parser import build_parser
from dissensus.errors import InputError

_HOMES = {"demo": "demo", "train": "training", "evaluate": "training"}


def main(arguments: Sequence[str] | None = None) -> None:
    atexit.register(gc.freeze)  # spares the exit a search for cycles among all that the libraries made
    with exit_on_mistakes():
        flags, rest = build_parser().parse_known_args(arguments)
        if rest and ("settings" not in flags or any(word.startswith("-") for word in rest)):
            raise InputError(f"Unknown arguments: {' '.join(rest)}. See `dissensus {flags.command} --help`.")
        options = vars(flags) | ({"settings": flags.settings + rest} if rest else {})
        command = options.pop("command")
        with import_module("dissensus.cli.console").console():
            getattr(import_module(f"dissensus.cli.{_HOMES.get(command, 'commands')}"), command)(**options)


@contextmanager
def exit_on_mistakes() -> Iterator[None]:
    """Turn a user's mistake, and a signal to stop, into one message and a status."""
    try:
        with _stop_on_sigterm():
            yield
    except InputError as error:
        _fail(str(error), 2)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename and error.strerror else str(error), 2)
    except KeyboardInterrupt:
        _fail("Interrupted.", 130)


@contextmanager
def _stop_on_sigterm() -> Iterator[None]:
    """A handler that is there already stays, as submitit's must."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    message = "Stopped by SIGTERM. To resume train or evaluate, repeat the command."
    signal.signal(signal.SIGTERM, lambda *_: _fail(message, 128 + signal.SIGTERM))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _fail(message: str, status: int) -> NoReturn:
    print(f"dissensus: {message}", file=sys.stderr)
    sys.exit(status)
