"""jsPsych's data: a row for every screen, of which only some are ratings."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np

from dissensus.arrays import BoolArray
from dissensus.ratings import names
from dissensus.ratings.forms.nested import with_records
from dissensus.ratings.table import Table
from dissensus.ratings.table.filters import one_value_each, row_filters
from dissensus.ratings.table.identity import hinted_raters
from dissensus.ratings.table.selection import find_column
from dissensus.ratings.table.table import Platform

_SIGNATURE = {"trialtype", "trialindex", "timeelapsed"}  # columns that every export has
_BOOKKEEPING = (
    "rt",
    "trialindex",
    "timeelapsed",
    "internalnodeid",
    "pluginversion",
    "success",
    "timeout",
    "failedimages",
    "failedaudio",
    "failedvideo",
    "viewhistory",
    "sliderstart",
    "questionorder",
    "keypress",
)
_RESPONSES = ("response", "responses", "buttonpressed")
_MEDIA_TAG = re.compile(r"""<(?:img|video|audio|source)\b[^<>]*?\bsrc=["']?([^"'\s>]+)""", re.IGNORECASE)


def from_jspsych(table: Table) -> Table:
    """Keep the screens that are ratings, with their answers written out and their stimuli called by file name."""
    if not _SIGNATURE.issubset(table.keys):
        return table
    table = _with_runs(table)
    for column in table.columns_named(_RESPONSES):
        answers = [_survey_answers(text) for text in table.text(column)]
        table = with_records(table, answers, "response.")
    score_columns = [column for column in table.free if _is_response(table, column)]
    table = table.setting_aside(table.columns_named(_BOOKKEEPING), "it is jsPsych's bookkeeping")
    table = _with_file_names(table)
    table = replace(table, platform=Platform("jsPsych", score=score_columns))
    if row_filters(table):  # the user says which rows are ratings
        return table
    return _only_ratings(table, score_columns)


def _is_response(table: Table, column: int) -> bool:
    return table.keys[column] in _RESPONSES or "response." in table.header[column]


def _with_runs(table: Table) -> Table:
    """Where no column names the participant, a new one begins whenever the screens count from the start again."""
    if table.options.rater or table.columns_named(names.RATER) or hinted_raters(table):
        return table
    index_column = table.columns_named(("trialindex",))[:1]
    screen = table.values(index_column)[:, 0]
    starts_run = np.diff(screen, prepend=np.inf) < 0
    run = np.cumsum(starts_run)
    first_screens = set(screen[starts_run])
    if run[-1] < 2 or len(first_screens) > 2:  # runs that start anywhere are rather shuffled rows
        return table
    table.reading.notes.append("No column names the raters, so each run of the experiment was taken as another one.")
    return table.with_column("participant", run.astype(str).tolist())


def _survey_answers(text: str) -> dict[str, Any]:
    """A survey's answers come as {"Q0": 3}."""
    if not text.startswith('{"'):
        return {}
    try:
        return dict(json.loads(text))
    except (ValueError, RecursionError):
        return {}


def _with_file_names(table: Table) -> Table:
    """A stimulus given as HTML is called by the one picture in it, if that tells the stimuli apart."""
    for column in table.columns_named(("stimulus",)):
        file_of = {}
        for html in table.distinct(column):
            files = _MEDIA_TAG.findall(html)
            if len(files) == 1:
                file_of[html] = files[0]
        are_distinct = len(set(file_of.values())) == len(file_of)
        if file_of and are_distinct:
            renamed = [file_of.get(text, text) for text in table.text(column)]
            table = table.with_column("", renamed, column)
    return table


def _only_ratings(table: Table, score_columns: list[int]) -> Table:
    """Screens that show a file and take a number are ratings. A button under an instruction is none."""
    is_rating = _takes_a_number(table, score_columns)
    stimulus = table.first(names.STIMULUS)
    if stimulus is not None and not table.options.stimulus:
        texts = table.text(stimulus)
        shows_file = np.array([names.is_media(text.strip('[]"')) for text in texts])
        if (is_rating & shows_file).any():
            is_rating &= shows_file
        else:
            is_rating &= _answers_differ(table, stimulus, score_columns)
    if not is_rating.any():
        return table
    table = table.leave_out(~is_rating, "jsPsych screens that are no ratings")
    kind = table.columns_named(("trialtype",))[0]
    if table.count_distinct([kind]) > 1:
        raise table.ask("several kinds of screen take a number as their answer.", one_value_each(table, kind))
    return table


def _takes_a_number(table: Table, score_columns: list[int]) -> BoolArray:
    """The rows with a number in the column that is named as the score, or else in any of `score_columns`."""
    given = table.options.score
    named = find_column(table, str(given)) if given else table.first(names.SCORE)
    columns = score_columns if named is None else [named]
    return np.asarray(~np.isnan(table.values(columns)).all(axis=1))


def _answers_differ(table: Table, stimulus: int, score_columns: list[int]) -> BoolArray:
    """All rows but those of a screen on which everybody pressed the first button, whose number is 0."""
    screen = table.codes([stimulus])
    pressed_other = np.nan_to_num(table.values(score_columns)).any(axis=1)
    others_per_screen = np.bincount(screen, pressed_other)
    return np.asarray(others_per_screen[screen] > 0)
