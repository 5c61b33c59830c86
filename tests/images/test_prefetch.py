"""Work that runs a few items ahead."""

import threading
from queue import Queue

from dissensus.images.prefetch import prefetched


def test_results_keep_the_order_of_their_items():
    assert list(prefetched(lambda item: item**2, range(30))) == [item**2 for item in range(30)]


def test_a_worker_can_close_an_abandoned_iterator():
    """The garbage collector does that, in whichever thread it happens to run."""
    abandoned = threading.Event()
    outcomes = Queue()

    def work(item):
        if item == 0:
            return
        abandoned.wait(60)
        try:
            results.close()
            outcomes.put("closed")
        except RuntimeError as error:
            outcomes.put(str(error))

    results = prefetched(work, range(2))
    next(results)
    abandoned.set()
    assert outcomes.get(timeout=60) == "closed"
