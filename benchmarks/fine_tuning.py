"""Fine-tuning against the frozen fit, on the same five folds. Two cores demand ResNet-18 on small images."""

import tempfile
from pathlib import Path

import dissensus

from published import five_folds
from timing import arguments

SMALL = {"backbone": "resnet18", "data.size": 160, "data.square": True}
METRICS = ["mos_srcc", "vos_srcc", "hvos_auc", "mos_coverage"]

given = arguments(__doc__, study="live (default) or oasis", lr="default: 1e-4", epochs="default: 4")
settings = five_folds(given.data, given.study or "live") | SMALL
tuning = {"model.finetune": True, "model.lr": float(given.lr or 1e-4), "trainer.max_epochs": int(given.epochs or 4)}
with tempfile.TemporaryDirectory() as scratch:
    frozen = Path(scratch, "frozen")
    tuned = Path(scratch, "tuned")
    dissensus.evaluate(settings | {"out": frozen})
    for curve in dissensus.evaluate(settings | tuning | {"out": tuned})["curves"]:
        print("validation loss by epoch:", *(f"{point['validation_loss']:.3f}" for point in curve))
    comparison = dissensus.compare([frozen, tuned])
print(comparison.table[METRICS].round(3))
print(comparison.differences.set_index("metric").loc[METRICS, ["difference", "low", "high"]].round(3))
