"""What format version 1 stored still opens: see tests/helpers/format_samples.py."""

import json
import shutil

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import torch

import dissensus
from dissensus import InputError
from dissensus.inference.export import metadata
from dissensus.models.outputs import in_order
from dissensus.workflows.config import compose_config, to_settings

from format_samples import CLASSIFIER, FINE_TUNE, SAMPLES, SCREENED, SETTINGS, add_narrow_rater, write_study

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _among_the_samples(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLES, tmp_path / "samples"))
    write_study(tmp_path / "samples")


def assert_same_table(found, file, atol):
    expected = pd.read_csv(file).select_dtypes("float").dropna(axis=1)
    np.testing.assert_allclose(found[expected.columns], expected, atol=atol)


def test_a_model_predicts_the_same_and_can_be_trained_further():
    assert_same_table(dissensus.load("trained", precision="fp32").predict("images"), "trained/scores.csv", 1e-4)
    assert "mos_low" not in dissensus.load("trained").columns
    further = FINE_TUNE | {"backbone.weights": None, "trained": "trained", "out": "further", "trainer.max_epochs": 1}
    assert "as in the model" in dissensus.load(dissensus.train(further)).config["provenance"]["weights"]


def test_an_evaluation_is_compared_with_todays():
    today = dissensus.evaluate(SETTINGS | {"out": "today"})["pooled"]
    differences = dissensus.compare(["evaluation", "today"], resamples=20).differences.set_index("metric")
    before = json.loads((SAMPLES / "evaluation/metrics.json").read_text())["pooled"]
    for name in ("nll", "mos_srcc"):
        assert differences.loc[name, "difference"] == pytest.approx(today[name] - before[name], abs=1e-5)
    assert dissensus.figures.learning_curves("evaluation").axes[0].lines


def test_an_unfinished_evaluation_ends_as_it_would_have(caplog):
    caplog.set_level("INFO", "dissensus")
    with pytest.raises(InputError, match="differs in optimizer._target_"):
        dissensus.evaluate(FINE_TUNE | {"optimizer": "sgd"})
    curves = dissensus.evaluate(FINE_TUNE)["curves"]
    assert "Skipping 1 finished" in caplog.text
    assert "epoch 3" in caplog.text.partition("resuming from")[2].splitlines()[1]
    expected = json.loads((SAMPLES / "fine-tune-curves.json").read_text())
    for fold in (0, 1):  # the finished one and the resumed one
        pd.testing.assert_frame_equal(pd.DataFrame(curves[fold]), pd.DataFrame(expected[fold]), atol=2e-3)
    found, unbroken = (pd.read_csv(file).query("fold < 2") for file in ("fine-tune/predictions.csv", "fine-tune.csv"))
    np.testing.assert_allclose(found["mos"], unbroken["mos"], atol=1e-3)


def test_an_unfinished_frozen_evaluation_ends_with_the_model_that_it_began_with():
    warnings = dissensus.evaluate(SETTINGS | {"out": "frozen"})["warnings"]
    assert any("begun by an earlier release" in warning for warning in warnings)
    found, unbroken = (pd.read_csv(f"{folder}/predictions.csv") for folder in ("frozen", "evaluation"))
    assert list(found) == list(unbroken)
    np.testing.assert_allclose(found[["vos", "p_hvos"]], unbroken[["vos", "p_hvos"]], atol=0.02)
    assert (found["mos"] - unbroken["mos"]).abs().median() < 0.02  # 24 images leave the head's fit loose


def test_an_unfinished_run_ends_with_the_raters_that_it_began_with():
    add_narrow_rater()
    assert not dissensus.analyze("narrow.csv").tables["raters"]["flagged"].any()
    warnings = dissensus.evaluate(SCREENED)["warnings"]
    assert any("screening removed other raters" in warning for warning in warnings)
    assert_same_table(pd.read_csv("screened/targets.csv"), "evaluation/targets.csv", 1e-4)


def test_a_model_exports_as_it_did():
    """Only the readout is traced again, since the encoder is today's, and slow to trace."""
    network = dissensus.load("trained", "cpu").network
    image = np.random.default_rng(0).random((2, 3, 32, 40), dtype=np.float32)
    features = network.encoder(torch.tensor(image))
    today = in_order(torch.export.export(network.readout, (features,)).module()(features))
    before = onnxruntime.InferenceSession("model.onnx")
    assert list(today) == [output.name for output in before.get_outputs()]
    for found, expected in zip(today.values(), before.run(None, {"image": image}), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4)
    assert metadata(network)["format_version"] == "1"


def test_an_unfinished_training_ends_as_it_would_have(caplog):
    caplog.set_level("INFO", "dissensus")
    model = dissensus.train(CLASSIFIER)
    assert "resuming from" in caplog.text
    assert_same_table(dissensus.load(model, precision="fp32").predict("images"), "classifier.csv", 1e-4)


def test_every_config_key_is_still_there_with_its_default():
    recorded = json.loads((SAMPLES / "evaluation/run.json").read_text())["config"]
    recorded["data"]["num_workers"] = None  # which is still 0 on a CPU
    today = vars(to_settings(compose_config(SETTINGS | {"out": "evaluation"})))
    for key, value in recorded.items():
        if isinstance(value, dict):
            assert value.items() <= (today[key] if isinstance(today[key], dict) else vars(today[key])).items()
        else:
            assert today[key] == value
