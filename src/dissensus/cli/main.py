"""Run a command. A user's mistake ends in one message and status 2."""

import atexit
import gc
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NoReturn

from dissensus.cli.parser import build_parser
from dissensus.cli.streams import checked_output, print_final_error
from dissensus.errors import InputError

# The module of each command that trains. All others are in `commands`. Only the one that is needed is imported.
_TRAINING_MODULES = {"demo": "demo", "train": "training", "evaluate": "training"}
_MISTAKE_STATUS = 2
_INTERRUPTED_STATUS = 128 + signal.SIGINT.value


def main(arguments: Sequence[str] | None = None) -> None:
    """The `dissensus` program. Without `arguments`, it takes those of the command line."""
    atexit.register(gc.freeze)  # spares the exit a search for cycles among all that the libraries made
    with exit_on_mistakes():
        command, options = _parse(arguments)

        from dissensus.cli.console import console  # not at the top, which would slow --help

        with console(trains=command in _TRAINING_MODULES):
            module_name = _TRAINING_MODULES.get(command, "commands")
            module = import_module(f"dissensus.cli.{module_name}")
            getattr(module, command)(**options)


def _parse(arguments: Sequence[str] | None) -> tuple[str, dict[str, Any]]:
    """The command's name, and the keywords for its function."""
    flags, leftover = build_parser().parse_known_args(arguments)
    options = dict(vars(flags))
    command = options.pop("command")
    if not leftover:
        return command, options

    # argparse leaves over the KEY=VALUE words that follow a flag.
    has_unknown_flag = any(word.startswith("-") for word in leftover)
    if "settings" not in options or has_unknown_flag:
        raise InputError(f"Unknown arguments: {' '.join(leftover)}. See `dissensus {command} --help`.")
    options["settings"] = options["settings"] + leftover
    return command, options


@contextmanager
def exit_on_mistakes() -> Iterator[None]:
    """Turn a user's mistake, a full disk, and a signal to stop, into one message and a status."""
    try:
        with _stop_on_sigterm(), checked_output(), _full_disks_of_threads():
            yield
    except InputError as error:
        _fail(str(error), _MISTAKE_STATUS)
    except OSError as error:
        if getattr(error, "is_copy", False):  # under DDP, the first process reports it
            sys.exit(_MISTAKE_STATUS)
        _fail(_with_notes(_explained(error), error), _MISTAKE_STATUS)
    except KeyboardInterrupt as error:
        _fail(_with_notes("Interrupted.", error), _INTERRUPTED_STATUS)


def _with_notes(message: str, error: BaseException) -> str:
    """A command that leaves work to resume says so in a note on the error."""
    return " ".join([message, *getattr(error, "__notes__", [])])


def _explained(error: OSError) -> str:
    from dissensus.files import NO_ROOM  # not at the top, which would slow --help

    cause = error.strerror or ""
    if cause.startswith("No usable temporary directory"):
        return f"{cause}. Free some space there, or set TMPDIR to another folder."
    if error.errno in NO_ROOM:
        return f"{error.filename or 'A file'} cannot be written: {cause}. Make room for it, and repeat the command."
    if error.filename and cause:
        return f"{error.filename}: {cause}."
    return str(error)


@contextmanager
def _full_disks_of_threads() -> Iterator[None]:
    """A thread that writes logs, as TensorBoard's does, would print a traceback. Its error is raised here instead."""
    usual = threading.excepthook
    errors = []

    def keep(failure: threading.ExceptHookArgs) -> None:
        from dissensus.files import lack_of_room

        error = lack_of_room(failure.exc_value)
        if error is None:
            usual(failure)
        else:
            errors.append(error)

    threading.excepthook = keep
    try:
        yield
    finally:
        threading.excepthook = usual
    if errors:
        raise errors[0]


@contextmanager
def _stop_on_sigterm() -> Iterator[None]:
    """A handler that is there already stays, as submitit's must."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    message = "Stopped by SIGTERM. To resume train or evaluate, repeat the command. For predict, add --resume."
    signal.signal(signal.SIGTERM, lambda *_: _fail(message, 128 + signal.SIGTERM))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _fail(message: str, status: int) -> NoReturn:
    print_final_error(f"dissensus: {message}")
    sys.exit(status)
