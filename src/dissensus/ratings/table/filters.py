"""The rows and columns that a user leaves out."""

import re
from dataclasses import dataclass

from dissensus.errors import InputError, listing
from dissensus.ratings.options import as_list
from dissensus.ratings.questions import Choice
from dissensus.ratings.table.selection import one_column, selected_columns
from dissensus.ratings.table.table import Table

IGNORED = "you chose to ignore it"
_MAX_OFFERED = 8  # values of one column
_CONDITION = re.compile(r"(?P<column>.+?)(?P<operator>!?=)(?P<value>.*)", re.DOTALL)


@dataclass(frozen=True)
class RowFilter:
    """One `where` option. It `keeps` the rows with the value (COL=VALUE), or drops them (COL!=VALUE)."""

    column: int
    keeps: bool
    value: str
    as_typed: str


def row_filters(table: Table) -> list[RowFilter]:
    """Parse the user's `where` options."""
    filters = []
    for condition in as_list(table.options.where):
        parts = _CONDITION.fullmatch(condition)
        if not parts:
            raise InputError(f"The row filter '{condition}' must look like COL=VALUE or COL!=VALUE.")
        row_filter = RowFilter(
            column=one_column(table, parts["column"].strip()),
            keeps=parts["operator"] == "=",
            value=parts["value"].strip(),
            as_typed=condition,
        )
        filters.append(row_filter)
    return filters


def filtered(table: Table) -> Table:
    """The table after the user's `where` and `ignore` options."""
    for row_filter in row_filters(table):
        table = _apply(table, row_filter)
    ignored = selected_columns(table, table.options.ignore)
    table = table.setting_aside(ignored, IGNORED)
    if not table.free:
        raise table.error("every column is ignored.")
    return table


def _apply(table: Table, row_filter: RowFilter) -> Table:
    column = row_filter.column
    matching = table.where(column, [row_filter.value])  # a value may hold a comma itself
    if not matching.any():
        values = [part.strip() for part in row_filter.value.split(",")]
        matching = table.where(column, values)
    kept = matching if row_filter.keeps else ~matching
    if not kept.any():
        problem = f"no row has {row_filter.as_typed}."
        if not table.has_personal_name(column):
            problem += f" Its values: {listing(table.distinct(column))}."
        raise table.error(problem)
    return table.leave_out(~kept, f"rows filtered out by {table.name(column)}")


def one_value_each(table: Table, column: int) -> list[Choice]:
    """The choices that keep the rows with one of a column's values."""
    if table.has_personal_name(column):
        return []
    name = table.name(column)
    if "=" in name:
        name = table.name_by_position(column)
    values = table.distinct(column, _MAX_OFFERED)
    return [Choice({"where": f"{name}={value}"}) for value in values]
