import os
import subprocess
import sys
import zipfile

import pytest

from studies import ROOT

pytestmark = pytest.mark.slow


def test_the_wheel_runs_from_another_folder_with_its_own_configs(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    site = tmp_path / "site"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    code = "from dissensus.cli.main import main; main(); from dissensus.workflows.config import CONFIGS; print(CONFIGS)"
    command = [sys.executable, "-c", code, "evaluate", "experiment=vosnet", "--cfg", "job"]
    run = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout.splitlines()[-1] == str(site / "dissensus/configs")
    assert "head: classifier" in run.stdout
    source = ROOT / "src"
    kept = [file for file in source.rglob("*") if file.is_file() and "__pycache__" not in file.parts]
    assert [file for file in kept if not (site / file.relative_to(source)).exists()] == []
    for name in ("in-the-wild", "in-the-wild-fast"):
        files = {file.name for file in (site / "dissensus/models/io/ready_made" / name).iterdir()}
        assert files == {"README.md", "config.json", "head.safetensors", "training_images.sha256"}
