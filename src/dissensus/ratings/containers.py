"""Open any supported container, by its content rather than its extension."""

import re
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from dissensus.errors import InputError
from dissensus.files import StrPath
from dissensus.ratings import limits
from dissensus.ratings.grid import Grid, check_shape, grid_from_frame
from dissensus.ratings.python_literals import read_assignments
from dissensus.ratings.structured import grid_from_document, grid_from_json
from dissensus.ratings.text import decode, grid_from_text
from dissensus.ratings.value import Reading
from dissensus.ratings.workbook import Sheets, chosen_sheet, library_errors, xls_sheets, xlsx_sheets

Source: TypeAlias = StrPath | pd.DataFrame


def open_sheets(source: Source, reading: Reading, sheet: str | None = None, encoding: str | None = None) -> Sheets:
    """The source's sheets, each loaded on demand. All but workbooks have one."""
    if isinstance(source, pd.DataFrame):
        return {"": lambda: grid_from_frame("DataFrame", source)}
    path = Path(source).expanduser()
    if not path.is_file():
        raise InputError(f"{path} is a folder, not a file." if path.is_dir() else f"{path} does not exist.")
    limits.check(str(path), "the size in bytes", path.stat().st_size, limits.FILE_BYTES)
    with path.open("rb") as file:
        magic = file.read(4)
    if open_workbook := {b"PK\x03\x04": xlsx_sheets, b"\xd0\xcf\x11\xe0": xls_sheets}.get(magic):
        sheets = open_workbook(path)
        return sheets if sheet is None else chosen_sheet(path, sheets, str(sheet))
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheet '{sheet}'.")
    return {"": lambda: _parquet(path) if magic == b"PAR1" else _text(path, decode(path, encoding, reading))}


def _text(path: Path, text: str) -> Grid:
    if path.suffix.lower() == ".py":
        return grid_from_document(str(path), read_assignments(str(path), text))
    if path.suffix.lower() in (".json", ".jsonl", ".ndjson") or re.match(r'\s*(\{\s*"|\[\s*[\[{])', text):
        return grid_from_json(str(path), text)
    return grid_from_text(str(path), text)


def _parquet(path: Path) -> Grid:
    from pyarrow import parquet

    with library_errors(path, "Parquet file"):
        file = parquet.ParquetFile(path)
        check_shape(str(path), file.metadata.num_rows, file.metadata.num_columns)
        return grid_from_frame(str(path), file.read().to_pandas())
