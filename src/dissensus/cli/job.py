"""One job of a sweep as a program of its own.

For DDP, Lightning starts the running program again for each device. In a sweep, each copy would run a whole sweep.
"""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

from omegaconf import OmegaConf

from dissensus.cli.console import console, is_first_process
from dissensus.cli.main import exit_on_mistakes
from dissensus.cli.runs import RUNS, Validation
from dissensus.errors import DivergedError
from dissensus.files import write_text
from dissensus.training.settings import Settings
from dissensus.workflows.config import to_settings


def run_as_subprocess(command: str, settings: Settings) -> Validation:
    """Run `train` or `evaluate` in a new program. The settings and the result pass through a temporary folder."""
    with tempfile.TemporaryDirectory() as folder_name:
        folder = Path(folder_name)
        write_text(folder / "settings.json", json.dumps(asdict(settings)))
        _run_program(command, folder_name)
        outcome = json.loads((folder / "outcome.json").read_text())
    if "diverged" in outcome:
        raise DivergedError(outcome["diverged"])
    return dict(outcome)


def _run_program(command: str, folder: str) -> None:
    """If it fails, it has printed why, so this program only takes its status."""
    import_path = os.pathsep.join(filter(None, sys.path))
    environment = os.environ | {"PYTHONPATH": import_path}
    with subprocess.Popen([sys.executable, "-m", __name__, command, folder], env=environment) as process:
        try:
            status = process.wait()
        finally:
            process.terminate()
    if status < 0:  # a signal ended it, which a shell reports as 128 plus its number
        sys.exit(128 - status)
    if status:
        sys.exit(status)


def _main(command: str, folder: Path) -> None:
    config = json.loads((folder / "settings.json").read_text())
    settings = to_settings(OmegaConf.create(config))
    outcome: dict[str, float] | dict[str, str]
    try:
        outcome = RUNS[command](settings)
    except DivergedError as error:
        outcome = {"diverged": str(error)}
    if is_first_process():
        write_text(folder / "outcome.json", json.dumps(outcome))


if __name__ == "__main__":
    with console(), exit_on_mistakes():
        _main(sys.argv[1], Path(sys.argv[2]))
