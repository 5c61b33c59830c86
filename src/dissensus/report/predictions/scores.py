"""A finished file of predictions, reduced to what its report needs: a few numbers an image."""

from array import array
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray
from dissensus.errors import InputError
from dissensus.inference.batch.counts import model_rows
from dissensus.inference.batch.row_format import Row, RowFormat

_NUMBERS = ("mos", "sd", "vos", "p_hvos", "hvos", "unfamiliar")
_MAX_ERRORS_KEPT = 10


@dataclass(frozen=True)
class Scores:
    """The numbers of a file of predictions. Names and other cells stay in the file until `row` fetches them.

    Attributes:
        path: The file.
        row_format: How its rows are written.
        table: Each scored image once, with those of `_NUMBERS` that the model gives. The index is the byte at which
            the image's row starts in the file.
        failed: The number of rows with an error.
        first_errors: The first few of those errors.
    """

    path: Path
    row_format: RowFormat
    table: pd.DataFrame
    failed: int
    first_errors: list[str]

    @classmethod
    def read(cls, path: Path, row_format: RowFormat) -> "Scores":
        """Read the file row by row, so that it need not fit in memory."""
        numbers = {name: array("d") for name in _NUMBERS if name in row_format.model_columns}
        starts = array("q")
        name_hashes = array("q")  # the names themselves would take ten times the memory
        failed = 0
        first_errors: list[str] = []
        for start, row in model_rows(path, row_format):
            if row["error"]:
                failed += 1
                if len(first_errors) < _MAX_ERRORS_KEPT:
                    first_errors.append(row["error"])
            else:
                name_hashes.append(hash(row["image"]))
                starts.append(start)
                for name, values in numbers.items():
                    values.append(as_number(row[name], path))

        columns = {name: np.asarray(values) for name, values in numbers.items()}
        table = pd.DataFrame(columns, index=np.asarray(starts), copy=False)
        repeated = pd.Index(np.asarray(name_hashes)).duplicated()
        return cls(path, row_format, table[~repeated], failed, first_errors)

    def flagged(self, column: str) -> BoolArray:
        """Tell for each image whether a column of 0 and 1 is set. If the model lacks the column, it never is."""
        if column not in self.table:
            return np.zeros(len(self.table), bool)
        return (self.table[column] == 1).to_numpy()

    def row(self, start: int) -> Row:
        """Fetch all of the model's cells for the image whose index in `table` is `start`."""
        with self.path.open("rb") as file:
            row = self.row_format.read_at(file, start).row or {}
        return {name: row[column] for name, column in self.row_format.model_columns.items()}


def as_number(cell: Any, path: Path) -> float:
    """Convert a cell of the file at `path`. An empty one becomes NaN."""
    if cell in (None, ""):
        return np.nan
    try:
        return float(cell)
    except (TypeError, ValueError):
        raise InputError(
            f"{path} has '{cell}' in place of a number. Pass --overwrite without --resume to write it anew."
        ) from None
