"""What survey tools share: each row is a rater, and each column asks a question about one stimulus."""

import re
from collections import Counter
from collections.abc import Mapping

from dissensus.ratings import names

_OPENING_WORDS = 5
_MIN_COLUMNS = 3  # that must share a shortened question
_MAX_TEXT_LENGTH = 2000  # characters that are looked at

_WORD = re.compile(r"[^\W\d_]+")
_AROUND_FILE_NAME = "[]()?.,:\"'"
# Google Forms writes a grid's item in brackets, and Qualtrics after a dash.
_GRID_ITEM = re.compile(r"\[[^\[]*\]\s*$| - (?!.* - ).*$", re.DOTALL)


def questions_of(texts: Mapping[int, str]) -> dict[int, str]:
    """What each column asks, without what tells its stimulus from the others'.

    That is a number, a file's name, an item in a grid, or all that follows a shared opening.

    >>> list(questions_of({1: "How sharp is picture 1?", 2: "How sharp is picture 2?", 3: "Your age?"}).values())
    ['how sharp is picture', 'how sharp is picture', 'your age']
    """
    questions = {column: _plain(text) for column, text in texts.items()}
    for shorten in (_without_item, _opening):
        uses = Counter(questions.values())
        unique = [column for column in texts if uses[questions[column]] == 1]
        shortened = {column: shorten(texts[column]) for column in unique}
        shortened_uses = Counter(shortened.values())
        for column, question in shortened.items():
            if question and shortened_uses[question] >= _MIN_COLUMNS:
                questions[column] = question
    return questions


def _plain(text: str) -> str:
    """Only the words, in lower case: no file names, numbers or punctuation."""
    tokens = text[:_MAX_TEXT_LENGTH].split()
    kept = [token for token in tokens if not names.is_media(token.strip(_AROUND_FILE_NAME))]
    words = _WORD.findall(" ".join(kept).casefold())
    return " ".join(words)


def _without_item(text: str) -> str:
    return _plain(_GRID_ITEM.sub("", text[:_MAX_TEXT_LENGTH]))


def _opening(text: str) -> str:
    """The first words, or nothing if no more follow."""
    words = _plain(text).split()
    if len(words) <= _OPENING_WORDS:
        return ""
    return " ".join(words[:_OPENING_WORDS])
