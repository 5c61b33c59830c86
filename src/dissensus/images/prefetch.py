"""Work on a few images at once, so that decoding one overlaps the network's pass over another."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import torch

_MAX_WORKERS = 4  # each holds one batch's activations
Item = TypeVar("Item")
Result = TypeVar("Result")


def prefetched(
    work: Callable[[Item], Result], items: Iterable[Item], max_workers: int = _MAX_WORKERS
) -> Iterator[Result]:
    """Like `map`, a few items ahead. Memory does not grow with the number of items.

    The workers divide torch's threads, which is faster than all of them waiting for one another at every layer.
    """
    threads = torch.get_num_threads()
    workers = max(2, min(threads, max_workers))
    threads_per_worker = max(1, threads // workers)
    max_waiting = 2 * workers
    waiting: deque[Future[Result]] = deque()
    caller = threading.current_thread()
    pool = ThreadPoolExecutor(workers, initializer=_use_threads, initargs=(threads_per_worker,))
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > max_waiting:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        # The garbage collector may close an abandoned iterator in one of the workers, which cannot wait for itself.
        pool.shutdown(wait=threading.current_thread() is caller)
        torch.set_num_threads(threads)  # the default for later threads


def _use_threads(threads: int) -> None:
    torch.get_num_threads()  # a thread's first call applies the default, and would undo the next line
    torch.set_num_threads(threads)
