"""Which columns name the stimulus, the rater and the group."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from dissensus.errors import EMAIL_ADDRESS
from dissensus.ratings import names
from dissensus.ratings.options import as_list
from dissensus.ratings.questions import Choice, DoubtfulForm, Question
from dissensus.ratings.table.filters import one_value_each
from dissensus.ratings.table.layout import NAMED, Finding
from dissensus.ratings.table.selection import find_column, named_columns, one_column
from dissensus.ratings.table.statistic_names import clear_kind
from dissensus.ratings.table.table import Table

FILE_GROUP = "file"  # as a group: each file is one panel
USUAL_NAME = "it has a usual name"

# A stimulus may be named by several columns together. The search for them grows fast, so it has limits.
_MAX_COMPARED = 50  # columns, checked for being the same under another name
_MAX_SEARCHED = 12  # different columns
_MAX_FURTHER_PARTS = 4

_NOT_AN_ID = (*names.PEOPLE_WORDS, *names.TIME_WORDS, *names.SCORE_WORDS, *names.GROUP, "type", "set", "agent", "size")
_ID_WORDS = ("id", "no", "nr", "num", "number", "index", "idx", "name", "code")
_STIMULUS_ID_WORDS = {*names.STIMULUS_WORDS, *_ID_WORDS}
_RATER_ID_WORDS = {*names.RATER_WORDS, *_ID_WORDS, "uuid", "hash"}


def usual_stimulus(table: Table) -> list[int]:
    """The first column with a stimulus's usual name, or else a source together with its condition."""
    candidates = table.columns_named(names.STIMULUS)
    if candidates:
        return candidates[:1]
    sources = table.columns_named(names.SOURCE)
    conditions = table.columns_named(names.CONDITION)
    return sources[:1] + conditions[:1]


def named_stimulus(table: Table) -> Finding:
    """The stimulus by the user's word, a usual name, the platform, or file names in the cells."""
    if table.options.stimulus:
        return Finding(named_columns(table, table.options.stimulus), NAMED)
    usual = usual_stimulus(table)
    if table.columns_named(names.STIMULUS):
        return Finding(usual, USUAL_NAME)

    hinted = hinted_stimuli(table)[:1]
    if not hinted:
        return Finding(usual, USUAL_NAME) if usual else Finding()
    levels = table.count_distinct(hinted)
    if usual and table.count_distinct(usual) >= levels:
        return Finding(usual, USUAL_NAME)
    reason = "it holds file names" if table.holds_media(hinted[0]) else "its name suggests it"
    return Finding(hinted, f"{reason}, and it has {levels:,} values")


def is_sure(table: Table, stimulus: Finding) -> bool:
    """Whether the stimulus rests on more than a hint: on one of its usual names, or on file names in the cells."""
    if not stimulus:
        return False
    return bool(table.columns_named(names.STIMULUS)) or table.holds_media(stimulus.columns[0])


def hinted_stimuli(table: Table) -> list[int]:
    """Columns that may name the stimulus. Those with the most values come first, and reference images last."""
    columns = [column for column in table.free if _may_be_stimulus(table, column)]
    columns = [column for column in columns if table.count_distinct([column]) > 1]

    def merit(column: int) -> tuple[bool, int, bool, bool]:
        return (
            not table.hints(column, names.REFERENCE_WORDS),
            table.count_distinct([column]),
            table.holds_media(column),
            not table.numeric[column],
        )

    return sorted(columns, key=merit, reverse=True)


def _may_be_stimulus(table: Table, column: int) -> bool:
    if column in table.platform.stimulus or table.keys[column] in names.STIMULUS:
        return True
    if table.platform.is_survey or table.hints(column, names.RATER_WORDS):
        return False
    is_text = not table.numeric[column]
    if is_text and table.holds_media(column):
        return True
    if not table.hints(column, names.STIMULUS_WORDS) or table.hints(column, _NOT_AN_ID):
        return False
    words = names.words(table.titles[column])
    if len(words) > 4:  # a sentence, such as a survey's question
        return False
    if is_text:
        return True
    # Numbers under such a name may as well be the votes for that stimulus, or its size.
    return _STIMULUS_ID_WORDS.issuperset(words) and table.namesakes(column) == 1


def named_rater(table: Table) -> Finding:
    """The rater by the user's word, a usual name, or the platform."""
    if table.options.rater:
        return Finding(named_columns(table, table.options.rater), NAMED)
    # Three columns called 'rater' hold three raters' votes.
    usual = [column for column in table.columns_named(names.RATER) if table.namesakes(column) < 3]
    of_platform = [column for column in table.platform.rater if column in table.free]
    candidates = [column for column in dict.fromkeys(usual + of_platform) if not table.is_empty(column)]
    if not candidates:
        return Finding([], USUAL_NAME)

    first, *others = candidates
    if not all(table.divide_alike(first, other) for other in others):
        raise which_rater(table, candidates)
    if first in usual:
        return Finding([first], USUAL_NAME)
    return Finding([first], f"{table.platform.name} keeps the rater there")


