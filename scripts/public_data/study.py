"""What the script knows of a study, and the steps that several studies share."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from PIL import Image

from dissensus import InputError, read_ratings

from public_data.downloads import Downloads

_MEAN_TOLERANCE = 1e-6  # the known means have six decimals


@dataclass(frozen=True)
class Counts:
    """What `read_ratings`, given `options`, finds in our copy of a table. None stands for what it cannot tell."""

    stimuli: int
    raters: int | None
    ratings: int | None
    mean: float
    options: dict[str, Any] = field(default_factory=dict)

    def differences(self, table: Path) -> list[str]:
        """One sentence for each figure in which a table differs from ours."""
        try:
            facts = read_ratings(table, **self.options).describe()
        except (InputError, OSError) as error:
            return [f"{table} cannot be checked: {error}"]
        sentences = []
        for name in ("stimuli", "raters", "ratings"):
            ours = getattr(self, name)
            if facts[name] != ours:
                sentences.append(f"{table} has {facts[name]} {name}, and ours has {ours}.")
        if abs(facts["mean"] - self.mean) > _MEAN_TOLERANCE:
            sentences.append(f"{table} has a mean of {facts['mean']:.6f}, and ours has {self.mean:.6f}.")
        return sentences


@dataclass(frozen=True)
class Study:
    """A part of the data folder.

    Attributes:
        path: Its one file or folder there.
        credit: What it is, and who made it.
        terms: What its users may do.
        unverified: What was not checked against the published files themselves.
        build: Writes that file or folder at the path that it is given.
        tables: The counts of each table, by its path in the data folder.
        images: The number of files in its folder `images`, if it has one.
    """

    path: str
    credit: str
    terms: str
    unverified: str
    build: Callable[[Downloads, Path], None]
    tables: dict[str, Counts]
    images: int = 0

    @property
    def name(self) -> str:
        return Path(self.path).stem

    def differences(self, data: Path) -> list[str]:
        """One sentence for each way in which the study in this data folder differs from ours."""
        sentences = []
        for table, counts in self.tables.items():
            sentences += counts.differences(data / table)
        if self.images:
            folder = data / self.path / "images"
            images = len(list(folder.glob("[!.]*")))
            if images != self.images:
                sentences.append(f"{folder} has {images} images, and ours has {self.images}.")
        return sentences


def subset(name: str) -> list[str]:
    """The names, without extension, of those images of a study that our figures were measured on."""
    text = (Path(__file__).parent / "subsets" / f"{name}.txt").read_text(encoding="utf-8")
    return [stem.strip() for stem in text.split(",")]


def save_jpeg(encoded: bytes, path: Path) -> None:
    """Save an image again as ours were: at quality 95, without chroma subsampling."""
    with Image.open(io.BytesIO(encoded)) as image:
        image.convert("RGB").save(path, "JPEG", quality=95, subsampling=0)


def save_table(table: pd.DataFrame, path: Path) -> None:
    table.to_csv(path, index=False, lineterminator="\n")
