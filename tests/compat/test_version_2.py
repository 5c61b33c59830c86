"""What format version 2 stored still opens: see tests/helpers/format_samples_2.py."""

import json
import shutil
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import torch

import dissensus
from dissensus import DisagreementModule
from dissensus.inference.export import metadata

from format_samples import CLASSIFIER, FINE_TUNE
from format_samples_2 import (
    FURTHER,
    MODULES,
    PREDICT,
    READY_MADE,
    SAMPLES,
    TWO_VIEWS,
    data_module,
    generated_photo,
    module_table,
    new_module,
    trainer,
    write_inputs,
)

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::lightning.fabric.utilities.warnings.PossibleUserWarning"),
]


@pytest.fixture(autouse=True)
def _among_the_samples(tmp_path, monkeypatch, caplog):
    caplog.set_level("INFO", "dissensus")
    monkeypatch.chdir(shutil.copytree(SAMPLES, tmp_path / "samples"))
    write_inputs(tmp_path / "samples")


def assert_same_table(found, file, atol=1e-4):
    expected = pd.read_csv(file)
    assert list(found) == list(expected)
    numbers = expected.select_dtypes("float").dropna(axis=1)
    np.testing.assert_allclose(found[numbers.columns], numbers, atol=atol)


def scores(model, **options):
    return dissensus.load(model, precision="fp32").predict("images", **options)


def test_models_predict_the_same():
    for name in ("two-views", "groups", "classifier-unbroken"):
        assert_same_table(scores(name), f"{name}.csv")
    assert_same_table(scores("groups", group="south"), "south.csv")
    assert_same_table(scores("two-views", mos={f"{index:02}.ppm": 3.0 for index in range(36)}), "known-mos.csv")


def test_the_ready_made_models_predict_the_same():
    rows = [dissensus.load(name, precision="fp32").predict(generated_photo()) for name in READY_MADE]
    assert_same_table(pd.concat(rows), "ready-made.csv", atol=0.01)  # on a scale of 100


def test_features_that_may_be_in_tf32_are_computed_again(caplog):
    shutil.unpack_archive("features.zip", "cache")
    model = dissensus.train(TWO_VIEWS | {"out": "again"})
    assert caplog.text.count("0 cached, 36 to compute") == 2
    # The fit has changed since that release, so its MOS is near, and that from an empty cache is the same.
    afresh = dissensus.train(TWO_VIEWS | {"out": "afresh", "cache": "empty"})
    np.testing.assert_allclose(scores(model)["mos"], scores(afresh)["mos"], atol=2e-3)
    assert np.corrcoef(scores(model)["mos"], pd.read_csv("two-views.csv")["mos"])[0, 1] > 0.99


def test_an_unfinished_frozen_evaluation_keeps_its_finished_fold_and_fits_the_others_as_today(caplog):
    dissensus.evaluate(TWO_VIEWS | {"out": "frozen"})
    assert "Skipping 1 finished" in caplog.text
    dissensus.evaluate(TWO_VIEWS | {"out": "today"})
    files = ("frozen/predictions.csv", "frozen.csv", "today/predictions.csv")
    found, before, today = (pd.read_csv(file).select_dtypes("number") for file in files)
    assert list(found) == list(before)
    finished = found["fold"] == 0
    np.testing.assert_allclose(found[finished], before[finished], atol=1e-4)
    np.testing.assert_allclose(found[~finished], today[~finished], atol=1e-4)


def test_an_unfinished_fine_tuning_ends_as_it_would_have(caplog):
    curves = dissensus.evaluate(FINE_TUNE)["curves"]
    assert "Skipping 1 finished" in caplog.text
    assert "epoch 3" in caplog.text.partition("resuming from")[2].splitlines()[1]
    expected = json.loads((SAMPLES / "fine-tune-curves.json").read_text())
    for fold in (0, 1):  # the finished one and the resumed one
        pd.testing.assert_frame_equal(pd.DataFrame(curves[fold]), pd.DataFrame(expected[fold]), atol=2e-3)
    found, unbroken = (pd.read_csv(file).query("fold < 2") for file in ("fine-tune/predictions.csv", "fine-tune.csv"))
    np.testing.assert_allclose(found[["mos", "mos_low"]], unbroken[["mos", "mos_low"]], atol=2e-3)


@pytest.mark.parametrize(("settings", "file"), [(CLASSIFIER, "classifier-unbroken.csv"), (FURTHER, "further.csv")])
def test_an_unfinished_training_ends_as_it_would_have(settings, file, caplog):
    model = dissensus.train(settings)
    assert "resuming from" in caplog.text
    assert_same_table(scores(model), file, atol=2e-3)


@pytest.mark.parametrize("name", MODULES)
def test_a_checkpoint_predicts_and_saves_the_same(name):
    module = DisagreementModule.load_from_checkpoint(f"checkpoints/{name}.ckpt", weights_only=True)
    assert_same_table(module_table(module), f"checkpoints/{name}.csv")
    expected = pd.read_csv(f"checkpoints/{name}.csv")
    np.testing.assert_allclose(scores(module.save("saved"))["p_hvos"], expected["p_hvos"], atol=1e-4)


@pytest.mark.parametrize("name", MODULES)
def test_a_checkpoint_resumes(name):
    data = data_module()
    module = new_module(data, name)
    trainer(3).fit(module, data, ckpt_path=f"checkpoints/{name}.ckpt")
    if name == "classifier":  # its p_hvos is flat, and that release called nearly every image HVOS
        found, before = module_table(module), pd.read_csv("checkpoints/classifier-3-epochs.csv")
        np.testing.assert_allclose(found["p_hvos"], before["p_hvos"], atol=2e-3)
        assert not found["hvos"].any()
        return
    if name != "frozen":
        assert_same_table(module_table(module), f"checkpoints/{name}-3-epochs.csv", atol=2e-3)
        return
    unbroken = new_module(data, name)  # that release's epochs stopped short of the optimum, which the fit now reaches
    trainer(1).fit(unbroken, data_module())
    pd.testing.assert_frame_equal(module_table(module), module_table(unbroken))


def test_an_export_agrees_with_its_model_and_says_what_a_new_one_would():
    image = np.random.default_rng(0).random((2, 3, 32, 40), dtype=np.float32)
    before = onnxruntime.InferenceSession("model.onnx")
    model = dissensus.load("two-views", "cpu")
    today = model(torch.tensor(image))
    assert list(today) == [output.name for output in before.get_outputs()]
    for found, expected in zip(today.values(), before.run(None, {"image": image}), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-3)
    assert metadata(model.network) == before.get_modelmeta().custom_metadata_map


def test_unfinished_predictions_are_completed(cli):
    begun = (SAMPLES / "stopped.csv.unfinished").read_text()
    status, output, errors = cli(*PREDICT, "--out", "stopped.csv", "--resume")
    assert (status, "5 of 36 rows are done" in output + errors) == (0, True)
    assert Path("stopped.csv").read_text().startswith(begun)
    assert_same_table(pd.read_csv("stopped.csv"), "two-views.csv")


def test_a_plan_has_the_same_keys_and_columns():
    today = dissensus.plan("ratings.csv", "today")
    assert_same_table(today.table, "plan/plan.csv")
    before, now = (json.loads(Path(folder, "plan.json").read_text()) for folder in ("plan", "today"))
    assert before.keys() <= now.keys()
    assert before["needed"] == now["needed"]
