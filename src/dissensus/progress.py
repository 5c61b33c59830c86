"""Progress bars for long work. They stay hidden until a program asks for them."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_shown = ContextVar("progress_shown", default=False)


@contextmanager
def show_progress() -> Iterator[None]:
    """Draw progress bars on standard error inside this block."""
    token = _shown.set(True)
    try:
        yield
    finally:
        _shown.reset(token)


def progress(items: Iterable[Any] | None, what: str, total: int | None = None) -> Any:
    """Wrap `items` in a bar that appears once the work has taken two seconds."""
    interval = 0.2 if sys.stderr.isatty() else 15  # a log file wants few lines
    return tqdm(items, what, total, disable=not _shown.get(), delay=2, mininterval=interval, maxinterval=30)
