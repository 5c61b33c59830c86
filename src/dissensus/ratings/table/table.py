"""A grid whose header has been found: columns by name, and cells as labels or numbers."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray, IntArray, TextArray
from dissensus.errors import InputError, listing, without_addresses
from dissensus.ratings import cells as cell_meanings
from dissensus.ratings import names
from dissensus.ratings.options import ReadOptions
from dissensus.ratings.questions import Choice, Question
from dissensus.ratings.reading import Reading
from dissensus.ratings.table.lexicon import Lexicon

MAX_LEVELS = 11  # of a scale of categories: the longest in common use is 0..10

# Whether a column holds numbers is judged from a sample of the rows.
_SAMPLED_CELLS = 30_000
_MIN_SAMPLED_ROWS = 2_000
_MAX_SAMPLED_ROWS = 10_000

_FRACTIONAL_SHARE = 0.3  # of a column's numbers; fewer may be a rater's occasional half steps
_MAX_SHOWN_CHARACTERS = 60


@dataclass(frozen=True)
class Platform:
    """What is known of the columns of one tool's export."""

    name: str = ""
    stimulus: Sequence[int] = ()  # columns that may name it
    rater: Sequence[int] = ()
    score: Sequence[int] = ()
    questions: Mapping[int, str] | None = None  # of a survey, in which each row is a rater

    @property
    def is_survey(self) -> bool:
        """Whether each row is a rater, and the columns are questions."""
        return self.questions is not None


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of data under a header. A column is always given by its index.

    Attributes:
        source: The file, for messages.
        header: Each column's own name. All are blank where the file has no header.
        titles: Each column's name, joined with the header cells above or below it where it needs them.
        positions: Each column's number in the file.
        cells: Codes into the lexicon, shaped (rows, columns). 0 is the blank cell.
        lexicon: What the codes mean.
        lines: Each row's number in the file.
        header_rows: Every row that labels the columns, by its number in the file.
        options: What the user said about the file.
        reading: Collects the notes, the warnings and what was left out.
        set_aside: The columns that take no role unless the user names them, and why.
        platform: The tool that exported the file, if it is a known one.
    """

    source: str
    header: list[str]
    titles: list[str]
    positions: list[int]
    cells: IntArray
    lexicon: Lexicon
    lines: IntArray
    header_rows: dict[int, list[str]]
    options: ReadOptions
    reading: Reading
    set_aside: Mapping[int, str] = field(default_factory=dict)
    platform: Platform = Platform()

    def __len__(self) -> int:
        return len(self.cells)

    # Names

    @cached_property
    def keys(self) -> list[str]:
        """Each column's name without letter case and punctuation."""
        return [names.key(name) for name in self.header]

    @cached_property
    def names(self) -> list[str]:
        """For each column, a name that no other has, and that is safe to show."""
        if not self.header_rows:
            named = zip(self.header, self.positions, strict=True)
            return [name or str(position) for name, position in named]
        uses = Counter(self.titles)
        unique_names = []
        for title, position in zip(self.titles, self.positions, strict=True):
            is_usable = title and uses[title] == 1 and without_addresses(title) == title
            unique_names.append(title if is_usable else f"column {position}")
        return unique_names

    def name(self, column: int) -> str:
        """One column's name, as a message or a flag gives it."""
        return self.names[column]

    def name_by_position(self, column: int) -> str:
        """A name for a column whose own cannot stand in a flag."""
        return f"column {self.positions[column]}"

    def namesakes(self, column: int) -> int:
        """The number of columns with this one's name in the header, itself included."""
        return self.header.count(self.header[column])

    def joined(self, columns: Iterable[int]) -> str:
        """Some columns as the value of a flag."""
        columns = list(columns)
        parts = []
        for column in columns:
            name = self.name(column)
            would_be_split = len(columns) > 1 and "," in name
            parts.append(self.name_by_position(column) if would_be_split else name)
        return ",".join(parts)

    def listed(self, columns: Iterable[int], limit: int = 8) -> str:
        """Some columns, for a message."""
        return listing((_on_one_line(self.name(column)) for column in columns), limit)

    @cached_property
    def free(self) -> list[int]:
        """The columns that may take a role."""
        every_column = range(len(self.header))
        return [column for column in every_column if column not in self.set_aside]

    def free_except(self, *taken: Iterable[int]) -> list[int]:
        """The columns that may take a role, less those that have one already."""
        excluded = set().union(*taken)
        return [column for column in self.free if column not in excluded]

    def columns_named(self, role: Sequence[str]) -> list[int]:
        """The columns that carry one of a role's usual names, the most usual first."""
        columns = [column for column in self.free if self.keys[column] in role]
        return sorted(columns, key=lambda column: role.index(self.keys[column]))

    def first(self, role: Sequence[str]) -> int | None:
        """The column with the most usual of a role's names, if any has one."""
        columns = self.columns_named(role)
        return columns[0] if columns else None

    def hints(self, column: int, *vocabularies: Sequence[str]) -> bool:
        """Whether a word of the column's name is in one of the vocabularies."""
        return names.has_word(self.titles[column], *vocabularies)

    def has_personal_name(self, column: int) -> bool:
        """Whether the column is called like personal data, such as an address."""
        return names.is_personal(self.header[column])

    # Rows and columns

    @property
    def texts(self) -> TextArray:
        """The text of each code."""
        return self.lexicon.texts

    def take(self, rows: BoolArray) -> "Table":
        """The table of the marked rows."""
        if rows.all():
            return self
        return self.at(np.flatnonzero(rows))

    def at(self, rows: IntArray) -> "Table":
        """Some rows, each as often as it is listed."""
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def leave_out(self, rows: BoolArray | np.bool_, reason: str) -> "Table":
        """The table without the marked rows. The reading records how many they were, and why."""
        rows = np.asarray(rows)
        self.reading.drop(reason, int(rows.sum()))
        return self.take(~rows)

    def setting_aside(self, columns: Iterable[int], reason: str) -> "Table":
        """Set some columns aside. They keep their numbers, and any earlier reason."""
        set_aside = dict.fromkeys(columns, reason) | dict(self.set_aside)
        return replace(self, set_aside=set_aside)

    def with_column(self, name: str, texts: Sequence[str] | TextArray, column: int | None = None) -> "Table":
        """The table with a further column, or with new cells in `column`."""
        lexicon, codes = self.lexicon.extended(list(texts))
        if column is not None:
            cells = self.cells.copy()
            cells[:, column] = codes
            return replace(self, cells=cells, lexicon=lexicon)
        return replace(
            self,
            header=[*self.header, name],
            titles=[*self.titles, name],
            positions=[*self.positions, self.positions[-1] + 1],
            cells=np.column_stack([self.cells, codes]),
            lexicon=lexicon,
            header_rows={line: [*row, name] for line, row in self.header_rows.items()},
        )

    # Refusals

    def _with_place(self, problem: str, row: int | None) -> str:
        if row is None:
            return f"{self.source}: {problem}"
        return f"{self.source}, row {self.lines[row]}: {problem}"

    def error(self, problem: str, row: int | None = None) -> InputError:
        """An error to raise, which names the file and the row."""
        return InputError(self._with_place(problem, row))

    def ask(
        self, problem: str, choices: Iterable[Choice] = (), row: int | None = None, kind: type[Question] = Question
    ) -> Question:
        """A question to raise, which names the file and the row, and which one of `choices` may settle."""
        return kind(self._with_place(problem, row), self.with_header_stated(choices))

    def with_header_stated(self, choices: Iterable[Choice]) -> list[Choice]:
        """Where no header was found, each choice says so too, since it gives columns by their numbers."""
        if self.header_rows or self.options.no_header:
            return list(choices)
        no_header = Choice({"no_header": True})
        return [no_header.then(choice) for choice in choices]

    def shown(self, column: int, text: str) -> str:
        """A cell's text, as far as a message may show it."""
        if self.has_personal_name(column):
            return "(personal)"
        return _on_one_line(without_addresses(text))[:_MAX_SHOWN_CHARACTERS]

    # Cells as labels

    def text(self, column: int) -> TextArray:
        """The text of each of a column's cells."""
        return self.texts[self.cells[:, column]]

    def is_full(self, column: int) -> bool:
        """Whether none of the column's cells is blank."""
        return bool(self.cells[:, column].all())

    def is_empty(self, column: int) -> bool:
        """Whether all of the column's cells are blank."""
        return not self.cells[:, column].any()

    def distinct(self, column: int, limit: int | None = None) -> list[str]:
        """A column's texts, in order of appearance. With a `limit`, only the first so many."""
        codes = pd.unique(self.cells[:, column])
        return list(self.texts[codes[:limit]])

    def where(self, column: int, values: Sequence[str]) -> BoolArray:
        """Rows whose cell is one of `values`, in any letter case or as the same number."""
        wanted_texts = {value.casefold() for value in values}
        wanted_numbers = [cell_meanings.number(value) for value in values]
        codes = pd.unique(self.cells[:, column])
        texts = self.texts[codes]
        same_number = np.isin([cell_meanings.number(text) for text in texts], wanted_numbers)
        same_text = np.array([text.casefold() in wanted_texts for text in texts], dtype=bool)
        return np.isin(self.cells[:, column], codes[same_number | same_text])

    @cached_property
    def _codes_by_column(self) -> dict[int, IntArray]:
        return {}

    def _column_codes(self, column: int) -> IntArray:
        if column not in self._codes_by_column:
            codes, _ = pd.factorize(self.cells[:, column])
            self._codes_by_column[column] = codes
        return self._codes_by_column[column]

    def codes(self, columns: Sequence[int]) -> IntArray:
        """Number the distinct combinations of some columns from 0, in order of appearance."""
        if not columns:
            return np.zeros(len(self), dtype=np.int64)
        codes = self._column_codes(columns[0])
        for column in columns[1:]:
            codes, _ = pd.factorize(codes * len(self) + self._column_codes(column))
        return codes

    def count_distinct(self, columns: Sequence[int]) -> int:
        """The number of distinct combinations of some columns."""
        return int(self.codes(columns).max(initial=-1)) + 1

    def is_key(self, columns: Sequence[int]) -> bool:
        """Whether the columns tell all rows apart."""
        return self.count_distinct(columns) == len(self)

    def varies_within(self, column: int, within: Sequence[int]) -> bool:
        """Whether some rows that agree in the columns `within` differ in `column`."""
        return self.count_distinct([*within, column]) > self.count_distinct(within)

    def divide_alike(self, column: int, other: int) -> bool:
        """Whether two columns group the rows in the same way, as a rater's name and number do."""
        return np.array_equal(self.codes([column]), self.codes([other]))

    def recurs(self, column: int) -> bool:
        """Whether a value of the column stands in 1.5 rows or more on average, as ids do in a long table."""
        return self.count_distinct([column]) <= len(self) / 1.5

    def holds_media(self, column: int) -> bool:
        """Whether most of the column's first texts are names of media files."""
        filled = [text for text in self.distinct(column, 50) if text]
        return sum(map(names.is_media, filled)) > len(filled) / 2

    # Cells as numbers

    @cached_property
    def _sample(self) -> IntArray:
        size = _SAMPLED_CELLS // len(self.header)
        size = max(_MIN_SAMPLED_ROWS, min(_MAX_SAMPLED_ROWS, size))
        if len(self) <= size:
            return self.cells
        rows = np.random.default_rng(0).choice(len(self), size, replace=False)
        return self.cells[rows]

    @cached_property
    def numeric(self) -> BoolArray:
        """For each column, whether at least half of its answers read as scores. An empty column is numeric."""
        numbers = self.lexicon.is_number(self._sample).sum(axis=0)
        texts = self.lexicon.is_text(self._sample).sum(axis=0)
        return np.asarray(numbers >= texts)

    @cached_property
    def fractional(self) -> BoolArray:
        """For each column, whether many of its numbers are not whole."""
        values = self.lexicon.values(self._sample)
        fractions = (values % 1 > 0).sum(axis=0)
        numbers = (~np.isnan(values)).sum(axis=0)
        return np.asarray(fractions > _FRACTIONAL_SHARE * numbers)

    def holds_numbers(self, column: int) -> bool:
        """Whether the column is numeric, and not empty."""
        if not self.numeric[column]:
            return False
        return not np.isnan(self.column_values(column)).all()

    def holds_whole_numbers(self, column: int) -> bool:
        """Whether the column holds numbers, and most are whole."""
        return self.holds_numbers(column) and not self.fractional[column]

    def values(self, columns: Sequence[int]) -> FloatArray:
        """The cells of some columns, shaped (rows, columns), with NaN for all that is no number."""
        return self.lexicon.values(self.cells[:, columns])

    def column_values(self, column: int) -> FloatArray:
        """The cells of one column, shaped (rows,), with NaN for all that is no number."""
        return self.values([column])[:, 0]


def _on_one_line(text: str) -> str:
    return " ".join(text.split())
