"""The roles in a matrix of stimuli by raters, either way round, with or without labels."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.ratings.questions import Choice, DoubtfulForm
from dissensus.ratings.table import identity, orientation, panel, wide_labels
from dissensus.ratings.table.alternatives import long_readings
from dissensus.ratings.table.layout import NAMED, Finding, Layout, Role, columns_of
from dissensus.ratings.table.numbers import checked_numbers
from dissensus.ratings.table.pooling import Rated, refuse_pooling
from dissensus.ratings.table.question_sets import refuse_several_questions
from dissensus.ratings.table.selection import selected_columns
from dissensus.ratings.table.table import MAX_LEVELS, Table
from dissensus.ratings.table.vote_names import headings_of
from dissensus.ratings.table.vote_range import off_the_scale
from dissensus.ratings.table.votes import Sifted, sift


def wide_layout(table: Table) -> Layout:
    """Find the columns of votes, which way round the matrix lies, and what names its rows and columns."""
    options = table.options
    group_row = wide_labels.group_row(table)
    group = Finding() if group_row else identity.group_column(table)
    chosen = [column for column in selected_columns(table, options.votes) if column in table.free]
    label = wide_labels.row_label(table, [*chosen, *group.columns])
    sifted = _vote_columns(table, chosen, columns_of(label, group, identity.attribute_columns(table)))
    columns = sifted.kept
    headings = headings_of(table, columns)
    values = checked_numbers(table, columns)  # (rows, columns)

    if chosen:
        panel.refuse_computed(table, columns, values)
    elif options.form is None and not options.raters_in_rows:
        panel.refuse_other_measures(table, columns, headings, values)
        _refuse_long(table, label, columns)
    slots = _are_slots(table, headings, values)
    raters_in_rows = not slots and orientation.raters_in_rows(table, label, headings, values)
    panel.refuse_other_scales(table, columns, values)
    _refuse_doubtful(table, sifted, raters_in_rows)
    if not chosen:
        refuse_several_questions(table, sifted, raters_in_rows)

    taken = [*columns, *group.columns]
    if raters_in_rows:
        headings = wide_labels.stimuli_of_columns(table, headings)
        label = wide_labels.rater_of_rows(table, label, taken)
        rated = _rated(table, label, headings, values)
        refuse_pooling(table, rated, stimulus=Finding(), rater=label, taken=taken)
    else:
        if not chosen and options.form is None:
            panel.refuse_questions_as_raters(table, columns, headings)
        panel.refuse_copies(table, columns, values)
        label = wide_labels.stimulus_of_rows(table, label, [*taken, *sifted.computed], group)
        headings = [""] * len(columns) if slots else wide_labels.names_of_columns(table, headings)

    role_of_label = Role.RATER if raters_in_rows else Role.STIMULUS
    reason = NAMED if chosen else _why_votes(sifted, raters_in_rows, slots)
    return Layout(
        "wide",
        {role_of_label: label, Role.VOTES: Finding(columns, reason), Role.GROUP: group},
        sifted.left_out,
        headings=headings,
        raters_in_rows=raters_in_rows,
        slots=slots,
        column_groups=[group_row[column] for column in columns] if group_row else (),
    )


def _vote_columns(table: Table, chosen: list[int], taken: Sequence[int]) -> Sifted:
    """The columns that the user has `chosen`, or else those that look like votes. There must be some."""
    available = [column for column in chosen if column not in taken]
    sifted = Sifted(available) if chosen else sift(table, taken)
    if sifted.doubtful and table.options.form == "wide":  # the user has said that unlike columns are raters
        sifted = replace(sifted, kept=sorted(sifted.kept + sifted.doubtful), doubtful=[])
    if not sifted.kept:
        problem = f"no column holds votes. The columns are: {table.listed(table.free, 30)}."
        raise table.ask(problem, _worded_votes(table, taken), kind=DoubtfulForm)
    return sifted


def _worded_votes(table: Table, taken: Sequence[int]) -> list[Choice]:
    """The choice of the columns that share a few words, as those of a Likert scale do."""
    words_of = {}
    uses: Counter[str] = Counter()  # the number of columns with each word
    for column in table.free_except(taken):
        words = set(table.distinct(column, MAX_LEVELS + 1)) - {""}
        if 0 < len(words) <= MAX_LEVELS:
            words_of[column] = words
            uses.update(words)
    enough_uses = max(2, max(uses.values(), default=0) / 5)
    scale = {word for word in uses if uses[word] >= enough_uses}
    columns = []
    for column, words in words_of.items():
        if len(words & scale) > len(words) / 2:
            columns.append(column)
    if len(columns) < 3 or len(scale) < 3:
        return []
    return [panel.votes_choice(table, columns, "")]


def _are_slots(table: Table, headings: Sequence[str], values: FloatArray) -> bool:
    """Whether each row lists one stimulus's votes, so that a column is no rater."""
    if not orientation.stated_orientation(table):
        return panel.are_slots(headings, values)
    if table.options.raters_in_rows and not table.header_rows and panel.are_slots(headings, values):
        raise table.error("the rows differ in length, so their columns cannot be stimuli.")
    return False


