"""Ratings of different things are never pooled unasked: two tasks, two traits, two contexts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.ratings import names
from dissensus.ratings.questions import Choice, Question
from dissensus.ratings.table import evidence
from dissensus.ratings.table.evidence import combination_count, level_count
from dissensus.ratings.table.filters import one_value_each, row_filters
from dissensus.ratings.table.identity import group_column
from dissensus.ratings.table.layout import NAMED, Finding
from dissensus.ratings.table.table import Table

_FEW_VALUES = 12  # of a column that may name tasks
_ENOUGH_STIMULI = 15  # among fewer, two questions may agree by chance
_RELATED = 0.55  # the least correlation at which groups of raters may still have judged one thing
_SIZEABLE_SHARE = 0.15  # of the variance within stimuli; the side of the screen and the like explain less


@dataclass(frozen=True)
class Rated:
    """For each rating: its row of the table, its stimulus, its rater and its score. All are shaped (ratings,)."""

    row: IntArray
    stimulus: IntArray
    rater: IntArray | None
    score: FloatArray

    @cached_property
    def pair(self) -> IntArray:
        """A label for each combination of a stimulus and a rater. Without raters, each rating has its own."""
        rater = np.arange(len(self.row)) if self.rater is None else self.rater
        return evidence.crossed(self.stimulus, rater)

    @cached_property
    def repeated(self) -> BoolArray:
        """The ratings whose rater scored that stimulus more than once."""
        ratings_in_pair = np.bincount(self.pair)
        return np.asarray(ratings_in_pair[self.pair] > 1)

    def labels(self, table: Table, column: int) -> IntArray:
        """Each rating's label in a column of the table."""
        return table.codes([column])[self.row]

    def agreement(self, labels: IntArray) -> evidence.Agreement:
        """Whether the ratings with each label order the stimuli alike."""
        return evidence.agreement(self.score, self.stimulus, labels, self.rater)


def refuse_pooling(table: Table, rated: Rated, stimulus: Finding, rater: Finding, taken: Sequence[int]) -> None:
    """Ask about any column that divides the ratings of one stimulus into kinds.

    `stimulus` is empty where the stimuli are the table's columns.
    """
    _warn_of_training(table)
    filters = row_filters(table)
    filtered = [row_filter.column for row_filter in filters]
    chosen_from = [row_filter.column for row_filter in filters if row_filter.keeps]
    unsettled = table.free_except(taken, rater.columns, chosen_from)
    varying = [column for column in unsettled if table.count_distinct([column]) > 1]
    for column in varying:
        if column not in filtered:
            _refuse_questions(table, rated, column)

    dividing = [column for column in varying if _divides_stimuli(table, rated, column)]
    _refuse_treatments(table, stimulus, dividing)
    for column in dividing:
        if _tells_repeats_apart(table, rated, column) and not _are_plain_repeats(table, rated, column, stimulus):
            problem = f"a rater scored a stimulus more than once, and {table.name(column)} tells the repeats apart."
            raise _ask(table, rated, column, stimulus, rater, problem)
    for column in dividing:
        if not _changes_the_scores(table, rated, column, stimulus):
            continue
        name = table.name(column)
        if not _numbers_panels(table, rated, column):
            problem = f"a stimulus's scores depend on {name}, so they may be ratings of different things."
            raise _ask(table, rated, column, stimulus, rater, problem)
        table.reading.warnings.append(f"The panels of {name} order the stimuli differently, and are pooled.")
    _warn_of_shared_ids(table, rater)


def _has_few_values(table: Table, column: int) -> bool:
    return table.count_distinct([column]) <= _FEW_VALUES


def _has_few_words(table: Table, column: int) -> bool:
    return _has_few_values(table, column) and not table.numeric[column]


def _is_numbered(table: Table, column: int) -> bool:
    """Whether the column's values differ only in a number, as exp1 and exp2 do."""
    stems = {names.stem(text) for text in table.distinct(column)}
    return len(stems) == 1


