"""Whether a column's values are those of a rater's id."""

from collections.abc import Sequence

import numpy as np

from dissensus.arrays import FloatArray
from dissensus.ratings import names
from dissensus.ratings.questions import Choice
from dissensus.ratings.table import evidence
from dissensus.ratings.table.layout import Finding
from dissensus.ratings.table.table import Table

_MAX_LABELS = 30  # columns, each of which is crossed with all others
_MAX_OFFERED = 3
NO_RATER_WORDS = names.TIME_WORDS + names.PEOPLE_WORDS + names.GROUP  # they describe a rater, but name none


def is_borne_out(table: Table, rater: Sequence[int], stimulus: Sequence[int]) -> bool:
    """A column called 'subject' or 'user' that never changes within a stimulus describes the picture."""
    if not rater or not stimulus or table.count_distinct(rater) == 1:
        return True
    stimuli = table.count_distinct(stimulus)
    if len(table) < 2 * stimuli:  # too few rows to tell
        return True
    return table.count_distinct([*stimulus, *rater]) > stimuli


def id_like_columns(table: Table, stimulus: Sequence[int], taken: Sequence[int]) -> list[int]:
    """The columns that pass `is_id_like`. The likeliest is first: it tells most rows apart, with the fewest values."""
    if table.is_key(stimulus):
        return []

    def rank(column: int) -> tuple[int, int]:
        return -table.count_distinct([*stimulus, column]), table.count_distinct([column])

    columns = [column for column in table.free_except(taken) if is_id_like(table, column, stimulus)]
    return sorted(columns, key=rank)


def is_id_like(table: Table, column: int, stimulus: Sequence[int]) -> bool:
    """Whether a column's values recur across stimuli, but are spread evenly within each."""
    if table.fractional[column] or table.hints(column, NO_RATER_WORDS):
        return False
    levels = table.count_distinct([column])
    if levels <= 1 or not table.recurs(column):
        return False
    if np.count_nonzero(table.cells[:, column]) < 0.9 * len(table):
        return False

    stimuli = table.count_distinct(stimulus)
    rows_in_pair = np.bincount(table.codes([*stimulus, column]))  # for each pair of a stimulus and a value
    pairs = len(rows_in_pair)
    if pairs < 1.5 * stimuli:
        return False
    most_rows = rows_in_pair.max()
    if most_rows == 1 and not table.numeric[column]:
        return True

    # In a study with repeats, nearly every rater sees nearly every stimulus equally often.
    is_even = np.mean(rows_in_pair == np.median(rows_in_pair)) > 0.8
    is_complete = pairs > 0.8 * levels * stimuli
    if levels > 2 and most_rows <= levels and is_even and is_complete:
        return True
    return evidence.clashes(table.codes(stimulus), table.codes([column])).are_avoided


def crossed_with_tasks(table: Table, taken: Sequence[int]) -> Finding:
    """Where a row holds one rater's votes: a column whose values each stand once for each value of another."""
    full = [column for column in table.free_except(taken) if table.is_full(column)]
    labels = [column for column in full if 1 < table.count_distinct([column]) < len(table)]
    labels = labels[:_MAX_LABELS]
    for column in sorted(labels, key=lambda column: -table.count_distinct([column])):
        raters = table.count_distinct([column])
        if raters < 4 or table.hints(column, NO_RATER_WORDS):
            continue
        for task in labels:
            is_nearly_complete = raters * table.count_distinct([task]) <= 1.2 * len(table)
            if is_nearly_complete and table.is_key([column, task]):
                return Finding([column], f"each of its values stands once for each {table.name(task)}")
    return Finding()


def refuse_to_drop(table: Table, stimulus: Sequence[int], taken: Sequence[int], scores: FloatArray) -> None:
    """Before a table is read without raters, ask about any column that could name them. Warn of a less likely one."""
    likely = []
    counters = []
    for column in id_like_columns(table, stimulus, taken):
        is_called_a_counter = table.hints(column, names.ORDER_WORDS, names.REPEAT_WORDS)
        if is_called_a_counter and not _shifts_the_scores(table, column, stimulus, scores):
            counters.append(column)
        elif table.keys[column] not in names.TREATMENT + names.QUESTION:
            likely.append(column)
    if not likely:
        possible = counters + _labels_within(table, stimulus, taken)
        if possible:
            table.reading.warnings.append(
                f"The ratings were read without raters. If {table.name(possible[0])} names them, say so with the "
                "reader's option for the rater."
            )
        return

    first = likely[0]
    most_pairs = table.count_distinct([*stimulus, first])
    best = [column for column in likely if table.count_distinct([*stimulus, column]) == most_pairs]
    choices = [Choice({"rater": table.name(column)}, "if it names the rater") for column in best[:_MAX_OFFERED]]
    if _numbers_the_votes(table, first, stimulus) and not _shifts_the_scores(table, first, stimulus, scores):
        choices.append(Choice({"ignore": table.name(first)}, "if it only numbers each stimulus's votes"))
    raise table.ask(f"no column is called like a rater, but {table.listed(best)} looks like a rater's id.", choices)


def _shifts_the_scores(table: Table, column: int, stimulus: Sequence[int], scores: FloatArray) -> bool:
    """Raters differ in how high they score. Places in a list do not."""
    residuals = evidence.residuals(scores, table.codes(stimulus))
    effect = evidence.effect(residuals, table.codes([column]))
    return effect.p < evidence.BEYOND_CHANCE


def _numbers_the_votes(table: Table, column: int, stimulus: Sequence[int]) -> bool:
    """Whether it never exceeds the number of votes for its stimulus, although those numbers differ."""
    stimulus_of_row = table.codes(stimulus)
    votes = np.bincount(stimulus_of_row)
    is_within = table.column_values(column) <= votes[stimulus_of_row]
    return bool(np.ptp(votes) > 0 and is_within.all())


def _labels_within(table: Table, stimulus: Sequence[int], taken: Sequence[int]) -> list[int]:
    """Columns of many labels that change within a stimulus. In a crowd study, these too may be raters."""
    columns = []
    for column in table.free_except(taken):
        if table.fractional[column] or table.hints(column, NO_RATER_WORDS):
            continue
        if table.numeric[column] and not table.hints(column, ("id",)):
            continue
        has_many_labels = 5 <= table.count_distinct([column]) < len(table)
        if has_many_labels and table.varies_within(column, stimulus):
            columns.append(column)
    return columns
