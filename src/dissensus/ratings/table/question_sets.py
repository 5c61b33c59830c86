"""Columns of a wide table that come in sets, one for each question: sharp_1, sharp_2, ..., colour_1, colour_2, ..."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

import numpy as np

from dissensus.ratings import names
from dissensus.ratings.questions import Choice
from dissensus.ratings.table import evidence
from dissensus.ratings.table.panel import JUDGED_ROWS, votes_choice
from dissensus.ratings.table.table import Table
from dissensus.ratings.table.votes import Sifted

_MAX_OFFERED = 8  # sets
_DISTORTIONS = {"blur", "noise", "contrast", "color", "colour", "exposure", "brightness"}
_PANEL_WORDS = (*names.GROUP, "male", "female", "expert", "naive", "novice", "crowd")


def refuse_several_questions(table: Table, sifted: Sifted, raters_in_rows: bool) -> None:
    """Ask which set to read, if the columns of votes may answer different questions."""
    by_quality = _sets_by_quality(table, sifted.kept)
    if not by_quality and not _may_be_questions(table, sifted.families, raters_in_rows):
        return
    sets = by_quality or sifted.families

    offered = [columns for columns in sets[:_MAX_OFFERED] if len(columns) > 1]
    choices = [votes_choice(table, columns, "") for columns in offered]
    if not by_quality and (raters_in_rows or not _disagree(table, sets)):
        choices.append(votes_choice(table, sifted.kept, "if all answer one question"))
    if raters_in_rows:
        orientation = Choice({"raters_in_rows": True})
        choices = [orientation.then(choice) for choice in choices]
    firsts = table.listed(columns[0] for columns in sets)
    raise table.ask(f"the columns come in sets ({firsts}), which may answer different questions.", choices)


def _sets_by_quality(table: Table, columns: Sequence[int]) -> list[list[int]]:
    """The sets, if each name joins a rater or stimulus with a quality, as in harbour_valence and harbour_arousal."""
    sets = defaultdict(list)
    for column in columns:
        title = table.titles[column]
        qualities = tuple(word for word in names.words(title) if word in names.QUALITIES)
        if not qualities or names.is_media(title):
            return []
        sets[qualities].append(column)
    # Blur, noise and contrast may as well be the stimuli's distortions.
    if len(sets) < 2 or _DISTORTIONS.issuperset(chain(*sets)):
        return []
    if any(len(members) == 1 for members in sets.values()):
        return []
    return list(sets.values())


def _may_be_questions(table: Table, families: list[list[int]], raters_in_rows: bool) -> bool:
    """Whether the families of like-named columns may be questions. Two panels would order the stimuli alike."""
    if len(families) < 2:
        return False
    if table.platform.is_survey:
        return True
    if raters_in_rows:
        return _are_numbered_alike(table, families)
    columns = sum(map(len, families))
    if len(families) > columns / 2.5:
        return False  # ids that happen to share their letters
    if _are_numbered_alike(table, families) and not _are_called_like_panels(table, families):
        return True
    return _disagree(table, families)


def _are_called_like_panels(table: Table, families: list[list[int]]) -> bool:
    """Such as a1, a2, b1, b2, or expert1, expert2, novice1, novice2."""
    firsts = [family[0] for family in families]
    stems = [names.stem(table.titles[column]) for column in firsts]
    if all(len(stem) <= 2 for stem in stems):
        return True
    return all(table.hints(column, _PANEL_WORDS) for column in firsts)


def _are_numbered_alike(table: Table, families: list[list[int]]) -> bool:
    """Whether two families have the same numbers in their names, and there are no more families than numbers."""
    numberings = []
    for family in families:
        numbers = [re.findall(r"\d+", table.titles[column]) for column in family]
        numberings.append(frozenset(map(tuple, numbers)))
    some_are_equal = len(set(numberings)) < len(numberings)
    longest = max(map(len, numberings))
    return some_are_equal and longest > 2 and longest >= len(families)


def _disagree(table: Table, families: list[list[int]]) -> bool:
    """Whether the families order the stimuli differently, where rows are stimuli and columns are raters."""
    sizes = [len(family) for family in families]
    family_of = np.repeat(np.arange(len(families)), sizes)
    values = table.values(list(chain(*families)))[:JUDGED_ROWS]
    stimulus, rater = np.nonzero(~np.isnan(values))
    agreement = evidence.agreement(values[stimulus, rater], stimulus, family_of[rater], rater)
    return agreement.is_ruled_out