def _refuse_long(table: Table, label: Finding, columns: Sequence[int]) -> None:
    """Where two columns of labels cross, a row may be one rater's answers to a few questions about one stimulus."""
    if label.reason == NAMED:
        return
    if label and table.is_key(label.columns) and table.holds_media(label.columns[0]):
        return
    choices = long_readings(table)
    if not choices:
        return
    may_be_raters = len(columns) > 2 and not off_the_scale(table.values(columns)).any()
    if may_be_raters and label and not table.is_key(label.columns):
        as_raters = panel.votes_choice(table, columns, "if these are raters")
        next_question = identity.repeated_stimulus(table, label.columns, taken=columns, within=[])
        choices += [as_raters.then(choice) for choice in next_question.choices]
    raise table.ask("a stimulus stands in several rows, and no column is called like a rater or a score.", choices)


def _refuse_doubtful(table: Table, sifted: Sifted, raters_in_rows: bool) -> None:
    """Ask about columns that may or may not hold votes, and about a survey's columns that are not named alike."""
    may_be_questions = table.platform.is_survey and not sifted.families and not table.options.votes
    if sifted.doubtful:
        problem = f"{table.listed(sifted.doubtful)} holds numbers on the votes' scale, but is unlike the other columns."
        condition = "if it holds no ratings"
        if may_be_questions:
            condition += ", and the others are one question about different stimuli"
        choices = [panel.votes_choice(table, sifted.kept, condition)]
        doubtful_are_whole = not table.fractional[sifted.doubtful].any()
        if doubtful_are_whole or table.fractional[sifted.kept].any():
            choices.append(panel.votes_choice(table, sifted.kept + sifted.doubtful, "if it does"))
    elif may_be_questions:
        problem = f"{table.listed(sifted.kept, 5)} may be different questions."
        choices = [panel.votes_choice(table, sifted.kept, "if they are one question about different stimuli")]
    else:
        return
    if raters_in_rows and not table.options.raters_in_rows:
        choices = [Choice({"raters_in_rows": True}).then(choice) for choice in choices]
    raise table.ask(problem, choices)


def _why_votes(sifted: Sifted, raters_in_rows: bool, slots: bool) -> str:
    if slots:
        kind = "a place in a list of votes"
    elif raters_in_rows:
        kind = "a stimulus"
    else:
        kind = "a rater"
    reason = f"{kind}: it is on one scale with the others"
    if sifted.families:
        reason += ", and named like them"
    return reason


def _rated(table: Table, rater: Finding, headings: Sequence[str], values: FloatArray) -> Rated:
    """The single ratings of a matrix whose rows are raters."""
    row, column = np.nonzero(~np.isnan(values))
    if any(headings):
        stimulus_of_column, _ = pd.factorize(np.array(headings, dtype=object))
    else:
        stimulus_of_column = np.arange(len(headings))
    rater_of_row = table.codes(rater.columns) if rater else np.arange(len(table))
    # They are numbered anew, since a row or a column may be empty.
    stimuli, _ = pd.factorize(stimulus_of_column[column])
    raters, _ = pd.factorize(rater_of_row[row])
    return Rated(row, stimuli, raters, values[row, column])
