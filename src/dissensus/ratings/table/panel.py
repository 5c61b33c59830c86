"""Whether columns of votes behave like one panel's answers.

`values` are always the numbers in `columns`, shaped (rows, columns), and `headings` are those columns' names.
"""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.ratings import names
from dissensus.ratings.questions import Choice, DoubtfulForm
from dissensus.ratings.table import derived, evidence
from dissensus.ratings.table.count_runs import count_run
from dissensus.ratings.table.selection import selection_of
from dissensus.ratings.table.table import MAX_LEVELS, Table
from dissensus.ratings.table.vote_names import SLOT_STEMS, is_rater_like
from dissensus.ratings.table.vote_range import off_the_scale

JUDGED_ROWS = 5_000  # suffice for an analysis of variance
_MIN_CORRELATION = 0.3  # between any two of a few raters
_QUESTION_STEMS = ("q", "question", "attr", "attribute", "feature", "feat", "f", "dim", "metric", "factor")


def rows_differ(values: FloatArray) -> bool:
    """Whether the rows' means differ significantly, once each column's own level is removed."""
    row, column = np.nonzero(~np.isnan(values[:JUDGED_ROWS]))
    if not len(row):
        return False
    centred = evidence.residuals(values[row, column], column)
    return evidence.effect(centred, row).p < evidence.SIGNIFICANT


def votes_choice(table: Table, columns: Sequence[int], condition: str) -> Choice:
    """The choice that reads these columns as votes."""
    return Choice({"votes": selection_of(table, sorted(columns))}, condition)


def refuse_other_measures(table: Table, columns: Sequence[int], headings: Sequence[str], values: FloatArray) -> None:
    """Columns that are not named like raters or stimuli may be counts, means, or answers to several questions."""
    _refuse_counts(table, columns, headings, values)
    are_well_named = [is_rater_like(name) or names.is_media(name) for name in headings]
    if np.mean(are_well_named) >= 0.5:
        return
    problem = _why_no_panel(table, columns, headings, values)
    if problem:
        raise table.ask(problem, kind=DoubtfulForm)
    _refuse_means(table, columns, headings, values)


def _refuse_counts(table: Table, columns: Sequence[int], headings: Sequence[str], values: FloatArray) -> None:
    if not evidence.looks_like_counts(values):
        return
    if all(names.has_word(name, names.RATER_WORDS) for name in headings):
        return
    choices = [Choice({"counts": selection_of(table, columns)}, "if they count the votes for each score")]
    fit_a_short_scale = np.nanmax(values) <= 10
    sums_differ = np.ptp(np.nansum(values, axis=1)) > 0
    have_few_zeros = np.mean(values == 0) < 0.15
    if fit_a_short_scale and sums_differ and have_few_zeros:
        choices.append(votes_choice(table, columns, "if they are single votes"))
    problem = f"the columns {table.listed(columns, 5)} look like counts of votes."
    raise table.ask(problem, choices, kind=DoubtfulForm)


def _why_no_panel(table: Table, columns: Sequence[int], headings: Sequence[str], values: FloatArray) -> str:
    """What speaks against the columns being raters, or ""."""
    listed = table.listed(columns, 5)
    if len(count_run(table)) >= max(5, 0.6 * len(columns)):
        return f"some of the columns {listed} look like counts of votes."
    if _are_called_like_qualities(headings) and not table.platform.is_survey:
        return f"the columns {listed} are called like different qualities, not raters."
    if _are_apart(values):
        return f"the columns {listed} are not on one scale, as raters would be."
    if len(columns) == 1 and len(table.free) > 2:
        return f"only {listed} could hold a rater's votes."
    is_tiny_panel = len(columns) in (2, 3)
    if is_tiny_panel and len(values) > 7 and not _go_together(values):
        return f"the columns {listed} do not rise and fall together, as raters would."
    return ""


def _are_called_like_qualities(headings: Sequence[str]) -> bool:
    unnumbered = {name for name in headings if not re.search(r"\d", name)}
    qualities = [name for name in unnumbered if names.has_word(name, names.QUALITIES)]
    return len(qualities) > max(1, len(headings) / 4)


def _are_apart(values: FloatArray) -> bool:
    """Whether one of a few columns lies mostly above another, as a mean does above its SD."""
    values = values[:, ~np.isnan(values).all(axis=0)]
    rows, columns = values.shape
    if rows < 5 or not 2 <= columns <= 4:
        return False
    lows = np.nanquantile(values, 0.2, axis=0)
    highs = np.nanquantile(values, 0.8, axis=0)
    return bool(lows.max() > highs.min())


def _go_together(values: FloatArray) -> bool:
    correlations = pd.DataFrame(values).corr().to_numpy()
    return bool((correlations > _MIN_CORRELATION).all())


