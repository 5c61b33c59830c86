"""Run each recipe, precision and export on a CUDA card, and compare the results with the CPU's.

It needs no download and no data: the weights are random, and the study is simulated. Without a card it runs on the
tests' stand-in for CUDA, which finds tensors on the wrong device, and says nothing of speed or of a card's rounding.
"""

import argparse
import logging
import sys
import tempfile
import time
import traceback
import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch.export.passes import move_to_device_pass

import dissensus
from dissensus.text import markdown

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
import stand_in_cuda
from own_parts import plain_trainer
from studies import overrides, write_image_study

EPOCHS = 2
# For each recipe: its settings, and the keywords that mean the same to the data module and to the module.
RECIPES = {
    "frozen": ({}, {}, {}),
    "groups": ({"data.group": "panel"}, {"group": "panel"}, {}),
    "int8": ({"backbone.int8": True}, {}, {"int8": True}),
    "classifier": ({"model": "classifier", "model.lr": 0.05}, {}, {"head": "classifier", "lr": 0.05}),
    "last stage": ({"model.finetune": "last"}, {}, {"finetune": "last"}),
    "fine-tuned": (
        {"model.finetune": True, "trainer.gradient_checkpointing": True},
        {},
        {"finetune": True, "gradient_checkpointing": True},
    ),
    "recommended": (
        {"experiment": "finetune", "tuning.blocks": 2},
        {},
        {"finetune": True, "tuning": {"blocks": 2, "lora_rank": 8, "crop": 0.5, "anneal": True, "cache": True}},
    ),
    "vosnet": (
        {"experiment": "vosnet", "data.size": 48},
        {"size": 48, "square": True},
        {"head": "classifier", "finetune": True, "freeze_batch_norm": False},
    ),
}
TRAINING_PRECISIONS = {
    "32": {"trainer.precision": 32},
    "tf32": {"trainer.precision": 32, "trainer.tf32": True},
    "bf16-mixed": {"trainer.precision": "bf16-mixed"},
    "16-mixed": {"trainer.precision": "16-mixed"},
}
PREDICTION_PRECISIONS = ("fp32", "tf32", "bf16", "auto")
# The largest mean gap to the CPU: of the MOS in categories, or of a classifier's probability.
EXACT = 0.02
ROUNDED = 0.15


@dataclass(frozen=True)
class Size:
    """The networks and the images of a check."""

    backbone: str  # of the recipes
    int8_backbone: str
    timed: dict  # the settings of the model whose predictions are timed
    timed_images: tuple[int, ...]


ON_A_CARD = Size("resnet18", "resnet18", {"backbone": "resnet50", "backbone.views": ["dinov2"]}, (256, 3, 384, 512))
ON_THE_STAND_IN = Size("test_resnet", "resnet18", {"backbone.views": "[{name:test_vit,size:64}]"}, (32, 3, 48, 64))
COMPARED = 8  # of the timed images, on the CPU


class Bench:
    """The simulated study, and each way to train on it. Each gives the folder of a model."""

    def __init__(self, folder, size):
        self.folder = folder
        self.size = size
        self.study = write_image_study(folder / "study")

    def backbone(self, recipe):
        return self.size.int8_backbone if recipe == "int8" else self.size.backbone

    def train(self, **settings):
        """Each run has a cache of its own, so that it computes its features. Without callbacks, every epoch counts."""
        out = Path(tempfile.mkdtemp(dir=self.folder))
        usual = {"cache": out / "cache", "callbacks": "none", "trainer.max_epochs": EPOCHS}
        return dissensus.train(overrides(self.study, out, **usual | settings))

    def by_command(self, recipe, trainer, precision="32", **more):
        settings = {"backbone": self.backbone(recipe), "trainer": trainer} | TRAINING_PRECISIONS[precision]
        return self.train(**settings | RECIPES[recipe][0] | more)

    def by_trainer(self, recipe, accelerator):
        """Through a checkpoint that is loaded to the device, and then tested there."""
        _, of_data, of_module = RECIPES[recipe]
        data = dissensus.StudyDataModule(self.study / "ratings.csv", self.study / "images", **of_data)
        module = dissensus.DisagreementModule.from_study(
            data.study, self.backbone(recipe), pretrained=False, **of_module
        )
        trainer = plain_trainer(accelerator=accelerator, devices=1, max_epochs=EPOCHS)
        trainer.fit(module, data)
        out = Path(tempfile.mkdtemp(dir=self.folder))
        trainer.save_checkpoint(out / "last.ckpt")
        loaded = type(module).load_from_checkpoint(out / "last.ckpt", map_location=trainer.strategy.root_device)
        trainer.test(loaded, data, verbose=False)
        return loaded.save(out / "model")

    def scores(self, model):
        return main_output(dissensus.load(model, "cpu", "fp32").predict(self.study / "images"))


def main_output(outputs):
    return np.asarray(outputs["mos" if "mos" in outputs else "p_hvos"])


def gap(found, expected):
    return float(np.abs(found - expected).mean())


def timed(work, images):
    """The work's result, and the images a second."""
    start = time.perf_counter()
    result = work()
    return result, images / (time.perf_counter() - start)