def which_rater(table: Table, candidates: Sequence[int]) -> Question:
    """Ask which of several columns names the rater."""
    choices = [Choice({"rater": table.name(column)}) for column in candidates]
    return table.ask(f"the rater may be {table.listed(candidates)}, which differ.", choices)


def hinted_raters(table: Table, taken: Sequence[int] = ()) -> list[int]:
    """Columns whose names or addresses suggest a rater's id, those with the most values first."""
    columns = [column for column in table.free_except(taken) if _may_be_rater(table, column)]
    columns = [column for column in columns if table.count_distinct([column]) > 1]
    return sorted(columns, key=lambda column: -table.count_distinct([column]))


def _may_be_rater(table: Table, column: int) -> bool:
    if not table.numeric[column] and holds_addresses(table, column):
        return True
    if not table.hints(column, names.RATER_WORDS) or table.hints(column, _NOT_AN_ID):
        return False
    title = table.titles[column]
    if table.fractional[column] or table.namesakes(column) > 1 or clear_kind(title):
        return False
    words = names.words(title)
    if _RATER_ID_WORDS.issuperset(words):
        return True
    return "id" in words and not any(map(str.isdigit, words))


def holds_addresses(table: Table, column: int) -> bool:
    """Whether most of the column's first texts are email addresses."""
    filled = [text for text in table.distinct(column, 20) if text]
    addresses = [text for text in filled if EMAIL_ADDRESS.fullmatch(text)]
    return len(addresses) > len(filled) / 2


def group_column(table: Table) -> Finding:
    """The column that the user named as the group. None is ever guessed."""
    group = table.options.group
    means_the_file = group == FILE_GROUP and group not in table.header
    if group is None or means_the_file:
        return Finding()
    column = one_column(table, group)
    if table.has_personal_name(column) or holds_addresses(table, column):
        raise table.error(f"{table.name(column)} is personal data, which is never written out. Group by country.")
    return Finding([column], NAMED)


def attribute_columns(table: Table) -> Finding:
    """The columns asked for as attributes that this table has. The stimuli table may have the rest."""
    columns = []
    for name in as_list(table.options.attributes):
        if names.is_personal(name):
            continue
        column = find_column(table, name)
        if column is not None and column not in columns:
            columns.append(column)
    return Finding(columns, NAMED)


def stimulus_of_each_row(table: Table, taken: Sequence[int], within: Sequence[int] = ()) -> Finding:
    """The stimulus, in a table that must hold each once in each group. `within` are the columns of the group.

    If no column could name it, the finding is empty, and the rows will be numbered.
    """
    stimulus = named_stimulus(table)
    if not table.options.stimulus:
        stimulus = _telling_rows_apart(table, stimulus, taken, within)
    if stimulus and not table.is_key([*stimulus.columns, *within]):
        raise repeated_stimulus(table, stimulus.columns, taken, within)
    return stimulus


def _telling_rows_apart(table: Table, named: Finding, taken: Sequence[int], within: Sequence[int]) -> Finding:
    """The `named` stimulus if it tells all rows apart, or else other columns that do, or else the best guess."""
    available = table.free_except(taken, within)
    if not set(available).issuperset(named.columns):
        named = Finding()

    def name_each_row(columns: Sequence[int]) -> bool:
        has_a_name = table.cells[:, columns].any(axis=1)
        return table.is_key([*columns, *within]) and bool(has_a_name.all())

    if named:
        if table.is_key([*named.columns, *within]):
            return named
        with_experiment = [*named.columns, *table.columns_named(names.EXPERIMENT)[:1]]
        if name_each_row(with_experiment):
            return Finding(with_experiment, "together they tell all rows apart")

    candidates = [column for column in hinted_stimuli(table) if column in available and table.holds_media(column)]
    if not is_sure(table, named):
        candidates += _plain_names(table, available)
    for column in candidates:
        if name_each_row([column]):
            return Finding([column], "it tells all rows apart")
    if named:
        return named

    texts = [column for column in available if not table.numeric[column]]
    whole = [column for column in available if not table.fractional[column]]
    return Finding((texts or whole)[:1], "it is the first column of names")


def _plain_names(table: Table, columns: Sequence[int]) -> list[int]:
    """Columns that could name rows, the likeliest first. A saved row number is the last resort."""
    labelled = [column for column in table.columns_named(names.ROW_LABEL) if column in columns]
    texts = []
    numbers = []
    for column in columns:
        if table.numeric[column]:
            if _may_number_rows(table, column):
                numbers.append(column)
        elif not table.hints(column, names.TIME_WORDS) and not holds_addresses(table, column):
            texts.append(column)
    numbers.sort(key=lambda column: counts_up(table, column))
    return labelled + texts + numbers


