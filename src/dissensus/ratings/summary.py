"""The summary form: each stimulus's mean and SD, or those of each stimulus in each group."""

import numpy as np
import pandas as pd

from dissensus.ratings import names, roles
from dissensus.ratings.entries import Entries
from dissensus.ratings.table import Table


def spread_column(table: Table) -> int | None:
    return table.first((*names.SD, *names.VARIANCE))


def read_summary(table: Table) -> Entries:
    mean = roles.score_column(table) if table.options.score or not table.known(names.MEAN) else table.first(names.MEAN)
    spread, total = spread_column(table), table.first(names.TOTAL)
    if mean is None or spread is None:
        raise table.error(
            "a summary table needs a mean (mos) and a standard deviation (sd) for each stimulus, since a mean alone "
            "says nothing of disagreement. If the rows are single ratings, pass --form long."
        )
    stimulus_columns = roles.required_stimulus(table)
    columns = {"mos": mean, "sd": spread} | ({} if total is None else {"n": total})
    table.reading.columns |= {role: table.name(column) for role, column in columns.items()}
    frame = pd.DataFrame(table.numbers(list(columns.values())), columns=list(columns)).assign(row=table.lines)
    if "n" in frame:
        frame.loc[frame["n"] == 1, "sd"] = 0.0
    unusable = frame[["mos", "sd"]].isna().any(axis=1).to_numpy()
    table, frame = table.leave_out(unusable, "stimuli without a mean or an SD"), frame[~unusable]
    if (negative := (frame["sd"] < 0).to_numpy()).any():
        raise table.error(f"{table.name(spread)} is negative. Pass --missing if it marks no value.", negative.argmax())
    if "n" in frame and (wrong := ~((frame["n"] >= 1) & (frame["n"] % 1 == 0)).to_numpy()).any():
        raise table.error(f"{table.reading.columns['n']} must be a whole number of ratings.", wrong.argmax())
    if table.keys[spread] in names.VARIANCE:
        if {"distimg", "refimg", "dmos"} <= set(table.keys):
            table.reading.notes.append("In KADID-10k's layout, var holds a standard deviation, and was read as one.")
        else:
            frame = frame.assign(sd=np.sqrt(frame["sd"]))
    groups = roles.group_labels(table) if table.options.group else {}
    within = [table.column(table.reading.columns["group"])] if groups else []
    if not groups:
        _ask_for_group(table, stimulus_columns)
    stimulus = roles.one_row_each(table, stimulus_columns, within)
    return Entries(table.source, frame.assign(stimulus=stimulus, **groups), roles.attributes(table, stimulus))


def _ask_for_group(table: Table, stimulus_columns: list[int]) -> None:
    """Refuse stimuli that repeat, if a column of groups tells the repeats apart."""

    def distinct(columns: list[int]) -> bool:
        return len(np.unique(table.codes(columns))) == len(table.cells)

    if distinct(stimulus_columns):
        return
    for column in table.known(names.GROUP):
        if distinct([*stimulus_columns, column]):
            name = table.name(column)
            raise table.error(f"each stimulus has one row for each {name}. Pass --group {name} (data.group={name}).")
