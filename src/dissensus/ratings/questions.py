"""Refusals that an option could settle. `advice.py` tries each option before a message names it."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from dissensus.errors import InputError
from dissensus.ratings.options import ReadOptions, as_list

_REPEATABLE = ("where", "missing", "ignore")  # a further value adds to those given
_PLACEHOLDERS = {"scale": "MIN MAX", "levels": "LOWEST,...,HIGHEST"}  # what only the user knows


@dataclass(frozen=True)
class Choice:
    """Options that may settle a question, and when they are the right ones."""

    options: Mapping[str, Any]
    condition: str = ""  # such as "if it marks no answer"

    def then(self, other: "Choice") -> "Choice":
        """Combine this choice with the answer to the question that it leads to."""
        further = other.condition
        if self.condition:
            further = further.replace("if ", "", 1)  # "if A and B", not "if A and if B"
        conditions = filter(None, (self.condition, further))
        return Choice(_merged(self.options, other.options), " and ".join(conditions))

    def applied_to(self, options: ReadOptions) -> ReadOptions:
        """The user's options, with those of this choice added."""
        merged = _merged(vars(options), self.options)
        return replace(options, **merged)

    @property
    def flags(self) -> str:
        """The options as they are typed in a shell.

        >>> Choice({"where": ["task=a b"], "no_header": True, "scale": (1, 4)}).flags
        "--where 'task=a b' --no-header --scale MIN MAX"
        """
        flags = []
        for name, value in self.options.items():
            flags += _flags(name, value)
        return " ".join(flags)


class Question(InputError):
    """A refusal that one of `choices` may settle.

    Its message gives the place and the cause. `advice.with_advice` adds the flags, once it has tried them.
    """

    def __init__(self, problem: str, choices: Iterable[Choice] = ()) -> None:
        super().__init__(problem)
        self.choices = list(choices)


class DoubtfulForm(Question):
    """The values do not bear out the form that was tried, so other forms are worth offering."""


class UnknownColumn(Question):
    """The table lacks a column that the user named."""


def _merged(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """The second options replace the first, but add to those that can be repeated."""
    merged = {**first, **second}
    for name in _REPEATABLE:
        if name in second:
            merged[name] = as_list(first.get(name)) + as_list(second[name])
    return merged


def _flags(name: str, value: Any) -> list[str]:
    """One option as a flag, or as several if it has several values."""
    flag = "--" + name.replace("_", "-")
    if name in _PLACEHOLDERS:
        return [f"{flag} {_PLACEHOLDERS[name]}"]
    if isinstance(value, bool):
        return [flag]
    return [_flag_with_value(flag, text) for text in as_list(value)]


def _flag_with_value(flag: str, text: str) -> str:
    looks_like_flag = text.startswith("-") and not text[1:].isdigit()
    separator = "=" if looks_like_flag else " "
    return flag + separator + shlex.quote(text)
