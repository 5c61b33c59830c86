"""The two public classes under a plain Lightning Trainer."""

import copy
import json
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import timm
import torch
from lightning.pytorch.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from scipy.stats import spearmanr
from sklearn.metrics import roc_auc_score

import dissensus
from dissensus import DisagreementModule, InputError, StudyDataModule
from dissensus.data.datasets import StudySampler
from dissensus.training.metrics import ImageMetrics
from dissensus.training.settings import DEFAULT_BACKBONE, DEFAULT_HEAD, ModuleOptions
from dissensus.workflows.config import settings_from

from own_parts import BinomialHead, ShiftedLoss, Watch, data_module, new_module, plain_trainer, sgd
from studies import overrides

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::lightning.fabric.utilities.warnings.PossibleUserWarning"),
]


def vector(module):
    return torch.cat([tensor.flatten().float() for tensor in module.state_dict().values()])


@pytest.mark.parametrize(
    "more", [{"head": "classifier", "lr": 0.05}, {"head": "classifier", "finetune": True, "lr": 1e-3}], ids=str
)
def test_the_validation_loss_falls_and_only_the_chosen_weights_move(study, more):
    data = data_module(study, split="set")
    module = new_module(data, **more)
    before = copy.deepcopy(module)
    watch = Watch()
    plain_trainer(max_epochs=6, callbacks=[watch, EarlyStopping("val/loss")]).fit(module, data)
    assert watch.seen[-1]["val/loss"] < watch.seen[0]["val/loss"] - 0.02
    assert not torch.equal(vector(module.readout), vector(before.readout))
    assert torch.equal(vector(module.encoder), vector(before.encoder)) == ("finetune" not in more)


@pytest.mark.parametrize("more", [{}, {"finetune": "last"}], ids=str)
def test_fit_validate_test_predict_load_and_save_agree(study, tmp_path, more):
    data = data_module(study, size=48, group="panel", folds=3)
    module = new_module(data, **more)
    trainer = plain_trainer(max_epochs=8, logger=CSVLogger(tmp_path), enable_checkpointing=True, log_every_n_steps=1)
    trainer.fit(module, data)
    logged = pd.read_csv(f"{trainer.logger.log_dir}/metrics.csv")
    assert {"train/loss", "val/loss", "val/mos_srcc", "val/vos_srcc", "val/hvos_auc"} <= set(logged)

    loaded = DisagreementModule.load_from_checkpoint(trainer.checkpoint_callback.best_model_path, weights_only=True)
    table = dissensus.load(loaded.save(tmp_path / "model"), precision="fp32").predict(study / "images")
    batches = trainer.predict(module, data)
    for name in ("mos", "vos", "p_hvos"):
        np.testing.assert_allclose(torch.cat([batch[name] for batch in batches]), table[name], atol=2e-3)
    assert "MOS SRCC" in (tmp_path / "model/README.md").read_text()

    targets = data.study.targets
    for stage, rows, run in (("val", data.split.validation, trainer.validate), ("test", data.split.test, trainer.test)):
        found = run(module, data, verbose=False)[0]
        assert found[f"{stage}/mos_srcc"] == pytest.approx(
            spearmanr(table["mos"][rows], targets.mos[rows])[0], abs=0.01
        )
        auc = roc_auc_score(targets.hvos[rows], table["p_hvos"][rows])
        assert found[f"{stage}/hvos_auc"] == pytest.approx(auc)
        assert found[f"{stage}/mos_srcc"] > 0.8


def test_the_metrics_count_each_image_once_and_say_nan_where_there_is_nothing_to_rank():
    generator = torch.Generator().manual_seed(0)
    losses, mos, vos, logit, true_mos, true_vos = torch.randn(6, 40, generator=generator)
    true_mos = true_mos.round()  # ties
    hvos = (true_vos > 0.5).float()
    true_vos[3] = hvos[3] = torch.nan
    rows = torch.tensor([*range(40), 0, 0, 7])

    def repeated(columns):
        return {name: values[rows] for name, values in columns.items()}

    def computed(outputs, targets):
        metrics = ImageMetrics(ranks_scores=True)
        metrics.update(rows, losses[rows], repeated(outputs), repeated(targets))
        return metrics.take_results()[0]

    outputs = {"mos": mos, "vos": vos, "logit": logit}
    targets = {"mos": true_mos, "vos": true_vos, "hvos": hvos}
    known = ~hvos.isnan()
    expected = {
        "loss": float(losses.mean()),
        "mos_srcc": spearmanr(mos, true_mos)[0],
        "vos_srcc": spearmanr(vos[known], true_vos[known])[0],
        "hvos_auc": roc_auc_score(hvos[known], logit[known]),
    }
    assert computed(outputs, targets) == pytest.approx(expected, abs=1e-5)
    undefined = computed(outputs | {"mos": torch.ones(40)}, targets | {"hvos": torch.zeros(40)})
    assert np.isnan([undefined["mos_srcc"], undefined["hvos_auc"]]).all()


