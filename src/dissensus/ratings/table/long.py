"""The roles in a table with one rating a row."""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from dissensus.arrays import BoolArray
from dissensus.ratings import names
from dissensus.ratings.questions import Choice, DoubtfulForm
from dissensus.ratings.table import evidence, identity, rater_ids
from dissensus.ratings.table.candidates import score_candidates, stimulus_candidates
from dissensus.ratings.table.layout import NAMED, Finding, Layout, Role, columns_of
from dissensus.ratings.table.numbers import checked_numbers
from dissensus.ratings.table.pooling import Rated, refuse_pooling
from dissensus.ratings.table.selection import one_column
from dissensus.ratings.table.table import MAX_LEVELS, Table

_MAX_OFFERED_STIMULI = 3
_MAX_OFFERED_SCORES = 10
_MAX_SEARCHED = 12  # columns, among which a stand-in for a column with blanks is sought
_FREQUENCY_WORDS = ("count", "counts", "n", "freq", "frequency", "votes", "num", "total")


def long_layout(table: Table) -> Layout:
    """Find the columns of the stimulus, the rater, the score and the group, and check that the rows bear them out."""
    group = identity.group_column(table)
    score = named_score(table)
    rater = identity.named_rater(table) or _hinted_rater(table, columns_of(score, group))
    stimulus = _stimulus(table, score, rater, group)
    if rater.reason != NAMED and not rater_ids.is_borne_out(table, rater.columns, stimulus.columns):
        rater = Finding()
    if not score:
        score = _score_by_values(table, stimulus, rater, group)
    score_is_a_label = score.columns[0] in columns_of(stimulus, rater)
    if score_is_a_label or set(stimulus.columns) == set(rater.columns):
        raise table.error("the stimulus, the rater and the score must be different columns.")

    scores = checked_numbers(table, score.columns)[:, 0]
    has_score = ~np.isnan(scores)
    if not has_score.any():
        raise table.error(f"{table.listed(score.columns)} holds no scores.")
    table = table.take(has_score)
    scores = scores[has_score]
    _refuse_blank_names(table, Role.STIMULUS, stimulus.columns, score)
    _refuse_blank_names(table, Role.RATER, rater.columns, score)
    _refuse_copied_means(table, stimulus, score)

    count = _count(table, stimulus, rater, score)
    taken = columns_of(stimulus, score, group, count)
    if not rater and not count:
        rater_ids.refuse_to_drop(table, stimulus.columns, taken, scores)
    rated = Rated(
        row=np.arange(len(table)),
        stimulus=table.codes(stimulus.columns),
        rater=table.codes(rater.columns) if rater else None,
        score=scores,
    )
    refuse_pooling(table, rated, stimulus, rater, taken)
    roles = {
        Role.STIMULUS: stimulus,
        Role.RATER: rater,
        Role.SCORE: score,
        Role.COUNT: count,
        Role.GROUP: group,
    }
    return Layout("long", roles)


def named_score(table: Table) -> Finding:
    """The score by the user's word, a usual name, or the platform."""
    if table.options.score:
        return Finding([one_column(table, table.options.score)], NAMED)
    candidates = table.columns_named(names.SCORE) or _vaguely_named_scores(table)
    candidates = [column for column in candidates if not _is_one_of_many(table, column)]
    if len(candidates) > 1:
        problem = f"the score may be {table.listed(candidates)}."
        raise table.ask(problem, _score_choices(table, candidates), kind=DoubtfulForm)
    if candidates and table.keys[candidates[0]] not in names.SCORE + names.VAGUE_SCORE:
        return Finding(candidates, f"{table.platform.name} keeps the answer there")
    return Finding(candidates, identity.USUAL_NAME)


def _vaguely_named_scores(table: Table) -> list[int]:
    """A column such as 'answer' must hold numbers, unless it is the only answer that the platform has."""
    of_platform = [column for column in table.platform.score if column in table.free]
    columns = dict.fromkeys(table.columns_named(names.VAGUE_SCORE) + of_platform)
    with_numbers = [column for column in columns if table.holds_numbers(column)]
    if not with_numbers and len(of_platform) == 1:
        return of_platform
    return with_numbers


def _is_one_of_many(table: Table, column: int) -> bool:
    """Three columns called 'score', or 'score', 'score.1' and 'score.2', are a row of votes."""
    name = table.header[column]
    alike = [other for other in table.header if name in (other, re.sub(r"\.\d+$", "", other))]
    return len(alike) > 2


def _score_choices(table: Table, columns: Sequence[int]) -> list[Choice]:
    return [Choice({"score": table.name(column)}) for column in columns]


def _all_columns(table: Table) -> str:
    return f"The columns are: {table.listed(table.free, 30)}."


