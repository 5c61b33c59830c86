"""Whether the rows of a wide table are stimuli or raters."""

from collections.abc import Sequence

import numpy as np

from dissensus.arrays import FloatArray
from dissensus.ratings import names
from dissensus.ratings.questions import Choice, DoubtfulForm
from dissensus.ratings.table.layout import Finding, Role
from dissensus.ratings.table.table import Table
from dissensus.ratings.table.vote_names import RATER_STEMS, SLOT_STEMS

# Stimuli differ more than raters do. These are ratios between the variances of their means.
_CLEARLY = 2.0
_BEYOND_DOUBT = 6.0

_JUDGED_LABELS = 50
_STIMULUS_STEMS = {*names.STIMULUS, *names.STIMULUS_WORDS}
_RATER_STEMS = {*RATER_STEMS, *SLOT_STEMS} - {"v"}  # v1 may be a video as well as a viewer


def stated_orientation(table: Table) -> bool | None:
    """Whether the rows are raters, or None if neither the options nor the platform say."""
    options = table.options
    if options.raters_in_rows:
        return True
    if options.form == "wide" or options.stimulus:
        return False
    if options.rater or table.platform.is_survey:
        return True
    return None


def raters_in_rows(table: Table, label: Finding, headings: Sequence[str], values: FloatArray) -> bool:
    """Decide by the user's word, else by the labels, else by which of rows and columns differ more."""
    stated = stated_orientation(table)
    if stated is not None:
        return stated
    role = _role_of_rows(table, label, headings)
    if role is not None:
        return role == Role.RATER

    ratio = _variance_of_row_means(values) / max(_variance_of_row_means(values.T), 1e-12)
    describes_people = any(table.hints(column, names.PEOPLE_WORDS, names.TIME_WORDS) for column in table.free)
    if ratio > _CLEARLY and not describes_people:
        tip = table.reading.tip(" If not, pass --raters-in-rows.", raters_in_rows=True)
        table.reading.notes.append(f"Rows were taken as stimuli, since they differ far more than the columns do.{tip}")
        return False

    as_raters = Choice({"raters_in_rows": True}, "if each row is a rater")
    as_stimuli = Choice({"form": "wide"}, "if each row is a stimulus")
    decisive = _CLEARLY if describes_people else _BEYOND_DOUBT
    if ratio < 1 / decisive:
        choices = [as_raters]
    elif ratio > 1:
        choices = [as_stimuli, as_raters]
    else:
        choices = [as_raters, as_stimuli]
    raise table.ask("nothing shows whether the rows are stimuli or raters.", choices, kind=DoubtfulForm)


def _role_of_rows(table: Table, label: Finding, headings: Sequence[str]) -> Role | None:
    """What the names say that a row is. The corner is the name above the rows' labels."""
    corner = ""
    row_labels = []
    if label:
        column = label.columns[0]
        corner = table.header[column]
        row_labels = list(table.text(column)[:_JUDGED_LABELS])
    if names.key(corner) in (*names.STIMULUS, *names.RATER):
        return _role_by_corner(corner)

    of_rows = _role_by_labels(row_labels)
    of_columns = _role_by_labels(headings[:_JUDGED_LABELS])
    if of_rows == of_columns:  # neither says anything, or they contradict each other
        return _role_by_corner(corner)
    if of_rows is not None:
        return of_rows
    return Role.RATER if of_columns == Role.STIMULUS else Role.STIMULUS


def _role_by_corner(corner: str) -> Role | None:
    key = names.key(corner)
    if key in (*names.STIMULUS, *names.CONDITION, *names.SOURCE):
        return Role.STIMULUS
    if key in names.RATER:
        return Role.RATER
    hints_at_stimuli = names.has_word(corner, names.STIMULUS_WORDS)
    hints_at_raters = names.has_word(corner, names.RATER_WORDS)
    if hints_at_stimuli == hints_at_raters:
        return None
    return Role.STIMULUS if hints_at_stimuli else Role.RATER


def _role_by_labels(labels: Sequence[str]) -> Role | None:
    """Whether labels are names of stimuli or of raters, or None if they could be either."""
    if not labels:
        return None
    stems = {names.stem(label) for label in labels}
    if all(map(names.is_media, labels)) or stems <= _STIMULUS_STEMS:
        return Role.STIMULUS
    if stems <= _RATER_STEMS:
        return Role.RATER
    return None


def _variance_of_row_means(values: FloatArray) -> float:
    rated = values[~np.isnan(values).all(axis=1)]
    if len(rated) < 3:
        return np.nan
    means = np.nanmean(rated, axis=1)
    return float(means.var(ddof=1))
