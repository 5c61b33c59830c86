"""Cells of any container, stored as codes into their distinct texts.

A large study repeats few texts, so each is cleaned and parsed once.
"""

import json
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count, islice
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, IntArray, TextArray
from dissensus.errors import InputError
from dissensus.files import unescape
from dissensus.ratings import limits

_BATCH_ROWS = 128  # rows are coded in batches, so that the loop over their cells runs in C
_INVISIBLE = "\0\ufeff\u200b"  # NUL, the byte-order mark and the zero-width space


@dataclass(frozen=True, eq=False)
class Grid:
    """The filled rows and columns of one sheet.

    Attributes:
        source: The file and the sheet, for messages.
        cells: Indices into `texts`, shaped (rows, columns). Code 0 is the blank cell.
        texts: The distinct texts.
        lines: Each row's number in the file.
        positions: Each column's number, from 1 for the first that is filled.
        after_blank: Whether each row follows a blank one.
        scale: The ends of the scale, where the file declares them.
        lengths: In delimited text, the position of each row's last cell, filled or not.
        has_header: Whether the first row names the columns, where the container settles it.
    """

    source: str
    cells: IntArray
    texts: TextArray
    lines: IntArray
    positions: IntArray
    after_blank: BoolArray
    scale: tuple[float, float] | None = None
    lengths: IntArray | None = None
    has_header: bool | None = None

    def take(self, rows: slice | BoolArray) -> "Grid":
        """Some of the rows."""
        return replace(
            self,
            cells=self.cells[rows],
            lines=self.lines[rows],
            after_blank=self.after_blank[rows],
            lengths=None if self.lengths is None else self.lengths[rows],
        )

    def row(self, index: int) -> list[str]:
        """The texts of one row."""
        return list(self.texts[self.cells[index]])


Sheets: TypeAlias = dict[str, Callable[[], Grid]]  # by name, each loaded on demand


def grid_from_rows(source: str, rows: Iterable[tuple[int, Sequence[str]]], delimited: bool = False) -> Grid:
    """Collect rows of texts, which may differ in length.

    Args:
        source: The file and the sheet, for messages.
        rows: Each row's number in the file, and its cells.
        delimited: Whether they come from delimited text, where a row's length shows if its cells have shifted.
    """
    codes: defaultdict[str, int] = defaultdict(count().__next__)  # a new text gets the next code
    code_of = codes.__getitem__
    code_of("")  # the blank cell is code 0
    flat_cells = array("i")
    lengths = array("i")
    lines = array("q")
    width = 0
    for batch in _batches(rows):
        batch_lines, batch_rows = zip(*batch, strict=True)
        batch_texts = chain.from_iterable(batch_rows)
        batch_lengths = list(map(len, batch_rows))
        flat_cells.fromlist(list(map(code_of, batch_texts)))
        lengths.fromlist(batch_lengths)
        lines.fromlist(list(batch_lines))
        width = max(width, *batch_lengths)
        check_shape(source, len(lines), width)

    row_lengths = np.array(lengths)
    cells = np.zeros((len(lines), width), dtype=np.int32)
    cells[np.arange(width) < row_lengths[:, None]] = flat_cells  # short rows end in blanks
    row_lines = np.array(lines, dtype=np.int64)
    return _tidy(source, cells, list(codes), row_lines, row_lengths if delimited else None)


def _batches(items: Iterable[Any]) -> Iterator[list[Any]]:
    remaining = iter(items)
    while True:
        batch = list(islice(remaining, _BATCH_ROWS))
        if not batch:
            return
        yield batch


def grid_from_values(source: str, rows: Iterable[Iterable[Any]], first_line: int = 1) -> Grid:
    """Collect rows of typed cells."""
    text_rows = (list(map(cell_text, row)) for row in rows)
    return grid_from_rows(source, enumerate(text_rows, first_line))


