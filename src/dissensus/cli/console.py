"""What the workflows log goes to standard output, and their progress to standard error."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from dissensus.progress import erase_bars, show_progress

_RANK_VARIABLES = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")


def is_first_process() -> bool:
    """Whether this process is alone, or the first of several. It can be asked before torch is imported."""
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning:  " if record.levelno >= logging.WARNING else ""
        erase_bars()
        print(prefix + record.getMessage(), flush=True)


@contextmanager
def console(trains: bool = True) -> Iterator[None]:
    """Print what the package logs, and show progress bars.

    Of the processes that train together, only the first prints. A command that does not train always does.
    """
    speaks = is_first_process() or not trains
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal's encoding lacks
    logging.getLogger("huggingface_hub").setLevel(logging.ERROR)  # it asks anonymous users to log in

    logger = logging.getLogger("dissensus")
    old_handlers = logger.handlers
    old_propagate = logger.propagate
    old_level = logger.level
    logger.handlers = [_Printer() if speaks else logging.NullHandler()]
    logger.propagate = False
    logger.setLevel(logging.INFO)
    try:
        with show_progress() if speaks else nullcontext():
            yield
    finally:
        logger.handlers = old_handlers
        logger.propagate = old_propagate
        logger.setLevel(old_level)