def _hinted_rater(table: Table, taken: Sequence[int]) -> Finding:
    """A column such as subj_no, if its values fit a rater's id."""
    stimulus = identity.named_stimulus(table).columns
    hinted = []
    for column in identity.hinted_raters(table, [*taken, *stimulus]):
        both_only_name_rows = stimulus and table.is_key(stimulus) and table.is_key([column])
        if rater_ids.is_borne_out(table, [column], stimulus) and not both_only_name_rows:
            hinted.append(column)
    if not hinted:
        return Finding()
    first, *others = hinted
    if any(table.varies_within(other, [first]) for other in others):
        raise identity.which_rater(table, hinted)
    return Finding([first], f"it looks like a rater's id, and has {table.count_distinct([first]):,} values")


def _stimulus(table: Table, score: Finding, rater: Finding, group: Finding) -> Finding:
    stimulus = identity.named_stimulus(table)
    if stimulus.reason == NAMED:
        return stimulus
    if stimulus and set(stimulus.columns).isdisjoint(columns_of(score, rater)):
        _refuse_rival_stimuli(table, stimulus)
        return stimulus
    return _stimulus_by_values(table, score or _in_standard_terms(table), rater, group)


def _stimulus_by_values(table: Table, score: Finding, rater: Finding, group: Finding) -> Finding:
    """The only column that could name the stimulus. If there is any doubt, ask."""
    candidates = stimulus_candidates(table, columns_of(score, rater, group), rater.columns)
    labelled = [column for column in table.columns_named(names.ROW_LABEL) if column in candidates]
    if labelled and (rater or len(candidates) == 1):
        return Finding(labelled[:1], identity.USUAL_NAME)
    if not score:
        raise table.ask(f"no column is called like a stimulus. {_all_columns(table)}", kind=DoubtfulForm)

    if len(candidates) > 1:
        candidates = _with_strong_effects(table, candidates, score) or candidates
    if len(candidates) == 1:
        each_pair_stands_once = rater and table.is_key([*candidates, *rater.columns])
        if len(table.free) == 2 or each_pair_stands_once:
            return Finding(candidates, "no other column could name the stimulus")
    offered = candidates or _numbers_of_stimuli(table, score, rater)
    condition = "if it names what was rated"
    choices = [Choice({"stimulus": table.name(column)}, condition) for column in offered[:_MAX_OFFERED_STIMULI]]
    raise table.ask(f"no column is called like a stimulus. {_all_columns(table)}", choices)


def _effects_on(table: Table, score: Finding, columns: Sequence[int]) -> dict[int, evidence.Effect]:
    """How far the scores depend on each column."""
    scores = table.column_values(score.columns[0])
    return {column: evidence.effect(scores, table.codes([column])) for column in columns}


def _with_strong_effects(table: Table, columns: Sequence[int], score: Finding) -> list[int]:
    """The columns that explain over half as much of the scores as the best one does, the best first."""
    effects = _effects_on(table, score, columns)
    strongest = max(effect.share for effect in effects.values())
    strong = [column for column in evidence.significant(effects) if effects[column].share > strongest / 2]
    return sorted(strong, key=lambda column: -effects[column].share)


def _in_standard_terms(table: Table) -> Finding:
    """The one column of words such as Bad and Excellent. It may be the score, and is no stimulus."""
    worded = []
    for column in table.free:
        if not table.holds_numbers(column) or table.count_distinct([column]) <= 2:
            continue
        codes = table.cells[:20, column]
        word_levels = table.lexicon.meanings(codes).word[codes]
        if not np.isnan(word_levels).any():
            worded.append(column)
    return Finding(worded) if len(worded) == 1 else Finding()


def _numbers_of_stimuli(table: Table, score: Finding, rater: Finding) -> list[int]:
    """A column such as idx may number the trials or the stimuli. Scores that depend on it speak for the stimuli."""
    available = table.free_except(score.columns, rater.columns)
    numbering = [column for column in available if table.hints(column, names.ORDER_WORDS)]
    if rater and len(table.free) == 3:
        return numbering
    return evidence.significant(_effects_on(table, score, numbering))


def _refuse_rival_stimuli(table: Table, stimulus: Finding) -> None:
    """Another column with a stimulus's name, or with file names, may tell more stimuli apart."""
    usual = table.columns_named(names.STIMULUS)
    stimuli = table.count_distinct(stimulus.columns)
    rivals = [column for column in usual if table.count_distinct([column]) > stimuli]
    for column in identity.hinted_stimuli(table):
        if column in usual:
            continue
        is_likely = table.holds_media(column) or column in table.platform.stimulus
        if is_likely and table.varies_within(column, stimulus.columns) and table.recurs(column):
            rivals.append(column)
    if not rivals:
        return

    choices = []
    together = [*stimulus.columns, *rivals]
    most_levels = max(table.count_distinct([column]) for column in rivals)
    if table.count_distinct(together) > most_levels:
        choices.append(Choice({"stimulus": table.joined(together)}, "if they name it together"))
    choices += [Choice({"stimulus": table.name(column)}) for column in rivals]
    raise table.ask(f"the stimulus may be {table.listed(together)}, which differ.", choices)


