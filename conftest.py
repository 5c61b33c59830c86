"""What the tests and the docstrings' examples share: a private cache, and one run of `dissensus demo`."""

import gc
import os
import subprocess
import sys

import pytest
from filelock import FileLock

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests run side by side
gc.set_threshold(50_000, 20, 100)  # with torch loaded, each search for cycles takes a good part of a second


@pytest.fixture(scope="session")
def scratch(tmp_path_factory, worker_id):
    """A folder that all workers share."""
    own = tmp_path_factory.getbasetemp()
    return own if worker_id == "master" else own.parent


@pytest.fixture(scope="session", autouse=True)
def _own_cache(scratch):
    os.environ["DISSENSUS_CACHE"] = str(scratch / "cache")


@pytest.fixture(scope="session")
def demo(scratch):
    """A folder in which `dissensus demo` has run, with its output in stdout.txt and stderr.txt."""
    folder = scratch / "demo"
    with FileLock(scratch / "demo.lock"):
        if not (folder / "stdout.txt").exists():
            _run_demo(folder)
    return folder


def _run_demo(folder):
    folder.mkdir(exist_ok=True)
    command = [sys.executable, "-m", "dissensus", "demo", "--overwrite"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    (folder / "stderr.txt").write_text(run.stderr)
    (folder / "stdout.txt").write_text(run.stdout)


@pytest.fixture(autouse=True)
def _example_runs_as_for_a_user(request):
    """An example runs in a folder of its own. It finds runs/demo there if it names that."""
    if not isinstance(request.node, pytest.DoctestItem):
        return
    folder = request.getfixturevalue("tmp_path")
    monkeypatch = request.getfixturevalue("monkeypatch")
    monkeypatch.chdir(folder)

    source = _source_of(request.node)
    if "import dissensus" in source or "from dissensus" in source:
        request.node.dtest.globs.clear()  # a user has none of the module's names
    if "runs/demo" in source:
        demo = request.getfixturevalue("demo")
        (folder / "runs").mkdir()
        (folder / "runs/demo").symlink_to(demo / "runs/demo")


def pytest_collection_modifyitems(items):
    """The examples in docstrings are slow, since most need the demo."""
    for item in items:
        if isinstance(item, pytest.DoctestItem):
            item.add_marker("slow")


def _source_of(item):
    return "".join(example.source for example in item.dtest.examples)
