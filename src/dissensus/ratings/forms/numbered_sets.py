"""Rows that rate several stimuli each, in numbered sets of columns: image1, rating1, image2, rating2, ..."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from dissensus.ratings import names
from dissensus.ratings.containers.grid import check_shape
from dissensus.ratings.options import as_list
from dissensus.ratings.table import Table
from dissensus.ratings.table.selection import find_column

_NUMBERED = re.compile(r"(?P<before>.*?)[ _.-]?(?P<number>\d{1,3})(?P<after>\D*)")
_MAX_NAME_LENGTH = 200  # characters that are looked at

Members = dict[int, int]  # the column for each number, in the order of the numbers
Sets = dict[str, Members]  # by the name without its number, such as "image"


def one_set_a_row(table: Table) -> Table:
    """Write out each row as one row for each number. Any other table comes back unchanged.

    The columns image1, rating1, image2 and rating2 become image and rating, with twice as many rows.
    """
    sets = _find_sets(table)
    if len(sets) < 2:
        return table
    of_stimuli = [name for name, members in sets.items() if _name_stimuli(table, members)]
    if not of_stimuli or _user_wants_it_unchanged(table, sets):
        return table
    numbers = list(sets[of_stimuli[0]])
    sets = {name: members for name, members in sets.items() if list(members) == numbers}
    others = [members for name, members in sets.items() if name not in of_stimuli]
    if not any(_hold_answers(table, members) for members in others):
        return table
    return _written_out(table, sets, of_stimuli, count=len(numbers))


def _written_out(table: Table, sets: Sets, of_stimuli: list[str], count: int) -> Table:
    """Each row `count` times, with a new column for each set. It takes over the set's part on the platform."""
    check_shape(table.source, len(table) * count, len(table.header) + len(sets))
    long = table.at(np.repeat(np.arange(len(table)), count))
    stimulus_columns = list(table.platform.stimulus)
    score_columns = list(table.platform.score)
    for name, members in sets.items():
        columns = list(members.values())
        new_column = len(long.header)
        codes = table.cells[:, columns].ravel()
        long = long.with_column(name, table.texts[codes])
        long = long.setting_aside(columns, f"it was read as {name}, one row for each number")
        if name in of_stimuli or columns[0] in stimulus_columns:
            stimulus_columns.append(new_column)
        if columns[0] in score_columns:
            score_columns.append(new_column)
    table.reading.notes.append(f"Each row rates up to {count} stimuli, in numbered columns.")
    platform = replace(table.platform, stimulus=stimulus_columns, score=score_columns)
    return replace(long, platform=platform)


def _find_sets(table: Table) -> Sets:
    if table.platform.questions is not None:  # a survey's numbered columns are its stimuli
        return {}
    by_name: defaultdict[str, Members] = defaultdict(dict)
    for column in table.free:
        parts = _NUMBERED.fullmatch(table.header[column][:_MAX_NAME_LENGTH])
        if parts and parts["before"]:
            name = parts["before"] + parts["after"]
            by_name[name][int(parts["number"])] = column
    sets = {}
    for name, members in by_name.items():
        if len(members) > 1:
            sets[name] = dict(sorted(members.items()))
    return sets


def _name_stimuli(table: Table, members: Members) -> bool:
    first = next(iter(members.values()))
    is_input = first in table.platform.stimulus
    if table.numeric[first]:
        return is_input and table.hints(first, names.STIMULUS_WORDS, ("id",))
    return is_input or table.holds_media(first) or table.hints(first, names.STIMULUS_WORDS)


def _hold_answers(table: Table, members: Members) -> bool:
    columns = list(members.values())
    if columns[0] in table.platform.stimulus:
        return False
    return columns[0] in table.platform.score or bool(table.numeric[columns].all())


def _user_wants_it_unchanged(table: Table, sets: Sets) -> bool:
    """Whether the user states another form, or names one of the numbered columns."""
    options = table.options
    if options.stated_form not in (None, "long"):
        return True
    named = []
    for name in as_list(options.stimulus) + as_list(options.score):
        named += name.split(",")
    numbered: set[int] = set()
    for members in sets.values():
        numbered.update(members.values())
    return any(find_column(table, name) in numbered for name in named)
