"""Writing results: whole or not at all, and never over a finished run unasked."""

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

_FORMULA = re.compile(r"(?![+-]\d+([.,]\d+)?([eE][+-]?\d+)?$)'*[=+\-@\t\r]")


def escape(text: str) -> str:
    """Keep a spreadsheet from running a name as a formula.

    >>> escape("=1+1"), unescape(escape("'=1+1")), escape("-2")
    ("'=1+1", "'=1+1", '-2')
    """
    return "'" + text if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    """Undo `escape`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path, and move what was written there to `path` once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield scratch
        _replace(scratch, path)
    finally:
        remove(scratch)


@contextmanager
def atomic_results(folder: Path, owned: Sequence[str]) -> Iterator[Path]:
    """Yield a scratch folder whose files replace the `owned` ones of `folder` once all are written.

    The last owned name marks a finished run, so it leaves first and arrives last.
    """
    scratch = folder / f".partial-{uuid.uuid4().hex[:8]}"
    scratch.mkdir(parents=True)
    try:
        yield scratch
        remove(folder / owned[-1])
        for name in owned:
            if (scratch / name).exists():
                _replace(scratch / name, folder / name)
            else:
                remove(folder / name)
    finally:
        remove(scratch)


def _replace(new: Path, old: Path) -> None:
    if new.is_dir() and old.is_dir():
        aside = old.rename(new.with_name(new.name + ".old"))
        new.rename(old)
        remove(aside)
    else:
        new.replace(old)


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
    """Not even `overwrite` lets a result replace an input. Each input may be a path, several, or anything else."""
    flat = [each for given in inputs for each in (given if isinstance(given, list | tuple) else [given])]
    paths = {Path(each).expanduser().resolve() for each in flat if isinstance(each, str | os.PathLike)}
    for name in reversed(results):
        if (folder / name).resolve() in paths:
            raise InputError(f"The results would replace their own input, {folder / name}. Choose another --out.")
    for name in reversed(results):
        refuse_overwrite(folder / name, overwrite, "--overwrite")


def _csv_text(table: pd.DataFrame) -> str:
    """Format a table as CSV in which every name stays text."""
    safe = table.copy()
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].astype(object).map(lambda cell: escape(cell) if isinstance(cell, str) else cell)
    for name in table.select_dtypes("float"):  # Arrow finds the shortest exact digits five times as fast
        safe[name] = pa.array(table[name]).cast(pa.string()).to_numpy(zero_copy_only=False)
    safe.columns = [escape(str(name)) for name in safe.columns]
    return str(safe.to_csv(index=False, lineterminator="\n"))


def read_csv(path: Path, text_columns: Sequence[str]) -> pd.DataFrame:
    """Read one of our own tables, with its names exactly as they were given."""
    return pd.read_csv(path, converters=dict.fromkeys(text_columns, unescape))


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    write_text(path, _csv_text(table))


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(plain(value), indent=2, ensure_ascii=False) + "\n")


def read_json(path: Path) -> Any:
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
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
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
