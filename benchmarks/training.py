"""The time of five folds on LIVE, the memory of fine-tuning ResNet-50 on it, and the plain Trainer on OASIS."""

import json
import shutil
import tempfile
from pathlib import Path

import lightning
from lightning.pytorch.callbacks import EarlyStopping

import dissensus

from timing import DISSENSUS, arguments, process

METRICS = ("mos_srcc", "vos_srcc", "hvos_auc", "vos_excess_srcc")


class Show(lightning.Callback):
    def on_validation_end(self, trainer, module):
        if not trainer.sanity_checking:
            print(*(f"{name} {value:.3f}" for name, value in trainer.callback_metrics.items()), sep=" | ", flush=True)


def on_live(data, folder, command, *settings):
    live = data / "live-challenge"
    given = [f"data.ratings={live / 'scores.csv'}", f"data.images={live / 'images'}", f"cache={folder / 'cache'}"]
    given.append("backbone=resnet50")
    shutil.rmtree(folder / "out", ignore_errors=True)
    seconds, megabytes = process(*DISSENSUS, command, *given, f"out={folder / 'out'}", *settings)
    return f"{seconds:.0f} s, {megabytes / 1024:.1f} GB"


def live(data, folder):
    for cache in ("empty", "full"):
        print(f"Five folds, {cache} cache:", on_live(data, folder, "evaluate", "cv.folds=5"), flush=True)
    pooled = json.loads((folder / "out/metrics.json").read_text())["pooled"]
    print(*(f"{name} {pooled[name]:.3f}" for name in METRICS), sep=" | ")
    few_steps = ["model.finetune=true", "trainer.max_epochs=1", "+trainer.limit_train_batches=6"]
    for checkpointing in ("auto", "false"):
        figures = on_live(data, folder, "train", *few_steps, f"trainer.gradient_checkpointing={checkpointing}")
        print(f"Six steps of fine-tuning, gradient_checkpointing={checkpointing}:", figures, flush=True)


def oasis(data, folder):
    study = data / "oasis"
    options = {"stimuli": study / "stimuli.csv", "content": "theme", "size": 384, "batch_size": 16}
    images = dissensus.StudyDataModule(study / "ratings.csv", study / "images", **options)
    module = dissensus.DisagreementModule.from_study(images.study, backbone="resnet18")
    callbacks = [EarlyStopping("val/loss"), Show()]
    trainer = lightning.Trainer(max_epochs=5, callbacks=callbacks, default_root_dir=folder, enable_progress_bar=False)
    trainer.fit(module, images)
    trainer.test(module, images)
    model = module.save(folder / "model")
    process(*DISSENSUS, "predict", model, *images.study.images[:3], "--out", folder / "scores.csv")
    print((folder / "scores.csv").read_text())


given = arguments(__doc__, only="live or oasis")
with tempfile.TemporaryDirectory() as scratch:
    for part in (live, oasis):
        if given.only in (None, part.__name__):
            part(given.data, Path(scratch))
