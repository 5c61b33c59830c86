"""JSON and JSON Lines, parsed strictly and divided into the tables that they hold."""

import json
from collections import Counter
from functools import partial
from typing import Any

from dissensus.errors import InputError
from dissensus.ratings import limits
from dissensus.ratings.containers.documents import grid_from_document, tables_of
from dissensus.ratings.containers.grid import Grid, Sheets


def json_sheets(source: str, text: str) -> Sheets:
    """One sheet for each table in the document. A fault in it is raised only when its sheet is loaded."""
    try:
        tables = tables_of(_parsed(source, text))
    except InputError as error:  # in an archive, another file may be the one that is meant
        return {"": partial(_refuse, error)}
    sheets: Sheets = {}
    for name, table in tables.items():
        place = f"{source}, list '{name}'" if name else source
        sheets[name] = partial(grid_from_document, place, table)
    return sheets


def _refuse(error: InputError) -> Grid:
    raise error


def _parsed(source: str, text: str) -> Any:
    """JSON Lines is several values in a row, and gives a list of them."""
    limits.check(source, "the size of the JSON text", len(text), limits.JSON_BYTES)
    decoder = json.JSONDecoder(object_pairs_hook=_unique_keys)
    values = []
    position = _skip_space(text, 0)
    try:
        while position < len(text):
            value, end = decoder.raw_decode(text, position)
            values.append(value)
            position = _skip_space(text, end)
    except RecursionError:
        raise InputError(f"{source}: nesting is past the limit of {limits.NESTING}.") from None
    except ValueError as error:
        raise InputError(f"{source} is not valid JSON: {error}.") from None
    return values[0] if len(values) == 1 else values


def _skip_space(text: str, position: int) -> int:
    while position < len(text) and text[position].isspace():
        position += 1
    return position


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        uses = Counter(key for key, _ in pairs)
        repeated, _ = uses.most_common(1)[0]
        raise ValueError(f"the key '{repeated}' stands twice in one object")
    return mapping
