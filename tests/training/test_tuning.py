"""The tuned network as a member of the stack. All studies here are simulated."""

import copy
from dataclasses import replace

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import timm
import torch
from PIL import Image
from safetensors.torch import load_file, save_file

import dissensus
from dissensus import DisagreementModule, InputError, StudyDataModule
from dissensus.errors import DivergedError
from dissensus.fitting.losses import rank_loss
from dissensus.models.encoder.encoder import Encoder

from own_parts import data_module, new_module, plain_trainer
from studies import from_matrix, overrides

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::lightning.fabric.utilities.warnings.PossibleUserWarning"),
]


@pytest.fixture(scope="module")
def blue(tmp_path_factory):
    """Settings for a study whose quality lies in the blue channel alone, and a backbone that is blind to blue."""
    folder = tmp_path_factory.mktemp("blue")
    (folder / "images").mkdir()
    rng = np.random.default_rng(0)
    quality = rng.uniform(1.3, 4.7, 400)
    for number, level in enumerate(quality):
        pixels = rng.normal((*rng.uniform(110, 130, 2), 42 * level), 10, (32, 32, 3))
        Image.fromarray(pixels.clip(0, 255).astype(np.uint8)).save(folder / "images" / f"img{number:03}.png")
    votes = quality[:, None] + rng.normal(0, 1, (400, 24)) * (0.1 + 0.2 * quality[:, None])
    from_matrix(votes.round().clip(1, 5).astype(int)).to_csv(folder / "ratings.csv", index=False)
    sets = np.resize(["training", "test", "training", "validation", "test"], 400)
    names = [f"img{number:03}" for number in range(400)]
    pd.DataFrame({"stimulus": names, "scene": names, "set": sets}).to_csv(folder / "stimuli.csv", index=False)

    with torch.random.fork_rng():
        torch.manual_seed(0)
        weights = timm.create_model("test_resnet").state_dict()
    weights["conv1.0.weight"][:, 2] = 0
    save_file(weights, folder / "blind.safetensors")
    return overrides(folder, None, backbone__weights=folder / "blind.safetensors", cv__split="set")


def test_fine_tuning_solves_what_frozen_features_cannot_and_all_behind_it_follows(blue, tmp_path):
    frozen = dissensus.evaluate(blue | {"out": tmp_path / "frozen"})
    tuning = {"model.finetune": True, "model.lr": 1e-3, "tuning.anneal": True, "trainer.max_epochs": 4}
    tuned = dissensus.evaluate(blue | tuning | {"out": tmp_path / "tuned", "trainer.gradient_clip_val": 1.0})
    constant = frozen["baselines"]["constant"]["mos_rmse"]
    assert frozen["pooled"]["mos_rmse"] > 0.95 * constant
    assert tuned["pooled"]["mos_rmse"] < 0.3 * constant
    assert tuned["pooled"]["mos_coverage"] > 0.9
    assert tuned["pooled"]["sd_rmse"] < 0.9 * frozen["pooled"]["sd_rmse"]

    def width(name):
        rows = pd.read_csv(tmp_path / name / "predictions.csv")
        return (rows["mos_high"] - rows["mos_low"]).mean()

    assert width("tuned") < 0.4 * width("frozen")


def test_every_fitted_part_behind_the_stack_is_fitted_again(blue):
    data = StudyDataModule(blue["data.ratings"], blue["data.images"], folds=4)
    fitted = []
    for finetune in (False, True):
        options = {"weights": blue["backbone.weights"], "finetune": finetune, "lr": 1e-3}
        module = DisagreementModule.from_study(data.study, "test_resnet", **options)
        plain_trainer(max_epochs=2, limit_val_batches=0).fit(module, data)  # the last steps count without a validation
        fitted.append(module.readout.state_dict())
    frozen, tuned = fitted
    assert tuned["blend.weight"][0] > 0.3
    torch.testing.assert_close(frozen["probe.linear.weight"], tuned["probe.linear.weight"], atol=1e-5, rtol=0.01)
    for name in ("whiten", "link.weight", "known_mos.weight", "interval.weight", "interval.quantile"):
        assert not torch.allclose(frozen[name], tuned[name], rtol=0.05), name


def test_a_ruined_network_leaves_the_model_as_good_as_it_was(study, evaluation, tmp_path):
    ruin = {"model__finetune": True, "model__lr": 0.3, "tuning__readout_lr": 0.3, "callbacks": "none"}
    dissensus.evaluate(overrides(study, tmp_path, trainer__max_epochs=1, **ruin))
    errors = dissensus.compare([evaluation, tmp_path]).table["mos_rmse"]
    assert errors.iloc[1] < 1.1 * errors.iloc[0]