@pytest.mark.parametrize("more", [{}, {"finetune": True}], ids=str)
def test_the_test_images_leave_no_trace(study, more):
    data = data_module(study)
    source = np.arange(72)
    source[data.split.test] = data.split.train[: len(data.split.test)]
    images = [data.study.images[row] for row in source]
    changed = replace(data.study, targets=data.study.targets.take(source), images=images)
    modules = []
    for each in (data, StudyDataModule(changed, split=data.split, batch_size=8)):
        modules.append(new_module(each, **more))
        plain_trainer(max_epochs=1).fit(modules[-1], each)
    assert torch.equal(*map(vector, modules))


def test_the_sets_share_no_content_and_folds_are_those_of_evaluate(study, evaluation):
    data = data_module(study)
    sets = [set(data.study.content[rows]) for rows in vars(data.split).values()]
    assert all(sets)
    assert sum(map(len, sets)) == len(set.union(*sets)) == 18
    folds = pd.read_csv(evaluation / "predictions.csv")["fold"]
    assert list(data_module(study, folds=3, fold=1).split.test) == list(np.flatnonzero(folds == 1))


@pytest.mark.parametrize("processes", [1, 2, 3, 5])
@pytest.mark.parametrize("images", [1, 7, 30, 31])
def test_processes_take_the_steps_of_one(images, processes):
    def draws(rank, count):
        return list(StudySampler(np.arange(images), 30 // count, lambda: (rank, count), seed=3, flip=True))

    def seen(some_draws):
        return sorted((draw.row, draw.mirrored) for draw in some_draws)

    alone = draws(0, 1)
    shares = [draws(rank, processes) for rank in range(processes)]
    assert len({len(share) for share in shares}) == 1
    size = 30 // processes
    for step in range(math.ceil(images / 30)):
        expected = alone[30 * step : 30 * (step + 1)]
        counted = []
        for share in shares:
            batch = share[size * step : size * (step + 1)]
            counted += [draw for draw in batch if draw.weight]
        assert seen(counted) == seen(expected)
        weights = [draw.weight / processes for draw in counted]
        assert weights == pytest.approx([1 / len(expected)] * len(expected))


@pytest.mark.parametrize("more", [{}, {"finetune": True, "optimizer": sgd}], ids=["frozen", "fine-tuned"])
def test_a_resumed_fit_equals_an_unbroken_one_with_persistent_workers(study, tmp_path, more):
    more = more | {"scheduler": partial(torch.optim.lr_scheduler.ReduceLROnPlateau, patience=0, threshold=0.5)}
    data = data_module(study, num_workers=1)
    assert data.train_dataloader().persistent_workers
    unbroken = new_module(data, **more)
    saver = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1)
    trainer = plain_trainer(max_epochs=3, callbacks=[saver], enable_checkpointing=True, num_sanity_val_steps=0)
    trainer.fit(unbroken, data)
    assert trainer.optimizers[0].param_groups[0]["lr"] < 0.003 / 5
    resumed = new_module(data, **more)
    plain_trainer(max_epochs=3).fit(resumed, data_module(study, num_workers=1), ckpt_path=tmp_path / "epoch=1.ckpt")
    assert torch.equal(vector(resumed), vector(unbroken))


@pytest.mark.parametrize("more", [{}, {"group": "panel"}], ids=str)
def test_a_frozen_fit_is_that_of_the_command_after_any_number_of_epochs(study, model, group_model, tmp_path, more):
    expected = dissensus.load(group_model if more else model).predict(study / "images")
    for epochs in (0, 1, 3):
        data = data_module(study, test=False, validation=False, **more)
        module = new_module(data)
        plain_trainer(max_epochs=epochs, gradient_clip_val=1.0).fit(module, data)
        found = dissensus.load(module.save(tmp_path / str(epochs))).predict(study / "images")
        pd.testing.assert_frame_equal(found, expected, atol=0.004, rtol=0)  # a thousandth of the scale


def test_a_frozen_fit_keeps_its_validation_images_out_unless_it_is_told(study):
    data = data_module(study)
    source = np.arange(72)
    source[data.split.validation] = data.split.train[: len(data.split.validation)]
    changed = replace(data.study, targets=data.study.targets.take(source))

    def fitted(of_study, **more):
        module = new_module(data)
        plain_trainer(max_epochs=1).fit(module, StudyDataModule(of_study, split=data.split, **more))
        return vector(module)

    assert torch.equal(fitted(data.study), fitted(changed))
    assert not torch.equal(fitted(data.study, validation=False), fitted(changed, validation=False))
    with pytest.raises(InputError, match="Leave out validation=False"):
        plain_trainer(max_epochs=1).fit(new_module(data, head="classifier"), data_module(study, validation=False))


def test_callbacks_see_a_frozen_models_epochs_and_its_unused_optimiser_is_named(study, tmp_path, caplog):
    data = data_module(study)
    watch = Watch()
    saver = ModelCheckpoint(tmp_path, monitor="val/loss")
    callbacks = [watch, saver, EarlyStopping("val/loss", patience=2), LearningRateMonitor()]
    trainer = plain_trainer(max_epochs=9, callbacks=callbacks, enable_checkpointing=True, logger=CSVLogger(tmp_path))
    module = new_module(data, optimizer=sgd)
    trainer.fit(module, data)
    assert "optimizer and scheduler are not used" in caplog.text
    assert len(watch.seen) == 3
    assert len({seen["val/loss"] for seen in watch.seen}) == 1
    assert torch.equal(vector(DisagreementModule.load_from_checkpoint(saver.best_model_path)), vector(module))


def test_a_fit_that_does_not_converge_says_so(study, tmp_path, caplog, monkeypatch):
    data = data_module(study)
    module = new_module(data)
    with monkeypatch.context() as patch:
        patch.setattr("dissensus.fitting.link._MAX_EPOCHS", 1)
        plain_trainer(max_epochs=1).fit(module, data)
    assert "did not converge" in caplog.text
    assert "did not converge" in (module.save(tmp_path / "short") / "README.md").read_text()
    plain_trainer(max_epochs=1).fit(module, data)
    assert "did not converge" not in (module.save(tmp_path / "long") / "README.md").read_text()


def test_nothing_draws_on_the_callers_random_numbers(study, model, tmp_path):
    before = torch.get_rng_state()
    data = data_module(study)
    module = new_module(data, head=BinomialHead)
    trainer = plain_trainer(max_epochs=1)
    trainer.fit(module, data)
    trainer.save_checkpoint(tmp_path / "last.ckpt")
    DisagreementModule.load_from_checkpoint(tmp_path / "last.ckpt", head=BinomialHead)
    dissensus.load(model).predict(study / "images/img000.png")
    dissensus.train(overrides(study, tmp_path, trained=model, model__finetune=True, trainer__max_epochs=1))
    assert torch.equal(torch.get_rng_state(), before)


def test_a_checkpoint_runs_no_code_and_asks_for_what_it_lacks(study, tmp_path):
    data = data_module(study)
    module = new_module(data, head=BinomialHead, loss=ShiftedLoss())
    trainer = plain_trainer(max_epochs=1)
    trainer.fit(module, data)
    trainer.save_checkpoint(tmp_path / "own.ckpt")
    load = partial(DisagreementModule.load_from_checkpoint, tmp_path / "own.ckpt", weights_only=True)
    with pytest.raises(InputError, match="own_parts.BinomialHead, and loading a model runs no code"):
        load()
    with pytest.raises(InputError, match="trained with own_parts.ShiftedLoss"):
        trainer.validate(load(head=BinomialHead), data)
    again = load(head=BinomialHead, loss=ShiftedLoss(), lr=0.5)
    assert trainer.validate(again, data, verbose=False) == trainer.validate(module, data, verbose=False)
    assert again.configure_optimizers().param_groups[0]["lr"] == 0.5


def test_mistakes_are_named(study, model, tmp_path):
    data = data_module(study, size=48)
    module = new_module(data)
    with pytest.raises(InputError, match="has not been fitted"):
        module.save(tmp_path / "model")
    with pytest.raises(InputError, match="Unknown option learning_rate"):
        new_module(data, learning_rate=1)
    with pytest.raises(InputError, match="Unknown option scael"):
        data_module(study, scael=(1, 5))
    with pytest.raises(InputError, match=r"trainer.fit\(module, data_module\)"):
        plain_trainer().fit(module, data.train_dataloader())
    with pytest.raises(InputError, match="size=40, but the model takes 48"):
        plain_trainer().fit(module, data_module(study, size=40))
    with pytest.raises(InputError, match="for the scale 1..5"):
        plain_trainer().fit(module, data_module(study, scale=(1, 7)))
    with pytest.raises(InputError, match="no images for testing"):
        plain_trainer().test(module, data_module(study, test=False))
    plain_trainer(max_epochs=1).fit(module, data)
    for folder, message in ((model, "overwrite=True"), (study, "is not a saved model")):
        with pytest.raises(InputError, match=message):
            module.save(folder, overwrite=folder == study)


def test_the_defaults_are_those_of_the_config(study):
    settings = settings_from(overrides(study, "out", backbone="resnet50", model__finetune=True))
    assert (settings.backbone.name, settings.model.head) == (DEFAULT_BACKBONE, DEFAULT_HEAD)
    assert settings.module_options() == vars(ModuleOptions.checked({"finetune": True}))


def _with_live_blocks(module):
    """timm starts each residual branch at zero, where it would get no gradient."""
    for norm in module.modules():
        if isinstance(norm, torch.nn.BatchNorm2d):
            torch.nn.init.ones_(norm.weight)
    return module


@pytest.mark.parametrize(
    ("backbone", "head"), [("test_resnet", "gsd"), ("test_vit", "gsd"), ("test_vit", "classifier")]
)
def test_gradient_checkpointing_keeps_less_and_changes_nothing(study, backbone, head):
    data = data_module(study)
    images = next(iter(data.train_dataloader()))["images"]
    kept = {}
    states = {}
    for on in (False, True):
        options = {"finetune": True, "freeze_batch_norm": False, "gradient_checkpointing": on, "head": head}
        module = _with_live_blocks(DisagreementModule.from_study(data.study, backbone, pretrained=False, **options))
        network = module.encoder.tuned or module.encoder
        if head == "gsd":
            torch.nn.init.ones_(network.linear.weight)
        sizes = []
        with torch.autograd.graph.saved_tensors_hooks(lambda x, to=sizes: to.append(x.numel()) or x, lambda x: x):
            features = module.passes(network, images)
        features.mean().backward()
        kept[on] = sum(sizes)
        gradients = [weight.grad for weight in module.encoder.parameters() if weight.requires_grad]
        states[on] = gradients + [values for values in module.encoder.buffers() if values.is_floating_point()]
    torch.testing.assert_close(states[True], states[False], rtol=1e-4, atol=1e-4)
    assert kept[True] < 0.6 * kept[False]


def test_synchronised_batch_norm_keeps_fused_activations(study):
    """The conversion is the one that the Trainer would apply. The synchronising itself needs GPUs."""
    data = data_module(study)
    options = {"pretrained": False, "finetune": True, "freeze_batch_norm": False, "head": "classifier"}
    module = DisagreementModule.from_study(data.study, "test_efficientnet", **options).eval()
    images = torch.rand(2, 3, 48, 48)
    expected = module.encoder(images)
    by_torch = torch.nn.SyncBatchNorm.convert_sync_batchnorm(copy.deepcopy(module.encoder.backbone)).eval()
    assert not torch.allclose(by_torch.forward_features(images), module.encoder.backbone.forward_features(images))
    trainer = plain_trainer(strategy="ddp", devices=2, sync_batchnorm=True)
    module.trainer = trainer
    with pytest.raises(InputError, match="only on GPUs"):
        module.setup("validate")
    module.passes.synchronise = lambda *_: None
    module.setup("validate")
    converted = trainer.strategy._layer_sync.apply(module)
    assert any(isinstance(layer, timm.layers.SyncBatchNormAct) for layer in converted.modules())
    assert not any(isinstance(layer, torch.nn.BatchNorm2d) for layer in converted.encoder.backbone.blocks.modules())
    torch.testing.assert_close(converted.encoder(images), expected)
    reverted = trainer.strategy._layer_sync.revert(converted)
    assert not any(isinstance(layer, torch.nn.SyncBatchNorm) for layer in reverted.modules())
    torch.testing.assert_close(reverted.encoder(images), expected)


def test_a_backbone_of_one_size_gets_the_crop_that_predict_gives_it(study, tmp_path):
    data = data_module(study)
    folder = tmp_path / "backbone"
    folder.mkdir()
    config = {"architecture": "convit_tiny", "model_args": {"img_size": 32, "depth": 1, "local_up_to_layer": 1}}
    config["pretrained_cfg"] = {"input_size": [3, 32, 32], "fixed_input_size": True}
    (folder / "config.json").write_text(json.dumps(config))
    module = DisagreementModule.from_study(data.study, f"local-dir:{folder}", pretrained=False)
    trainer = plain_trainer(max_epochs=1)
    trainer.fit(module, data)
    table = dissensus.load(module.save(tmp_path / "model"), precision="fp32").predict(study / "images")
    assert module.spec.resize.square
    mos = torch.cat([batch["mos"] for batch in trainer.predict(module, data)])
    np.testing.assert_allclose(mos, table["mos"], atol=1e-3)
