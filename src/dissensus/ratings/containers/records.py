"""A list of records, which may hold further records, laid out as a table."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

from dissensus.ratings.containers.grid import Grid, check_shape, grid_from_values

Record = Mapping[str, Any]

_SCORE_FIELDS = ("scores", "ratings")
_TASK_FIELD = "data"  # it marks a task of Label Studio, whose nested lists are unpacked later


def is_records(value: Any) -> bool:
    """Whether a value is a list of records, judged by its first item."""
    return isinstance(value, list) and len(value) > 0 and isinstance(value[0], dict)


def is_flat(record: Any) -> bool:
    """Whether a value is a record without lists or records in it."""
    if not isinstance(record, dict):
        return False
    return not any(isinstance(value, list | dict) for value in record.values())


def rival_lists(record: Record) -> list[str]:
    """The fields that hold lists of records, if there are several and nothing tells which holds the ratings."""
    nested = _nested_lists(record)
    is_unclear = len(nested) > 1 and _field_of_scores(record) is None and _TASK_FIELD not in record
    return nested if is_unclear else []


def grid_from_records(source: str, records: Iterable[Record]) -> Grid:
    """One column for each field, and one row for each record or, where they are nested, for each score."""
    flat = list(chain.from_iterable(map(_one_record_a_score, records)))
    header = list(dict.fromkeys(chain.from_iterable(flat)))
    check_shape(source, len(flat), len(header))
    rows = [map(record.get, header) for record in flat]
    grid = grid_from_values(source, [header, *rows], first_line=0)  # so that record 1 is called row 1
    return replace(grid, has_header=True)


def _one_record_a_score(record: Record) -> Iterator[Record]:
    """Write out a record that holds a record for each score, or scores by rater.

    A plain list stays in its cell, since it may hold votes or counts.
    """
    field = _field_of_scores(record)
    if field is None:
        yield record
        return
    shared = {name: value for name, value in record.items() if name != field}
    scores = record[field]
    if isinstance(scores, dict):
        scores = [{"rater": rater, "score": score} for rater, score in scores.items()]
    for score in scores or [{}]:
        if field not in _SCORE_FIELDS:
            score = _without_clashes(score, shared, prefix=field)
        yield shared | score


def _without_clashes(inner: Record, outer: Record, prefix: str) -> dict[str, Any]:
    """An inner `id` must not replace the outer one, so it becomes `prefix.id`."""
    renamed = {}
    for name, value in inner.items():
        own_name = f"{prefix}.{name}" if name in outer else name
        renamed[own_name] = value
    return renamed


def _field_of_scores(record: Record) -> str | None:
    """The field whose nested records are the ratings: by its name, or because it is the only one."""
    for name in _SCORE_FIELDS:
        if _holds_nested_scores(record.get(name)):
            return name
    nested = _nested_lists(record)
    if len(nested) == 1 and _TASK_FIELD not in record:
        return nested[0]
    return None


def _holds_nested_scores(scores: Any) -> bool:
    if isinstance(scores, dict):
        # {"1": 0, "2": 5} may count votes, or name two raters, so it stays in its cell.
        return not all(str(name).isdigit() for name in scores)
    if isinstance(scores, list) and scores:
        return all(isinstance(score, dict) for score in scores)
    return False


def _nested_lists(record: Record) -> list[str]:
    return [name for name, value in record.items() if is_records(value) and all(map(is_flat, value))]
