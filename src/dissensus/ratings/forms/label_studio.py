"""Label Studio's exports: JSON, with annotations nested in tasks, and the flat JSON-MIN and CSV."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from dissensus.ratings.forms.nested import with_records
from dissensus.ratings.table import Table
from dissensus.ratings.table.table import Platform

_BOOKKEEPING = ("id", "annotationid", "createdat", "updatedat", "leadtime", "agreement")
_KINDS = ("rating", "number", "choices")  # of a result that can be a score
_BOOKKEEPING_REASON = "it is Label Studio's bookkeeping"


def from_label_studio(table: Table) -> Table:
    """Bring either kind of export to one annotation a row, with a column for each answer."""
    annotations = table.first(("annotations", "completions"))
    data = table.first(("data",))
    if annotations is not None and data is not None:
        try:
            return _from_tasks(table, annotations, data)
        except (KeyError, TypeError, AttributeError, json.JSONDecodeError, RecursionError) as error:
            raise table.error(f"not a Label Studio export ({type(error).__name__} in its annotations).") from None
    if {"annotator", "annotationid"} <= set(table.keys):
        return _from_flat(table)
    return table


def _from_tasks(table: Table, annotations_column: int, data_column: int) -> Table:
    """Each row is a task, with the stimulus in its data and the ratings in its list of annotations."""
    rows, annotations = _annotations(table, annotations_column)
    table = table.at(np.array(rows, dtype=np.int64)).setting_aside(table.free, _BOOKKEEPING_REASON)
    header = [f"task.{name}" for name in table.header]
    titles = [f"task.{name}" for name in table.titles]
    table = replace(table, header=header, titles=titles)

    data = [json.loads(text) for text in table.text(data_column)]
    table, stimulus = _add_columns(table, data)
    answers = [_answers(annotation) for annotation in annotations]
    table, score = _add_columns(table, answers)
    annotators = [{"completed_by": _annotator(annotation)} for annotation in annotations]
    table, rater = _add_columns(table, annotators)
    return replace(table, platform=Platform("Label Studio", stimulus=stimulus, rater=rater, score=score))


def _annotations(table: Table, column: int) -> tuple[list[int], list[dict[str, Any]]]:
    """The annotations that were not skipped: the row of each one's task, and each one itself."""
    tasks = [json.loads(text or "[]") for text in table.text(column)]
    table.reading.drop("Label Studio tasks without annotations", sum(not task for task in tasks))
    every = []
    for row, task in enumerate(tasks):
        every += [(row, annotation) for annotation in task]

    rows = []
    annotations = []
    for row, annotation in every:
        if not (annotation.get("was_cancelled") or annotation.get("skipped")):
            rows.append(row)
            annotations.append(annotation)
    table.reading.drop("skipped Label Studio annotations", len(every) - len(annotations))
    return rows, annotations


def _add_columns(table: Table, records: list[dict[str, Any]]) -> tuple[Table, list[int]]:
    """The table with the records' fields, and the numbers of these new columns."""
    wider = with_records(table, records)
    return wider, list(range(len(table.header), len(wider.header)))


def _answers(annotation: dict[str, Any]) -> dict[str, Any]:
    """An annotation's answers, by the name of the control that asked for each."""
    answers: dict[str, Any] = {}
    for result in annotation["result"]:
        answer = _answer(result.get("value", {}))
        if answer is None:
            continue
        name = result.get("from_name", "rating")
        if name in answers:  # one control may answer for several regions, and that is no single score
            answer = f"{answers[name]} and {answer}"
        answers[name] = answer
    return answers


def _answer(value: dict[str, Any]) -> Any:
    answer = next((value[kind] for kind in _KINDS if kind in value), None)
    return " and ".join(map(str, answer)) if isinstance(answer, list) else answer


def _annotator(annotation: dict[str, Any]) -> Any:
    person = annotation.get("completed_by")
    return person.get("id", person.get("email")) if isinstance(person, dict) else person


def _from_flat(table: Table) -> Table:
    """Each row is an annotation already, but an answer may still be JSON."""
    score_columns = []
    for column in table.free:
        first_texts = table.distinct(column, 5)
        if not any(text.startswith('[{"') for text in first_texts):
            continue
        texts = list(table.text(column))
        answers = [_flat_answer(text) for text in texts]
        if answers != texts:
            table = table.with_column("", answers, column)
            score_columns.append(column)
    table = table.setting_aside(table.columns_named(_BOOKKEEPING), _BOOKKEEPING_REASON)
    return replace(table, platform=Platform("Label Studio", score=score_columns))


def _flat_answer(text: str) -> str:
    """A rating stands as [{"rating": 4}]."""
    try:
        (value,) = json.loads(text)
        answer = _answer(value)
    except (ValueError, TypeError, RecursionError):
        return text
    return text if answer is None else str(answer)
