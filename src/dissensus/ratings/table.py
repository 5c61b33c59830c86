"""A grid whose header has been found: columns by name, and cells as labels or numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray, IntArray, TextArray
from dissensus.errors import InputError, listing
from dissensus.ratings import cells as cell_meanings
from dissensus.ratings.cells import Meanings
from dissensus.ratings.names import is_personal, key, match_name
from dissensus.ratings.options import Names, ReadOptions, as_list
from dissensus.ratings.value import Reading

JOINER = "|"  # between the parts of a name made from several columns


@dataclass(frozen=True)
class Table:
    source: str
    header: list[str]  # all blank where the file has none
    cells: IntArray
    texts: TextArray
    lines: IntArray
    header_rows: dict[int, list[str]]  # by row number: every row that labels the columns
    options: ReadOptions
    reading: Reading

    @cached_property
    def keys(self) -> list[str]:
        return [key(name) for name in self.header]

    def take(self, rows: BoolArray) -> "Table":
        return self if rows.all() else replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def leave_out(self, rows: BoolArray, reason: str) -> "Table":
        self.reading.drop(reason, int(rows.sum()))
        return self.take(~rows)

    def error(self, problem: str, row: int | None = None) -> InputError:
        return InputError(f"{self.source}{'' if row is None else f', row {self.lines[row]}'}: {problem}")

    def name(self, column: int) -> str:
        return self.header[column] or f"column {column + 1}"

    def known(self, role: Sequence[str]) -> list[int]:
        """The columns that carry one of a role's usual names, the most usual first."""
        return sorted((i for i, name in enumerate(self.keys) if name in role), key=lambda i: role.index(self.keys[i]))

    def first(self, role: Sequence[str]) -> int | None:
        return next(iter(self.known(role)), None)

    def column(self, name: str) -> int:
        index = match_name(name, [self.name(column) for column in range(len(self.header))])
        if index is None:
            raise self.error(f"there is no column '{name}'. The columns are: {listing(filter(None, self.header), 30)}.")
        return index

    def columns(self, names: Names) -> list[int]:
        """The columns that a user named, in a list or separated by commas."""
        parts = [part for name in as_list(names) for part in ([name] if name in self.header else name.split(","))]
        return [self.column(part.strip()) for part in parts]

    def text(self, column: int) -> TextArray:
        return self.texts[self.cells[:, column]]

    def where(self, column: int, values: Sequence[str]) -> BoolArray:
        """Rows whose cell is one of `values`, in any letter case or as the same number."""
        used = np.unique(self.cells[:, column])
        wanted, numbers = {value.casefold() for value in values}, [cell_meanings.number(value) for value in values]
        hits = np.isin([cell_meanings.number(text) for text in self.texts[used]], numbers)
        hits |= np.array([text.casefold() in wanted for text in self.texts[used]], dtype=bool)
        return np.isin(self.cells[:, column], used[hits])

    def codes(self, columns: Sequence[int]) -> IntArray:
        """Number the distinct combinations of some columns, in order of appearance."""
        codes = np.zeros(len(self.cells), dtype=np.int64)
        for column in columns:
            codes = pd.factorize(codes * len(self.texts) + self.cells[:, column])[0]
        return codes

    def labels(self, columns: Sequence[int], role: str) -> pd.Categorical:
        """The stimulus or rater that each row names."""
        self.reading.columns[role] = ", ".join(map(self.name, columns))
        blank = ~self.cells[:, columns].any(axis=1)
        if blank.any():
            raise self.error(f"the {role} ({self.reading.columns[role]}) is blank.", int(blank.argmax()))
        codes = self.codes(columns)
        parts = self.texts[self.cells[np.unique(codes, return_index=True)[1]][:, columns]]
        names = [JOINER.join(map(_unwrap, row)) for row in parts]
        if len(set(names)) < len(names):
            raise self.error(f"two different {role} names become one when their columns are joined by '{JOINER}'.")
        if any(is_personal(self.header[column]) for column in columns):
            if role != "rater":
                raise self.error(f"{self.reading.columns[role]} is personal data, which is never written out.")
            names = [f"{PERSONAL_MARK}{name}" for name in names]
        return categorical(codes, names)

    def meanings(self, columns: Sequence[int]) -> tuple[IntArray, TextArray, Meanings]:
        """The cells of some columns, as codes into their distinct texts and what those mean."""
        block = self.cells[:, columns]
        used = np.zeros(len(self.texts), dtype=bool)
        used[block] = True
        codes = (np.cumsum(used, dtype=np.int32) - 1)[block]
        return codes, self.texts[used], cell_meanings.meanings(self.texts[used], as_list(self.options.missing))

    def numbers(self, columns: Sequence[int]) -> FloatArray:
        """The cells of some columns as numbers, with NaN for no answer: (rows, columns)."""
        codes, texts, meaning = self.meanings(columns)
        backwards = (meaning.value + meaning.word == 6) & (meaning.word != 3) & (not self.options.reverse)
        for wrong, problem in (
            (meaning.unreadable, "is not a number. Correct it, or pass --missing '{}' if it marks no answer."),
            (backwards, "runs against its word. Pass --reverse if the lowest number is the best."),
        ):
            if wrong.any():
                row, column = np.argwhere(wrong[codes])[0]
                text = "(personal)" if is_personal(self.header[columns[column]]) else texts[codes[row, column]][:60]
                raise self.error(f"'{text}' in {self.name(columns[column])} {problem.format(text)}", row)
        return meaning.value[codes]

    def is_numeric(self, columns: Sequence[int]) -> BoolArray:
        """For each column, whether at least half of its answers read as scores."""
        codes, _, meaning = self.meanings(columns)
        return np.asarray((~np.isnan(meaning.value))[codes].sum(axis=0) >= meaning.unreadable[codes].sum(axis=0))


PERSONAL_MARK = "\0"  # leads a rater's name that must be replaced before it is shown


def categorical(codes: IntArray, names: Sequence[str] | TextArray) -> pd.Categorical:
    """Labels from codes into `names`, in which a name may stand twice."""
    merged: dict[str, int] = {}
    index = np.array([merged.setdefault(name, len(merged)) for name in names], dtype=np.int32)
    return pd.Categorical.from_codes(index[codes], pd.Index(list(merged), dtype=object))


def _unwrap(name: str) -> str:
    """AVRateNG saves a name as a Python list of one Windows path."""
    listed = re.fullmatch(r"\['([^']+)'\]", name)
    return re.sub(r"\\+", "/", listed[1]).removeprefix("./") if listed else name
