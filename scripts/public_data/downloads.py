"""The published files: where they are, and the folder that keeps them."""

import shutil
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path, PurePosixPath
from urllib.parse import quote
from urllib.request import urlopen
from zipfile import ZipFile

from dissensus.files import atomic

GITHUB = "https://raw.githubusercontent.com"
_TIMEOUT = 60  # seconds without an answer


class UnavailableError(Exception):
    """A published file is not at hand. The message says how to get it."""


@dataclass(frozen=True)
class Download:
    """A published file.

    Attributes:
        name: Its path in the folder of downloads.
        url: Its address, if it has a plain public one.
        by_hand: How a person gets it, if it has no such address or the address may fail.
    """

    name: str
    url: str | None = None
    by_hand: str = "Get it with a browser."


@dataclass(frozen=True)
class Repository:
    """A GitHub repository at one commit, so that later changes to it do not change our data."""

    name: str
    commit: str

    def url(self, path: str) -> str:
        return f"{GITHUB}/{self.name}/{self.commit}/{quote(path)}"

    def file(self, path: str) -> Download:
        folder = PurePosixPath(self.name).name
        return Download(f"{folder}/{path}", self.url(path))


@dataclass(frozen=True)
class Downloads:
    """The folder that keeps the published files, so that each is fetched only once."""

    folder: Path

    def get(self, download: Download) -> Path:
        """The file's path, after fetching it if need be."""
        path = self.folder / download.name
        if path.is_file():
            return path
        remedy = f"{download.by_hand} Save it as {path}, and run this again."
        if download.url is None:
            raise UnavailableError(f"{download.name} cannot be fetched by a program. {remedy}")
        print(f"  Fetching {download.name}", flush=True)
        try:
            _fetch(download.url, path)
        except (OSError, HTTPException) as error:
            raise UnavailableError(f"{download.url} could not be fetched: {error}. {remedy}") from error
        return path

    def get_all(self, *downloads: Download) -> list[Path]:
        """Several files' paths. The error names all that are missing, so that one more run is enough."""
        paths = []
        problems = []
        for download in downloads:
            try:
                paths.append(self.get(download))
            except UnavailableError as error:
                problems.append(str(error))
        if problems:
            raise UnavailableError("\n  ".join(problems))
        return paths


def _fetch(url: str, path: Path) -> None:
    with urlopen(url, timeout=_TIMEOUT) as response, atomic(path) as scratch:
        with scratch.open("wb") as file:
            shutil.copyfileobj(response, file)
        # A connection that breaks off looks like the end of the file.
        promised = response.headers.get("Content-Length")
        received = scratch.stat().st_size
        if promised is not None and received != int(promised):
            raise OSError(f"only {received:,} of {int(promised):,} bytes arrived")


def read_member(archive: ZipFile, name: str) -> bytes:
    """The archive's file of this name, in whichever folder and whichever case."""
    wanted = name.casefold()
    for member in archive.namelist():
        if member.rpartition("/")[2].casefold() == wanted:
            return archive.read(member)
    raise FileNotFoundError(f"{archive.filename} holds no {name}")
