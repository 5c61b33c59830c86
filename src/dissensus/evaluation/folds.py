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
    """The results of one fold. They are saved at once, so that a killed evaluation loses only the running fold."""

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
        """Write one .npz file: an array `PREDICTOR.OUTPUT` for each prediction, the rows, and the rest as JSON."""
        arrays = {}
        for predictor, predicted in self.predictions.items():
            for name, values in predicted.items():
                arrays[f"{predictor}.{name}"] = values
        arrays["rows"] = self.rows

        facts = {name: getattr(self, name) for name in _FACTS}
        arrays["facts"] = np.array(json.dumps({"format_version": FORMAT_VERSION, **facts}))
        with atomic(path) as scratch:
            np.savez(scratch, **arrays)  # type: ignore[arg-type]

    @classmethod
    def load(cls, path: Path) -> "Fold":
        """Read what `save` wrote, in this release or an earlier one."""
        try:
            with np.load(path) as file:
                arrays = dict(file)
        except (ValueError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is damaged. Delete it, and that fold is run again.") from error
        facts = json.loads(str(arrays.pop("facts")))
        rows = arrays.pop("rows")
        check_version(path, facts, FORMAT_VERSION)

        predictions: dict[str, Predictions] = {}
        for key, values in arrays.items():
            predictor, name = key.split(".")
            predictions.setdefault(predictor, {})[name] = values
        known_facts = {name: facts[name] for name in _FACTS if name in facts}
        return cls(rows=rows, predictions=predictions, **known_facts)


def take(predicted: Predictions, rows: np.ndarray) -> Predictions:
    """The predictions for some of the images."""
    return {name: values[rows] for name, values in predicted.items()}


def joined(folds: list[Fold], predictor: str) -> list[Predictions]:
    """For each repeat, one predictor's out-of-fold predictions in the order of the images, with their `fold`."""
    # A fold that an earlier release wrote holds fewer outputs.
    names_by_fold = [set(fold.predictions[predictor]) for fold in folds]
    names = set.intersection(*names_by_fold)

    repeats = []
    for repeat in sorted({fold.repeat for fold in folds}):
        of_repeat = [fold for fold in folds if fold.repeat == repeat]
        repeats.append(_in_image_order(of_repeat, predictor, names))
    return repeats


def _in_image_order(folds: list[Fold], predictor: str, names: set[str]) -> Predictions:
    stacked = {}
    for name in names:
        stacked[name] = np.concatenate([fold.predictions[predictor][name] for fold in folds])
    numbers = [np.full(len(fold.rows), fold.number) for fold in folds]
    stacked["fold"] = np.concatenate(numbers)

    rows = np.concatenate([fold.rows for fold in folds])
    return take(stacked, np.argsort(rows))


def tested_rows(folds: list[Fold]) -> IntArray:
    """The rows of the study that any fold tests, in ascending order."""
    return np.unique(np.concatenate([fold.rows for fold in folds]))
