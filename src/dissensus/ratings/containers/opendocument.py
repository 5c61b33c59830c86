"""OpenDocument spreadsheets."""

import io
import zipfile
from functools import partial
from typing import Any
from xml.parsers import expat

from dissensus.errors import InputError
from dissensus.ratings import limits
from dissensus.ratings.containers.damage import library_errors
from dissensus.ratings.containers.grid import Sheets, check_shape
from dissensus.ratings.containers.workbooks import sheet_grid

_CELL_BYTES = 32  # what the parser holds for one cell, beside its text


def ods_sheets(source: str, data: bytes) -> Sheets:
    """The sheets of an OpenDocument spreadsheet."""
    from python_calamine import CalamineWorkbook

    with library_errors(source, "OpenDocument spreadsheet"):
        _check_expansion(source, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets: Sheets = {}
        for name in book.sheet_names:
            rows = partial(_rows, book, name)
            sheets[name] = partial(sheet_grid, source, name, rows)
        return sheets


def _rows(book: Any, name: str) -> Any:
    return book.get_sheet_by_name(name).to_python(skip_empty_area=False)


def _check_expansion(source: str, data: bytes) -> None:
    """A few bytes can repeat a cell a billion times, so the sheets are measured before they are built."""
    extent = _Extent(source, limits.unpacked_bytes(len(data)))
    parser = expat.ParserCreate()
    parser.StartElementHandler = extent.start
    parser.CharacterDataHandler = extent.text
    parser.EntityDeclHandler = extent.refuse_entity
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open("content.xml") as content:
        parser.ParseFile(content)


def _copies(attributes: dict[str, str], name: str) -> int:
    return abs(int(attributes.get(name, 1)))


class _Extent:
    """How large the filled part of each sheet becomes, once its repeated rows and cells are written out."""

    def __init__(self, source: str, allowed: int) -> None:
        self.source = source
        self.allowed = allowed
        self.earlier_cells = 0  # of the sheets before this one
        self.characters = 0
        # Where the current cell ends, and how often it is repeated.
        self.row = 0
        self.column = 0
        self.row_copies = 1
        self.cell_copies = 1
        # How far the filled cells of this sheet reach.
        self.last_row = 0
        self.last_column = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self.earlier_cells += self.last_row * self.last_column
            self.row = 0
            self.last_row = 0
            self.last_column = 0
        elif tag == "table:table-row":
            self.row_copies = _copies(attributes, "table:number-rows-repeated")
            self.row += self.row_copies
            self.column = 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self.cell_copies = _copies(attributes, "table:number-columns-repeated")
            self.column += self.cell_copies
            values = [value for name, value in attributes.items() if "value" in name or "formula" in name]
            if values:
                self._fill(sum(map(len, values)))
        elif tag == "text:s":  # a run of spaces
            self._fill(_copies(attributes, "text:c"))

    def text(self, text: str) -> None:
        if not text.isspace():
            self._fill(len(text))

    def refuse_entity(self, *_: Any) -> None:
        raise InputError(f"{self.source} declares XML entities, which no spreadsheet program writes.")

    def _fill(self, characters: int) -> None:
        self.last_row = self.row
        self.last_column = max(self.last_column, self.column)
        self.characters += characters * self.row_copies * self.cell_copies
        check_shape(self.source, self.last_row, self.last_column)
        cells = self.earlier_cells + self.last_row * self.last_column
        limits.check(self.source, "the unpacked size in bytes", cells + self.characters, self.allowed)
        limits.check(self.source, "the unpacked size in bytes", _CELL_BYTES * cells, limits.UNPACKED_BYTES)
