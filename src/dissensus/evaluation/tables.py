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


@dataclass(frozen=True)
class Evaluation:
    """metrics.json, predictions.csv and targets.csv."""

    metrics: dict[str, Any]
    predictions: pd.DataFrame
    targets: pd.DataFrame

    @classmethod
    def read(cls, folder: Path) -> "Evaluation":
        if not (folder / "metrics.json").is_file():
            raise InputError(f"{folder} holds no metrics.json, so it is not a finished run of evaluate.")
        check_version(folder, metrics := read_json(folder / "metrics.json"), FORMAT_VERSION)
        return cls(
            metrics, *(read_csv(folder / name, ["stimulus", "image"]) for name in ("predictions.csv", "targets.csv"))
        )

    def repeats(self) -> list[Predictions]:
        """Each in the order of `targets`."""
        found = []
        for table in np.split(np.arange(len(self.predictions)), len(self.predictions) // len(self.targets)):
            rows = self.predictions.iloc[table]
            arrays = {str(name): values.to_numpy() for name, values in rows.select_dtypes("number").items()}
            found.append(arrays | ({"probs": rows.filter(regex=r"^p\d+$").to_numpy()} if "p1" in rows else {}))
        return found

    def observed(self) -> Targets:
        counts = self.targets.filter(regex=r"^n\d+$").to_numpy() if "n1" in self.targets else None
        return Targets(**{name: self.targets[name].to_numpy(dtype=float) for name in _TARGETS}, counts=counts)

    @property
    def content(self) -> IntArray:
        return np.asarray(self.targets["content"])


def prediction_table(study: Study, folds: list[Fold]) -> pd.DataFrame:
    rows, repeats = tested_rows(folds), joined(folds, MODEL)
    names = [str(study.images[row]) for row in rows]
    tables = [
        pd.DataFrame(
            {"stimulus": study.stimuli[rows], "fold": predicted["fold"], "image": names, **as_columns(predicted)}
        )
        for predicted in repeats
    ]
    table = pd.concat(tables, ignore_index=True)
    if OBSERVED_EXCESS in repeats[0]:
        table[OBSERVED_EXCESS] = np.concatenate([predicted[OBSERVED_EXCESS] for predicted in repeats])
    return table.assign(repeat=np.repeat(np.arange(len(tables)), len(rows))) if len(tables) > 1 else table


def target_table(study: Study, folds: list[Fold]) -> pd.DataFrame:
    rows = tested_rows(folds)
    targets = study.targets.take(rows)
    columns = {name: getattr(targets, name) for name in _TARGETS} | {"hvos": pd.array(targets.hvos, "Int64")}
    if targets.counts is not None:
        columns |= {f"n{level}": votes for level, votes in enumerate(targets.counts.T, 1)}
    return pd.DataFrame({"stimulus": study.stimuli[rows], "content": study.content[rows], **columns})
