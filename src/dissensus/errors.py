"""The exception that marks a user's mistake."""

from collections.abc import Iterable
from itertools import islice


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the remedy."""


class DivergedError(InputError):
    """Training reached a loss that is not finite. A sweep goes on with its next trial."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Name the first few items, for a message.

    >>> listing("abcd", most=2)
    'a, b and more'
    """
    shown = [str(name)[:80] for name in islice(names, most + 1)]
    return ", ".join(shown[:most]) + " and more" * (len(shown) > most)
