"""One fold's predictions, and those of many folds joined."""

import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dissensus.arrays import IntArray
from dissensus.errors import InputError
from dissensus.evaluation.metrics import Predictions
from dissensus.files import atomic, check_version

FORMAT_VERSION = 2
_FACTS = ("repeat", "number", "curve", "warnings", "validation", "hardware", "run")  # version 1 has the first four


@dataclass(frozen=True)
class Fold:
    repeat: int
    number: int
    rows: IntArray  # the test images
    predictions: dict[str, Predictions]  # the model's and the baselines'
    curve: list[dict[str, float]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    validation: dict[str, float] = field(default_factory=dict)  # the model's metrics on its validation images
    hardware: str | None = None
    run: str | None = None  # the stamp of the settings that made it

    def save(self, path: Path) -> None:
        facts = {name: getattr(self, name) for name in _FACTS}
        arrays = {f"{who}.{name}": values for who, found in self.predictions.items() for name, values in found.items()}
        arrays |= {"rows": self.rows, "facts": np.array(json.dumps({"format_version": FORMAT_VERSION, **facts}))}
        with atomic(path) as scratch:
            np.savez(scratch, **arrays)  # type: ignore[arg-type]

    @classmethod
    def load(cls, path: Path) -> "Fold":
        try:
            with np.load(path) as file:
                arrays = dict(file)
        except (ValueError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is damaged. Delete it, and that fold is run again.") from error
        facts, rows = json.loads(str(arrays.pop("facts"))), arrays.pop("rows")
        check_version(path, facts, FORMAT_VERSION)
        predictions: dict[str, Predictions] = {}
        for key, values in arrays.items():
            who, name = key.split(".")
            predictions.setdefault(who, {})[name] = values
        return cls(rows=rows, predictions=predictions, **{name: facts[name] for name in _FACTS if name in facts})


def take(predicted: Predictions, rows: np.ndarray) -> Predictions:
    return {name: values[rows] for name, values in predicted.items()}


def joined(folds: list[Fold], who: str) -> list[Predictions]:
    """For each repeat, one predictor's out-of-fold predictions in the order of the images, with their `fold`."""
    repeats = []
    shared = set.intersection(*(set(fold.predictions[who]) for fold in folds))  # an earlier release's folds hold less
    for repeat in sorted({fold.repeat for fold in folds}):
        own = [fold for fold in folds if fold.repeat == repeat]
        parts = [fold.predictions[who] | {"fold": np.full(len(fold.rows), fold.number)} for fold in own]
        order = np.argsort(np.concatenate([fold.rows for fold in own]))
        repeats.append({name: np.concatenate([part[name] for part in parts])[order] for name in (*shared, "fold")})
    return repeats


def tested_rows(folds: list[Fold]) -> IntArray:
    return np.unique(np.concatenate([fold.rows for fold in folds]))