def training_checks(bench, recipe):
    """For each check: its name, its precision, its limit, and a function that gives its gap and its speed."""

    def against(reference, train):
        model, speed = timed(train, len(list((bench.study / "images").iterdir())))
        return gap(bench.scores(model), reference), speed

    reference = bench.scores(bench.by_command(recipe, "cpu"))
    for precision in ["32"] if recipe == "int8" else TRAINING_PRECISIONS:  # int8's features come from the CPU
        check = partial(against, reference, partial(bench.by_command, recipe, "gpu", precision))
        yield f"train, {recipe}", precision, EXACT if precision == "32" else ROUNDED, check
    reference = bench.scores(bench.by_trainer(recipe, "cpu"))
    check = partial(against, reference, partial(bench.by_trainer, recipe, "gpu"))
    yield f"Trainer, {recipe}", "32", ROUNDED, check  # its epochs run in TF32 where PyTorch chooses that


def prediction_checks(bench):
    shape = bench.size.timed_images
    model = bench.train(trainer="gpu", **bench.size.timed, **{"data.size": max(shape[2:])})
    images = torch.rand(shape, generator=torch.Generator().manual_seed(0))
    reference = main_output(dissensus.load(model, "cpu", "fp32").predict(images[:COMPARED]))

    def predicted(precision):
        predictor = dissensus.load(model, "cuda", precision)
        predictor.predict(images[: len(images) // 4])  # the first batches are slow
        table, speed = timed(partial(predictor.predict, images), len(images))
        return gap(main_output(table)[:COMPARED], reference), speed

    for precision in PREDICTION_PRECISIONS:
        yield "predict", precision, EXACT if precision == "fp32" else ROUNDED, partial(predicted, precision)


def export_checks(bench, on_a_card):
    """A model that was trained on the card. On a real one, its exports run there too, as far as the runtime can."""
    import onnxruntime

    model = bench.by_command("frozen", "gpu", **{"data.size": 48, "data.square": True})
    images = torch.rand(32, 3, 48, 48, generator=torch.Generator().manual_seed(0))
    reference = main_output(dissensus.load(model, "cpu")(images))
    has_cuda = on_a_card and "CUDAExecutionProvider" in onnxruntime.get_available_providers()

    def as_onnx():
        dissensus.export(model, model / "model.onnx")
        provider = "CUDAExecutionProvider" if has_cuda else "CPUExecutionProvider"
        session = onnxruntime.InferenceSession(model / "model.onnx", providers=[provider])
        (mos,), speed = timed(partial(session.run, ["mos"], {"image": images.numpy()}), len(images))
        return gap(mos, reference), speed

    def as_program():
        dissensus.export(model, model / "model.pt2")
        device = "cuda" if on_a_card else "cpu"
        program = move_to_device_pass(torch.export.load(model / "model.pt2"), device).module()
        mos, speed = timed(lambda: program(images.to(device))["mos"].cpu().numpy(), len(images))
        return gap(mos, reference), speed

    yield f"export, ONNX, run on the {'card' if has_cuda else 'CPU'}", "fp32", ROUNDED, as_onnx
    yield f"export, torch, run on the {'card' if on_a_card else 'CPU'}", "fp32", ROUNDED, as_program


def row_of(name, precision, limit, check):
    """A check that raises is a row too, so that one fault does not hide the others."""
    print(f"{name}, {precision}", file=sys.stderr, flush=True)
    try:
        difference, speed = check()
    except Exception:
        traceback.print_exc()
        difference = speed = float("nan")
    verdict = "passed" if difference <= limit else "FAILED"
    cells = [name, precision, f"{difference:.4f}", limit, f"{speed:,.0f}", verdict]
    return dict(
        zip(["Check", "Precision", "Gap to the CPU", "Limit", "Images a second", "Verdict"], cells, strict=True)
    )


def run_checks(folder, on_a_card):
    bench = Bench(folder, ON_A_CARD if on_a_card else ON_THE_STAND_IN)
    with nullcontext() if on_a_card else stand_in_cuda.cuda():
        rows = [row_of(*check) for recipe in RECIPES for check in training_checks(bench, recipe)]
        rows += [row_of(*check) for check in prediction_checks(bench)]
        exports = list(export_checks(bench, on_a_card))
    return pd.DataFrame(rows + [row_of(*check) for check in exports])  # the stand-in cannot be traced


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    on_a_card = torch.cuda.is_available()
    if not on_a_card and stand_in_cuda.misfit():
        sys.exit(f"There is no CUDA card, and {stand_in_cuda.misfit()}.")
    with tempfile.TemporaryDirectory() as scratch:
        table = run_checks(Path(scratch), on_a_card)
    print(markdown(table))
    print("A gap is the mean difference in MOS, in categories, or for a classifier in p_hvos. The study is simulated.")
    print("A training's speed counts each of its tiny images once, over the whole run.")
    if on_a_card:
        print(f"This ran on {torch.cuda.get_device_name()}, with torch {torch.__version__}.")
    else:
        print("There is no CUDA card here. THIS RAN ON A STAND-IN that computes on the CPU, so no speed is a card's.")
    sys.exit(0 if table["Verdict"].eq("passed").all() else 1)