def _score_by_values(table: Table, stimulus: Finding, rater: Finding, group: Finding) -> Finding:
    """The only column that could hold the scores. If there is any doubt, ask."""
    effects = score_candidates(table, stimulus.columns, rater.columns, group.columns)
    hinted = [column for column in effects if _sounds_like_a_score(table, column)]
    significant = evidence.significant(effects)
    candidates = list(dict.fromkeys(hinted + significant))
    has_no_rival = len(effects) == 1 or hinted == significant
    if len(candidates) == 1 and rater and has_no_rival:
        return Finding(candidates, "no other column holds numbers that differ between stimuli and between raters")

    if len(candidates) > 1:
        problem = f"the score may be {table.listed(candidates, _MAX_OFFERED_SCORES)}."
    else:
        problem = f"no column is called like a score. {_all_columns(table)}"
    numeric = candidates or list(effects)
    offered = numeric[:_MAX_OFFERED_SCORES] or _worded(table, stimulus, rater)
    raise table.ask(problem, _score_choices(table, offered), kind=DoubtfulForm)


def _sounds_like_a_score(table: Table, column: int) -> bool:
    return table.hints(column, names.SCORE_WORDS, names.QUALITIES, ("mos", "slider", "likert"))


def _worded(table: Table, stimulus: Finding, rater: Finding) -> list[int]:
    """Columns with a few words, which differ between raters and between stimuli."""
    return [
        column
        for column in table.free
        if 2 < table.count_distinct([column]) <= MAX_LEVELS
        and table.varies_within(column, stimulus.columns)
        and table.varies_within(column, rater.columns)
    ]


def _refuse_blank_names(table: Table, role: Role, columns: Sequence[int], score: Finding) -> None:
    """Each rating needs its stimulus, and its rater if the table has raters."""
    if not columns:
        return
    is_named = np.asarray(table.cells[:, columns].any(axis=1))
    if is_named.all():
        return
    choices = []
    stand_in = _stand_in(table, is_named, columns, score.columns)
    if stand_in:
        choices.append(Choice({role.value: table.joined(stand_in)}))
    elif is_named.any() and len(columns) == 1:
        not_blank = f"{table.name(columns[0])}!="
        choices.append(Choice({"where": not_blank}, "if such rows are no ratings"))
    first_blank = int(is_named.argmin())
    raise table.ask(f"the {role} ({table.listed(columns)}) is blank.", choices, first_blank)


def _stand_in(table: Table, is_named: BoolArray, columns: Sequence[int], taken: Sequence[int]) -> Sequence[int]:
    """One or two columns without blanks that divide the named rows as `columns` do. Empty if there are none."""
    named_rows = table.take(is_named)
    if not len(named_rows):
        return []
    full = [column for column in table.free_except(taken) if table.is_full(column)]
    coarser = [column for column in full if not named_rows.varies_within(column, columns)]
    for size in (1, 2):
        for others in combinations(coarser[:_MAX_SEARCHED], size):
            if named_rows.count_distinct(others) == named_rows.count_distinct(columns):
                return others
    return []


def _refuse_copied_means(table: Table, stimulus: Finding, score: Finding) -> None:
    """A number that is the same in all of a stimulus's rows is its mean or its setting, and no vote."""
    column = score.columns[0]
    stimuli = table.count_distinct(stimulus.columns)
    is_too_small_to_tell = stimuli < 4 or len(table) < 3 * stimuli
    if is_too_small_to_tell or table.varies_within(column, stimulus.columns):
        return
    effects = score_candidates(table, stimulus.columns, rater=[], taken=[column])
    choices = _score_choices(table, evidence.significant(effects))
    looks_like_a_mean = table.fractional[column] and score.reason != NAMED
    if choices or looks_like_a_mean:
        name = table.listed([column])
        raise table.ask(f"{name} is the same in all rows of a stimulus, so it holds no single ratings.", choices)


def _count(table: Table, stimulus: Finding, rater: Finding, score: Finding) -> Finding:
    """In a table of frequencies, each row says how many gave one score to one stimulus."""
    if table.options.count:
        return Finding([one_column(table, table.options.count)], NAMED)
    taken = columns_of(stimulus, score, identity.group_column(table))
    if rater or not table.is_key(taken):
        return Finding()
    if len(table) < 2 * table.count_distinct(stimulus.columns):
        return Finding()

    whole = [column for column in table.free_except(taken) if table.holds_whole_numbers(column)]
    candidates = [column for column in whole if table.varies_within(column, stimulus.columns)]
    named = [column for column in candidates if table.hints(column, _FREQUENCY_WORDS)]
    if len(named) == 1:
        return Finding(named, "each score stands once for each stimulus, beside this count")
    # On a slider, or in a small table, single votes may all differ by chance.
    is_beyond_chance = table.count_distinct(score.columns) <= MAX_LEVELS and len(table) >= 15
    if candidates and is_beyond_chance:
        offered = named or candidates
        choices = [Choice({"count": table.name(column)}, "if it counts votes") for column in offered]
        raise table.ask("each score stands only once for each stimulus, as in a table of frequencies.", choices)
    return Finding()
