"""The role of every column, and the reason for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

NAMED = "you named it"  # the reason for a role that an option gave


class Role(StrEnum):
    """What a column holds."""

    STIMULUS = "stimulus"
    RATER = "rater"
    GROUP = "group"
    SCORE = "score"  # one rating a row
    VOTES = "votes"  # one rating a cell
    COUNTS = "counts"  # of a histogram: how many raters gave one score
    MEAN = "mean"
    SD = "sd"
    VARIANCE = "variance"
    COUNT = "count"  # the number of ratings that a row stands for
    ATTRIBUTE = "attribute"


@dataclass(frozen=True)
class Finding:
    """The columns that have one role, and the reason that `inspect` shows. It is false if there are no columns."""

    columns: Sequence[int] = ()
    reason: str = ""

    def __bool__(self) -> bool:
        return len(self.columns) > 0


@dataclass(frozen=True)
class Layout:
    """How to read a table: its form ("long", "wide", "histogram" or "summary"), and the columns of each role."""

    form: str
    roles: Mapping[Role, Finding]
    left_out: Mapping[int, str] = field(default_factory=dict)  # why each other column has no role
    levels: Sequence[float] = ()  # histogram: the score that each column counts
    headings: Sequence[str] = ()  # wide: the name of each column of votes, or blank
    raters_in_rows: bool = False  # wide
    slots: bool = False  # wide: a column is a place in a list of votes, and no rater
    column_groups: Sequence[str] = ()  # wide: the group of each column of votes

    def columns(self, role: Role) -> list[int]:
        """The columns that have a role."""
        finding = self.roles.get(role, Finding())
        return list(finding.columns)

    def column(self, role: Role) -> int | None:
        """The first column that has a role, if any has."""
        columns = self.columns(role)
        return columns[0] if columns else None

    @property
    def used(self) -> set[int]:
        """The columns that have any role."""
        return set(columns_of(*self.roles.values()))


def columns_of(*findings: Finding) -> list[int]:
    """The columns of several findings, in one list."""
    return [column for finding in findings for column in finding.columns]
