"""Real processes that start at once: each is forked from one that has already imported torch and Lightning."""

import multiprocessing
import os
import socket
import time

from dissensus.cli.main import main

_CONTEXT = multiprocessing.get_context("forkserver")
_WORKFLOWS = [f"dissensus.workflows.{name}" for name in ("train", "evaluate", "predict")]
_CONTEXT.set_forkserver_preload([*_WORKFLOWS, "dissensus.cli.sweep", "pytest", "torch._dynamo"])
PATIENCE = 240  # seconds until a process counts as hung
started = []


class Forked:
    """`work(*arguments)` in a process of its own, with `folder` as its working folder."""

    def __init__(self, folder, work, *arguments, environment=None):
        self.log = folder / f"process{len(started)}.log"
        self.log.touch()
        variables = dict(os.environ) | {name: str(value) for name, value in (environment or {}).items()}
        self.process = _CONTEXT.Process(target=_run, args=(folder, self.log, variables, work, arguments))
        self.process.start()
        started.append(self.process)

    @property
    def output(self):
        return self.log.read_text()

    def wait(self):
        self.process.join(PATIENCE)
        assert self.process.exitcode is not None, f"It hangs:\n{self.output}"
        return self.process.exitcode

    def succeeds(self):
        assert self.wait() == 0, self.output

    def until(self, happened):
        deadline = time.monotonic() + PATIENCE
        while not happened():
            assert self.process.is_alive() or happened(), self.output
            assert time.monotonic() < deadline, self.output
            time.sleep(0.02)

    def send(self, signal):
        os.kill(self.process.pid, signal)


def command(folder, *words, environment=None):
    return Forked(folder, main, [str(word) for word in words], environment=environment)


def slurm_tasks(count):
    """The environments in which srun would start this many tasks on one node."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    job = {
        "SLURM_JOB_ID": 4242,
        "SLURM_JOB_NAME": "study",
        "SLURM_NTASKS": count,
        "SLURM_NTASKS_PER_NODE": count,
        "SLURM_NNODES": 1,
        "SLURM_NODEID": 0,
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": port,
    }
    return [job | {"SLURM_PROCID": rank, "SLURM_LOCALID": rank} for rank in range(count)]


def all_succeed(processes):
    for process in processes:
        process.succeeds()


def _run(folder, log, variables, work, arguments):
    multiprocessing.set_start_method("fork", force=True)  # for a loader's workers
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    with log.open("a") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    work(*arguments)
