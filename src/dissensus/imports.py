"""Import what a user names in a setting or a flag.

Importing runs code, so a name that was read from a saved file must never be passed here.
"""

import os
import pkgutil
import sys
from typing import Any

from dissensus.errors import InputError


def import_object(name: str) -> Any:
    """Import "package.module.Name" from an installed package, or else from the working folder."""
    folder = os.getcwd()
    sys.path.append(folder)
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"'{name}' cannot be imported: {error}. Write MODULE.NAME, for a module that is installed or lies in the "
            "working folder."
        ) from error
    finally:
        _remove_last(folder)


def _remove_last(folder: str) -> None:
    """Take our own entry off the search path. An earlier one for the same folder is the program's, and stays."""
    sys.path.reverse()
    sys.path.remove(folder)
    sys.path.reverse()


def name_of(thing: Any) -> str:
    """The dotted name of a class or a function, or of an object's class."""
    named = thing if hasattr(thing, "__qualname__") else type(thing)
    return f"{named.__module__}.{named.__qualname__}"
