"""A finished evaluation's predictions.csv and targets.csv, and the way back from them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dissensus.arrays import IntArray
from dissensus.data.study import Study, Targets
from dissensus.errors import InputError
from dissensus.evaluation.baselines import MODEL
from dissensus.evaluation.folds import Fold, joined, tested_rows
from dissensus.evaluation.metrics import OBSERVED_EXCESS, Predictions
from dissensus.evaluation.results import FORMAT_VERSION
from dissensus.files import check_version, read_csv, read_json
from dissensus.models.columns import as_columns

_TARGETS = ("mos", "sd", "vos", "hvos", "psi", "rho")
_TEXT_COLUMNS = ["stimulus", "image"]  # a name such as 007 must not be read as a number


@dataclass(frozen=True)
class Evaluation:
    """What metrics.json, predictions.csv and targets.csv hold."""

    metrics: dict[str, Any]
    predictions: pd.DataFrame
    targets: pd.DataFrame

    @classmethod
    def read(cls, folder: Path) -> "Evaluation":
        """Read a folder that `evaluate` wrote."""
        metrics_file = folder / "metrics.json"
        if not metrics_file.is_file():
            raise InputError(f"{folder} holds no metrics.json, so it is not a finished run of evaluate.")
        metrics = read_json(metrics_file)
        check_version(folder, metrics, FORMAT_VERSION)
        predictions = read_csv(folder / "predictions.csv", _TEXT_COLUMNS)
        targets = read_csv(folder / "targets.csv", _TEXT_COLUMNS)
        return cls(metrics, predictions, targets)

    def repeats(self) -> list[Predictions]:
        """The predictions of each repeat of the cross-validation, in the order of `targets`."""
        count = len(self.predictions) // len(self.targets)
        positions = np.split(np.arange(len(self.predictions)), count)
        return [_as_predictions(self.predictions.iloc[rows]) for rows in positions]

    def observed(self) -> Targets:
        """The table of targets, in the form that the metrics take."""
        columns = {name: self.targets[name].to_numpy(dtype=float) for name in _TARGETS}
        counts = None
        if "n1" in self.targets:
            counts = self.targets.filter(regex=r"^n\d+$").to_numpy()
        return Targets(**columns, counts=counts)

    @property
    def content(self) -> IntArray:
        """Each tested image's content."""
        return np.asarray(self.targets["content"])


def _as_predictions(table: pd.DataFrame) -> Predictions:
    numbers = table.select_dtypes("number")
    predictions = {str(name): values.to_numpy() for name, values in numbers.items()}
    if "p1" in table:
        predictions["probs"] = table.filter(regex=r"^p\d+$").to_numpy()
    return predictions


def prediction_table(study: Study, folds: list[Fold]) -> pd.DataFrame:
    """predictions.csv: the model's out-of-fold predictions, one repeat after the other."""
    rows = tested_rows(folds)
    repeats = joined(folds, MODEL)
    images = [str(study.images[row]) for row in rows]

    tables = []
    for predicted in repeats:
        labels = {"stimulus": study.stimuli[rows], "fold": predicted["fold"], "image": images}
        tables.append(pd.DataFrame(labels | as_columns(predicted)))
    table = pd.concat(tables, ignore_index=True)

    if OBSERVED_EXCESS in repeats[0]:
        table[OBSERVED_EXCESS] = np.concatenate([predicted[OBSERVED_EXCESS] for predicted in repeats])
    if len(repeats) > 1:
        table["repeat"] = np.repeat(np.arange(len(repeats)), len(rows))
    return table


def target_table(study: Study, folds: list[Fold]) -> pd.DataFrame:
    """targets.csv: what was observed for each tested image."""
    rows = tested_rows(folds)
    targets = study.targets.take(rows)
    columns: dict[str, Any] = {"stimulus": study.stimuli[rows], "content": study.content[rows]}
    for name in _TARGETS:
        columns[name] = getattr(targets, name)
    columns["hvos"] = pd.array(targets.hvos, "Int64")  # whole numbers, or blank
    if targets.counts is not None:
        for level, counts in enumerate(targets.counts.T, 1):
            columns[f"n{level}"] = counts
    return pd.DataFrame(columns)
