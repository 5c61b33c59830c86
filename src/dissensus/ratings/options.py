"""What a user can tell the reader. Each field is a flag of `analyze` and a key under `data.`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dissensus.errors import InputError, listing

FORMS = ("long", "wide", "histogram", "summary")
Names = str | Sequence[str] | None

_MAX_SCORE = 1e9  # in magnitude; it also rules out infinite ends


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read_ratings`, whose docstring explains each. They settle what a file leaves ambiguous."""

    stimulus: Names = None
    rater: Names = None
    score: str | None = None
    group: str | None = None
    scale: Sequence[float] | None = None
    missing: Any = None
    reverse: bool = False
    form: str | None = None
    raters_in_rows: bool = False
    where: Names = None
    ignore: Names = None
    sheet: str | None = None
    encoding: str | None = None
    stimuli: Any = None
    attributes: Names = None
    preset: str | None = None
    mean: str | None = None
    sd: str | None = None
    variance: str | None = None
    count: str | None = None
    counts: Names = None
    votes: Names = None
    no_header: bool = False
    table: int | None = None
    levels: Names = None

    def __post_init__(self) -> None:
        if self.form is not None and self.form not in FORMS:
            raise InputError(f"Unknown form '{self.form}'. Choose from {listing(FORMS)}.")
        if self.scale is not None and not _is_range(self.scale):
            raise InputError(f"The scale must be two numbers, the lowest score and the highest, not {self.scale}.")
        if self.table is not None and not _is_positive_integer(self.table):
            raise InputError(f"The table must be a number from 1, not {self.table}.")
        if self.sd is not None and self.variance is not None:
            raise InputError("Name either the SD or the variance, not both.")
        forms = self._implied_forms()
        if len(forms) > 1:
            raise InputError(f"The options describe different forms: {listing(forms)}. Keep to one.")

    @property
    def stated_form(self) -> str | None:
        """The form that was named, or that follows from the named columns."""
        forms = self._implied_forms()
        return forms[0] if forms else None

    def _implied_forms(self) -> list[str]:
        forms = [self.form] if self.form else []
        statistics = (self.mean, self.sd, self.variance)
        if any(name is not None for name in statistics):
            forms.append("summary")
        if as_list(self.counts):
            forms.append("histogram")
        if as_list(self.votes):
            forms.append("wide")
        return list(dict.fromkeys(forms))


def _is_range(ends: Any) -> bool:
    try:
        low, high = ends
        return bool(-_MAX_SCORE < low < high < _MAX_SCORE)
    except (TypeError, ValueError):
        return False


def _is_positive_integer(value: Any) -> bool:
    return isinstance(value, int) and value >= 1


def as_list(value: Any) -> list[str]:
    """An option that takes one value or several, as a list of texts."""
    if value is None:
        return []
    if isinstance(value, str | int | float):
        return [str(value)]
    return [str(item) for item in value]