def _describes_people(table: Table, column: int) -> bool:
    return table.hints(column, names.PEOPLE_WORDS, names.GROUP, names.COUNTRY) or table.has_personal_name(column)


def _divides_stimuli(table: Table, rated: Rated, column: int) -> bool:
    """Whether some stimulus has ratings with different values in the column, and those values recur."""
    ratings = len(rated.row)
    if ratings > 8 and table.count_distinct([column]) > ratings / 2:
        return False
    labels = rated.labels(table, column)
    return combination_count(rated.stimulus, labels) > level_count(rated.stimulus)


def _refuse_questions(table: Table, rated: Rated, column: int) -> None:
    """A column called like a question, such as rating_type, must have one value."""
    if table.keys[column] not in names.QUESTION:
        has_short_name = len(names.words(table.titles[column])) <= 3
        is_hinted = has_short_name and table.hints(column, names.QUESTION_WORDS)
        if not (is_hinted and _has_few_words(table, column) and _divides_stimuli(table, rated, column)):
            return
    values = ", ".join(table.shown(column, text) for text in table.distinct(column, 8))
    problem = f"{table.name(column)} has several values ({values}), so the scores may answer different questions."
    raise table.ask(problem, one_value_each(table, column))


def _refuse_treatments(table: Table, stimulus: Finding, columns: Sequence[int]) -> None:
    """A column such as codec may be a part of the stimulus's name."""
    treatments = [column for column in table.columns_named(names.TREATMENT) if column in columns]
    if not treatments or not stimulus or stimulus.reason == NAMED:
        return
    name = table.joined(stimulus.columns)
    full_name = table.joined([*stimulus.columns, *treatments])
    choices = [
        Choice({"stimulus": full_name}, "if they are different stimuli"),
        Choice({"stimulus": name}, "if they are one, and their ratings are to be pooled"),
    ]
    raise table.ask(f"rows with the same {name} differ in {table.listed(treatments)}.", choices)


def _tells_repeats_apart(table: Table, rated: Rated, column: int) -> bool:
    """A column of the design differs in nearly all repeats. Another answer, or a clock, does so only by chance."""
    repeated = rated.repeated
    if rated.rater is None or not repeated.any() or table.fractional[column]:
        return False
    # From here on, only the repeated ratings count.
    labels = rated.labels(table, column)[repeated]
    _, pair = np.unique(rated.pair[repeated], return_inverse=True)
    cell = evidence.crossed(pair, labels)
    _, first_in_cell = np.unique(cell, return_index=True)
    labels_in_pair = np.bincount(pair[first_in_cell])
    if len(labels_in_pair) < 6 and repeated.mean() < 0.5:
        return False  # a few accidents
    if np.mean(labels_in_pair > 1) < 0.9:
        return _tells_some_repeats_apart(table, rated, column)

    levels = len(np.unique(labels))
    raters = rated.rater[repeated]
    if combination_count(labels, raters) == levels and len(np.unique(raters)) > 1:
        return False  # each value is one rater's own, as a session's id is
    cell_sizes = np.bincount(cell)
    cells_are_even = np.mean(cell_sizes == np.median(cell_sizes)) > 0.85
    pairs_are_complete = np.mean(labels_in_pair == levels) > 0.5
    if cells_are_even and pairs_are_complete:
        return True
    if table.numeric[column] and levels > 2 * _FEW_VALUES:
        return False  # a counter of trials
    return evidence.clashes(pair, labels).are_avoided


def _tells_some_repeats_apart(table: Table, rated: Rated, column: int) -> bool:
    """One task may be shown twice where another is not. The column then still removes far more repeats than chance."""
    if not _has_few_words(table, column):
        return False
    clashes = evidence.clashes(rated.pair, rated.labels(table, column))
    return clashes.expected >= 20 and clashes.observed < 0.5 * clashes.expected