def grid_from_frame(source: str, frame: pd.DataFrame) -> Grid:
    """Lay a DataFrame out as it would be saved: header rows, then data."""
    check_shape(source, *frame.shape)
    frame = _with_index_as_columns(frame)
    has_names = not isinstance(frame.columns, pd.RangeIndex)
    header_rows = frame.columns.nlevels if has_names else 0
    texts = [""]
    cells = np.zeros((header_rows + len(frame), frame.shape[1]), dtype=np.int32)
    for index, (name, column) in enumerate(frame.items()):
        if has_names:
            header = list(name) if header_rows > 1 else [name]
            cells[:header_rows, index] = len(texts) + np.arange(header_rows)
            texts += map(cell_text, header)
        codes, values = _factorize(column)
        cells[header_rows:, index] = np.where(codes < 0, 0, len(texts) + codes)
        texts += _texts_of(values)
    lines = np.arange(1, len(cells) + 1) - header_rows  # the first row of data is row 1
    return _tidy(source, cells, texts, lines)


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """An index is data, unless it only numbers the rows."""
    index = frame.index
    if not any(index.names) and pd.api.types.is_integer_dtype(index):
        return frame
    names = [name or "" for name in index.names]
    return frame.reset_index(names=names, allow_duplicates=True)


def _factorize(column: pd.Series) -> tuple[IntArray, Any]:
    """Each cell's code, which is -1 for a missing one, and the distinct values."""
    try:
        return pd.factorize(column)
    except TypeError:  # lists or mappings in cells
        return pd.factorize(column.map(cell_text))


def _texts_of(values: Any) -> Iterable[str]:
    # Taken one by one, a million texts of a categorical column would cost a second.
    if isinstance(values, pd.CategoricalIndex) and values.categories.inferred_type == "string":
        return list(values.categories.to_numpy()[values.codes])
    return map(cell_text, values)


def cell_text(value: Any) -> str:
    """The text of a typed cell. A whole number has no decimal point."""
    if isinstance(value, str):
        return str(value)  # NumPy's strings become plain ones
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return ""
        return str(int(value)) if float(value).is_integer() else str(value)
    if isinstance(value, list | tuple | dict | np.ndarray):
        return _nested_text(value)
    return "" if value is None else str(value)


def _nested_text(value: Any) -> str:
    """A list or a mapping in one cell, as JSON."""
    try:
        return json.dumps(value, ensure_ascii=False, default=_plain)
    except TypeError:  # keys that JSON lacks
        return str(value)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def check_shape(source: str, rows: int, columns: int) -> None:
    """Refuse a table that is past the limits, before it is built."""
    limits.check(source, "the number of rows", rows, limits.ROWS)
    limits.check(source, "the number of columns", columns, limits.COLUMNS)
    limits.check(source, "the number of cells", rows * columns, limits.CELLS)


def clean(text: str) -> str:
    """Strip a cell, give equal-looking texts one spelling, and undo the escaping of our own CSV files."""
    if text.isascii() and text[:1].isalnum() and text[-1].isalnum():  # nearly all, and they need nothing
        return text
    text = text.strip(_INVISIBLE).strip()
    if not text.isascii():
        text = text.encode(errors="replace").decode()  # a lone surrogate could not be written out
        text = unicodedata.normalize("NFC", text)
    return unescape(text).replace("\xa0", " ")


def _tidy(source: str, cells: IntArray, raw_texts: list[str], lines: IntArray, lengths: IntArray | None = None) -> Grid:
    """Clean the texts, merge those that become equal, and drop the blank rows and columns."""
    codes: dict[str, int] = {}
    new_codes = (codes.setdefault(clean(text), len(codes)) for text in raw_texts)
    cells = np.fromiter(new_codes, dtype=np.int32, count=len(raw_texts))[cells]

    filled_rows = np.asarray(cells.any(axis=1))
    filled_columns = np.asarray(cells.any(axis=0))
    if not filled_rows.any():
        raise InputError(f"{source} is empty.")
    if not (filled_rows.all() and filled_columns.all()):
        cells = cells[filled_rows][:, filled_columns]
    margin = int(filled_columns.argmax())  # the blank columns on the left
    after_blank = np.append(False, ~filled_rows[:-1])
    return Grid(
        source=source,
        cells=cells,
        texts=np.array(list(codes), dtype=object),
        lines=lines[filled_rows],
        positions=np.flatnonzero(filled_columns) - margin + 1,
        after_blank=after_blank[filled_rows],
        lengths=None if lengths is None else lengths[filled_rows] - margin,
    )
