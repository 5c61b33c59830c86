"""What the tests run on the stand-in for CUDA, each in a process of its own. `check` starts one."""

import json
import warnings
from pathlib import Path

import lightning
import numpy as np
import pandas as pd
import pytest
import torch

import dissensus
from dissensus.cli.main import main
from dissensus.fitting import link
from dissensus.inference.batch.job import Job
from dissensus.training.feature_cache import FeatureCache
from dissensus.training.runs.hardware import Hardware
from dissensus.workflows.config import settings_from
from dissensus.workflows.setup import choose_blueprint, load_study

import stand_in_cuda
from forked import Forked
from own_parts import BinomialHead, data_module, new_module, plain_trainer
from studies import overrides


def check(folder, scenario, *arguments):
    if stand_in_cuda.misfit():
        pytest.skip(stand_in_cuda.misfit())
    Forked(folder, _run, scenario, arguments).succeeds()


def _run(scenario, arguments):
    warnings.simplefilter("ignore")
    link._MAX_EPOCHS = 1  # under the stand-in each operator is slow, also on the CPU
    scenario(*arguments)


def _scores(model, study, **more):
    return dissensus.load(model, "cpu", "fp32", **more).predict(study / "images").select_dtypes("number")


def the_stand_in_raises_where_cuda_would():
    with stand_in_cuda.cuda() as card:
        ones = torch.ones(3, device="cuda")
        for mistake in (lambda: ones + torch.ones(3), lambda: torch.ones(3)[ones.long()], ones.numpy):
            with pytest.raises((RuntimeError, TypeError), match="cpu"):
                mistake()
        assert ((ones + torch.tensor(1.0)).sum().item(), ones.cpu().is_cpu) == (6, True)
        assert card.counts["syncs"] == 2


def command_equals_the_cpus(study, settings):
    settings = {"trainer__max_epochs": 1, "callbacks": "none", "cache": "cache", "data__batch_size": 32} | settings
    expected = _scores(dissensus.train(overrides(study, "cpu", **settings)), study)
    with stand_in_cuda.cuda() as card:
        torch.cuda.manual_seed(77)
        model = dissensus.train(overrides(study, "gpu", **settings | {"trainer": "gpu", "cache": "other"}))
    pd.testing.assert_frame_equal(_scores(model, study), expected, atol=2e-3)
    assert card.counts["kernels"] > 0
    assert card.fp32_precisions == {"ieee"}
    assert card.seed == 77


def evaluation_runs_in_mixed_precision(study, precision):
    settings = {
        "data__batch_size": 24,
        "model__finetune": "last",
        "trainer__max_epochs": 1,
        "trainer": "auto",
        "trainer__precision": "auto",
    }
    with stand_in_cuda.cuda(bf16=precision == "bf16-mixed"):
        model = dissensus.train(overrides(study, "train", **settings, cv__split="set"))
        metrics = dissensus.evaluate(overrides(study, "test", **settings, cv__split="set", trained=model))
    assert metrics["pooled"]["mos_srcc"] > 0.8
    assert dissensus.load(model, "cpu").config["provenance"]["rounded_to_bf16"] == (precision == "bf16-mixed")


class WeightedLoss(torch.nn.Module):
    """It holds a tensor, which Lightning moves to the card."""

    def __init__(self):
        super().__init__()
        self.register_buffer("weights", torch.tensor([1.0, 0.5]))

    def forward(self, outputs, targets):
        errors = torch.stack([outputs[name] - targets[name] for name in ("mos", "vos")], dim=1)
        return errors.square() @ self.weights


class Workers(lightning.Callback):
    def on_validation_start(self, trainer, module):
        self.count = max(trainer.val_dataloaders.num_workers, trainer.train_dataloader.num_workers)


def trainer_equals_the_cpus(study, of_data, of_module):
    own = {name: value for name, value in of_module.items() if name in ("head", "loss") and not isinstance(value, str)}

    def fitted(accelerator):
        data = data_module(study, batch_size=32, **of_data)
        module = new_module(data, **of_module)
        workers = Workers()
        trainer = plain_trainer(accelerator=accelerator, max_epochs=1, num_sanity_val_steps=0, callbacks=[workers])
        trainer.fit(module, data)
        assert (workers.count > 0) == (accelerator == "gpu")
        trainer.save_checkpoint("last.ckpt")
        loaded = type(module).load_from_checkpoint("last.ckpt", trainer.strategy.root_device, **own)
        assert loaded.device == trainer.strategy.root_device
        assert loaded(torch.rand(1, 3, 40, 40))["p_hvos"].device == loaded.device
        tested = trainer.test(loaded, data, verbose=False)[0]
        return tested, loaded.save(accelerator)

    expected, on_cpu = fitted("cpu")
    with stand_in_cuda.cuda() as card:
        torch.cuda.manual_seed(77)
        tested, on_gpu = fitted("gpu")
    assert tested == pytest.approx(expected, abs=2e-3, nan_ok=True)
    head = BinomialHead if "head" in own else None
    pd.testing.assert_frame_equal(_scores(on_gpu, study, head=head), _scores(on_cpu, study, head=head), atol=2e-3)
    assert card.seed == 77


