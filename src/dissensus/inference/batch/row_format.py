"""The file of many predictions, as CSV or JSON Lines: rows to bytes, and back."""

import csv
import io
import json
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from dissensus.errors import InputError
from dissensus.files import escape, plain, unescape

Row = dict[str, Any]
_JSON_LINES = (".jsonl", ".ndjson")


@dataclass(frozen=True)
class Stored:
    """A row as a file holds it."""

    start: int  # in bytes
    text: bytes
    row: Row | None  # None if it is damaged, or has other columns

    @property
    def end(self) -> int:
        """The position behind the row's last byte."""
        return self.start + len(self.text)


class RowFormat(ABC):
    """How rows are written to a file and read from it.

    A row's bytes depend on that row alone, so files can be cut and put together between rows.

    Attributes:
        columns: Those of a joined table, and then the model's, which begin with `image`.
        model_columns: The name that each of the model's columns has in the file.
    """

    _closing = b""  # what follows a row's last cell, before the line break

    def __init__(self, columns: list[str], model_columns: dict[str, str]) -> None:
        self.columns = columns
        self.model_columns = model_columns
        image_column = columns.index(model_columns["image"])
        self._leading = columns[: image_column + 1]

    @property
    @abstractmethod
    def header(self) -> bytes:
        """What the file holds before its first row."""

    @abstractmethod
    def _encode(self, row: Row, columns: list[str]) -> bytes: ...

    @abstractmethod
    def _decode(self, text: bytes) -> Row | None: ...

    @abstractmethod
    def _whole_rows(self, file: BinaryIO) -> Iterator[bytes]: ...

    def encode(self, row: Row) -> bytes:
        """The row as the file holds it, with its line break."""
        return self._encode(row, self.columns)

    def beginning(self, row: Row) -> bytes:
        """The row's first bytes, which tell what it is about and hold no result."""
        line = self._encode(row, self._leading)
        cells = line.removesuffix(b"\n").removesuffix(self._closing)
        return cells + b","

    def error(self, row: Row) -> str:
        """The row's error, which is empty if it has a result."""
        return str(row[self.model_columns["error"]] or "")

    def read(self, path: Path) -> Iterator[Stored]:
        """The rows behind the header, without a last one that was cut short."""
        with path.open("rb") as file:
            start = file.seek(len(self.header))
            for text in self._whole_rows(file):
                yield Stored(start, text, self._decode(text))
                start += len(text)

    def read_at(self, file: BinaryIO, start: int) -> Stored:
        """The row that begins at the byte `start`."""
        file.seek(start)
        text = next(self._whole_rows(file))
        return Stored(start, text, self._decode(text))


class _Csv(RowFormat):
    @property
    def header(self) -> bytes:
        return self.encode({name: name for name in self.columns})

    def _encode(self, row: Row, columns: list[str]) -> bytes:
        values = map(row.get, columns)
        cells = [escape(value) if isinstance(value, str) else value for value in values]
        line = io.StringIO()
        # Only with \r\n as the end of a line does every Python quote a cell that holds \r.
        csv.writer(line).writerow(cells)
        return _utf8(line.getvalue().removesuffix("\r\n") + "\n")

    def _decode(self, text: bytes) -> Row | None:
        csv.field_size_limit(max(csv.field_size_limit(), len(text)))  # a joined table's cell may be long
        try:
            cells = next(csv.reader([text.decode()]))
            return dict(zip(self.columns, map(unescape, cells), strict=True))
        except (ValueError, csv.Error):
            return None

    def _whole_rows(self, file: BinaryIO) -> Iterator[bytes]:
        lines = []
        quotes = 0
        for line in file:
            lines.append(line)
            quotes += line.count(b'"')
            if quotes % 2 == 0 and line.endswith(b"\n"):  # after an odd number, the line break lies in a cell
                yield b"".join(lines)
                lines.clear()


class _JsonLines(RowFormat):
    _closing = b"}"

    @property
    def header(self) -> bytes:
        return b""

    def _encode(self, row: Row, columns: list[str]) -> bytes:
        cells = {name: row.get(name) for name in columns}
        return _utf8(json.dumps(plain(cells)) + "\n")

    def _decode(self, text: bytes) -> Row | None:
        try:
            row = json.loads(text)
        except (ValueError, RecursionError):
            return None
        if isinstance(row, dict) and list(row) == self.columns:
            return row
        return None

    def _whole_rows(self, file: BinaryIO) -> Iterator[bytes]:
        return (line for line in file if line.endswith(b"\n"))


def _utf8(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def check_output(out: Path) -> None:
    """Refuse a path that is no CSV or JSON Lines file."""
    if out.suffix.lower() not in (".csv", *_JSON_LINES) or out.is_dir():
        raise InputError(f"Predictions are written as CSV or JSON Lines, so {out} must be a .csv or .jsonl file.")


def format_of(out: Path, columns: list[str], model_columns: dict[str, str]) -> RowFormat:
    """The format that the suffix of `out` asks for."""
    if out.suffix.lower() in _JSON_LINES:
        return _JsonLines(columns, model_columns)
    return _Csv(columns, model_columns)
