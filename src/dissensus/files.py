"""Write results whole or not at all, and read them back. A finished run is replaced only on request."""

import errno
import hashlib
import json
import math
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dissensus.errors import InputError

StrPath = str | os.PathLike[str]

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)  # a full disk, a full quota, a limit on the size of files

_CSV_CELLS = 1_000_000  # formatted at once, since as text they take ten times the memory
# A spreadsheet runs a cell that starts with one of = + - @, unless it is a signed number. Leading apostrophes match
# too, so that `unescape` can tell ours from the user's.
_FORMULA = re.compile(r"(?![+-]\d+([.,]\d+)?([eE][+-]?\d+)?$)'*[=+\-@\t\r]")


def escape(text: str) -> str:
    """Keep a spreadsheet from running a name as a formula.

    >>> escape("=1+1"), unescape(escape("'=1+1")), escape("-2")
    ("'=1+1", "'=1+1", '-2')
    """
    return "'" + text if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    """Undo `escape`."""
    if text.startswith("'") and _FORMULA.match(text[1:]):
        return text[1:]
    return text


def lack_of_room(error: BaseException | None) -> OSError | None:
    """Find the full disk behind an error, if there is one. Libraries wrap it in their own errors, or only quote it."""
    chain = _chain_of_causes(error)
    for link in chain:
        if isinstance(link, OSError) and link.errno in NO_ROOM:
            return link
    for code in NO_ROOM:
        quoted = f"(os error {code})"  # as libraries in Rust put it
        if any(quoted in str(link) for link in chain):
            return OSError(code, os.strerror(code))
    return None


def _chain_of_causes(error: BaseException | None) -> list[BaseException]:
    chain: list[BaseException] = []
    while error is not None and error not in chain:
        chain.append(error)
        error = error.__cause__ or error.__context__
    return chain


@contextmanager
def writing(place: StrPath, scratch: Path | None = None) -> Iterator[None]:
    """Make a failed write inside this block name a path that the user knows.

    Args:
        place: What is being written. An error of a full disk that names no file will name this.
        scratch: A temporary stand-in for `place`. An error that names it will name `place` instead.
    """
    try:
        yield
    except Exception as error:
        cause = lack_of_room(error) or error
        if not isinstance(cause, OSError):
            raise
        if cause.filename is None and cause.errno in NO_ROOM:
            raise OSError(cause.errno, cause.strerror, os.fspath(place)) from error
        failed_path = Path(str(cause.filename))
        if scratch is not None and failed_path.is_relative_to(scratch):
            final_path = Path(place, failed_path.relative_to(scratch))
            raise OSError(cause.errno, cause.strerror, str(final_path)) from error
        if cause is error:
            raise
        raise cause from None


def _scratch_name() -> str:
    return f".partial-{uuid.uuid4().hex[:8]}"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path, and move what was written there to `path` once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(_scratch_name() + path.suffix)
    with writing(path, scratch):
        try:
            yield scratch
            if scratch.is_dir() and path.is_dir():
                _swap({scratch: path}, path.parent)
            else:
                scratch.replace(path)
        finally:
            remove(scratch)


@contextmanager
def atomic_results(folder: Path, owned: Sequence[str]) -> Iterator[Path]:
    """Yield a scratch folder whose files replace the `owned` ones of `folder` once all are written.

    The last owned name marks a finished run, so it leaves first and arrives last.
    """
    scratch = folder / _scratch_name()
    with writing(folder, scratch):
        scratch.mkdir(parents=True)
        try:
            yield scratch
            places = {scratch / name: folder / name for name in owned}
            _swap(places, folder)
        finally:
            remove(scratch)


def _swap(places: dict[Path, Path], folder: Path) -> None:
    """Move each new file to its place, or clear the place if there is none.

    Even a new name can need room on the disk. So the old files wait in `folder`, and return if a move fails.
    """
    aside = folder / _scratch_name()
    with writing(folder, aside):
        aside.mkdir()
    old_files = reversed(places.values())
    leaving = [(place, aside / str(number)) for number, place in enumerate(old_files)]
    arriving = list(places.items())
    moved = []
    try:
        for source, target in leaving + arriving:
            if _move(source, target):
                moved.append((source, target))
    except BaseException:
        for source, target in reversed(moved):
            target.replace(source)
        remove(aside)
        raise
    remove(aside)


