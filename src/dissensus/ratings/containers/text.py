"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dissensus.errors import InputError
from dissensus.ratings import names
from dissensus.ratings.containers.grid import Grid, check_shape, grid_from_frame, grid_from_rows
from dissensus.ratings.questions import Choice, Question
from dissensus.ratings.reading import Reading

SEPARATORS = "\t;|, ="  # the rarer inside a cell, the earlier
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[\r\n]', re.IGNORECASE)  # a first line that Excel understands
_HEADER_WORDS = frozenset(names.STIMULUS + names.RATER + names.SCORE + names.MEAN)

# The separator is judged from the start of a file.
_SAMPLE_CHARACTERS = 200_000
_SAMPLE_ROWS = 200
_HEADER_ROWS = 30
_HEADER_COLUMNS = 200
_MIN_SPLIT_SHARE = 0.3  # of the rows. Titles and remarks may hold no separator

# Arrow reads the files that are large and narrow.
_LARGE = 2_000_000  # characters
_NARROW = 100  # columns
_ARROW_BLOCK_BYTES = 1 << 24

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = {
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "gbk": "Chinese",
    "cp932": "Japanese",
    "cp949": "Korean",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1a]")
_BINARY_SAMPLE = 2000  # characters
# Western text has lone accents. Runs of high bytes are another script, or UTF-8 with a stray byte in it.
# The last five bytes mean nothing in Windows-1252.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")


def decode(path: str, data: bytes, encoding: str | None, reading: Reading) -> str:
    """Decode by the byte-order mark, else as `encoding`, else as UTF-8 or Windows-1252."""
    encoding = _marked_encoding(data) or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding '{encoding}'. Use a name such as cp1252, cp1251, gbk or cp932.") from None
    except UnicodeError as error:
        if encoding:
            raise Question(f"{path} is not valid {encoding}: {error}.", _encoding_choices()) from None
        if _is_binary(data[:_BINARY_SAMPLE].decode("latin-1")):
            raise _not_text(path) from None
        text = _decode_western(path, data, reading)
    if _is_binary(text[:_BINARY_SAMPLE]):
        raise _not_text(path)
    return text


def _is_binary(start: str) -> bool:
    tolerated = 4 + len(start) // 20  # a few strays, and 5% of the text
    return len(_CONTROL_CHARACTER.findall(start)) > tolerated


def _not_text(path: str) -> InputError:
    return InputError(f"{path} is not a text file. Save it as CSV, xlsx, Parquet or JSON.")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16, every other byte of Latin text is 0."""
    start = data[:200]
    if _is_mostly_zero(start[1::2]):
        return "utf-16-le"
    if _is_mostly_zero(start[::2]):
        return "utf-16-be"
    return None


def _is_mostly_zero(data: bytes) -> bool:
    return len(data) > 1 and data.count(0) > 0.7 * len(data)


def _decode_western(path: str, data: bytes, reading: Reading) -> str:
    foreign = _NOT_WESTERN.search(data)
    if foreign:
        line = data.count(b"\n", 0, foreign.start()) + 1
        raise Question(
            f"{path}, row {line}: the file is not valid UTF-8 and does not name its encoding. Save it as UTF-8.",
            _encoding_choices(),
        )
    reading.warnings.append(f"{Path(path).name} is not UTF-8 and was read as cp1252. Check that the names look right.")
    return data.decode("cp1252")


def _encoding_choices() -> list[Choice]:
    return [Choice({"encoding": name}, f"if it is {script}") for name, script in _CODE_PAGES.items()]


def grid_from_text(source: str, text: str) -> Grid:
    """Split delimited text into cells, at the separator that it declares or that suits it best."""
    declared = _DECLARED_SEPARATOR.match(text)
    if declared:
        rows = _rows(source, text, separator=declared[1])
        return grid_from_rows(source, islice(rows, 1, None), delimited=True)

    separator = _best_separator(text[:_SAMPLE_CHARACTERS])
    if len(text) > _LARGE:
        grid = _grid_by_arrow(source, text, separator)
        if grid is not None:
            return grid
    return grid_from_rows(source, _rows(source, text, separator), delimited=True)


def _grid_by_arrow(source: str, text: str, separator: str) -> Grid | None:
    """Arrow splits a large file several times as fast. None unless the file is a full rectangle without quotes."""
    import pyarrow as arrow
    from pyarrow import csv as arrow_csv

    width = text.count(separator, 0, text.find("\n")) + 1
    if '"' in text or separator == " " or not 1 < width <= _NARROW:
        return None
    check_shape(source, text.count("\n"), width)
    column_names = [str(column) for column in range(width)]
    coded_text = arrow.dictionary(arrow.int32(), arrow.string())
    try:
        table = arrow_csv.read_csv(
            io.BytesIO(text.encode(errors="replace")),
            arrow_csv.ReadOptions(column_names=column_names, block_size=_ARROW_BLOCK_BYTES, use_threads=False),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(column_names, coded_text)),
        )
    except arrow.ArrowInvalid:
        return None
    frame = table.to_pandas().set_axis(range(width), axis=1)  # any header is among the rows
    return grid_from_frame(source, frame)


def _rows(source: str, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the number of the line on which it starts."""
    # As bytes, since StringIO would hold four bytes a character.
    stream = io.BytesIO(text.encode(errors="replace"))
    lines = io.TextIOWrapper(stream, encoding="utf-8", newline="")
    line = 1
    try:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise InputError(f"{source}, row {line}: broken CSV ({error}). Look for a stray or unclosed quote.") from None


class _Merit(NamedTuple):
    """How well a separator suits a text. The first field weighs most."""

    is_usual: bool = False  # it splits enough rows, and is not one that is common inside cells
    shows_header: bool = False  # it splits enough rows, and lays bare a known column name
    split_share: float = 0


def _best_separator(sample: str) -> str:
    return max(SEPARATORS, key=lambda separator: _merit(sample, separator))


def _merit(sample: str, separator: str) -> _Merit:
    try:
        lines = io.StringIO(sample, newline="")
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows = [row for row in islice(reader, _SAMPLE_ROWS) if row]
    except csv.Error:
        return _Merit()
    has_header = any(map(_names_columns, rows[:_HEADER_ROWS]))
    if separator == "=" and not has_header:
        return _Merit()
    split_rows = [row for row in rows if len(row) > 1]
    split_share = len(split_rows) / max(len(rows), 1)
    splits_enough = split_share > _MIN_SPLIT_SHARE
    return _Merit(
        is_usual=splits_enough and separator not in " =",
        shows_header=splits_enough and has_header,
        split_share=split_share,
    )


def _names_columns(row: list[str]) -> bool:
    keys = map(names.key, row[:_HEADER_COLUMNS])
    return len(row) > 1 and not _HEADER_WORDS.isdisjoint(keys)
