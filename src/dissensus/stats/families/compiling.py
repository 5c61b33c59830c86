"""Compile with Numba. Its cache on disk only saves time, so a disk that is full or read-only does not stop the work."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):
    """Numba's cache, except that a failure to write it is no error."""

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            with suppress(OSError):
                os.unlink(self._cache_file._index_path)  # it is written first, and may now point to older code


def kernel(function: Function) -> Function:
    """Compile a function on its first call. It releases the GIL, and divides by zero as NumPy does.

    Numba compiles a kernel anew only when the kernel's own file changes. After editing a kernel that another file
    calls, or renaming a class that a kernel takes, delete the `__pycache__` folder beside it.
    """
    compiled: Any = njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # Numba found no folder that it can write to
        compiled._cache = _OptionalCache(function)  # as `cache=True` does
    return cast(Function, compiled)
