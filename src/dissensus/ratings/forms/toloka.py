"""Toloka's results: a task a row, with INPUT:, OUTPUT:, GOLDEN: and ASSIGNMENT: columns."""

from dataclasses import replace

from dissensus.ratings.table import Table
from dissensus.ratings.table.table import Platform

_WORKER = ("assignment:worker_id", "assignment:user_id")
_BOOKKEEPING = ("assignment:", "golden:", "hint:", "task:", "task_suite:")
_NOT_RATINGS = ("rejected", "skipped", "expired")


def from_toloka(table: Table) -> Table:
    """Leave out unfinished assignments, control tasks and bookkeeping, and mark the inputs and the outputs."""
    outputs = _with_prefix(table, "output:")
    inputs = _with_prefix(table, "input:")
    if not outputs or not inputs:
        return table
    for column in _with_prefix(table, "assignment:status"):
        table = table.leave_out(table.where(column, _NOT_RATINGS), "rejected, skipped or expired Toloka assignments")
    golden = _with_prefix(table, "golden:")
    has_known_answer = table.cells[:, golden].any(axis=1)
    table = table.leave_out(has_known_answer, "Toloka's control and training tasks (GOLDEN)")
    worker = [column for column in table.free if table.header[column].lower() in _WORKER]
    bookkeeping = _with_prefix(table, _BOOKKEEPING)
    table = table.setting_aside(set(bookkeeping) - set(worker), "it is Toloka's bookkeeping")
    return replace(table, platform=Platform("Toloka", stimulus=inputs, rater=worker, score=outputs))


def _with_prefix(table: Table, prefix: str | tuple[str, ...]) -> list[int]:
    return [column for column in table.free if table.header[column].lower().startswith(prefix)]