def predict_syncs_once_a_batch(model):
    images = torch.rand(24, 3, 40, 40)
    known = {str(position): 3.0 for position in range(24)}
    with stand_in_cuda.cuda() as card:
        for options in ({}, {"group": "lab"}, {"mos": known}):
            kernels = {}
            for batch_size in (8, 24):
                predictor = dissensus.load(model, "cuda", "fp32", batch_size=batch_size)
                card.counts.clear()
                predictor.predict(images[:1])
                assert card.counts["syncs"] == 2  # the first call also checks the fused layers
                card.counts.clear()
                table = pd.DataFrame(predictor.stream(images, **options))
                assert card.counts["syncs"] == 24 // batch_size
                kernels[batch_size] = card.counts["kernels"]
            expected = dissensus.load(model, "cpu", "fp32").predict(images, **options)
            pd.testing.assert_frame_equal(table, expected, atol=1e-4)
            assert kernels[8] == 3 * kernels[24]


def a_callers_fp32_precision_is_overruled_and_kept(study, model, setting):
    def switches():
        backends = torch.backends
        return [each.fp32_precision for each in (backends, backends.cudnn.conv, backends.cuda.matmul)]

    torch.backends.fp32_precision = setting
    before = switches()
    images = torch.rand(2, 3, 40, 40)
    with stand_in_cuda.cuda() as card:
        dissensus.train(overrides(study, "out", trainer="gpu", model="classifier", trainer__max_epochs=1))
        for precision in ("fp32", "auto"):
            dissensus.load(model, "cuda", precision).predict(images)
        dissensus.load(model, "cuda")(images)
        assert card.fp32_precisions == {"ieee"}
        dissensus.load(model, "cuda", "tf32").predict(images)
        assert card.fp32_precisions == {"ieee", "tf32"}
    assert switches() == before
    torch.backends.fp32_precision = "none"
    assert switches()[2] == "none"  # it still follows its parent


def tf32_has_a_cache_of_its_own(study):
    def folder(**more):
        settings = settings_from(overrides(study, "out", **more))
        loaded = load_study(settings)
        blueprint = choose_blueprint(loaded, [], settings)
        return FeatureCache(Path(), loaded, blueprint, Hardware(settings.trainer).compute).files[0]

    with stand_in_cuda.cuda():
        assert folder() == folder(trainer="gpu") != folder(trainer="gpu", trainer__tf32=True)


def checkpointing_follows_the_cards_memory(study):
    passes = new_module(data_module(study), finetune=True).passes
    with stand_in_cuda.cuda() as card:
        batch = [torch.empty(3, 1000, 1000, device="cuda")] * 6  # ResNet-50 keeps 15 GB for these
        for memory, expected in ((16e9, True), (80e9, False)):
            card.memory = memory
            assert passes._uses_checkpointing(batch) == expected


def a_job_begun_in_int8_is_not_resumed_in_floats(settings, images):
    def predict(*flags):
        try:
            main(["predict", str(model), str(images), "--out", "out.csv", "--resume", *flags])
        except SystemExit as stop:
            return stop.code
        return 0

    def two_rows(job, positions, usual=Job.rows):
        for number, row in enumerate(usual(job, positions)):
            if number == 2:
                raise KeyboardInterrupt
            yield row

    with stand_in_cuda.cuda():
        model = dissensus.train(settings)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Job, "rows", two_rows)
            assert predict("--device", "cpu") == 130
        begun = Path("out.csv.unfinished").read_text()
        assert predict() == 2

        record = Path("out.csv.unfinished.json")
        of_version_1 = json.loads(record.read_text())["job"] | {"precision": "auto"}
        record.write_text(json.dumps({"format_version": 1, "job": of_version_1}))
        assert predict() == 2
        assert Path("out.csv.unfinished").read_text() == begun
        assert predict("--device", "cpu") == 0
    expected = dissensus.load(model, "cpu", "int8").predict(images)
    np.testing.assert_allclose(pd.read_csv("out.csv")["mos"], expected["mos"], atol=1e-4)