def _are_plain_repeats(table: Table, rated: Rated, column: int, stimulus: Finding) -> bool:
    """A second showing, by the column's name and by scores that agree. Or stimuli that the user chose to pool."""
    if table.hints(column, names.TIME_WORDS, names.TRAINING):
        return True
    is_called_a_counter = table.hints(column, names.REPEAT_WORDS, names.ORDER_WORDS)
    if is_called_a_counter and not table.hints(column, ("type", "name")):
        if not _has_few_values(table, column):
            return True
        return not rated.agreement(rated.labels(table, column)).is_ruled_out
    if _is_pooled_by_choice(table, column, stimulus):
        table.reading.warnings.append(
            f"The ratings of one {table.listed(stimulus.columns)} differ in {table.name(column)}, and are pooled."
        )
        return True
    return False


def _is_pooled_by_choice(table: Table, column: int, stimulus: Finding) -> bool:
    """A user who names the condition as the stimulus means to pool its files."""
    if stimulus.reason != NAMED:
        return False
    is_called_like_stimuli = table.keys[column] in names.STIMULUS + names.SOURCE + names.TREATMENT
    return is_called_like_stimuli or table.holds_media(column) or not _has_few_values(table, column)


def _changes_the_scores(table: Table, rated: Rated, column: int, stimulus: Finding) -> bool:
    """Without repeats, only the scores can show that a column names tasks or versions."""
    if not _has_few_values(table, column) or _describes_people(table, column):
        return False
    if _is_pooled_by_choice(table, column, stimulus):
        return False
    if table.hints(column, names.TIME_WORDS, names.TRAINING, names.SCORE_WORDS):
        return False

    levels = table.count_distinct([column])
    labels = rated.labels(table, column)
    _, score_labels = np.unique(rated.score, return_inverse=True)
    if combination_count(labels, score_labels) <= 1.2 * levels + 1:
        return False  # the score again, in other words
    if rated.rater is not None:
        raters = level_count(rated.rater)
        each_rater_has_one_value = combination_count(rated.rater, labels) == raters
        if each_rater_has_one_value:
            return levels <= raters / 2 and rated.agreement(labels).is_ruled_out
    if table.numeric[column] or not _is_balanced(rated.stimulus, labels):
        return False  # it may be another answer, which goes with the score

    effect = evidence.effect(rated.score, labels, within=rated.stimulus)
    is_clear = effect.p < evidence.BEYOND_CHANCE / 10 and effect.share > _SIZEABLE_SHARE
    if rated.rater is None:  # a shift may then be that between two panels
        return is_clear and rated.agreement(labels).is_ruled_out
    return is_clear


def _numbers_panels(table: Table, rated: Rated, column: int) -> bool:
    """Experiments 1 and 2, each with its own raters, are one question put twice. So is a column that goes with them."""
    if rated.rater is None or rated.repeated.any():
        return False
    return any(
        _is_numbered(table, experiment) and not table.varies_within(column, [experiment])
        for experiment in table.columns_named(names.EXPERIMENT)
    )


def _is_balanced(stimulus: IntArray, labels: IntArray) -> bool:
    """Whether each stimulus has each label about as often as the others do, as in a planned design."""
    stimuli = level_count(stimulus)
    levels = level_count(labels)
    counts = np.bincount(stimulus * levels + labels, minlength=stimuli * levels)
    counts = counts.reshape(stimuli, levels)
    label_totals = counts.sum(axis=0)
    total = counts.sum()

    # Under independence, Pearson's chi-squared has the mean df and the variance 2 df. Allow two SDs.
    expected = np.outer(counts.sum(axis=1), label_totals) / total
    chi_squared = ((counts - expected) ** 2 / np.maximum(expected, 1e-9)).sum()
    df = (stimuli - 1) * (levels - 1)
    are_independent = chi_squared - df <= 2 * np.sqrt(2 * df)

    shares = label_totals / total
    are_equally_common = shares.max() <= 1.5 * shares.min()
    return bool(are_independent and are_equally_common)


