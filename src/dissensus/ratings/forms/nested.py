"""Records that a platform packs into one cell, written out as columns."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

from dissensus.ratings.containers.grid import cell_text, check_shape, clean
from dissensus.ratings.table import Table


def flattened(record: Mapping[str, Any]) -> dict[str, Any]:
    """Lift the fields of inner records one level up.

    >>> flattened({"a": {"b": 1}, "c": 2})
    {'a.b': 1, 'c': 2}
    """
    flat: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= {f"{name}.{inner}": item for inner, item in value.items()}
        else:
            flat[name] = value
    return flat


def with_records(table: Table, records: Sequence[Mapping[str, Any]], prefix: str = "") -> Table:
    """Add a column for each field of the records. There must be one record for each row."""
    fields = list(dict.fromkeys(chain.from_iterable(records)))
    check_shape(table.source, len(table), len(table.header) + len(fields))
    for name in fields:
        texts = [clean(cell_text(record.get(name))) for record in records]
        table = table.with_column(prefix + name, texts)
    return table
