"""Zip and gzip, unpacked in memory and within a limit."""

import gzip
import io
import zipfile
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import IO

from dissensus.errors import InputError, listing
from dissensus.ratings import limits
from dissensus.ratings.containers.damage import library_errors

_TABLES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet")
_OTHER_CONTAINERS = (".json", ".jsonl", ".ndjson", ".mat", ".npy", ".npz", ".gz", ".zip")
_PROSE = ("readme", "license", "licence", "notice")
_HIDDEN = (".", "__macosx", "~$")  # also what macOS and an open workbook leave behind
_PIECE_BYTES = 1 << 22
_TAR_SIGNATURE = slice(257, 263)


@dataclass
class Allowance:
    """The bytes that one file may expand to."""

    source: str
    limit: int
    spent: int = 0

    def spend(self, size: int) -> None:
        """Count `size` more bytes, and refuse the file once it is past its limit."""
        self.spent += size
        limits.check(self.source, "the unpacked size in bytes", self.spent, self.limit)

    def read(self, stream: IO[bytes] | gzip.GzipFile) -> bytes:
        """Read a stream piece by piece, counting each, since the size that an archive states may be false."""
        pieces = []
        for piece in iter(lambda: stream.read(_PIECE_BYTES), b""):
            self.spend(len(piece))
            pieces.append(piece)
        return b"".join(pieces)


def gunzip(source: str, data: bytes, allowance: Allowance) -> bytes:
    """The content of a gzip file."""
    with library_errors(source, "gzip file"), gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        return allowance.read(stream)


def is_tar(data: bytes) -> bool:
    """Whether the bytes are those of a tar archive."""
    return data[_TAR_SIGNATURE] in (b"ustar\0", b"ustar ")


def member_sizes(source: str, data: bytes) -> dict[str, int]:
    """The unpacked size of each file in a zip archive."""
    with library_errors(source, "workbook or zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
    sizes = {member.filename: member.file_size for member in members}
    if len(sizes) < len(members):
        raise InputError(f"{source} holds two files of one name. Unpack the one that is meant.")
    return sizes


def tables_in(source: str, data: bytes, allowance: Allowance) -> dict[str, bytes]:
    """The files of a zip archive that may hold a table."""
    with library_errors(source, "zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if _may_be_table(name)]
        if not names:
            raise InputError(f"{source} holds no table. Its files: {listing(archive.namelist()) or 'none'}.")
        limits.check(source, "the number of tables", len(names), limits.SHEETS)
        tables = {}
        for name in names:
            with archive.open(name) as stream:
                tables[name] = allowance.read(stream)
        return tables


def _may_be_table(name: str) -> bool:
    path = PurePosixPath(name.lower())
    is_hidden = any(part.startswith(_HIDDEN) for part in path.parts)
    if is_hidden or path.name.startswith(_PROSE):
        return False
    return path.suffix in _TABLES + _OTHER_CONTAINERS
