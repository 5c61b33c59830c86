"""What the benchmarks share. docs/benchmarks.md gives their commands and results."""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

PEERS = Path(__file__).parent / "peers"
DISSENSUS = [sys.executable, "-m", "dissensus"]


def arguments(description, **named):
    """The data folder, and further options with their help."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of published studies")
    for name, meaning in named.items():
        parser.add_argument(f"--{name}", help=meaning)
    return parser.parse_args()


def timed(work, repeats=1):
    """The result, and the least of the seconds taken."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return result, min(seconds)


def process(*command):
    """A whole process's seconds and peak memory in MB, by GNU time. A fork would count this process's memory."""
    run = subprocess.run(["time", "-f", "%e %M", *map(str, command)], capture_output=True, text=True)
    if run.returncode:
        sys.exit(run.stderr)
    seconds, kilobytes = run.stderr.split()[-2:]
    return float(seconds), int(kilobytes) / 1024


def peer(program, script, *words, given=None):
    """Run a script of peers/ in another environment. It reads JSON, and its last line is JSON."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [program, PEERS / script, *map(str, words)]
    run = subprocess.run(
        command, input=json.dumps(given), stdout=subprocess.PIPE, text=True, check=True, env=environment
    )
    return json.loads(run.stdout.splitlines()[-1])
