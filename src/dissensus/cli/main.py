"""Run a command. A user's mistake ends in one message and status 2."""

import atexit
import gc
import sys
from collections.abc import Sequence
from importlib import import_module

from dissensus.cli.parser import build_parser
from dissensus.errors import InputError

_HOMES = {"demo": "demo", "train": "training", "evaluate": "training"}


def main(arguments: Sequence[str] | None = None) -> None:
    atexit.register(gc.freeze)  # spares the exit a search for cycles among all that the libraries made
    try:
        parser = build_parser()
        flags, rest = parser.parse_known_args(arguments)
        if rest and ("settings" not in flags or any(word.startswith("-") for word in rest)):
            raise InputError(f"Unknown arguments: {' '.join(rest)}. See `dissensus {flags.command} --help`.")
        options = vars(flags) | ({"settings": flags.settings + rest} if rest else {})
        command = options.pop("command")
        with import_module("dissensus.cli.console").console():
            getattr(import_module(f"dissensus.cli.{_HOMES.get(command, 'commands')}"), command)(**options)
    except InputError as error:
        _fail(str(error), 2)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename and error.strerror else str(error), 2)
    except KeyboardInterrupt:
        _fail("Interrupted.", 130)


def _fail(message: str, status: int) -> None:
    print(f"dissensus: {message}", file=sys.stderr)
    sys.exit(status)
