"""A parsed document of nested lists and mappings, recognised by its shape and laid out as a table."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

from dissensus.errors import InputError
from dissensus.ratings import limits
from dissensus.ratings.containers.grid import Grid, grid_from_values
from dissensus.ratings.containers.records import Record, grid_from_records, is_flat, is_records, rival_lists
from dissensus.ratings.containers.sujson import grid_from_sujson, is_sujson
from dissensus.ratings.containers.sureal import grid_from_sureal, is_sureal
from dissensus.ratings.names import SCORE, STIMULUS, key

_KEY = "key"  # the column for the names under which records stand


def tables_of(document: Any) -> dict[str, Any]:
    """The document itself, without a name, unless it holds several lists of records of different kinds."""
    if isinstance(document, dict):
        lists = {name: value for name, value in document.items() if is_records(value)}
        is_known_format = is_sujson(document) or is_sureal(document)
        if len(lists) > 1 and not is_known_format and not _is_keyed_records(document):
            return lists
    if is_records(document) and all(isinstance(record, dict) for record in document):
        rivals = rival_lists(document[0])
        if rivals:
            return {name: _without_fields(document, set(rivals) - {name}) for name in rivals}
    return {"": document}


def _is_keyed_records(document: Mapping[str, Any]) -> bool:
    """Whether all values are lists of one kind of record, as in {"a.png": [{"worker": "w1", "score": 3}], ...}."""
    lists = [value for value in document.values() if value != []]
    if len(lists) < 2 or not all(map(is_records, lists)):
        return False
    fields = [set(records[0]) for records in lists]
    shared_fields = set.intersection(*fields)
    all_fields = set.union(*fields)
    return len(shared_fields) > len(all_fields) / 2


def _without_fields(records: list[Record], fields: set[str]) -> list[Record]:
    trimmed: list[Record] = []
    for record in records:
        trimmed.append({name: value for name, value in record.items() if name not in fields})
    return trimmed


def grid_from_document(source: str, document: Any) -> Grid:
    """Recognise the document's layout by its shape."""
    _check_nesting(source, document)
    try:
        if is_sujson(document):
            return grid_from_sujson(source, document)
        if is_sureal(document):
            return grid_from_sureal(source, document)
        if isinstance(document, list):
            return _grid_from_list(source, document)
        return _grid_from_mapping(source, document)
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{source}: not a layout of ratings ({cause}). Expected a list of records, suJSON or a SUREAL data set."
        ) from None


def _check_nesting(source: str, document: Any) -> None:
    """Refuse a document that is too deep or too large. It is walked layer by layer, without recursion."""
    layer = [document]
    values = 0
    for _ in range(limits.NESTING):
        containers = [item for item in layer if isinstance(item, dict | list)]
        values += sum(map(len, containers))
        limits.check(source, "the number of values", values, limits.ROWS)
        layer = []
        for container in containers:
            layer.extend(container.values() if isinstance(container, dict) else container)
        if not layer:
            return
    raise InputError(f"{source}: nesting is past the limit of {limits.NESTING}.")


def _grid_from_list(source: str, items: list[Any]) -> Grid:
    if all(isinstance(item, list) for item in items):
        return grid_from_values(source, items)
    return grid_from_records(source, items)


def _grid_from_mapping(source: str, document: Mapping[str, Any]) -> Grid:
    if {"columns", "data"} <= document.keys():  # as pandas writes with orient="split"
        return grid_from_values(source, [document["columns"], *document["data"]])
    if _is_keyed_records(document):
        return grid_from_records(source, list(_under_one_key(document)))
    values = document.values()
    tables = [value for value in values if is_records(value)]
    if len(tables) == 1:  # records inside a wrapper
        return grid_from_records(source, tables[0])
    if all(isinstance(value, dict) for value in values):
        return _grid_from_mappings(source, document)
    if all(isinstance(value, list) for value in values):
        return _grid_from_lists(source, document)
    raise TypeError("its values are neither all lists nor all objects")


def _grid_from_mappings(source: str, document: Mapping[str, Record]) -> Grid:
    """Each value is a mapping: of further records, of a column's cells by row number, or of one row's fields."""
    inner_values = chain.from_iterable(value.values() for value in document.values())
    if all(map(is_flat, inner_values)):
        return grid_from_records(source, _under_two_keys(document))

    inner_keys = list(dict.fromkeys(chain.from_iterable(document.values())))
    are_row_numbers = all(str(name).isdigit() for name in inner_keys)
    if are_row_numbers and _are_columns(document):  # as pandas writes by default
        rows: list[list[Any]] = [list(document)]
        for number in inner_keys:
            rows.append([column.get(number) for column in document.values()])
        return grid_from_values(source, rows)
    records = [{"": name, **fields} for name, fields in document.items()]
    return grid_from_records(source, records)


def _grid_from_lists(source: str, document: Mapping[str, list[Any]]) -> Grid:
    """Each value is a list: a column, or else the scores of the stimulus that its key names."""
    if not _are_columns(document):
        return grid_from_values(source, [[name, *scores] for name, scores in document.items()])
    columns = document.values()
    if len(set(map(len, columns))) > 1:
        raise TypeError("its columns differ in length")
    rows = zip(*columns, strict=True)
    return grid_from_values(source, [list(document), *rows])


def _under_one_key(document: Mapping[str, Any]) -> Iterator[Record]:
    """As in {"a.png": [{"worker": "w1", "score": 3}]}."""
    for name, records in document.items():
        for record in records:
            yield {_KEY: name, **record}


def _under_two_keys(document: Mapping[str, Any]) -> Iterator[Record]:
    """As in {"a.png": {"w1": {"sharpness": 3}}}."""
    for outer, records in document.items():
        for inner, record in records.items():
            yield {_KEY: outer, f"inner {_KEY}": inner, **record}


def _are_columns(document: Mapping[str, Any]) -> bool:
    """Whether a key is the usual name of a column."""
    return any(key(name) in STIMULUS + SCORE for name in document)
