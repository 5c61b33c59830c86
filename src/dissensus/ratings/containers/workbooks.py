"""Excel workbooks, new and old."""

import io
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from dissensus.ratings.containers.damage import library_errors
from dissensus.ratings.containers.grid import Grid, Sheets, grid_from_values


def sheet_grid(source: str, name: str, rows: Callable[[], Iterable[Any]]) -> Grid:
    """Load one sheet of a workbook, whose cells `rows` gives when it is called."""
    place = f"{source}, sheet '{name}'"
    with library_errors(place, "sheet"):
        return grid_from_values(place, rows())


def xlsx_sheets(source: str, data: bytes) -> Sheets:
    """The sheets of an xlsx workbook. A formula counts by its last computed value."""
    import openpyxl

    with library_errors(source, "xlsx workbook"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets: Sheets = {}
        for sheet in book.worksheets:
            rows = partial(_xlsx_rows, sheet)
            sheets[sheet.title] = partial(sheet_grid, source, sheet.title, rows)
        return sheets


def _xlsx_rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # the stored ones are often wrong, and would cut the table short
    yield from sheet.iter_rows(values_only=True)


def xls_sheets(source: str, data: bytes) -> Sheets:
    """The sheets of a workbook in the old binary format."""
    import xlrd

    with library_errors(source, "xls workbook"):
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
        sheets: Sheets = {}
        for sheet in book.sheets():
            rows = partial(_xls_rows, sheet)
            sheets[sheet.name] = partial(sheet_grid, source, sheet.name, rows)
        return sheets


def _xls_rows(sheet: Any) -> Iterator[Any]:
    for row in sheet.get_rows():
        yield map(_xls_value, row)


def _xls_value(cell: Any) -> Any:
    """Truth values, errors and dates come from xlrd as numbers, which would pass for scores."""
    import xlrd

    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return f"#ERROR {cell.value}"
    if cell.ctype == xlrd.XL_CELL_DATE:
        return f"date {cell.value}"
    return cell.value
