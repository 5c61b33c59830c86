"""The exception that marks a user's mistake, and what its messages are built from."""

import re
from collections.abc import Iterable
from itertools import islice

_MAX_NAME_LENGTH = 80  # characters of one item in a message

_LOCAL_PART = r"[\w.+%-]{1,64}"
_SUBDOMAINS = r"(?:[\w-]{1,63}\.){1,8}"
# A file's extension is no domain, so photo@2x.png is no address.
_EXTENSIONS = "jpe?g|png|bmp|tiff?|webp|gif|avif|heic|svg|avi|mkv|mov|yuv|webm|wav|flac|ogg|csv|tsv|txt|json|xlsx?"
_TOP_LEVEL_DOMAIN = rf"(?!(?:{_EXTENSIONS})\b)[^\W\d_]{{2,24}}(?![^\W_])"
EMAIL_ADDRESS = re.compile(f"{_LOCAL_PART}@{_SUBDOMAINS}{_TOP_LEVEL_DOMAIN}", re.IGNORECASE)


def without_addresses(text: str) -> str:
    """Hide every e-mail address.

    >>> without_addresses("ann@example.org rated photo@2x.png")
    '(e-mail address) rated photo@2x.png'
    """
    if "@" not in text:
        return text
    return EMAIL_ADDRESS.sub("(e-mail address)", text)


class InputError(ValueError):
    """Raised for a file, an option or an argument that cannot be used.

    The message names the place, the cause and the remedy. It names options as the command line spells them:
    `--scale 1 7` is `scale=(1, 7)` in Python. The commands print the message and exit with status 2.

    Args:
        message: What is wrong. Any e-mail address in it is hidden.
        *more: Further arguments, as `ValueError` takes them.

    Example:
        >>> import dissensus
        >>> try:
        ...     dissensus.read_ratings("absent.csv")
        ... except dissensus.InputError as error:
        ...     print(error)
        absent.csv does not exist.
    """

    def __init__(self, message: object = "", *more: object) -> None:
        super().__init__(without_addresses(str(message)), *more)


class DivergedError(InputError):
    """Training reached a loss that is not finite. A sweep goes on with its next trial."""


def listing(names: Iterable[object], limit: int = 8) -> str:
    """Name the first few items, for a message.

    >>> listing("abcd", limit=2)
    'a, b and more'
    """
    texts = map(str, islice(names, limit + 1))
    shown = [without_addresses(text)[:_MAX_NAME_LENGTH] for text in texts]
    listed = ", ".join(shown[:limit])
    return f"{listed} and more" if len(shown) > limit else listed
