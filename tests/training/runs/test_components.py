"""What the config swaps: optimiser, scheduler, callbacks, head, loss, and the model to start from."""

import json
import math
import sys

import numpy as np
import pandas as pd
import pytest
import torch

import dissensus
from dissensus import InputError

from own_parts import BinomialHead, UnnormalisedHead
from studies import SQUARE, overrides, summary_table, words

pytestmark = pytest.mark.slow

FINE_TUNE = {"model__finetune": True, "trainer__max_epochs": 1}


def read_log(out):
    return pd.read_csv(out / "logs/train/version_0/metrics.csv")


def provenance(model):
    return json.loads((model / "config.json").read_text())["provenance"]


def scores(model, study, **more):
    return dissensus.load(model, precision="fp32", **more).predict(study / "images").drop(columns=["image", "error"])


def test_sgd_follows_the_cosine_and_a_monitor_sees_it(study, tmp_path):
    more = {"optimizer": "sgd", "scheduler": "cosine", "model__lr": 0.01, "trainer__max_epochs": 4}
    monitor = {"+callbacks.rate._target_": "lightning.pytorch.callbacks.LearningRateMonitor"}
    dissensus.train(overrides(study, tmp_path, model="classifier", **more, **monitor))
    expected = [0.005 * (1 + math.cos(math.pi * epoch / 4)) for epoch in range(4)]
    assert list(read_log(tmp_path)["lr-SGD"].dropna()) == pytest.approx(expected)


@pytest.mark.parametrize("more", [{}, FINE_TUNE], ids=["frozen", "fine-tuned"])
def test_callbacks_and_loggers_see_the_metrics(study, tmp_path, more):
    watch = {"+callbacks.watch._target_": "own_parts.Watch", "+callbacks.watch.file": tmp_path / "seen.json"}
    dissensus.train(overrides(study, tmp_path, **more, **watch))
    seen = json.loads((tmp_path / "seen.json").read_text())[-1]
    row = read_log(tmp_path).iloc[-1]
    for name in ("val/loss", "val/mos_srcc", "val/vos_srcc", "val/hvos_auc"):
        assert row[name] == pytest.approx(seen[name], abs=1e-5)
    assert row["train/loss"] == row["train_loss"]


def test_a_frozen_fit_says_that_it_needs_no_optimiser(study, tmp_path, caplog):
    dissensus.train(overrides(study, tmp_path, optimizer="sgd"))
    assert "optimizer and scheduler are not used" in caplog.text


def test_a_frozen_fit_does_not_mind_settings_that_count_batches_or_epochs(study, model, tmp_path):
    counts = {
        "limit_train_batches": 0.5,
        "limit_val_batches": 0.5,
        "val_check_interval": 2,
        "check_val_every_n_epoch": 2,
    }
    more = {f"+trainer.{name}": value for name, value in counts.items()}
    watch = {"+callbacks.watch._target_": "own_parts.Watch", "+callbacks.watch.file": tmp_path / "seen.json"}
    fitted = dissensus.train(overrides(study, tmp_path, **more, **watch))
    pd.testing.assert_frame_equal(scores(fitted, study), scores(model, study))
    assert len(json.loads((tmp_path / "seen.json").read_text())) == 1


def test_patience_counts_validations(study, tmp_path):
    more = FINE_TUNE | {"+trainer__check_val_every_n_epoch": 2, "model__patience": 1, "trainer__max_epochs": 6}
    model = dissensus.train(overrides(study, tmp_path, **more, model__lr=0))
    validated = read_log(tmp_path).dropna(subset="validation_loss")
    assert list(validated["epoch"]) == [0, 2]
    assert provenance(model)["warnings"] == [
        "Fine-tuning did not lower the validation loss, so the frozen fit was kept."
    ]


def test_epochs_after_the_last_validation_are_not_lost(study, tmp_path):
    more = {"model": "classifier", "model__lr": 0.01, "trainer__max_epochs": 3}
    every_epoch = dissensus.train(overrides(study, tmp_path / "often", **more))
    assert read_log(tmp_path / "often")["validation_loss"].is_monotonic_decreasing
    for name, seldom in enumerate(
        [{"check_val_every_n_epoch": 2}, {"check_val_every_n_epoch": 9}, {"limit_val_batches": 0}]
    ):
        setting = {f"+trainer.{key}": value for key, value in seldom.items()}
        model = dissensus.train(overrides(study, tmp_path / str(name), **more, **setting))
        pd.testing.assert_frame_equal(scores(model, study), scores(every_epoch, study))
    assert provenance(model)["warnings"] == ["No validation was run, so the last weights were kept."]


def test_the_best_epoch_becomes_the_model(study, tmp_path):
    from dissensus.workflows.config import settings_from
    from dissensus.workflows.train import train_and_validate

    more = {"model": "classifier", "model__lr": 3, "model__patience": 2}
    _, validation = train_and_validate(settings_from(overrides(study, tmp_path, **more)))
    losses = read_log(tmp_path)["val/loss"]
    assert losses.idxmin() == len(losses) - 3
    assert validation["val/loss"] == pytest.approx(losses.min(), abs=1e-5)


