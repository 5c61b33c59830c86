"""What the samples in compat/version_2 were made from: the study and the backbone of version 1's samples.

Commit 2bffb85 wrote them, by running this file in an empty folder with its source on the path, where `Job` lay in
`inference.job`.
Never write them again: write a migration.
"""

import contextlib
import json
import shutil
from pathlib import Path
from unittest.mock import patch

import lightning
import numpy as np
import pandas as pd
import torch

import dissensus
from dissensus.cli.main import main

import format_samples
from format_samples import CLASSIFIER, FINE_TUNE, SETTINGS, write_study

SAMPLES = format_samples.SAMPLES.with_name("version_2")
TWO_VIEWS = SETTINGS | {"backbone.views": "[{name:sample_resnet,size:32,weights:random.safetensors}]"}
GROUPS = SETTINGS | {"data.ratings": "labs.csv", "data.group": "lab"}
FURTHER = FINE_TUNE | {"backbone.weights": None, "trained": "two-views", "out": "further"}
MODULES = {"frozen": {}, "tuned": {"finetune": "last", "lr": 1e-3}, "classifier": {"head": "classifier", "lr": 0.05}}
PREDICT = ["predict", "two-views", "images", "--device", "cpu"]
READY_MADE = ("in-the-wild", "in-the-wild-fast")


def write_inputs(folder):
    write_study(folder)
    shutil.copy(format_samples.SAMPLES / "random.safetensors", folder)
    votes = pd.read_csv(folder / "ratings.csv").melt("image", var_name="rater", value_name="score")
    votes["lab"] = np.where(votes["rater"].str[4:].astype(int) < 8, "north", "south")
    votes.to_csv(folder / "labs.csv", index=False)


def data_module():
    return dissensus.StudyDataModule("ratings.csv", "images", batch_size=6, flip=False, folds=3)


def new_module(data, name):
    return dissensus.DisagreementModule.from_study(
        data.study, "sample_resnet", weights="random.safetensors", **MODULES[name]
    )


def trainer(epochs):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    return lightning.Trainer(max_epochs=epochs, accelerator="cpu", enable_model_summary=False, **quiet)


def module_table(module):
    batches = trainer(1).predict(module, data_module())
    names = [name for name, values in batches[0].items() if values.ndim == 1]
    return pd.DataFrame({name: torch.cat([batch[name] for batch in batches]) for name in names})


def generated_photo():
    from skimage import data

    return data.astronaut()[::4, ::4]


def _keep(*names):
    for name in names:
        if Path(name).is_dir():
            shutil.copytree(name, SAMPLES / name, ignore=shutil.ignore_patterns("logs", "running"))
        else:
            shutil.copy(name, SAMPLES)


def _write_scores(model, file, **options):
    dissensus.load(model, precision="fp32").predict("images", **options).to_csv(file, index=False)


def _write_models():
    for name, settings in {"two-views": TWO_VIEWS, "groups": GROUPS, "classifier-unbroken": CLASSIFIER}.items():
        dissensus.train(settings | {"out": name})
        _write_scores(name, f"{name}.csv")
        _keep(name, f"{name}.csv")
    _write_scores("groups", "south.csv", group="south")
    _write_scores("two-views", "known-mos.csv", mos={f"{index:02}.ppm": 3.0 for index in range(36)})
    dissensus.export("two-views", "model.onnx")
    shutil.make_archive("features", "zip", "cache", "features")
    rows = [dissensus.load(name, precision="fp32").predict(generated_photo()) for name in READY_MADE]
    pd.concat(rows).to_csv("ready-made.csv", index=False)
    _keep("south.csv", "known-mos.csv", "model.onnx", "features.zip", "ready-made.csv")


def _write_unfinished_runs():
    for name, settings in {"fine-tune": FINE_TUNE, "frozen": TWO_VIEWS}.items():
        curves = dissensus.evaluate(settings | {"out": "unbroken", "overwrite": True})["curves"]
        shutil.copy("unbroken/predictions.csv", SAMPLES / f"{name}.csv")
        (SAMPLES / f"{name}-curves.json").write_text(json.dumps(curves))
    _write_scores(dissensus.train(FURTHER | {"out": "further-unbroken"}), "further.csv")
    dissensus.evaluate(TWO_VIEWS | {"out": "frozen", "cv.fold": 0})
    dissensus.evaluate(FINE_TUNE | {"cv.fold": 0})

    step = dissensus.DisagreementModule.training_step

    def killed_in_third_epoch(self, *arguments):
        if self.current_epoch == 2:
            raise ZeroDivisionError
        return step(self, *arguments)

    killed = [(dissensus.evaluate, FINE_TUNE), (dissensus.train, CLASSIFIER), (dissensus.train, FURTHER)]
    with patch.object(dissensus.DisagreementModule, "training_step", killed_in_third_epoch):
        for command, settings in killed:
            with contextlib.suppress(ZeroDivisionError):
                command(settings)
    _keep("frozen", "fine-tune", "classifier", "further", "further.csv")


def _write_checkpoints():
    (SAMPLES / "checkpoints").mkdir()
    for name in MODULES:
        data = data_module()
        module = new_module(data, name)
        fit = trainer(2)
        fit.fit(module, data)
        fit.save_checkpoint(SAMPLES / "checkpoints" / f"{name}.ckpt")
        module_table(module).to_csv(SAMPLES / "checkpoints" / f"{name}.csv", index=False)
        unbroken = new_module(data, name)
        trainer(3).fit(unbroken, data_module())
        module_table(unbroken).to_csv(SAMPLES / "checkpoints" / f"{name}-3-epochs.csv", index=False)


def _write_unfinished_predictions():
    from dissensus.inference.batch.job import Job

    usual = Job.rows

    def stopped(job, positions):
        for number, row in enumerate(usual(job, positions)):
            if number == 5:
                raise ZeroDivisionError
            yield row

    with patch.object(Job, "rows", stopped), contextlib.suppress(ZeroDivisionError, SystemExit):
        main([*PREDICT, "--out", "stopped.csv"])
    _keep("stopped.csv.unfinished", "stopped.csv.unfinished.json")


def _write_plan():
    dissensus.plan("ratings.csv", "plan")
    Path("plan/plan.png").unlink()
    _keep("plan")


if __name__ == "__main__":
    SAMPLES.mkdir()
    write_inputs(Path())
    _write_models()
    _write_unfinished_runs()
    _write_checkpoints()
    _write_unfinished_predictions()
    _write_plan()
