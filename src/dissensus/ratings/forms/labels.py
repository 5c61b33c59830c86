"""The names that a table gives to stimuli, raters and groups."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dissensus.arrays import IntArray, TextArray
from dissensus.ratings import names
from dissensus.ratings.questions import Choice
from dissensus.ratings.table import Layout, Role, Table

JOINER = "|"  # between the parts of a name made from several columns
PERSONAL_MARK = "\0"  # leads a rater's name that must be replaced before it is shown

_LIST_OF_ONE = re.compile(r"\['([^']+)'\]")


def categorical(codes: IntArray, labels: Sequence[str] | TextArray) -> pd.Categorical:
    """Labels from codes into `labels`, in which a name may stand twice."""
    code_of: dict[str, int] = {}
    merged_codes = [code_of.setdefault(name, len(code_of)) for name in labels]
    categories = pd.Index(list(code_of), dtype=object)
    return pd.Categorical.from_codes(np.array(merged_codes, dtype=np.int32)[codes], categories)


def row_labels(table: Table, columns: Sequence[int], role: Role) -> pd.Categorical:
    """The stimulus or rater that each row names. Without columns, the rows are numbered."""
    if not columns:
        table.reading.columns[role.value] = "by position"
        numbers = [str(row + 1) for row in range(len(table))]
        return categorical(np.arange(len(table)), numbers)
    named_by = ", ".join(map(table.name, columns))
    table.reading.columns[role.value] = named_by
    blank = ~table.cells[:, columns].any(axis=1)
    if blank.any():
        raise table.error(f"the {role} ({named_by}) is blank.", int(blank.argmax()))

    codes = table.codes(columns)
    first_rows = _first_rows(codes)
    parts = table.texts[table.cells[first_rows][:, columns]]  # (labels, columns)
    labels = [JOINER.join(map(_unwrap, row)) for row in parts.tolist()]
    if len(set(labels)) < len(labels):
        raise table.error(f"two different {role} names become one when their columns are joined by '{JOINER}'.")
    if any(names.is_personal(table.header[column]) for column in columns):
        if role != Role.RATER:
            raise table.error(f"{named_by} is personal data, which is never written out.")
        labels = [f"{PERSONAL_MARK}{label}" for label in labels]
    return categorical(codes, labels)


def _first_rows(codes: IntArray) -> IntArray:
    """The row in which each code first stands. Codes count in order of appearance, so their maximum rises there."""
    highest_so_far = np.maximum.accumulate(codes)
    return np.flatnonzero(np.diff(highest_so_far, prepend=-1))


def _unwrap(name: str) -> str:
    """AVRateNG saves a name as a Python list of one Windows path."""
    listed = _LIST_OF_ONE.fullmatch(name) if name.startswith("[") else None
    if listed is None:
        return name
    path = re.sub(r"\\+", "/", listed[1])
    return path.removeprefix("./")


def group_labels(table: Table, layout: Layout) -> pd.Categorical | None:
    """The group of each row, or None if no column has that role."""
    column = layout.column(Role.GROUP)
    if column is None:
        _note_pooled_groups(table, layout)
        return None
    table.reading.columns["group"] = table.name(column)
    codes, used = pd.factorize(table.cells[:, column], sort=True)
    return categorical(codes, table.texts[used])


def _note_pooled_groups(table: Table, layout: Layout) -> None:
    """Point out a column that is named like one of groups, if the user did not ask for any."""
    if table.options.group is not None or layout.form == "summary":
        return
    unused = [column for column in table.columns_named(names.GROUP) if column not in layout.used]
    if unused and table.count_distinct(unused[:1]) > 1:
        choice = Choice({"group": table.name(unused[0])})
        tip = table.reading.tip(f" To model them, pass {choice.flags}.", **choice.options)
        table.reading.notes.append(f"Groups are pooled.{tip}")


def attributes(table: Table, layout: Layout, stimulus: pd.Categorical) -> pd.DataFrame:
    """The columns that describe the stimuli, indexed by stimulus."""
    codes, _ = pd.factorize(stimulus.codes)
    first_rows = _first_rows(codes)
    index = pd.Index(np.asarray(stimulus[first_rows]), dtype=object)
    described = pd.DataFrame(index=index)
    for column in layout.columns(Role.ATTRIBUTE):
        name = table.name(column)
        cells = table.cells[:, column]
        first_cells = cells[first_rows]
        differs = cells != first_cells[codes]
        if differs.any():
            row = int(differs.argmax())
            raise table.error(f"stimulus '{stimulus[row]}' has more than one value of {name}.", row)
        described[name] = table.texts[first_cells]
    return described


def scale_of_words(table: Table, columns: Sequence[int]) -> tuple[float, float] | None:
    """The ends of the scale, if the user's own words or the standard terms settle them."""
    own_levels = list(table.lexicon.levels.values())
    if own_levels:
        return own_levels[0], own_levels[-1]
    used = pd.unique(table.cells[:, columns].ravel())
    meaning = table.lexicon.meanings(used)
    is_standard_term = meaning.value[used] == meaning.word[used]
    if (is_standard_term | meaning.absent[used]).all():
        return 1, 5
    return None
