"""Which column is the stimulus, the rater, the score or the group."""

import numpy as np
import pandas as pd

from dissensus.errors import listing
from dissensus.ratings import names
from dissensus.ratings.options import as_list
from dissensus.ratings.table import Table, categorical

FILE_GROUP = "file"  # as a group: each file is one panel


def stimulus_columns(table: Table) -> list[int]:
    """A named stimulus, or else a source together with its condition."""
    if table.options.stimulus:
        return table.columns(table.options.stimulus)
    candidates = table.known(names.STIMULUS)
    if candidates:
        distinct = [table.codes([column]).max() for column in candidates]
        if max(distinct) > distinct[0]:
            raise table.error(
                f"the stimulus may be {listing(map(table.name, candidates))}, which differ. Pass --stimulus COL[,COL]."
            )
        return candidates[:1]
    condition, source = table.first(names.CONDITION), table.first(names.SOURCE)
    return [column for column in (source, condition) if column is not None]


def required_stimulus(table: Table) -> list[int]:
    columns = stimulus_columns(table) or table.known(names.ROW_LABEL)[:1]
    if not columns and (not table.header[0] or not table.is_numeric([0])[0]) and 0 not in rater_columns(table):
        columns = [0] if table.options.form != "long" and score_column(table) is None else []
    if not columns:
        raise table.error(
            f"no column names the stimulus. Pass --stimulus COL[,COL]; the columns are: {listing(table.header, 30)}."
        )
    return columns


def rater_columns(table: Table) -> list[int]:
    if table.options.rater:
        return table.columns(table.options.rater)
    candidates = [column for column in table.known(names.RATER) if table.cells[:, column].any()]
    if any(not np.array_equal(table.codes([column]), table.codes(candidates[:1])) for column in candidates[1:]):
        raise table.error(f"the rater may be {listing(map(table.name, candidates))}, which differ. Pass --rater COL.")
    return candidates[:1]


def score_column(table: Table) -> int | None:
    if table.options.score:
        return table.column(str(table.options.score))
    answers = [column for column, name in enumerate(table.header) if name.lower().startswith("answer.")]
    candidates = table.known(names.SCORE) or [
        column for column in dict.fromkeys(table.known(names.VAGUE_SCORE) + answers) if table.is_numeric([column])[0]
    ]
    if len(candidates) > 1:
        raise table.error(f"the score may be {listing(map(table.name, candidates))}. Pass --score COL.")
    return candidates[0] if candidates else None


def group_column(table: Table) -> int | None:
    group = table.options.group
    if group is None:
        for column in table.known(names.GROUP)[:1]:
            table.reading.notes.append(f"Groups are pooled. To model them, pass --group {table.name(column)}.")
        return None
    if group == FILE_GROUP and group not in table.header:
        return None
    column = table.column(str(group))
    if names.is_personal(table.header[column]):
        raise table.error(f"{table.name(column)} is personal data, which is never written out. Group by country.")
    table.reading.columns["group"] = table.name(column)
    return column


def group_labels(table: Table) -> dict[str, pd.Categorical]:
    column = group_column(table)
    if column is None:
        return {}
    used, codes = np.unique(table.cells[:, column], return_inverse=True)
    return {"group": categorical(codes, table.texts[used])}


def attribute_columns(table: Table) -> dict[str, int]:
    """The columns asked for as attributes that this table has. The stimuli table may have the rest."""
    found = {name: names.match_name(name, table.header) for name in as_list(table.options.attributes)}
    return {name: column for name, column in found.items() if column is not None and not names.is_personal(name)}


def attributes(table: Table, stimulus: pd.Categorical) -> pd.DataFrame:
    """Those columns, indexed by stimulus."""
    _, first, position = np.unique(stimulus.codes, return_index=True, return_inverse=True)
    kept = pd.DataFrame(index=pd.Index(np.asarray(stimulus[first]), dtype=object))
    for column in attribute_columns(table).values():
        differs = table.cells[:, column] != table.cells[first, column][position]
        if differs.any():
            row = int(differs.argmax())
            raise table.error(f"stimulus '{stimulus[row]}' has more than one value of {table.name(column)}.", row)
        kept[table.name(column)] = table.text(column)[first]
    return kept


def one_row_each(table: Table, columns: list[int], within: list[int]) -> pd.Categorical:
    """Label a table that must hold each stimulus once (in each group)."""
    for extra in ([], [] if table.options.stimulus else table.known(names.EXPERIMENT)[:1]):
        repeated = pd.Series(table.codes(columns + extra + within)).duplicated().to_numpy()
        if not repeated.any():
            return table.labels(columns + extra, "stimulus")
    row = int(repeated.argmax())
    raise table.error(
        f"stimulus '{table.labels(columns, 'stimulus')[row]}' stands in an earlier row too. If several columns name "
        "it, pass --stimulus COL,COL. If each row is one rating, give the table a header and pass --score COL.",
        row,
    )