def test_a_head_of_ones_own_trains_and_is_loaded_only_by_name(study, tmp_path, cli, monkeypatch):
    own = {"model__head": "own_parts.BinomialHead"}
    model = dissensus.train(overrides(study, tmp_path, **own))
    table = scores(model, study, head=BinomialHead)
    np.testing.assert_allclose(table["p5"], ((table["mos"] - 1) / 4) ** 4, atol=1e-5)
    assert provenance(model)["held_out"]["mos_srcc"] > 0.9

    predict = ["predict", model, study / "images", "--out", tmp_path / "p.csv"]
    with monkeypatch.context() as patch:
        patch.delitem(sys.modules, "own_parts")
        status, _, error = cli(*predict)
        assert "own_parts" not in sys.modules
    assert (status, "--head own_parts.BinomialHead" in error) == (2, True)
    assert cli(*predict, "--head", "own_parts.BinomialHead")[0] == 0
    with pytest.raises(InputError, match="not with UnnormalisedHead"):
        dissensus.load(model, head=UnnormalisedHead)
    assert dissensus.evaluate(overrides(study, tmp_path / "scored", trained=model, **own))["pooled"]["mos_srcc"] > 0.9
    dissensus.train(overrides(study, tmp_path / "further", trained=model, **own, **FINE_TUNE))


def test_a_head_that_cannot_be_exported_is_named_as_the_cause(study, tmp_path, cli):
    name = "own_parts.BranchingHead"
    model = dissensus.train(overrides(study, tmp_path / "branching", model__head=name, **SQUARE))
    status, _, error = cli("export", model, "--head", name, "--format", "torch", "--out", tmp_path / "branching.pt2")
    assert (status, error.count("\n")) == (2, 1)
    assert f"with the head {name} cannot be exported" in error


def test_a_loss_of_ones_own_is_what_is_minimised(study, model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "beside_me.py").write_text("def lower(out, targets): return (out['mos'] - targets['mos'] + 0.4) ** 2")
    by_name = {"model.loss": "beside_me.lower"}
    by_target = {"+model.loss._target_": "own_parts.ShiftedLoss", "+model.loss.shift": 0.3}
    for name, own, shift in (("a", by_name, -0.4), ("b", by_target, 0.3)):
        shifted = dissensus.train(overrides(study, name, **own))
        assert (scores(shifted, study) - scores(model, study))["mos"].mean() == pytest.approx(shift, abs=0.06)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"model.head": "own_parts.UnnormalisedHead"}, "probabilities that sum to 1"),
        ({"model.head": "own_parts.BinomialHead", "data.group": "panel"}, "model.group_aware=false"),
        ({"model.head": "own_parts.Watch"}, "subclass of dissensus.Head"),
        ({"model.head": "nowhere.Head"}, "'nowhere.Head' cannot be imported"),
        ({"model.loss": "own_parts.mean_loss"}, "one number an image"),
        ({"+optimizer.speed": 2}, "optimizer cannot be built"),
        ({"+scheduler.step_size": 2}, "scheduler needs a _target_"),
        ({"+callbacks.mine._target_": "own_parts.ShiftedLoss"}, "not a Lightning callback"),
        ({"callbacks.checkpoint.monitor": "val/los"}, "callbacks.checkpoint.monitor must be one of"),
        ({"+callbacks.checkpoint.dirpath": "here"}, "is set by the run"),
        ({"trainer.gradient_checkpointing": "often"}, "gradient_checkpointing must be"),
        ({"trainer.precision": "bf16-true"}, "trainer.precision must be"),
        ({"optimized_metric": "test/loss"}, "optimized_metric must be"),
        ({"trained": "nowhere"}, "not a saved model"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_part_gets_one_message(study, tmp_path, cli, more, message):
    status, _, error = cli("train", *words(overrides(study, tmp_path, **more)))
    assert (status, error.count("\n")) == (2, 1)
    assert message in error


def test_training_starts_from_a_saved_model(study, tmp_path):
    first = dissensus.train(overrides(study, tmp_path / "first", model="probit", data__size=40, seed=5))
    further = {"trained": first, "backbone": "resnet50", **FINE_TUNE}  # the default backbone, head, size and seed
    kept = dissensus.train(overrides(study, tmp_path / "kept", **further, model__lr=0, model__calibrate=False))
    pd.testing.assert_frame_equal(scores(kept, study), scores(first, study))
    assert any(
        "validation images, so the figures for them are too good" in warning for warning in provenance(kept)["warnings"]
    )
    moved = dissensus.train(overrides(study, tmp_path / "moved", **further, callbacks="none"))
    assert 0 < (scores(moved, study) - scores(first, study))["mos"].abs().max() < 0.3
    with pytest.raises(InputError, match="brings its own backbone, test_resnet"):
        dissensus.train(overrides(study, tmp_path / "other", trained=first, backbone="resnet18"))


def test_on_another_scale_a_saved_model_gives_its_backbone_and_its_list_of_images(study, model, tmp_path, caplog):
    long = pd.read_csv(study / "ratings.csv")
    out_of_100 = long.assign(score=25 * (long.score - 1))
    summary_table(out_of_100)[:48].to_csv(tmp_path / "r.csv", index=False)
    new = dissensus.train(overrides(study, tmp_path, data__ratings=tmp_path / "r.csv", trained=model, seed=9))
    assert "differs in its scale" in caplog.text
    torch.testing.assert_close(*(dissensus.load(path).network.encoder.state_dict() for path in (model, new)))
    assert scores(new, study)["mos"].max() > 60
    assert len((new / "training_images.sha256").read_text().split()) == 72
