"""Excel workbooks, new and old."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from dissensus.errors import InputError, listing
from dissensus.ratings import limits
from dissensus.ratings.grid import Grid, cell_text, grid_from_rows
from dissensus.ratings.names import match_name

Sheets = dict[str, Callable[[], Grid]]


@contextmanager
def library_errors(source: object, kind: str) -> Iterator[None]:
    """Parsers of binary formats raise almost anything on a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no ratings
            yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        raise InputError(f"{source} is not a readable {kind}: {error or type(error).__name__}") from error


def xlsx_sheets(path: Path) -> Sheets:
    import openpyxl

    with library_errors(path, "xlsx workbook"):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        allowed = min(limits.WORKBOOK_BYTES, max(10_000_000, limits.WORKBOOK_RATIO * path.stat().st_size))
        limits.check(str(path), "the unpacked size in bytes", unpacked, allowed)
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
        return {sheet.title: partial(_grid, path, sheet.title, _xlsx_rows(sheet)) for sheet in book.worksheets}


def _xlsx_rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # the stored ones are often wrong, and would cut the table short
    yield from sheet.iter_rows(values_only=True)


def xls_sheets(path: Path) -> Sheets:
    import xlrd

    with library_errors(path, "xls workbook"):
        book = xlrd.open_workbook(path, logfile=io.StringIO(), ragged_rows=True)
        return {sheet.name: partial(_grid, path, sheet.name, _xls_rows(sheet)) for sheet in book.sheets()}


def _xls_rows(sheet: Any) -> Iterator[Any]:
    import xlrd

    # xlrd gives these three as numbers, which would pass for scores.
    shown = {xlrd.XL_CELL_ERROR: "#ERROR {}", xlrd.XL_CELL_DATE: "date {}"}
    for row in sheet.get_rows():
        yield [
            bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN
            else shown[cell.ctype].format(cell.value) if cell.ctype in shown
            else cell.value
            for cell in row
        ]  # fmt: skip


def _grid(path: Path, sheet: str, rows: Iterator[Any]) -> Grid:
    source = f"{path}, sheet '{sheet}'"
    with library_errors(source, "sheet"):
        return grid_from_rows(source, ((line, list(map(cell_text, row))) for line, row in enumerate(rows, 1)))


def chosen_sheet(path: Path, sheets: Sheets, name: str) -> Sheets:
    index = match_name(name, list(sheets))
    if index is None:
        raise InputError(f"{path} has no sheet '{name}'. Its sheets: {listing(sheets, 20)}.")
    return dict([list(sheets.items())[index]])
