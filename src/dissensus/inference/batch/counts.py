"""What a finished file of predictions holds, counted from the file itself."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from dissensus.errors import InputError
from dissensus.inference.batch.row_format import Row, RowFormat


@dataclass(frozen=True)
class Written:
    """How many rows a file has, and how many of them failed or are flagged as unfamiliar."""

    rows: int
    failed: int
    first_error: str
    unfamiliar: int


def model_rows(path: Path, row_format: RowFormat) -> Iterator[tuple[int, Row]]:
    """Where each row starts, and the model's cells in it, by the model's names for them."""
    for number, stored in enumerate(row_format.read(path), 1):
        if stored.row is None:
            raise InputError(f"{path}: row {number:,} is damaged. Pass --overwrite without --resume to write it anew.")
        cells = {name: stored.row[column] for name, column in row_format.model_columns.items()}
        yield stored.start, cells


def count_written(path: Path, row_format: RowFormat) -> Written:
    """Count a file's rows. Those of an earlier run that was resumed count too."""
    rows = 0
    failed = 0
    first_error = ""
    unfamiliar = 0
    for _, row in model_rows(path, row_format):
        rows += 1
        if row["error"]:
            failed += 1
            first_error = first_error or row["error"]
        if row.get("unfamiliar") in (1, "1"):
            unfamiliar += 1
    return Written(rows, failed, first_error, unfamiliar)
