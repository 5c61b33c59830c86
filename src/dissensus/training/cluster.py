"""Life under a scheduler: SLURM's task count, requeueing, and SIGTERM."""

import logging
import os
import signal
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lightning.fabric.plugins.environments import SLURMEnvironment, TorchElasticEnvironment
from lightning.pytorch import Callback

from dissensus.errors import InputError

log = logging.getLogger(__name__)


def slurm_starts_processes() -> bool:
    """As Lightning sees it: under SLURM, except in an interactive job or behind torchrun."""
    return SLURMEnvironment.detect() and not TorchElasticEnvironment.detect()


def check_slurm_tasks(devices: int, nodes: int, distributed: bool) -> None:
    """Under SLURM each device needs its own task. Otherwise Lightning fails, hangs, or leaves devices idle."""
    if not slurm_starts_processes():
        return
    tasks = int(os.environ["SLURM_NTASKS"])
    given_nodes = int(os.environ.get("SLURM_NNODES", nodes))
    per_node = os.environ.get("SLURM_NTASKS_PER_NODE")
    if tasks == devices * nodes and given_nodes == nodes and per_node in (None, str(devices)):
        return
    if not distributed:  # the tasks may only reserve cores, or each run a fold of its own
        log.warning(f"SLURM has {tasks} tasks, but this run is one process. To share it among them, pass trainer=ddp.")
        return
    even = tasks % given_nodes == 0
    other_way = f", or pass trainer.devices={tasks // given_nodes} trainer.num_nodes={given_nodes}" if even else ""
    raise InputError(
        f"SLURM started {tasks} task(s) on {given_nodes} node(s), but trainer.devices={devices} and "
        f"trainer.num_nodes={nodes} need one task a device. "
        f"Ask SLURM for --nodes={nodes} --ntasks-per-node={devices}{other_way}."
    )


@contextmanager
def requeue_on_signal(first: bool) -> Iterator[None]:
    """Requeue the job on SIGUSR1, as Lightning does, but at any stage and without its `hpc_ckpt_*.ckpt`.

    Lightning loads such a file into whichever fit starts next. A requeued run goes on from its own checkpoints.
    """
    if not (slurm_starts_processes() and _in_main_thread()) or signal.getsignal(signal.SIGUSR1) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGUSR1, _requeue if first else lambda *_: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGUSR1, signal.SIG_DFL)


def _requeue(*_: Any) -> None:
    job = os.environ.get("SLURM_JOB_ID", "")
    if "SLURM_ARRAY_JOB_ID" in os.environ:
        job = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    try:
        subprocess.run(["scontrol", "requeue", job], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        log.warning(f"Job {job} could not be requeued ({error}). Submit it again to resume it.")


class KeepSigterm(Callback):
    """Give SIGTERM back to the program. Lightning's handler ends it with status 0, or loses the signal.

    Every file is written atomically, so a run may stop at any moment.
    """

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, *_: Any) -> None:
        self._restore()

    def on_validation_start(self, *_: Any) -> None:
        self._restore()

    def _restore(self) -> None:
        if _in_main_thread() and self.handler is not None:
            signal.signal(signal.SIGTERM, self.handler)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
