"""Put predictions beside another metric's scores."""

from collections import Counter
from itertools import chain
from pathlib import Path

import numpy as np

from dissensus.errors import InputError, listing
from dissensus.inference.batch.digests import digest_of_texts
from dissensus.inference.batch.row_format import Row
from dissensus.ratings import ReadOptions
from dissensus.ratings.containers import open_sheets
from dissensus.ratings.reading import Reading
from dissensus.ratings.stimuli import match_names
from dissensus.ratings.table import Table, find_table
from dissensus.ratings.table.identity import usual_stimulus
from dissensus.ratings.table.selection import one_column

PREFIX = "dissensus_"  # for a column of ours that the table already has


class Join:
    """The rows of a joined output: those of the user's table in their order, then the images that it does not name.

    Args:
        path: The user's table.
        on: Its column of image names. By default that is found by its name, or else is the first.
        images: The names of the job's images.
        columns: The model's columns.

    Attributes:
        columns: Those of the table, and then the model's.
        model_columns: The name that each of the model's columns has in the output.
        matches: For each row of the table, the position of its image in `images`, or -1.
        unlisted: The positions of the images that no row names.
    """

    def __init__(self, path: Path, on: str | None, images: list[str], columns: list[str]) -> None:
        self.reading = Reading()
        self.images = list(dict.fromkeys(images))
        table = self._read_first_sheet(path)
        key_column = one_column(table, on) if on else image_column(table)
        self.names = [name or f"column {number}" for number, name in enumerate(table.header, 1)]
        self.key = self.names[key_column]
        self.cells = table.texts[table.cells]

        listed = table.text(key_column)
        self.matches = match_names(listed, self.images, "image")
        if (self.matches < 0).all():
            raise table.error(f"its {self.key} ({listing(listed, 3)}) names none of the images. Pass --on COL.")
        self.unlisted = np.setdiff1d(np.arange(len(self.images)), self.matches)

        taken = {name.casefold() for name in self.names}
        self.model_columns = {name: PREFIX + name if name in taken else name for name in columns}
        self.columns = [*self.names, *self.model_columns.values()]
        _check_distinct(self.columns, path)

    def _read_first_sheet(self, path: Path) -> Table:
        sheets = open_sheets(path, self.reading)
        first, *others = sheets
        self.reading.drop(f"other sheets: {listing(others)}", len(others))
        read_grid = sheets[first]
        return find_table(read_grid(), ReadOptions(), self.reading)

    def __len__(self) -> int:
        return len(self.matches) + len(self.unlisted)

    def notes(self) -> list[str]:
        """Lines for the log: what was joined, left out and added."""
        joined = (self.matches >= 0).sum()
        lines = [f"Joined:   {joined:,} of {len(self.matches):,} rows, on {self.key}"]
        for reason, count in self.reading.dropped.items():
            lines.append(f"Left out: {reason} ({count:,})")
        if len(self.unlisted):
            lines.append(f"Added:    {len(self.unlisted):,} images that the table does not name")
        return lines

    @property
    def digest(self) -> str:
        """A hash of the table as it was read."""
        return digest_of_texts(chain([self.key], self.names, self.cells.flat))

    def image(self, row: int) -> str | None:
        """The image of a row of the output, or None if the table names one that is not there."""
        table_rows = len(self.matches)
        if row >= table_rows:
            return self.images[self.unlisted[row - table_rows]]
        match = self.matches[row]
        return self.images[match] if match >= 0 else None

    def given(self, row: int) -> Row:
        """The table's cells, and the image's name or the error that there is none."""
        theirs: Row = {}
        if row < len(self.cells):
            theirs = dict(zip(self.names, self.cells[row], strict=True))
        image = self.image(row)
        if image is None:
            return theirs | {self.model_columns["error"]: f"No image is named {theirs[self.key]}."}
        return theirs | {self.model_columns["image"]: image}


def image_column(table: Table) -> int:
    """The column that names the images: one with a usual name for that, or else the first."""
    usual = usual_stimulus(table)
    return usual[0] if usual else 0


def _check_distinct(columns: list[str], path: Path) -> None:
    repeated = [name for name, count in Counter(columns).items() if count > 1]
    if repeated:
        raise InputError(f"{path}: joining would give two columns named {listing(repeated)}. Rename them in the table.")
