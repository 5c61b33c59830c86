"""The demo, the docs and the notebooks, as a new user meets them. These download ResNet-18, ResNet-50 and DINOv2-S."""

import shlex
import shutil

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

from manual import ALL_PAGES, TUTORIAL, blocks
from studies import ROOT

pytestmark = pytest.mark.slow

# In this order, since a page may use what an earlier one wrote.
NAMES = ("input", "analysis", "planning", "training", "lightning", "evaluation", "export", "large-jobs", "ready-made")
PAGES = [ROOT / "README.md", *(ROOT / "docs" / f"{name}.md" for name in NAMES)]
SMALL = ["backbone=test_resnet", "backbone.pretrained=false", "data.size=64", "data.square=true", "cv.resamples=20"]
SMALL += ["cv.folds=3"]
BACKBONE = '"backbone": "resnet18",'
SMALL_IN_A_NOTEBOOK = """
    "backbone": "test_resnet", "backbone.pretrained": False, "data.size": 64, "data.square": True, "cv.resamples": 20,
"""


def test_the_demo_ends_by_naming_its_reports(demo):
    output = (demo / "stdout.txt").read_text()
    assert "simulated" in output
    assert "Warning" not in output + (demo / "stderr.txt").read_text()
    for report in output.split()[-2:]:
        assert (demo / report).read_text().startswith("<!doctype html>")


@pytest.fixture
def own_study(demo, tmp_path, monkeypatch):
    """A working folder with the files that the docs suppose a user to have."""
    monkeypatch.chdir(shutil.copytree(demo / "runs/demo/study", tmp_path / "own"))
    shutil.move("ratings.csv", "study.csv")
    shutil.copytree(
        "images", "photos", ignore=lambda _, names: [name for name in names if not name.startswith("cat_b")]
    )
    shutil.copy("images/cat.png", "photos")
    shutil.copy("images/cat.png", "photo.jpg")

    other_metric = pd.DataFrame({"image": ["cat.png", "cat_blur1.png"], "niqe": [3.1, 5.2]})
    other_metric.to_csv("other_metric.csv", index=False)
    mos = pd.read_csv("study.csv").groupby("stimulus")["score"].mean()
    mos.rename("mos").to_csv("known.csv", index_label="image")


def test_every_page_with_commands_is_run():
    assert {page for page in ALL_PAGES if blocks(page, "sh", "python")} == {*PAGES, TUTORIAL}


@pytest.mark.usefixtures("own_study")
def test_the_docs_commands_run(cli):
    def run_command(line):
        words = shlex.split(line)[1:]
        if words[0] in ("train", "evaluate"):
            words += SMALL
        status, _, error = cli(*words)
        assert status == 0, error

    for page in PAGES:
        for kind, text in blocks(page, "sh", "python"):
            if kind == "python":
                exec(text, {})
                continue
            for line in text.splitlines():
                run_command(line)


NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def small_notebook(file):
    notebook = nbformat.read(file, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    for cell in notebook.cells:
        cell.source = cell.source.replace(BACKBONE, SMALL_IN_A_NOTEBOOK).replace(".onnx", ".pt2")  # the quicker export
    return notebook


def test_a_notebook_shows_its_figures_in_jupyter(tmp_path):
    notebook = small_notebook(NOTEBOOKS[0])
    NotebookClient(notebook, timeout=400, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("file", NOTEBOOKS[1:], ids=lambda file: file.stem)
def test_the_other_notebooks_are_stored_clean_and_run(file, tmp_path, monkeypatch):
    """In this process, which has imported all that they need."""
    monkeypatch.chdir(tmp_path)
    variables = {}
    for cell in small_notebook(file).cells:
        if cell.cell_type == "code":
            exec(cell.source.replace("%matplotlib inline", ""), variables)
