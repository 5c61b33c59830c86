"""Predictions for many images, streamed to a file."""

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dissensus.errors import InputError
from dissensus.files import atomic, escape, plain
from dissensus.progress import progress

Row = dict[str, Any]
_JSON_LINES = (".jsonl", ".ndjson")


@dataclass
class Written:
    rows: int = 0
    failed: int = 0
    first_error: str = ""


def check_output(out: Path) -> None:
    if out.suffix.lower() not in (".csv", *_JSON_LINES) or out.is_dir():
        raise InputError(f"Predictions are written as CSV or JSON Lines, so {out} must be a .csv or .jsonl file.")


def write_rows(out: Path, columns: Sequence[str], rows: Iterable[Row], total: int, error: str = "error") -> Written:
    """The file appears once it is complete."""
    written = Written()

    def counted() -> Iterator[Row]:
        for row in progress(rows, "Predicting", total):
            written.rows += 1
            written.failed += bool(row[error])
            written.first_error = written.first_error or row[error]
            yield row

    with atomic(out) as scratch, scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        if out.suffix.lower() in _JSON_LINES:
            file.writelines(json.dumps(plain({name: row.get(name) for name in columns})) + "\n" for row in counted())
        else:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(escape, columns))
            for row in counted():
                writer.writerow(escape(cell) if isinstance(cell := row.get(name), str) else cell for name in columns)
    return written