def _move(source: Path, target: Path) -> bool:
    """Move a file, and tell whether there was one. Another job may have just taken it."""
    try:
        source.replace(target)
    except FileNotFoundError:
        if not target.parent.is_dir():
            raise
        return False
    return True


def remove(path: Path) -> None:
    """Delete a file or a folder, if it exists."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def refuse_overwrite(result: Path, overwrite: bool, flag: str) -> None:
    """Stop before any work if `result` exists and the user has not passed `flag`."""
    if result.parent.is_file():
        raise InputError(f"{result.parent} is a file. Choose a folder for the results.")
    if result.exists() and not overwrite:
        raise InputError(
            f"{result} already exists. Choose another place for the results, or pass {flag} to replace it."
        )


def refuse_to_replace(folder: Path, results: Sequence[str], overwrite: bool, inputs: list[Any]) -> None:
    """Stop before any work if a result would replace an input, or an earlier result without `overwrite`.

    Args:
        folder: Where the results will go.
        results: The names of their files.
        overwrite: Whether earlier results may be replaced. An input never may.
        inputs: Each is a path, a list of paths, or anything else, which is skipped.
    """
    input_paths = _paths_among(inputs)
    result_paths = [folder / name for name in reversed(results)]
    for result in result_paths:
        if result.resolve() in input_paths:
            raise InputError(f"The results would replace their own input, {result}. Choose another --out.")
    for result in result_paths:
        refuse_overwrite(result, overwrite, "--overwrite")


def _paths_among(inputs: list[Any]) -> set[Path]:
    paths = set()
    for given in inputs:
        items = given if isinstance(given, list | tuple) else [given]
        for item in items:
            if isinstance(item, str | os.PathLike):
                paths.add(Path(item).expanduser().resolve())
    return paths


def _escape_cell(cell: Any) -> Any:
    return escape(cell) if isinstance(cell, str) else cell


def _csv_text(table: pd.DataFrame, header: bool) -> str:
    """Format a table as CSV in which every name stays text."""
    safe = table.copy()
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].astype(object).map(_escape_cell)
    for name in table.select_dtypes("float"):
        # Arrow finds the shortest exact digits five times as fast as pandas.
        digits = pa.array(table[name]).cast(pa.string())
        safe[name] = digits.to_numpy(zero_copy_only=False)
    safe.columns = [escape(str(name)) for name in safe.columns]
    return str(safe.to_csv(index=False, header=header, lineterminator="\n"))


def read_csv(path: Path, text_columns: Sequence[str]) -> pd.DataFrame:
    """Read one of our own tables, with its names exactly as they were given."""
    return pd.read_csv(path, converters=dict.fromkeys(text_columns, unescape))


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def file_digest(path: Path) -> str:
    """The SHA-256 of a file, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_bytes(path: Path, data: bytes | memoryview) -> None:
    """Write bytes, whole or not at all. Some libraries' own writers abort on a full disk, or do not notice it."""
    with atomic(path) as scratch:
        scratch.write_bytes(data)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table without its index, whole or not at all. Names that a spreadsheet would run are escaped."""
    columns = max(1, table.shape[1])
    chunk_rows = max(1, _CSV_CELLS // columns)
    rows = max(1, len(table))  # an empty table still gets its header
    with (
        atomic(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        for start in range(0, rows, chunk_rows):
            chunk = table.iloc[start : start + chunk_rows]
            file.write(_csv_text(chunk, header=start == 0))


def write_json(path: Path, value: Any) -> None:
    """Write strict JSON, whole or not at all."""
    text = json.dumps(plain(value), indent=2, ensure_ascii=False)
    write_text(path, text + "\n")


def read_json(path: Path) -> Any:
    """Read one of our own JSON files, and refuse a damaged one."""
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from error


def plain(value: Any) -> Any:
    """Convert to what strict JSON can hold. An undefined number becomes null."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if value is pd.NA:
        return None
    return value


def check_version(place: Path, saved: Any, newest: int) -> None:
    """Refuse a saved format that this release does not know."""
    version = saved.get("format_version") if isinstance(saved, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{place} has no format version, so it was not written by dissensus.")
    if version > newest:
        raise InputError(
            f"{place} has format version {version}, newer than this release's {newest}. Upgrade dissensus."
        )