def test_a_network_that_diverges_is_an_error(study):
    data = data_module(study)
    with pytest.raises(DivergedError, match="Lower model.lr"):
        plain_trainer(max_epochs=1).fit(new_module(data, finetune=True, lr=1e9), data)


def test_the_network_learns_nothing_from_the_images_that_weigh_it(study):
    data = data_module(study)
    images = list(data.study.images)
    for row, other in zip(data.split.validation, data.split.train, strict=False):
        images[row] = images[other]
    modules = []
    for each in (data.study, replace(data.study, images=images)):
        modules.append(new_module(data, finetune=True, lr=1e-3))
        plain_trainer(max_epochs=2).fit(modules[-1], StudyDataModule(each, split=data.split))
    torch.testing.assert_close(*(module.encoder.tuned.state_dict() for module in modules), rtol=0, atol=0)
    assert not torch.equal(*(module.readout.blend.offset for module in modules))


def test_a_plain_trainer_gives_the_commands_model(study, tmp_path):
    settings = {"model__finetune": "last", "model__lr": 1e-3, "trainer__max_epochs": 2, "callbacks": "none"}
    expected = dissensus.load(dissensus.train(overrides(study, tmp_path, **settings))).predict(study / "images")
    data = data_module(study, test=False, validation=False, batch_size=16)
    module = new_module(data, finetune="last", lr=1e-3)
    plain_trainer(max_epochs=2).fit(module, data)
    found = dissensus.load(module.save(tmp_path / "plain")).predict(study / "images")
    pd.testing.assert_frame_equal(found, expected, atol=0.004, rtol=0)


@pytest.mark.parametrize(
    ("view", "tuning", "copied"),
    [
        (0, {"blocks": 2, "crop": 0.5}, ["layer3.0", "layer4.0"]),
        (0, {"lora_rank": 2, "crop": 0.8}, []),
        (-1, {"depth": 4, "blocks": 2, "lora_rank": 2, "crop": 0.5}, ["blocks.2", "blocks.3"]),
        (1, {}, []),
    ],
    ids=["last blocks", "LoRA of convolutions", "LoRA of a further view", "a whole further view"],
)
def test_any_view_is_tuned_and_saved_as_plain_layers(study, tmp_path, view, tuning, copied):
    data = data_module(study, size=48, square=True, folds=3)
    options = {"finetune": True, "lr": 1e-3, "tuning": {"view": view, "readout_lr": 1e-3} | tuning}
    module = new_module(data, views=[{"name": "test_vit", "size": 64}], **options)
    before = copy.deepcopy(module.encoder)
    plain_trainer(max_epochs=2).fit(module, data)
    assert (module.spec.tuned.blocks if module.spec.tuned.forks else []) == copied
    trained = [name for name, weight in module.encoder.tuned.layers.named_parameters() if weight.requires_grad]
    assert all(".up." in name or ".down." in name for name in trained) == ("lora_rank" in tuning)

    saved = dissensus.load(module.save(tmp_path / "model"), precision="fp32").network
    assert not any(".up." in name for name in load_file(tmp_path / "model/model.safetensors"))
    images = torch.rand(4, 3, 48, 48, generator=torch.Generator().manual_seed(0))
    with torch.no_grad():
        features = saved.encoder(images)
        torch.testing.assert_close(features, module.eval().encoder(images), atol=1e-4, rtol=1e-3)
        torch.testing.assert_close(features[:, :-4], before.eval()(images)[:, :-4], atol=1e-4, rtol=1e-3)
        pooled = [encoder.tuned.pooled(encoder.tuned_input(images)) for encoder in (before, saved.encoder)]
    assert not torch.allclose(*pooled, rtol=1e-2)


def test_the_frozen_blocks_run_once_an_image_and_the_cache_changes_nothing(study, tmp_path, monkeypatch):
    passed = []
    usual = Encoder.tuned_input
    monkeypatch.setattr(Encoder, "tuned_input", lambda self, image: passed.append(len(image)) or usual(self, image))

    def run(name, **more):
        passed.clear()
        settings = {"model__finetune": "last", "model__lr": 1e-3, "trainer__max_epochs": 4, "callbacks": "none"}
        model = dissensus.train(overrides(study, tmp_path / name, cache=tmp_path / "cache", **settings | more))
        return sum(passed), dissensus.load(model).predict(study / "images")

    without, expected = run("without", tuning__cache=False)
    cold, _ = run("cold")
    next((tmp_path / "cache/maps").rglob("*-mirrored.npy")).write_bytes(b"damaged")
    warm, found = run("warm")
    assert without > 4 * 60
    assert 72 < cold <= 2 * 72  # as it is, and mirrored
    assert warm == 1 + 2  # the damaged one, and the blank images that check the network
    pd.testing.assert_frame_equal(found, expected, atol=0.004, rtol=0)