def _may_number_rows(table: Table, column: int) -> bool:
    """Whole numbers may in the first column. In the second, they may if it has no name, or is called an id."""
    if column > 1 or table.fractional[column]:
        return False
    return column == 0 or not table.header_rows or table.hints(column, ("id",))


def counts_up(table: Table, column: int) -> bool:
    """Whether the column goes up by one from each row to the next, as a saved row number does."""
    if len(table) <= 3:
        return False
    steps = np.diff(table.column_values(column))
    return bool((steps == 1).all())


def repeated_stimulus(table: Table, stimulus: Sequence[int], taken: Sequence[int], within: Sequence[int]) -> Question:
    """Ask what tells apart the rows of one stimulus: more of its name, a group, or a task."""
    known = [*stimulus, *within]
    choices: list[Choice] = []
    for parts in _further_parts(table, known, taken)[:3]:
        if len(parts) == 1 and not within and _may_be_group(table, parts[0]):
            group = table.name(parts[0])
            return table.ask(f"each stimulus has one row for each {group}.", [Choice({"group": group})])
        choices += _choices_for_parts(table, stimulus, parts, within)

    # Codes are given in order of appearance, so a code is a repeat unless it is higher than all before it.
    codes = table.codes(known)
    highest_before = np.maximum.accumulate(np.append(-1, codes[:-1]))
    row = int(np.argmax(codes <= highest_before))
    cells = [table.shown(column, table.text(column)[row]) for column in stimulus]
    name = "|".join(cells)
    return table.ask(f"stimulus '{name}' stands in an earlier row too.", choices, row, DoubtfulForm)


def _may_be_group(table: Table, column: int) -> bool:
    return table.keys[column] in names.GROUP or table.hints(column, names.PEOPLE_WORDS)


def _choices_for_parts(table: Table, stimulus: Sequence[int], parts: list[int], within: Sequence[int]) -> list[Choice]:
    """The columns `parts` may complete the stimulus's name, or name tasks of which one is to be read."""
    choices = []
    tasks = [part for part in parts if table.hints(part, names.QUESTION_WORDS)]
    if not tasks:
        suffice_alone = table.is_key([*parts, *within])
        columns = parts if suffice_alone else [*stimulus, *parts]
        choices.append(Choice({"stimulus": table.joined(columns)}, "if each row is a stimulus of its own"))

    first = parts[0]
    is_treatment = table.keys[first] in names.TREATMENT or table.numeric[first]
    if len(parts) == 1 and table.count_distinct(parts) < 5 and not is_treatment:
        tasks = parts
    for task in tasks:
        choices += one_value_each(table, task)
    return choices


def _further_parts(table: Table, known: Sequence[int], taken: Sequence[int]) -> list[list[int]]:
    """The smallest sets of columns that, with the `known` ones, tell all rows apart. Words go before numbers."""
    columns = [column for column in table.free_except(known, taken) if _may_be_factor(table, column)]
    columns = [column for column in columns if table.varies_within(column, known)]
    columns.sort(key=lambda column: (table.count_distinct([column]), table.numeric[column]))
    distinct: list[int] = []
    for column in columns[:_MAX_COMPARED]:
        if not any(table.divide_alike(column, other) for other in distinct):
            distinct.append(column)
    sets = _completing_sets(table, known, distinct[:_MAX_SEARCHED])
    return sorted(sets, key=table.count_distinct)


def _may_be_factor(table: Table, column: int) -> bool:
    """Whether a column could belong to the study's design, and is neither a measurement nor personal."""
    if clear_kind(table.titles[column]) or table.hints(column, names.TIME_WORDS):
        return False
    if table.has_personal_name(column) or holds_addresses(table, column):
        return False
    values_repeat = table.count_distinct([column]) <= len(table) / 2
    if values_repeat or not table.numeric[column]:
        return True
    steps = np.diff(table.column_values(column))
    return table.hints(column, ("id",)) or bool((steps > 0).all())


def _completing_sets(table: Table, known: Sequence[int], columns: list[int]) -> list[list[int]]:
    """Try ever larger sets of `columns`, until some tell all rows apart together with the `known` ones."""
    sets: list[list[int]] = []
    for size in range(1, _MAX_FURTHER_PARTS + 1):
        for parts in combinations(columns, size):
            holds_a_smaller_set = any(map(set(parts).issuperset, sets))
            if not holds_a_smaller_set and table.is_key([*known, *parts]):
                sets.append(sorted(parts))
        # A column that tells the rows apart alone may only number them, so pairs are worth trying too.
        only_row_ids = size == 1 and all(map(table.is_key, sets))
        if sets and not only_row_ids:
            break
    return sets