def _ask(table: Table, rated: Rated, column: int, stimulus: Finding, rater: Finding, problem: str) -> Question:
    """Offer each meaning that the column may have: panels, tasks, versions of a stimulus, groups, or repeats."""
    name = table.name(column)
    own_raters = {}
    if rater and rated.repeated.any():  # two panels may both number their raters from 1
        own_raters = {"rater": table.joined([column, *rater.columns])}
    if own_raters and _describes_people(table, column):
        return table.ask(problem, [Choice(own_raters, f"if each {name} has its own raters")])

    as_tasks = one_value_each(table, column) if _has_few_values(table, column) else []
    as_stimuli = _stimulus_choices(table, rated, column, stimulus, own_raters)
    if table.hints(column, names.EXPERIMENT, names.QUESTION_WORDS):
        choices = as_tasks + as_stimuli
    else:
        choices = as_stimuli + as_tasks
    return table.ask(problem, choices + _pooling_choices(table, rated, column))


def _stimulus_choices(
    table: Table, rated: Rated, column: int, stimulus: Finding, own_raters: dict[str, str]
) -> list[Choice]:
    """The choices that make the column a part of the stimulus's name, and perhaps of the rater's too."""
    if not stimulus or table.hints(column, names.QUESTION_WORDS):
        return []
    own_stimuli = {"stimulus": table.joined([*stimulus.columns, column])}
    condition = f"if each {table.name(column)} makes another stimulus"
    one_panel = Choice(own_stimuli, condition)
    if not own_raters or not _has_few_values(table, column):
        return [one_panel]
    several_panels = Choice(own_stimuli | own_raters, f"{condition}, and has its own raters")
    if _panels_differ(rated, rated.labels(table, column)):
        return [several_panels, one_panel]
    return [one_panel, several_panels]


def _pooling_choices(table: Table, rated: Rated, column: int) -> list[Choice]:
    """The choice that pools the ratings after all, if they agree well enough for that."""
    if rated.rater is None:
        return []
    name = table.name(column)
    correlation = rated.agreement(rated.labels(table, column)).correlation
    if not rated.repeated.any():
        if correlation > _RELATED:
            return [Choice({"group": name}, "if it names groups of raters who judged the same thing")]
        return []
    is_credible = _is_numbered(table, column) or level_count(rated.stimulus) >= _ENOUGH_STIMULI
    if correlation > evidence.ALIKE and is_credible and not table.hints(column, names.QUESTION_WORDS):
        return [Choice({"ignore": name}, "if the same thing was only shown again")]
    return []


def _panels_differ(rated: Rated, labels: IntArray) -> bool:
    """Whether some raters' ids occur with only some of the labels."""
    rater = np.asarray(rated.rater)
    possible = level_count(rater) * len(np.unique(labels))
    return combination_count(rater, labels) < possible


def _warn_of_training(table: Table) -> None:
    for column in table.columns_named(names.TRAINING):
        is_training = table.where(column, ("true", "1", "yes"))
        if not is_training.any() or is_training.all():
            continue
        mark = table.text(column)[is_training][0]
        choice = Choice({"where": f"{table.name(column)}!={mark}"})
        tip = table.reading.tip(f" To leave them out, pass {choice.flags}.", **choice.options)
        table.reading.warnings.append(f"{is_training.sum():,} rows are marked as training, and are included.{tip}")


def _warn_of_shared_ids(table: Table, rater: Finding) -> None:
    groups = group_column(table).columns or table.columns_named(names.GROUP)
    if not groups or not rater:
        return
    group = groups[0]
    with_group = table.take(table.cells[:, group] > 0)
    if with_group.varies_within(group, rater.columns):
        choice = Choice({"rater": table.joined([group, *rater.columns])})
        tip = table.reading.tip(f" If they are different people, pass {choice.flags}.", **choice.options)
        table.reading.warnings.append(
            f"Some rater ids occur under more than one {table.name(group)}, and each is taken as one person.{tip}"
        )