def test_the_rank_loss_is_least_for_the_true_order_and_ignores_an_offset():
    target = torch.linspace(-2, 2, 9)
    loss = [float(rank_loss(scores, target).mean()) for scores in (target, target + 5, 0 * target, -target)]
    assert loss[0] == pytest.approx(loss[1])
    assert loss[0] < loss[2] == pytest.approx(np.log(2))
    assert loss[2] < loss[3]


def test_each_block_has_its_own_rate_and_the_rates_anneal(study):
    data = data_module(study)
    tuning = {"blocks": 3, "layer_decay": 0.5, "readout_lr": 0.01, "anneal": True}
    module = new_module(data, finetune=True, lr=0.004, tuning=tuning)
    trainer = plain_trainer(max_epochs=2)
    trainer.fit(module, data)
    groups = trainer.optimizers[0].param_groups
    network = module.encoder.tuned
    for group, part in zip(groups, [*network.blocks(), network.linear], strict=True):
        assert set(group["params"]) == {weight for weight in part.parameters() if weight.requires_grad}
    assert [group["initial_lr"] for group in groups] == [0.001, 0.002, 0.004, 0.01]
    assert [group["lr"] for group in groups] == [0] * 4


@pytest.fixture(scope="module")
def tuned_model(study, tmp_path_factory):
    settings = {
        "experiment": "finetune",
        "tuning__crop": 1,
        "trainer__max_epochs": 2,
        "data__size": 48,
        "data__square": True,
    }
    model = dissensus.train(overrides(study, tmp_path_factory.mktemp("tuned"), callbacks="none", **settings))
    weights = load_file(model / "model.safetensors")
    weights["readout.blend.weight"].fill_(0.5)  # so that the network counts, whatever it has earned
    save_file({name: values.clone() for name, values in weights.items()}, model / "changed")
    (model / "changed").replace(model / "model.safetensors")
    return model


def test_an_export_holds_the_tuned_network(study, tuned_model, tmp_path):
    dissensus.export(tuned_model, tmp_path / "model.onnx")
    network = dissensus.load(tuned_model).network
    images = network.spec.resize.load(study / "images/img001.png")
    (mos,) = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(["mos"], {"image": images.numpy()})
    np.testing.assert_allclose(mos, network(images)["mos"], atol=1e-3)
    network.readout.blend.weight.zero_()
    assert abs(mos - network(images)["mos"].numpy()) > 5e-3


def test_training_goes_on_from_a_tuned_model(study, tuned_model, tmp_path):
    saved = dissensus.load(tuned_model)
    still = {"model__finetune": True, "model__lr": 0, "trainer__max_epochs": 1}
    further = dissensus.load(dissensus.train(overrides(study, tmp_path / "further", trained=tuned_model, **still)))
    np.testing.assert_allclose(*(each.predict(study / "images")["mos"] for each in (further, saved)), atol=1e-4)

    frozen = dissensus.load(dissensus.train(overrides(study, tmp_path / "frozen", trained=tuned_model))).network.encoder
    assert frozen.tuned is None
    tuned_block = saved.network.encoder.tuned.blocks()[-1].state_dict()
    torch.testing.assert_close(frozen.blocks()[-1].state_dict(), tuned_block, rtol=0, atol=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tuning": {"view": 1}}, "tuning.view must be from -1 to 0"),
        ({"tuning": {"blocks": 0}}, "tuning.blocks must be null or a whole number"),
        ({"tuning": {"crop": 0}}, "tuning.crop must be above 0"),
        ({"tuning": {"rank": 2}}, "tuning takes the keys"),
        ({"tuning": {"lora_rank": 2}, "head": "classifier"}, "The classifier has no stack"),
        ({"tuning": {"crop": 0.5, "view": 1}, "views": [{"name": "test_vit", "size": 64}]}, "Pass tuning.crop=1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_setting_is_named(study, options, message):
    with pytest.raises(InputError, match=message):
        new_module(data_module(study), finetune=True, **options)
