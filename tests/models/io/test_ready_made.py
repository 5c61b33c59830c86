"""These download ResNet-50 and DINOv2-S."""

import hashlib
import shutil

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from safetensors.torch import load_file
from skimage import data

import dissensus
from dissensus import InputError
from dissensus.files import read_json
from dissensus.models.backbones import hub_files
from dissensus.models.backbones.factory import BackboneSpec, build_backbone
from dissensus.models.backbones.hub_files import HubFile, fetch
from dissensus.models.backbones.published import pinned_files
from dissensus.models.io import ready_made
from dissensus.models.io.saved import model_folder
from dissensus.training.settings import timm_name

pytestmark = pytest.mark.slow

# A name always means the same model: its head's SHA-256, and its MOS of the motorcycle, sharp and blurred.
RELEASED = {
    "in-the-wild": ("1b3c850a9e1a38de", [80.2, 35.0]),
    "in-the-wild-fast": ("2c39e87511e389ae", [74.3, 32.3]),
}


@pytest.mark.parametrize("name", ready_made.names())
def test_a_name_means_the_same_model_and_it_knows_a_photo_from_a_drawing(name):
    digest, expected = RELEASED[name]
    head = (model_folder(ready_made.FOLDER / name) / "head.safetensors").read_bytes()
    assert len(head) < 3e6
    assert hashlib.sha256(head).hexdigest().startswith(digest)
    assert "Copyright (c) 2015 The University of Texas" in (ready_made.FOLDER / name / "README.md").read_text()

    photo = Image.fromarray(data.stereo_motorcycle()[0])
    blurred = photo.reduce(6).resize(photo.size)
    silhouette = np.where(data.horse(), 255, 0).astype(np.uint8)
    model = dissensus.load(name, "cpu")
    enlarged = photo.resize((3 * photo.width, 3 * photo.height))
    scores = model.predict([photo, blurred, enlarged, silhouette])
    assert scores["mos"][:2].tolist() == pytest.approx(expected, abs=2)  # int8 rounds otherwise on another CPU
    assert scores["mos"][2] == pytest.approx(expected[0], abs=3)
    assert scores["unfamiliar"][[0, 2, 3]].tolist() == [0, 0, 1]
    assert model(photo)["mos"].item() == pytest.approx(expected[0], abs=2)  # in fp32, as an export is


def test_the_list_names_each_model_and_its_card(cli):
    status, output, _ = cli("models")
    assert status == 0
    assert [line for line in output.splitlines() if line[:1].strip()] == sorted(RELEASED)
    assert str(ready_made.FOLDER / "in-the-wild" / "README.md") in output


def test_a_folder_of_that_name_wins(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in-the-wild").mkdir()
    with pytest.raises(InputError, match="hides the ready-made model"):
        dissensus.load("in-the-wild")
    shutil.copytree(model, "in-the-wild", dirs_exist_ok=True)
    assert dissensus.load("in-the-wild").network.spec.backbone.architecture == "test_resnet"
    with pytest.raises(InputError, match="ready-made models: in-the-wild"):
        dissensus.load("in-the-wilds")


def test_without_out_the_scores_are_shown_and_replace_no_file(model, study, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    for name in ("scores.csv", "scores-2.csv"):
        status, output, _ = cli("predict", model, study / "images/img001.png")
        assert status == 0
        assert f"{pd.read_csv(name)['mos'][0]:.2f}" in output
    status, _, error = cli("predict", model, study / "images", "--resume")
    assert (status, "need --out" in error) == (2, True)


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """A stand-in that serves `hub.content`, or with None cannot be reached. Its cache is one file."""
    cached = tmp_path / "cached"

    def download(repository, name, force_download, revision=None):
        download.asked += 1
        if download.content is None:
            raise OSError("no network")
        if force_download or not cached.exists():
            cached.write_bytes(download.content)
        return str(cached)

    download.asked = 0
    download.content = None
    download.cached = cached
    download.file = HubFile("some/backbone", "abc", "model.safetensors", 7, hashlib.sha256(b"weights").hexdigest())
    monkeypatch.delenv(hub_files.VARIABLE, raising=False)
    monkeypatch.setattr(hub_files, "hf_hub_download", download)
    monkeypatch.setattr(hub_files, "try_to_load_from_cache", lambda *_, **__: str(cached) if cached.exists() else None)
    return download


def test_a_backbone_is_fetched_once_and_again_only_if_it_is_damaged(hub):
    hub.content = b"weights"
    assert fetch([[hub.file]]) == fetch([[hub.file]]) == [hub.cached]
    assert hub.asked == 1
    hub.cached.write_bytes(b"wEights")
    assert fetch([[hub.file]])[0].read_bytes() == b"weights"


def test_other_weights_are_refused(hub):
    hub.content = b"changed"
    with pytest.raises(InputError, match="another SHA-256"):
        fetch([[hub.file]])


def test_a_folder_may_hold_the_backbones(hub, tmp_path, monkeypatch):
    (tmp_path / "own/deep").mkdir(parents=True)
    (tmp_path / "own/a.safetensors").write_bytes(b"wEights")
    (tmp_path / "own/deep/b").write_bytes(b"weights")
    monkeypatch.setenv(hub_files.VARIABLE, str(tmp_path / "own"))
    assert fetch([[hub.file]]) == [tmp_path / "own/deep/b"]
    assert hub.asked == 0


def test_a_file_with_the_same_numbers_spares_a_download(hub):
    hub.cached.write_bytes(b"weights")
    other = HubFile("another/backbone", "def", "model.safetensors", 9, "0" * 64)
    assert fetch([[other, hub.file]]) == [hub.cached]
    assert hub.asked == 0


def test_training_finds_offline_what_a_ready_made_model_fetched(tmp_path, monkeypatch):
    """In the hub's cache, and in a user's folder."""
    config = read_json(ready_made.FOLDER / "in-the-wild/config.json")
    fetched = fetch([[HubFile(**described)] for described in config["backbone_files"]])
    monkeypatch.setattr(hub_files, "hf_hub_download", None)
    wanted = [pinned_files(timm_name(name)) for name in ("resnet50", "dinov2")]
    assert fetch(wanted) == fetched

    (tmp_path / "any name").symlink_to(fetched[0])
    monkeypatch.setenv(hub_files.VARIABLE, str(tmp_path))
    monkeypatch.setattr(hub_files, "try_to_load_from_cache", lambda *_, **__: None)
    built = build_backbone(BackboneSpec(**config["backbone"]), "resnet50")
    assert built.conv1.weight.equal(load_file(fetched[0])["conv1.weight"])


def test_without_a_network_the_message_says_what_to_fetch(hub):
    with pytest.raises(InputError, match="no network") as refusal:
        dissensus.load("in-the-wild")
    for words in ("DISSENSUS_BACKBONES", "co/timm/resnet50.a1_in1k/resolve/", "co/facebook/dinov2-small/resolve/"):
        assert words in str(refusal.value)
