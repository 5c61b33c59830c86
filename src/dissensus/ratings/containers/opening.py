"""Tell which container a file is, and open it."""

import io
import re
from functools import cache, partial
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import pandas as pd

from dissensus.errors import InputError
from dissensus.files import StrPath
from dissensus.ratings import limits
from dissensus.ratings.containers import archives, arrays, matlab, opendocument, workbooks
from dissensus.ratings.containers.damage import library_errors
from dissensus.ratings.containers.documents import grid_from_document
from dissensus.ratings.containers.grid import Grid, Sheets, check_shape, grid_from_frame
from dissensus.ratings.containers.json_text import json_sheets
from dissensus.ratings.containers.python_literals import read_assignments
from dissensus.ratings.containers.text import decode, grid_from_text
from dissensus.ratings.reading import Reading

Source: TypeAlias = StrPath | pd.DataFrame

# The first bytes of each container.
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_GZIP = b"\x1f\x8b"
_XLS = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1"
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[\[{])')  # an object, or a list of lists or objects

_JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")


def open_sheets(source: Source, reading: Reading, encoding: str | None = None) -> Sheets:
    """A workbook's sheets, an archive's tables or a file's arrays. Any other source has one sheet, without a name."""
    if isinstance(source, pd.DataFrame):
        return {"": cache(partial(grid_from_frame, "DataFrame", source))}
    path = Path(source).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a file.")
    if not path.is_file():
        raise InputError(f"{path} does not exist.")
    size = path.stat().st_size
    limits.check(str(path), "the size in bytes", size, limits.FILE_BYTES)
    allowance = archives.Allowance(str(path), limits.unpacked_bytes(size))
    opener = _Opener(reading, encoding, allowance)
    sheets = opener.sheets(str(path), path.read_bytes())
    return {name: cache(load) for name, load in sheets.items()}


class _Opener:
    """Opens one file, and all that is packed in it within one allowance."""

    def __init__(self, reading: Reading, encoding: str | None, allowance: archives.Allowance) -> None:
        self.reading = reading
        self.encoding = encoding
        self.allowance = allowance

    def sheets(self, source: str, data: bytes, depth: int = 0) -> Sheets:
        """The sheets in `data`, which lies inside `depth` archives."""
        limits.check(source, "the nesting of archives", depth, limits.ARCHIVES)
        if data.startswith(_GZIP):
            unpacked = archives.gunzip(source, data, self.allowance)
            return self.sheets(source, unpacked, depth + 1)
        if data.startswith(_ZIP):
            return self._zipped(source, data, depth)
        if data.startswith(_XLS):
            return workbooks.xls_sheets(source, data)
        if data.startswith(arrays.NPY):
            return arrays.npy_sheets(source, data)
        if matlab.is_matlab(data):
            return matlab.matlab_sheets(source, data, self.allowance)
        if data.startswith(_PARQUET):
            return {"": partial(_parquet, source, data)}
        if archives.is_tar(data):
            raise InputError(f"{source} is a tar archive. Unpack it, and give the table that it holds.")
        text = decode(source, data, self.encoding, self.reading)
        return _text_sheets(source, text)

    def _zipped(self, source: str, data: bytes, depth: int) -> Sheets:
        """Workbooks and NumPy's npz are zip archives too, and are told by the files in them."""
        sizes = archives.member_sizes(source, data)
        if any(name.startswith("xl/") for name in sizes):
            self.allowance.spend(sum(sizes.values()))
            return workbooks.xlsx_sheets(source, data)
        if {"mimetype", "content.xml"} <= sizes.keys():
            self.allowance.spend(sum(sizes.values()))
            return opendocument.ods_sheets(source, data)
        tables = archives.tables_in(source, data, self.allowance)
        self.reading.drop("files in the archive that are not tables", len(sizes) - len(tables))
        if all(name.endswith(".npy") and "/" not in name for name in tables):
            return arrays.npz_sheets(source, tables)

        sheets: Sheets = {}
        for name, content in tables.items():
            inner_sheets = self.sheets(f"{source}/{name}", content, depth + 1)
            for sheet, load in inner_sheets.items():
                full_name = f"{name}/{sheet}" if sheet else name
                sheets[full_name] = load
        return sheets


def _text_sheets(source: str, text: str) -> Sheets:
    suffix = PurePosixPath(source.lower().removesuffix(".gz")).suffix
    if suffix == ".py":
        return {"": lambda: grid_from_document(source, read_assignments(source, text))}
    if suffix in _JSON_SUFFIXES or _JSON.match(text):
        return json_sheets(source, text)
    return {"": partial(grid_from_text, source, text)}


def _parquet(source: str, data: bytes) -> Grid:
    from pyarrow import parquet

    with library_errors(source, "Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(data))
        check_shape(source, file.metadata.num_rows, file.metadata.num_columns)
        return grid_from_frame(source, file.read().to_pandas())
