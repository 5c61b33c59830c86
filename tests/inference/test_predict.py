import json
import shutil
import subprocess
import sys
import types

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image

import dissensus
from dissensus import InputError

COLUMNS = ["image", "mos", "sd", "vos", "p_hvos", "hvos", "psi", "rho", "p1", "p2", "p3", "p4", "p5"]


def test_the_columns_agree_with_each_other(study, model):
    table = dissensus.load(model).predict(study / "images")
    probs = table[COLUMNS[-5:]].to_numpy()
    levels = np.arange(1, 6)
    later = ["mos_low", "mos_high", "vos_excess", "unfamiliar"]
    assert list(table) == [*COLUMNS, "poor_or_worse", "good_or_better", *later, "error"]
    mean = probs @ levels
    variance = probs @ levels**2 - mean**2
    gsd = dissensus.stats.FAMILIES["gsd"].pmf(dissensus.stats.gsd_from_moments(mean, variance), 5)
    np.testing.assert_allclose(probs, gsd, atol=1e-4)
    np.testing.assert_allclose(table[["mos", "psi"]].T, [mean, mean], atol=1e-5)
    assert ((table["mos_low"] < table["mos"]) & (table["mos"] < table["mos_high"])).all()
    np.testing.assert_allclose(table["poor_or_worse"], table["p1"] + table["p2"], atol=1e-6)
    np.testing.assert_allclose(table["good_or_better"], table["p4"] + table["p5"], atol=1e-6)


def test_one_image_has_one_result_however_it_comes(study, model, tmp_path):
    predictor = dissensus.load(model, precision="fp32")
    path = study / "images/img004.png"
    pixels = np.asarray(Image.open(path))
    tensor = torch.tensor(pixels).permute(2, 0, 1) / 255
    (tmp_path / "list.txt").write_text(f"{path}\n")
    batch = torch.stack([tensor, tensor])
    forms = [str(path), Image.open(path), pixels, tensor, batch, tmp_path / "list.txt"]
    mos = predictor.predict(forms)["mos"]
    in_folder = predictor.predict(study / "images")["mos"][4]
    assert mos.tolist() == pytest.approx([in_folder] * 7, abs=1e-4)
    assert predictor(path)["mos"].item() == pytest.approx(mos[0], abs=0.04)


def test_flat_images_stay_in_fp32(model, monkeypatch):
    monkeypatch.setattr("dissensus.models.runtime.compute.has_bf16", lambda _: True)
    flat = torch.full((3, 40, 40), 0.4)
    images = [flat, flat + 0.1 * torch.rand(3, 40, 40)]
    auto, exact, fast = (
        dissensus.load(model, "cpu", precision, batch_size=1) for precision in ("auto", "fp32", "bf16")
    )
    auto.config["bf16_safe"] = True
    auto, exact, fast = (predictor.predict(images)["mos"] for predictor in (auto, exact, fast))
    assert auto[0] == exact[0] != fast[0]
    assert auto[1] == fast[1] != exact[1]


def test_it_serves_as_a_loss(study, model):
    predictor = torch.nn.Sequential(dissensus.load(model)).train()
    noise = torch.randn(2, 3, 48, 48, generator=torch.Generator().manual_seed(0))
    image = (0.5 + 0.15 * noise).requires_grad_()
    before = predictor(image)["mos"]
    before.sum().backward()
    assert (predictor(image + 0.002 * image.grad.sign())["mos"] > before).all()
    assert not any(module.training for module in predictor[0].modules())


