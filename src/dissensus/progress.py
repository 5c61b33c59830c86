"""Progress bars for long work. They stay hidden until a program asks for them."""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from weakref import WeakSet

from tqdm import tqdm

# In seconds.
_DELAY = 2  # so that quick work draws no bar
_TERMINAL_INTERVAL = 0.2
_LOG_INTERVAL = 15  # each update adds a line to a log file
_MAX_INTERVAL = 30

_shown = ContextVar("progress_shown", default=False)
_bars: WeakSet[tqdm] = WeakSet()
_bars_lock = threading.Lock()  # the threads that decode images log too


@contextmanager
def show_progress() -> Iterator[None]:
    """Draw progress bars on standard error inside a `with` block.

    Called from Python, dissensus draws none otherwise. A bar appears once its work has taken two seconds.

    Yields:
        Nothing. The bars are hidden again when the block ends.

    Example:
        >>> import dissensus
        >>> with dissensus.show_progress():
        ...     ratings = dissensus.read_ratings("runs/demo/study/ratings.csv")
        ...     # Slow calls, such as dissensus.train, draw their bars here.
        >>> print(ratings.scale)
        1..5 (5 levels)
    """
    token = _shown.set(True)
    try:
        yield
    finally:
        _shown.reset(token)


def progress(items: Iterable[Any] | None, what: str, total: int | None = None) -> Any:
    """Wrap `items` in a bar labelled `what`. Without items, the caller advances the bar with `update`."""
    interval = _TERMINAL_INTERVAL if sys.stderr.isatty() else _LOG_INTERVAL
    bar = tqdm(
        items,
        desc=what,
        total=total,
        disable=not _shown.get(),
        delay=_DELAY,
        mininterval=interval,
        maxinterval=_MAX_INTERVAL,
    )
    with _bars_lock:
        _bars.add(bar)
    return bar


def erase_bars() -> None:
    """Free the line for a message. Each bar returns with its next update.

    tqdm's own `write` would also draw the bars that are still within their delay.
    """
    with _bars_lock:
        running = [bar for bar in _bars if not bar.disable]
    for bar in running:
        is_drawn = bar.last_print_t >= bar.start_t + bar.delay
        if is_drawn:
            bar.clear()