def _refuse_means(table: Table, columns: Sequence[int], headings: Sequence[str], values: FloatArray) -> None:
    """Numbers with many decimals pass as votes only in columns that are merely numbered, and that agree."""
    if not _have_many_decimals(values):
        return
    columns_agree = rows_differ(values)
    are_numbered = not any(map(names.stem, headings))
    if are_numbered and (columns_agree or rows_differ(values.T)):
        return
    choices = []
    if columns_agree and len(columns) > 3:
        choices.append(votes_choice(table, columns, "if each holds single votes"))
    problem = f"the columns {table.listed(columns, 5)} hold numbers with many decimals, as means or measurements do."
    raise table.ask(problem, choices, kind=DoubtfulForm)


def _have_many_decimals(values: FloatArray) -> bool:
    scores = values[~np.isnan(values)]
    if not len(scores):
        return False
    in_tenths = np.isclose(scores * 10, np.round(scores * 10))
    in_quarters = np.isclose(scores * 4, np.round(scores * 4))
    return bool((in_tenths | in_quarters).mean() < 0.7)


def refuse_questions_as_raters(table: Table, columns: Sequence[int], headings: Sequence[str]) -> None:
    """Ask before columns such as q1, q2 and q3 are read as raters."""
    if all(names.stem(name) in _QUESTION_STEMS for name in headings):
        problem = f"the columns {table.listed(columns, 5)} are numbered like questions, not raters."
        choices = [votes_choice(table, columns, "if each is one rater")]
        raise table.ask(problem, choices, kind=DoubtfulForm)


def refuse_computed(table: Table, columns: Sequence[int], values: FloatArray) -> None:
    """Even among columns that the user named, a statistic of the others is no rater."""
    statistics = derived.computed_columns(values)
    if not statistics:
        return
    computed = [columns[index] for index in statistics]
    kinds = ", ".join(statistics.values())
    problem = f"{table.listed(computed)} is the {kinds} of the other columns of votes."
    raise table.ask(problem, [Choice({"ignore": table.joined(computed)})])


def refuse_other_scales(table: Table, columns: Sequence[int], values: FloatArray) -> None:
    """Ask about any column whose values lie far from those of the others."""
    has_enough_votes = (~np.isnan(values)).sum(axis=0) >= 3
    is_off = off_the_scale(values) & has_enough_votes
    if not is_off.any():
        return
    usual = values[:, ~is_off]
    odd = values[:, is_off]
    odd = np.unique(odd[~np.isnan(odd)])
    outside = odd[(odd < np.nanmin(usual)) | (odd > np.nanmax(usual))]

    # On a slider, raters may keep far apart. Only values beyond any slider's end are then in doubt.
    is_slider = np.nanmax(usual) > MAX_LEVELS
    is_far_outside = len(outside) > 0 and np.abs(outside).min() > 100
    if is_slider and (table.options.scale or not is_far_outside):
        return
    odd_columns = list(compress(columns, is_off))
    if len(outside) == 1 and not table.options.scale:
        choice = Choice({"missing": f"{outside[0]:g}"}, "if that value marks no answer")
    else:
        choice = Choice({"ignore": table.joined(odd_columns)}, "if it holds no votes")
    raise table.ask(f"{table.listed(odd_columns)} is on another scale than the other columns of votes.", [choice])


def refuse_copies(table: Table, columns: Sequence[int], values: FloatArray) -> None:
    """Ask about a column that repeats another. If the user has named the votes or the form, only warn."""
    pairs = derived.copies(values)
    if not pairs:
        return
    originals = [columns[original] for original, _ in pairs]
    copies = [columns[copy] for _, copy in pairs]
    problem = f"{table.listed(copies)} is a copy of {table.listed(originals)}."
    if table.options.votes or table.options.form:
        table.reading.warnings.append(f"{problem} Each counts as a rater.")
        return
    choices = [
        Choice({"ignore": table.joined(copies)}),
        votes_choice(table, columns, "if they are different people"),
    ]
    raise table.ask(problem, choices)


def are_slots(headings: Sequence[str], values: FloatArray) -> bool:
    """Rows of different lengths without gaps are lists of votes, in which a position is not a rater."""
    rated = ~np.isnan(values)
    rated = rated[rated.any(axis=1)]
    follows_a_gap = rated[:, 1:] & ~rated[:, :-1]
    if not len(rated) or follows_a_gap.any():
        return False
    if not any(headings):
        ends_early = ~rated[:, -1]
        return bool(ends_early.mean() > 0.25)

    lengths = rated.sum(axis=1)
    short_rows = int((lengths < lengths.max()).sum())
    share_one_name = len(set(headings)) == 1
    if share_one_name or all(names.stem(name) in SLOT_STEMS for name in headings):
        return short_rows > 2 or short_rows > 0.25 * len(lengths) > 1
    # Raters who joined late or left early give such rows too, but in the order of the rows.
    steps = np.diff(lengths)
    go_both_ways = (steps > 0).sum() > 1 and (steps < 0).sum() > 1
    are_often_short = short_rows > max(4, 0.4 * len(lengths))
    return len(set(lengths)) > 2 and are_often_short and go_both_ways