def test_groups(study, model, group_model, cli, tmp_path):
    lab, crowd, everyone = (
        dissensus.load(group_model).predict(study / "images", group)["mos"] for group in ("LAB", "crowd", None)
    )
    assert (lab - crowd).mean() == pytest.approx(0.65, abs=0.15)
    np.testing.assert_allclose(everyone, (lab + crowd) / 2, atol=1e-4)
    strict = dissensus.load(group_model).predict(study / "images", "crowd")
    assert ((strict["mos_low"] + strict["mos_high"]) / 2 - crowd).abs().median() < 1e-4
    for path, message in ((group_model, "known groups are: lab, crowd"), (model, "knows no groups")):
        status, _, error = cli("predict", path, study / "images", "--out", tmp_path / "p.csv", "--group", "Mars")
        assert (status, message in error, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.parametrize("name", ["p.csv", "p.jsonl"])
def test_a_corrupt_image_gets_a_row_and_the_rest_go_on(study, model, tmp_path, cli, name):
    whole = (study / "images/img000.png").read_bytes()
    for file, data in (("a.png", whole[:900]), ("b.jpg", b"text"), ("c.png", whole)):
        (tmp_path / file).write_bytes(data)
    status, _, error = cli("predict", model, tmp_path, "--out", tmp_path / name)
    table = pd.read_csv(tmp_path / name) if name.endswith("csv") else pd.read_json(tmp_path / name, lines=True)
    assert (status, "2 of 3" in error) == (1, True)
    has_error = table["error"].fillna("").astype(bool)
    assert has_error.tolist() == [True, True, False]
    assert table["mos"].isna().tolist() == [True, True, False]
    with pytest.warns(UserWarning, match="2 images have an error"):
        in_python = dissensus.load(model).predict(tmp_path)
    assert in_python["mos"][2] == pytest.approx(table["mos"][2])
    with pytest.raises(InputError, match="b.jpg cannot be read"):
        dissensus.load(model).predict(tmp_path / "b.jpg")


@pytest.mark.parametrize("header", ["file,mos\n", ""])
def test_joining_keeps_the_table_and_loses_no_row(study, model, tmp_path, cli, header):
    (tmp_path / "scores.csv").write_text(f"{header}img002.png,0.50\ngone.png,0.1\nimg001,7e-1\n")
    images = [study / f"images/img00{i}.png" for i in (1, 2, 3)]
    status, *_ = cli("predict", model, *images, "--join", tmp_path / "scores.csv", "--out", tmp_path / "p.csv")
    table = pd.read_csv(tmp_path / "p.csv", dtype=str)
    own = dissensus.load(model).predict(images)["mos"]
    assert (status, table.iloc[:3, 1].tolist()) == (1, ["0.50", "0.1", "7e-1"])
    joined = table["dissensus_mos" if header else "mos"].astype(float)
    np.testing.assert_allclose(joined, [own[1], np.nan, own[0], own[2]])


def test_a_fresh_process_needs_no_network_lightning_hydra_or_pickle(study, model):
    code = f"""
import pickle, socket, sys, torch, timm
socket.socket.connect = torch.load = pickle.load = pickle.loads = None
import dissensus
print(len(dissensus.load({str(model)!r}).predict({str(study / "images/img000.png")!r})))
print(sorted({{"lightning", "hydra", "omegaconf"}} & sys.modules.keys()))
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("1\n[]\n", "")


def test_the_saved_model_describes_itself_and_no_machine(study, model):
    assert "MOS SRCC" in (model / "README.md").read_text()
    assert str(study.parent) not in (model / "README.md").read_text() + (model / "config.json").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda config: config.update(format_version=99), "Upgrade dissensus"),
        (lambda config: config["backbone"].update(architecture="hf-hub:someone/else"), "damaged"),
        (lambda config: config["backbone"].update(arguments={"checkpoint_path": "x.pkl"}), "damaged"),
        (lambda config: config.update(head="classifier"), "damaged"),
    ],
)
def test_newer_and_altered_models_are_refused(model, tmp_path, change, message):
    copy = shutil.copytree(model, tmp_path / "model")
    config = json.loads((copy / "config.json").read_text())
    change(config)
    (copy / "config.json").write_text(json.dumps(config))
    with pytest.raises(InputError, match=message):
        dissensus.load(copy)


def test_registration_against_a_stand_in_for_pyiqa(model, monkeypatch):
    """pyiqa's licence keeps it out of the test environment. The next test uses the real one, where it is installed."""

    class Registry(dict):
        def register(self, kind):
            self[kind.__name__] = kind

    configs = {"taken_mos": {"metric_opts": {"type": "Other"}}}
    registry = Registry()
    monkeypatch.setitem(sys.modules, "pyiqa.default_model_configs", types.SimpleNamespace(DEFAULT_CONFIGS=configs))
    monkeypatch.setitem(sys.modules, "pyiqa.utils.registry", types.SimpleNamespace(ARCH_REGISTRY=registry))
    assert len(dissensus.register_pyiqa(model)) == 13
    options = dict(configs["dissensus_vos"]["metric_opts"])
    metric = registry[options.pop("type")](**options)
    image = torch.rand(2, 3, 40, 40)
    expected = dissensus.load(model)(image)["vos"]
    assert torch.equal(metric(image)[:, 0], expected)
    with pytest.raises(InputError, match="already has a metric"):
        dissensus.register_pyiqa(model, "taken")


def test_pyiqa(study, model):
    pyiqa = pytest.importorskip("pyiqa")
    path = str(study / "images/img000.png")
    outputs = dissensus.load(model)(path)
    for name in dissensus.register_pyiqa(model, "mine"):
        expected = outputs[name.removeprefix("mine_")].item()
        metric = pyiqa.create_metric(name)
        assert metric(path).item() == pytest.approx(expected, abs=1e-4)
    loss = pyiqa.create_metric("mine_mos", as_loss=True)
    image = torch.rand(1, 3, 48, 48, requires_grad=True)
    loss(image).backward()
    assert (loss.lower_better, loss.score_range, bool(image.grad.any())) == (False, "1, 5", True)
