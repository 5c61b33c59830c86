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
    """Whether Lightning leaves that to SLURM. It does not in an interactive job, or behind torchrun."""
    return SLURMEnvironment.detect() and not TorchElasticEnvironment.detect()


def check_slurm_tasks(devices: int, nodes: int, distributed: bool) -> None:
    """Under SLURM each device needs its own task. Otherwise Lightning fails, hangs, or leaves devices idle."""
    if not slurm_starts_processes():
        return
    tasks = int(os.environ["SLURM_NTASKS"])
    slurm_nodes = int(os.environ.get("SLURM_NNODES", nodes))
    tasks_per_node = os.environ.get("SLURM_NTASKS_PER_NODE")
    one_task_a_device = tasks == devices * nodes and tasks_per_node in (None, str(devices))
    if one_task_a_device and slurm_nodes == nodes:
        return
    if not distributed:  # the tasks may only reserve cores, or each run a fold of its own
        log.warning(f"SLURM has {tasks} tasks, but this run is one process. To share it among them, pass trainer=ddp.")
        return

    remedy = f"Ask SLURM for --nodes={nodes} --ntasks-per-node={devices}"
    if tasks % slurm_nodes == 0:
        remedy += f", or pass trainer.devices={tasks // slurm_nodes} trainer.num_nodes={slurm_nodes}"
    raise InputError(
        f"SLURM started {tasks} task(s) on {slurm_nodes} node(s), but trainer.devices={devices} and "
        f"trainer.num_nodes={nodes} need one task a device. {remedy}."
    )


@contextmanager
def requeue_on_signal(first: bool) -> Iterator[None]:
    """Requeue the job on SIGUSR1, as Lightning does, but at any stage and without its `hpc_ckpt_*.ckpt`.

    Lightning loads such a file into whichever fit starts next. A requeued run goes on from its own checkpoints.
    Only the `first` process asks SLURM. A handler that the program has set already stays.
    """
    can_requeue = slurm_starts_processes() and _in_main_thread()
    if not can_requeue or signal.getsignal(signal.SIGUSR1) != signal.SIG_DFL:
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


class KeepSignals(Callback):
    """Give SIGTERM and Ctrl-C back to the program. Lightning would end it with a status of its own, or lose the signal.

    Every file is written atomically, so a run may stop at any moment.
    """

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)
        self.interrupt_handler = signal.getsignal(signal.SIGINT)

    def on_exception(self, trainer: Any, pl_module: Any, exception: BaseException) -> None:
        """Raise an interrupt again, before Lightning turns it into an exit."""
        if isinstance(exception, KeyboardInterrupt):
            signal.signal(signal.SIGINT, self.interrupt_handler)
            raise exception

    def on_train_start(self, *_: Any) -> None:
        """Undo what Lightning has just set for a fit."""
        self._restore()

    def on_validation_start(self, *_: Any) -> None:
        """Undo what Lightning has just set for a validation."""
        self._restore()

    def _restore(self) -> None:
        if _in_main_thread() and self.handler is not None:
            signal.signal(signal.SIGTERM, self.handler)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
