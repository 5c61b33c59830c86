"""The names of a wide table's rows and columns: which stimulus or rater each is, and which group."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dissensus.ratings import names
from dissensus.ratings.table import identity, orientation, rater_ids
from dissensus.ratings.table.layout import NAMED, Finding, columns_of
from dissensus.ratings.table.selection import find_column
from dissensus.ratings.table.table import Table
from dissensus.ratings.table.vote_names import ROW_INDEX

_MAX_SCORE = 100  # on any usual scale
_LABEL_COLUMNS = 10  # at the start of a header row, among which its label stands


def row_label(table: Table, taken: Sequence[int]) -> Finding:
    """The columns that name the rows, if any do. Whether the rows are stimuli or raters is decided later."""
    stimulus = identity.named_stimulus(table)
    rater = identity.named_rater(table)
    hinted = Finding(identity.hinted_raters(table, taken)[:1], "it looks like a rater's id")
    likeliest_rater = rater or hinted
    stimuli = table.count_distinct(stimulus.columns)
    raters = table.count_distinct(likeliest_rater.columns)
    if orientation.stated_orientation(table):
        candidates = [rater, hinted]
        if table.is_key(stimulus.columns):
            candidates.append(stimulus)
    elif stimulus.reason == NAMED or stimuli >= raters:
        candidates = [stimulus, rater, hinted]
    else:
        candidates = [rater, hinted, stimulus]
    candidates.append(Finding(table.columns_named(names.ROW_LABEL), identity.USUAL_NAME))

    for finding in candidates:
        is_available = set(finding.columns).isdisjoint(taken)
        if finding and (is_available or finding.reason == NAMED):
            return finding
    return _label_by_values(table, table.free_except(taken))


def _label_by_values(table: Table, columns: list[int]) -> Finding:
    if not columns:
        return Finding()
    first = columns[0]
    starts_unnamed = first == 0 and not table.header[0]
    last_leading = 1 if starts_unnamed else first  # the names may follow a saved row index
    texts = [column for column in columns if not table.numeric[column]]
    leading = [column for column in texts if column <= last_leading][:1]
    keys = [column for column in texts if table.is_key([column]) and table.is_full(column)]
    if leading and (table.is_key(leading) or not keys):
        return Finding(leading, "it is the first column of names")
    if table.header_rows and starts_unnamed:
        return Finding([0], ROW_INDEX)
    if keys:
        return Finding(keys[:1], "it tells all rows apart")
    if first == table.free[0] and table.numeric[first] and _numbers_name_rows(table, first):
        return Finding([first], "its numbers tell all rows apart")
    return Finding()


def _numbers_name_rows(table: Table, column: int) -> bool:
    """They do if they are whole and rise, or if they all differ and are too large or too varied to be scores."""
    if identity.counts_up(table, column):
        return True
    numbers = table.column_values(column)
    are_whole = not (numbers % 1).any()
    rise = (np.diff(numbers) > 0).all()
    if are_whole and rise and len(numbers) > 7:
        return True
    if not table.is_key([column]):
        return False
    if are_whole and np.nanmin(numbers, initial=np.inf) > _MAX_SCORE:
        return True
    scores = pd.unique(table.cells[:, column + 1 :].ravel())
    return 2 * len(scores) < len(numbers)


def stimulus_of_rows(table: Table, label: Finding, taken: Sequence[int], group: Finding) -> Finding:
    """Where rows are stimuli: the `label` if it tells them apart in each group, or else other columns that do."""
    if not label or table.is_key(columns_of(label, group)):
        return label
    return identity.stimulus_of_each_row(table, taken, group.columns)


def rater_of_rows(table: Table, label: Finding, taken: Sequence[int]) -> Finding:
    """Where rows are raters: the `label` if it is their id, or else another column that is."""
    if label and _names_raters(table, label, taken):
        return label
    crossed = rater_ids.crossed_with_tasks(table, taken)
    if crossed:
        return crossed
    if label:
        table.reading.notes.append("No column names the raters, so each row was taken as another one.")
    return Finding()


def _names_raters(table: Table, label: Finding, taken: Sequence[int]) -> bool:
    """A column whose few values many rows share, such as the raters' sex, is not their id."""
    column = label.columns[0]
    has_usual_name = table.keys[column] in names.RATER + names.ROW_LABEL
    if label.reason == NAMED or has_usual_name or table.is_key(label.columns):
        return True
    if table.hints(column, names.RATER_WORDS) and identity.hinted_raters(table, taken):
        return True
    if table.hints(column, rater_ids.NO_RATER_WORDS, names.QUESTION_WORDS):
        return False
    has_many_values = table.count_distinct([column]) >= max(4, len(table) / 3)
    return has_many_values and table.is_full(column)


def _are_titles(table: Table, headings: Sequence[str]) -> bool:
    """Whether like-named columns are different things under one title, rather than repeats of one."""
    uses = Counter(headings)
    if len(uses) == len(headings):
        return False
    too_many_for_repeats = max(uses.values()) > max(3, len(uses))
    are_survey_questions = table.platform.is_survey and not all(map(names.is_media, headings))
    return len(uses) == 1 or too_many_for_repeats or are_survey_questions


def stimuli_of_columns(table: Table, headings: Sequence[str]) -> list[str]:
    """The stimulus of each column of votes, or blanks. Columns under one title are numbered: title|1, title|2."""
    if not any(headings) or not _are_titles(table, headings):
        return names_of_columns(table, headings)
    table.reading.notes.append("Columns with the same name were read as different stimuli, and numbered.")
    uses = Counter(headings)
    seen: Counter[str] = Counter()
    numbered = []
    for heading in headings:
        seen[heading] += 1
        suffix = f"|{seen[heading]}" if uses[heading] > 1 else ""
        numbered.append(heading + suffix)
    return numbered


def names_of_columns(table: Table, headings: Sequence[str]) -> list[str]:
    """The headings, if each names one rater or stimulus, and otherwise blanks."""
    if not all(headings) or _are_titles(table, headings):
        return [""] * len(headings)
    if len(set(headings)) < len(headings):
        table.reading.notes.append("Columns with the same name were read as repeated ratings.")
    return list(headings)


def group_row(table: Table) -> list[str] | None:
    """A header row that gives each column's group, asked for by its label or as 'row N'."""
    wanted = names.key(str(table.options.group or ""))
    if not wanted or names.is_personal(wanted):
        return None
    column = find_column(table, str(table.options.group))
    if column is not None and table.keys[column] == wanted:
        return None
    for line, row in table.header_rows.items():
        labels = [names.key(text) for text in row[:_LABEL_COLUMNS]]
        if wanted == f"row{line}" or wanted in labels:
            return _filled_forwards(row)
    return None


def _filled_forwards(row: list[str]) -> list[str]:
    """A merged cell fills only its first column, so a blank repeats the text before it."""
    filled = []
    current = ""
    for text in row:
        current = text or current
        filled.append(current)
    return filled
