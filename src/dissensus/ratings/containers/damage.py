"""One clear error for a file that a library cannot parse."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from dissensus.errors import InputError


@contextmanager
def library_errors(source: object, kind: str) -> Iterator[None]:
    """Turn any error in this block into an `InputError`, since parsers raise almost anything on a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no ratings
            yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise InputError(f"{source} is not a readable {kind}: {cause}") from error
