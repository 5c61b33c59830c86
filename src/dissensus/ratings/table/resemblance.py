"""Whether a table that could not be read looks like ratings all the same."""

from dissensus.errors import InputError
from dissensus.ratings import names
from dissensus.ratings.table import candidates, evidence, identity, lists, panel, summary
from dissensus.ratings.table.histogram import category_columns
from dissensus.ratings.table.table import Table
from dissensus.ratings.table.votes import sift

_MAX_TRIED_STIMULI = 5  # columns


def resembles_ratings(table: Table) -> bool:
    """Whether the table may hold ratings in any form. Lists of stimuli, of raters and of means alone do not."""
    if len(table) < 2:
        return False
    try:
        return bool(
            table.platform.name
            or summary.pairs(table)
            or category_columns(table)
            or lists.list_columns(table)
            or _has_a_score(table)
            or _has_votes(table)
            or summary.guessed_choices(table)
        )
    except InputError:  # it has several candidates for one role
        return True


def _has_a_score(table: Table) -> bool:
    """Whether a column is called like a score, or holds numbers in which the stimuli clearly differ."""
    named = list(identity.named_stimulus(table).columns)
    if named and table.is_key(named):
        return False
    if any(map(table.holds_numbers, table.columns_named(names.SCORE))):
        return True

    if named:
        stimuli = [named]
    else:
        columns = candidates.stimulus_candidates(table, [], [])[:_MAX_TRIED_STIMULI]
        stimuli = [[column] for column in columns if not table.numeric[column]]
    for stimulus in stimuli:
        if table.count_distinct(stimulus) <= 3:
            continue
        effects = candidates.score_candidates(table, stimulus, [])
        if any(effect.p < evidence.BEYOND_CHANCE for effect in effects.values()):
            return True
    return False


def _has_votes(table: Table) -> bool:
    """Whether columns on one scale are many, are named alike, or agree about the rows."""
    sifted = sift(table, [])
    columns = sifted.kept
    if len(columns) < 3:
        return False
    are_named_alike = sifted.families and table.header_rows
    if are_named_alike or len(columns) > 7:
        return True
    are_whole = not table.fractional[columns].any()
    return are_whole and panel.rows_differ(table.values(columns))
