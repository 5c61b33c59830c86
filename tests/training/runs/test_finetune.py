import copy
import itertools

import pandas as pd
import pytest
import torch

import dissensus
from dissensus import DisagreementModule
from dissensus.training.runs.run import Run
from dissensus.workflows.config import CONFIGS, compose_config, to_settings

from studies import overrides

pytestmark = pytest.mark.slow

VOSNET = {"experiment": "vosnet", "data__size": 48, "model__lr": 0.003}


def test_vosnet_is_the_papers_recipe(study, tmp_path):
    network = dissensus.load(dissensus.train(overrides(study, tmp_path, **VOSNET, trainer__max_epochs=20))).network
    shapes = [tuple(weight.shape) for weight in network.readout.parameters()]
    assert shapes == [(2, network.spec.backbone.width), (2,)]
    assert network.readout.decision.threshold == 0.5
    losses = pd.read_csv(tmp_path / "logs/train/version_0/metrics.csv")["validation_loss"]
    assert len(losses) - 1 - losses.idxmin() == 5 or len(losses) == 20
    scores = dissensus.load(tmp_path).predict(study / "images")
    assert list(scores) == ["image", "p_hvos", "hvos", "error"]
    assert scores["p_hvos"][::5].min() > scores["p_hvos"].median()


@pytest.mark.parametrize("finetune", [True, "last"])
def test_what_is_frozen_stays_frozen(study, model, tmp_path, finetune):
    more = {"model__finetune": finetune, "trainer__max_epochs": 1, "callbacks": "none"}  # keeps the last weights
    tuned = dissensus.train(overrides(study, tmp_path, **more))
    before, encoder = (dissensus.load(path).network.encoder for path in (model, tuned))
    first_weights = copy.deepcopy(before.backbone.state_dict())
    torch.testing.assert_close(encoder.backbone.state_dict(), first_weights, rtol=0, atol=0)
    after = encoder.tuned.put_into(before.backbone)
    changed = {name for name, tensor in after.state_dict().items() if not torch.equal(tensor, first_weights[name])}
    changed_layers = [after.get_submodule(name.rpartition(".")[0]) for name in changed]
    assert not any(isinstance(layer, torch.nn.BatchNorm2d) for layer in changed_layers)
    assert any(name.startswith("layer4") for name in changed)
    assert ("conv1.0.weight" in changed) == (finetune is True)


@pytest.mark.parametrize(
    ("more", "killed_in"),
    [
        (VOSNET | {"scheduler": "plateau", "scheduler__patience": 0}, (DisagreementModule, "training_step", 13)),
        (VOSNET | {"model__patience": 1, "model__lr": 0.05}, (Run, "outputs", 3)),
        (
            {"model__finetune": True, "trainer__accumulate_grad_batches": 2, "scheduler": "cosine"},
            (DisagreementModule, "training_step", 13),
        ),
        ({"experiment": "finetune", "data__batch_size": 16}, (DisagreementModule, "training_step", 13)),
    ],
    ids=["vosnet", "after the last epoch", "default", "recommended"],
)
def test_a_resumed_run_equals_an_unbroken_one(study, tmp_path, monkeypatch, caplog, more, killed_in):
    caplog.set_level("INFO", "dissensus")
    broken, unbroken = (overrides(study, tmp_path / name, trainer__max_epochs=4, cv__folds=2, **more) for name in "ab")
    owner, method, count = killed_in
    original = getattr(owner, method)
    calls = itertools.count(1)

    def killed_at_last(*arguments):
        if next(calls) == count:
            raise ZeroDivisionError
        return original(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(owner, method, killed_at_last)
        with pytest.raises(ZeroDivisionError):
            dissensus.evaluate(broken)
    assert dissensus.evaluate(broken)["curves"] == dissensus.evaluate(unbroken)["curves"]
    assert "Skipping 1 finished" in caplog.text
    assert "resuming from" in caplog.text
    assert (tmp_path / "a/predictions.csv").read_text() == (tmp_path / "b/predictions.csv").read_text()


def test_mixed_precision_workers_and_tensorboard(study, tmp_path):
    more = {
        "trainer__precision": "bf16-mixed",
        "data__num_workers": 1,
        "logger": "tensorboard",
        "trainer__max_epochs": 1,
    }
    model = dissensus.load(dissensus.train(overrides(study, tmp_path, model__finetune=True, **more)))
    assert model.config["provenance"]["held_out"]["mos_plcc"] > 0.8
    assert list(tmp_path.glob("logs/train/*/events.out.tfevents.*"))


CONFIG_CHOICES = [f"{file.parent.name}={file.stem}" for file in sorted(CONFIGS.glob("*/*.yaml"))]


@pytest.mark.parametrize("choice", CONFIG_CHOICES)
def test_every_config_composes(choice):
    given = ["data.ratings=r", "data.images=i", "data.root=d", "out=o", "backbone.name=n"]
    assert to_settings(compose_config([choice, *given])).out == "o"
