"""Batch results of Amazon Mechanical Turk: an assignment a row, with Input. and Answer. columns."""

import json
from dataclasses import replace
from typing import Any

from dissensus.ratings.forms.nested import flattened, with_records
from dissensus.ratings.table import Table
from dissensus.ratings.table.table import Platform

_BOOKKEEPING = (
    "hitid",
    "hittypeid",
    "title",
    "description",
    "keywords",
    "reward",
    "creationtime",
    "maxassignments",
    "requesterannotation",
    "assignmentdurationinseconds",
    "autoapprovaldelayinseconds",
    "expiration",
    "numberofsimilarhits",
    "lifetimeinseconds",
    "assignmentid",
    "assignmentstatus",
    "accepttime",
    "submittime",
    "autoapprovaltime",
    "approvaltime",
    "rejectiontime",
    "requesterfeedback",
    "worktimeinseconds",
    "lifetimeapprovalrate",
    "last30daysapprovalrate",
    "last7daysapprovalrate",
    "approve",
    "reject",
)


def from_mturk(table: Table) -> Table:
    """Leave out rejected assignments and bookkeeping, and mark the inputs and the answers."""
    for column in table.columns_named(("assignmentstatus",)):
        table = table.leave_out(table.where(column, ("rejected",)), "rejected MTurk assignments")
    if not _with_prefix(table, "answer."):
        return table
    for column in table.columns_named(("taskanswers",)):  # Crowd HTML forms put all answers in one cell
        answers = [_answers(text) for text in table.text(column)]
        table = with_records(table, answers, "Answer.")
        table = table.setting_aside([column], "its answers were written out")
    # A name with a dot, such as Input.title, is the requester's.
    bookkeeping = [column for column in table.columns_named(_BOOKKEEPING) if "." not in table.header[column]]
    table = table.setting_aside(bookkeeping, "it is MTurk's bookkeeping")
    inputs = _with_prefix(table, "input.")
    outputs = _with_prefix(table, "answer.")
    return replace(table, platform=Platform("MTurk", stimulus=inputs, score=outputs))


def _with_prefix(table: Table, prefix: str) -> list[int]:
    return [column for column in table.free if table.header[column].lower().startswith(prefix)]


def _answers(text: str) -> dict[str, Any]:
    try:
        (answers,) = json.loads(text)
        return flattened({name: _chosen(answer) for name, answer in answers.items()})
    except (ValueError, TypeError, AttributeError, RecursionError):
        return {}


def _chosen(answer: Any) -> Any:
    """Radio buttons come as {"1": false, "2": true}."""
    if isinstance(answer, dict) and all(isinstance(value, bool) for value in answer.values()):
        return ";".join(name for name, ticked in answer.items() if ticked)
    return answer
