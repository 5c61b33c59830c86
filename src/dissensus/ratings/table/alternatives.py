"""Other readings that a table's values allow, where its names settle nothing."""

from dataclasses import dataclass

from dissensus.ratings.questions import Choice
from dissensus.ratings.table import candidates, evidence, identity, lists, panel, rater_ids
from dissensus.ratings.table.count_runs import count_choices
from dissensus.ratings.table.summary import guessed_choices
from dissensus.ratings.table.table import Table
from dissensus.ratings.table.vote_names import is_rater_like
from dissensus.ratings.table.votes import sift

_MAX_COLUMNS = 30  # of a long table whose roles are sought by values alone
_MAX_QUESTIONS = 4  # more columns on one scale than this are a panel's votes
_MAX_OFFERED_LISTS = 3
_MAX_OFFERED_READINGS = 6


@dataclass(frozen=True)
class _LongReading:
    """One way to read a table as one rating a row."""

    stimulus: list[int]
    score: int
    share: float  # of the score's variance that the stimulus explains


def other_readings(table: Table) -> list[Choice]:
    """Choices that read the table as lists of votes, as a long table, as histograms or as a summary."""
    choices = []
    for column in lists.list_columns(table)[:_MAX_OFFERED_LISTS]:
        choices += lists.list_choices(table, column)
    choices += long_readings(table)
    choices += count_choices(table)
    if not _has_a_panel(table):  # beside single votes, a mean and an SD are no reading of their own
        choices += guessed_choices(table)
    return table.with_header_stated(choices)


def _has_a_panel(table: Table) -> bool:
    """Whether some columns are clearly the votes of several raters."""
    sifted = sift(table, [])
    if sifted.computed:
        return True
    columns = sifted.kept
    if len(columns) <= _MAX_QUESTIONS or table.fractional[columns].any():
        return False
    return panel.rows_differ(table.values(columns))


def long_readings(table: Table) -> list[Choice]:
    """Choices of a column of labels, and a column of numbers in which the labels differ. The strongest is first."""
    if len(table.free) > _MAX_COLUMNS or table.options.score:
        return []
    readings = []
    for stimulus in _possible_stimuli(table):
        readings += _readings_for(table, stimulus)
    strongest = max((reading.share for reading in readings), default=0)
    enough = min(strongest, strongest / 2)  # a share may be negative
    likely_stimuli = [reading.stimulus for reading in readings if reading.share >= enough]

    choices = []
    readings.sort(key=lambda reading: -reading.share)
    for reading in readings[:_MAX_OFFERED_READINGS]:
        if reading.stimulus in likely_stimuli:
            options = {"stimulus": table.joined(reading.stimulus), "score": table.name(reading.score)}
            choices.append(Choice(options, "if each row is one rating"))
    return choices


def _readings_for(table: Table, stimulus: list[int]) -> list[_LongReading]:
    """A reading for each column that could be the score, unless those columns look like a panel of raters."""
    ids = rater_ids.id_like_columns(table, stimulus, taken=stimulus)
    effects = candidates.score_candidates(table, stimulus, rater=ids[:1], taken=ids)
    rows_have_raters = any(table.count_distinct([column]) > _MAX_QUESTIONS for column in ids)
    if len(effects) > _MAX_QUESTIONS and not rows_have_raters:
        return []
    called_like_raters = [column for column in effects if is_rater_like(table.header[column])]
    if len(called_like_raters) > 2:
        return []

    needs_no_evidence = len(effects) == 1 and identity.named_stimulus(table)
    scores = list(effects) if needs_no_evidence else evidence.significant(effects)
    return [_LongReading(stimulus, score, effects[score].share) for score in scores]


def _possible_stimuli(table: Table) -> list[list[int]]:
    """Each set of columns that could name a stimulus that stands in several rows."""
    named = list(identity.named_stimulus(table).columns)
    if named:
        recurs = len(table) >= 1.5 * table.count_distinct(named)
        return [named] if recurs else []

    rater = identity.named_rater(table).columns
    votes = sift(table, []).kept
    has_a_panel = len(votes) > _MAX_QUESTIONS + 1
    stimuli = []
    for column in candidates.stimulus_candidates(table, rater, rater):
        if table.count_distinct([column]) < 4 or not table.recurs(column):
            continue
        if has_a_panel and column in votes:
            continue
        if not table.numeric[column] or _is_dealt_evenly(table, column):
            stimuli.append([column])
    return stimuli


def _is_dealt_evenly(table: Table, column: int) -> bool:
    """Numbers name stimuli if each meets some other column's values at most once. Scores meet them by chance."""
    for other in table.free_except([column]):
        is_label = 1 < table.count_distinct([other]) < len(table)
        if is_label and rater_ids.is_id_like(table, column, [other]):
            return True
    return False
