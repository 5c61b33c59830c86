"""What the samples in compat/version_1 were made from: a simulated study, and a tiny random backbone.

Commit 77caaa0 wrote them, by running this file with its source on the path. Never write them again: write a migration.
It wrote `frozen/` and `model.onnx` with the argument `more`, `targets/` with `targets`,
and `screened/` with `screened`.
"""

import contextlib
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image
from timm.models import BasicBlock, ResNet, build_model_with_cfg, register_model

SAMPLES = Path(__file__).parents[1] / "compat" / "version_1"
IMAGES = 36
SETTINGS = {
    "data.ratings": "ratings.csv",
    "data.images": "images",
    "backbone": "sample_resnet",
    "backbone.weights": "random.safetensors",
    "trainer": "cpu",
    "trainer.precision": 32,
    "cv.folds": 3,
    "cv.resamples": 20,
    "cache": "cache",
}
BY_EPOCHS = {"trainer.max_epochs": 4, "data.batch_size": 6, "model.flip": False, "model.patience": 3}
FINE_TUNE = SETTINGS | BY_EPOCHS | {"model.finetune": True, "model.lr": 0.001, "out": "fine-tune"}
SCREENED = SETTINGS | {"data.ratings": "narrow.csv", "data.screen": True, "out": "screened"}
CLASSIFIER = SETTINGS | BY_EPOCHS | {"model": "classifier", "model.lr": 0.05, "out": "classifier"}


@register_model
def sample_resnet(pretrained=False, **arguments):
    shape = {"block": BasicBlock, "layers": (1, 1, 1, 1), "channels": (8, 8, 8, 8)}
    return build_model_with_cfg(ResNet, "resnet18", False, stem_type="deep", stem_width=8, **shape, **arguments)


def write_study(folder):
    """The same bytes under any version of NumPy and Pillow, since an unfinished run holds their hash."""
    random = np.random.RandomState(0)
    (folder / "images").mkdir()
    quality = random.uniform(1.5, 4.5, IMAGES)
    disputed = np.arange(IMAGES) % 4 == 0
    for index in range(IMAGES):
        colour = (170, 90, 90) if disputed[index] else (110, 120, 130)
        pixels = random.normal(colour, 14 * (4.8 - quality[index]), (32, 40, 3))
        Image.fromarray(pixels.clip(0, 255).astype(np.uint8)).save(folder / "images" / f"{index:02}.ppm")
    latent = quality[:, None] + 1.2 * disputed[:, None] * np.resize([-1, 1], 16) + random.normal(0, 0.4, (IMAGES, 16))
    votes = pd.DataFrame(latent.round().clip(1, 5).astype(int)).add_prefix("user")
    votes.rename(lambda index: f"{index:02}.ppm").to_csv(folder / "ratings.csv", index_label="image")


def _write_samples():
    """In the working folder. Only the source of 77caaa0 has `Learner`."""
    import torch
    from dissensus.training.learner import Learner
    from safetensors.torch import save_file

    import dissensus

    write_study(Path())
    torch.manual_seed(0)
    backbone = sample_resnet(num_classes=0)
    backbone.init_weights(zero_init_last=False)
    save_file(backbone.state_dict(), "random.safetensors")

    dissensus.evaluate(SETTINGS | {"out": "evaluation"})
    dissensus.train(SETTINGS | {"out": "trained"})
    dissensus.load("trained", precision="fp32").predict("images").to_csv("trained/scores.csv", index=False)
    dissensus.evaluate(FINE_TUNE | {"out": "fine-tune-unbroken"})
    dissensus.train(CLASSIFIER | {"out": "classifier-unbroken"})
    dissensus.load("classifier-unbroken", precision="fp32").predict("images").to_csv("classifier.csv", index=False)

    step = Learner.training_step

    def killed_in_third_epoch(self, batch, index):
        if self.epochs == 2 and Path(self.trainer.checkpoint_callback.filename).name != "fold0":
            raise ZeroDivisionError
        return step(self, batch, index)

    Learner.training_step = killed_in_third_epoch
    for command, settings in ((dissensus.evaluate, FINE_TUNE), (dissensus.train, CLASSIFIER)):
        with contextlib.suppress(ZeroDivisionError):
            command(settings)

    ignored = shutil.ignore_patterns("logs", "report.html")
    for folder in ("evaluation", "trained", "fine-tune", "classifier"):
        shutil.copytree(folder, SAMPLES / folder, ignore=ignored)
    shutil.copy("fine-tune-unbroken/predictions.csv", SAMPLES / "fine-tune.csv")
    curves = json.loads(Path("fine-tune-unbroken/metrics.json").read_text())["curves"]
    (SAMPLES / "fine-tune-curves.json").write_text(json.dumps(curves))
    shutil.copy("classifier.csv", SAMPLES)
    shutil.copy("random.safetensors", SAMPLES)


def _write_more_samples():
    """An evaluation of the frozen model that has finished one fold, and an export."""
    import dissensus

    write_study(Path())
    shutil.copy(SAMPLES / "random.safetensors", ".")
    dissensus.evaluate(SETTINGS | {"out": "frozen", "cv.fold": 0})
    shutil.copytree("frozen", SAMPLES / "frozen", ignore=shutil.ignore_patterns("logs"))
    dissensus.export(SAMPLES / "trained", SAMPLES / "model.onnx")


def analyze_study(out):
    """With every section of version 1 but MCMC, on what `write_study` left in the working folder."""
    import dissensus

    votes = pd.read_csv("ratings.csv").melt("image", var_name="rater", value_name="score")
    votes["lab"] = np.where(votes["rater"].str[4:].astype(int) < 8, "north", "south")
    stimuli = pd.DataFrame({"image": votes["image"].unique(), "level": np.arange(IMAGES) % 4})
    dissensus.analyze(votes, out, stimuli=stimuli, group="lab", gof=True, mixed=True)


def _write_target_samples():
    write_study(Path())
    analyze_study("targets")
    shutil.copytree("targets", SAMPLES / "targets", ignore=shutil.ignore_patterns("report.html"))


def add_narrow_rater():
    """One who saw only the twelve images nearest to the middle, and whom version 1 flags."""
    votes = pd.read_csv("ratings.csv", index_col="image")
    middle = (votes.mean(axis=1) - 3).abs().sort_values(kind="stable").index[:12]
    votes.assign(user16=pd.Series(np.resize([2, 3, 3], 12), middle)).to_csv("narrow.csv")


def _write_screened_sample():
    import dissensus

    write_study(Path())
    add_narrow_rater()
    shutil.copy(SAMPLES / "random.safetensors", ".")
    dissensus.evaluate(SCREENED | {"cv.fold": 0})
    shutil.copytree("screened", SAMPLES / "screened", ignore=shutil.ignore_patterns("logs"))


if __name__ == "__main__":
    writers = {
        "": _write_samples,
        "more": _write_more_samples,
        "targets": _write_target_samples,
        "screened": _write_screened_sample,
    }
    writers["".join(sys.argv[1:])]()
