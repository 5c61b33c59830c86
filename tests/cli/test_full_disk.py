"""A full disk, simulated by a limit on the size of files. Python ignores the signal, so a write fails as on one."""

import errno
import os
import resource
import shutil
import sys
import threading
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import pytest
from lightning.fabric.loggers import csv_logs

from dissensus import files
from dissensus.cli.main import exit_on_mistakes
from dissensus.inference import export
from dissensus.models.backbones import hub_files, published
from dissensus.stats.families.compiling import kernel

from forked import Forked
from own_parts import export_with_room
from studies import overrides, words

pytestmark = pytest.mark.slow

CLASSIFIER = {"model": "classifier", "trainer__max_epochs": 1}


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    import_module("matplotlib.font_manager")  # it may write its cache, which the limit would cut short
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python would keep a .pyc that was cut short
    monkeypatch.chdir(tmp_path)


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def no_space(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def results():
    found = [file for file in Path("out").rglob("*") if file.is_file() and "unfinished" not in str(file)]
    return {file: file.read_bytes() for file in found}


def earlier(*names):
    for name in names:
        files.write_text(Path("out", name), "earlier")


@pytest.fixture
def fails_on(cli):
    def check(named, size, *command):
        before = results()
        with room_for(size):
            status, _, error = cli(*command)
        assert (status, error.count("dissensus:")) == (2, 1)
        assert f"{named} cannot be written" in error
        assert results() == before
        assert not list(Path().rglob(".partial*"))

    return check


def test_tables_and_figures(study, evaluation, model, fails_on):
    earlier("stimuli.csv", "summary.json", "plan.json", "table.tex", "scores.csv", "study/images/cat.png")
    out = ["--out", "out", "--overwrite"]
    fails_on("out/stimuli.csv", 1000, "analyze", study / "ratings.csv", *out)
    fails_on("out/plan.png", 60_000, "plan", study / "ratings.csv", *out)
    fails_on("out/table.tex", 100, "compare", evaluation, *out)
    fails_on("out/scores.csv", 1000, "predict", model, study / "images", "--out", "out/scores.csv", "--overwrite")
    fails_on("out/study/images/astronaut.png", 1000, "demo", *out)


@pytest.mark.parametrize(
    ("named", "size", "command", "more"),
    [
        ("out/unfinished-train/settings.json", 100, "train", {}),
        ("features here", 3500, "train", {"cache": "features here"}),
        ("out/model/model.safetensors", 100_000, "train", {}),
        ("checkpoints/train-best.ckpt", 300_000, "train", {"model__finetune": True}),
        ("out/unfinished-evaluate/fold0.npz", 5000, "evaluate", {}),
    ],
)
def test_training(study, model, fails_on, named, size, command, more):
    shutil.copytree(model, "out/model")
    fails_on(named, size, command, *words(overrides(study, "out", overwrite=True, **more)))


def test_logs_and_the_records_of_a_sweep(study, fails_on, monkeypatch):
    settings = words(overrides(study, "out", **CLASSIFIER))
    fails_on("sweeps", 100, "train", "-m", *settings, "hydra.sweep.dir=sweeps")
    monkeypatch.setattr(csv_logs._ExperimentWriter, "save", no_space)
    fails_on("out/unfinished-train/logs", 10**9, "train", *settings)


def test_a_torch_program(model, tmp_path):
    """Apart, since torch's own writer would abort the process."""
    earlier("model.pt2")
    job = Forked(tmp_path, export_with_room, 1000, str(model), "out/model.pt2")
    assert (job.wait(), job.output.count("\n")) == (2, 1)
    assert "out/model.pt2 cannot be written" in job.output
    assert results() == {Path("out/model.pt2"): b"earlier"}


def test_an_exporter_that_wraps_the_error_is_not_blamed(model, fails_on, monkeypatch):
    def wrapping(network, path):
        try:
            path.write_bytes(bytes(2000))
        except OSError as error:
            raise RuntimeError("The exporter failed.") from error

    monkeypatch.setattr(export, "_write_onnx", wrapping)
    earlier("model.onnx")
    fails_on("out/model.onnx", 1000, "export", model, "--out", "out/model.onnx", "--overwrite")


@pytest.mark.parametrize("buffering", [1, -1])
def test_standard_output(fails_on, monkeypatch, buffering):
    with open("printed", "w", buffering) as file, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", file)
        fails_on("standard output", 10, "--help")


def test_a_threads_full_disk_is_reported_once(capsys):
    def work():
        thread = threading.Thread(target=no_space)
        thread.start()
        thread.join()

    with pytest.raises(SystemExit, match="2"), exit_on_mistakes():
        work()
    assert capsys.readouterr().err.count("\n") == 1


def test_a_download_is_not_blamed_on_the_network(monkeypatch):
    def download(*_, **__):
        raise RuntimeError("Data processing error: No space left on device (os error 28)")

    monkeypatch.setattr(hub_files, "try_to_load_from_cache", lambda *_, **__: None)
    monkeypatch.setattr(hub_files, "hf_hub_download", download)
    with pytest.raises(OSError, match="No space left"):
        hub_files.fetch([published.pinned_files("resnet18")])


def test_compiled_code_does_without_its_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    with room_for(10):
        assert kernel(lambda x: x + 1)(1) == 2


@pytest.mark.parametrize("failing", range(4))
def test_earlier_results_return_if_a_new_name_finds_no_room(failing, monkeypatch):
    earlier("table.csv", "summary.json")
    before = results()
    replace = Path.replace
    moves = []

    def replace_or_fail(source, target):
        moves.append(source)
        return no_space() if len(moves) == failing + 1 else replace(source, target)

    def write():
        with files.atomic_results(Path("out"), ["table.csv", "summary.json"]) as scratch:
            (scratch / "table.csv").touch()
            (scratch / "summary.json").touch()

    monkeypatch.setattr(Path, "replace", replace_or_fail)
    with pytest.raises(OSError, match="No space"):
        write()
    assert results() == before
