"""What the text of one cell means as a number."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dissensus.arrays import BoolArray, FloatArray, TextArray
from dissensus.ratings.names import key

# The standard terms from level 1 to 5, as `key` spells them: absolute and degradation category rating.
ACR = ("bad", "poor", "fair", "good", "excellent")
DCR = ("veryannoying", "annoying", "slightlyannoying", "perceptiblebutnotannoying", "imperceptible")
WORDS = {word: level for level, word in enumerate(ACR, 1)}
WORDS |= {word: level for level, word in enumerate(DCR, 1)}
NO_ANSWER = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "<na>"})

# Past these, a cell holds an id, a timestamp or prose.
_MAX_NUMBER = 1e12
_MAX_NUMBER_LENGTH = 64
_MAX_LABEL_LENGTH = 200

_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?", re.ASCII)
_NAME_OR_DATE = re.compile(r"[a-zA-Z_/]+\d[\w./-]*|\d+[-/]\d[\d :./T-]*")  # a file may hold millions: skip them early
_NUMBER_THEN_TERM = r"(?P<number_first>[+-]?\d+)\s*(?:[-–—:=.)]\s*|\(|\s)(?P<term_last>[^\W\d][^\d]*)"  # 4 - Good
_TERM_THEN_NUMBER = r"(?P<term_first>[^\W\d][^\d(]*)(?:\(|[-–—:=]\s)\s*(?P<number_last>\d+)\)?"  # Good (4)
_LABELLED = re.compile(f"{_NUMBER_THEN_TERM}|{_TERM_THEN_NUMBER}")
_BEFORE_EXPLANATION = re.compile(r"\s[-–—]\s|:\s")  # Good: no visible flaws


def number(text: str) -> float:
    """Read a plain number, with a decimal point or comma. Anything else gives NaN."""
    if text.isascii():
        text = text.strip().lower()
    else:
        text = unicodedata.normalize("NFKC", text)  # full-width digits
        text = text.replace("−", "-")
    if len(text) >= _MAX_NUMBER_LENGTH or not _NUMBER.fullmatch(text):
        return math.nan
    value = float(text.replace(",", "."))
    return value if abs(value) < _MAX_NUMBER else math.nan


def score(text: str) -> tuple[float, float]:
    """A cell's score, and the level of the standard term in it. NaN for either that is absent.

    >>> score("4 - Good"), score("Poor"), score("3,5")
    ((4.0, 4), (2, 2), (3.5, nan))
    """
    value = number(text)
    if not math.isnan(value):
        return value, math.nan
    if len(text) > _MAX_LABEL_LENGTH or _NAME_OR_DATE.fullmatch(text):
        return math.nan, math.nan

    labelled = _LABELLED.fullmatch(text)
    if labelled:
        digits = labelled["number_first"] or labelled["number_last"]
        term = labelled["term_last"] or labelled["term_first"]
        return number(digits), _level_of(term)

    term = _BEFORE_EXPLANATION.split(text)[0]
    level = math.nan if "(" in term else _level_of(term)
    return level, level


def _level_of(term: str) -> float:
    return WORDS.get(key(term), math.nan)


@dataclass(frozen=True)
class Meanings:
    """What each distinct text means. The arrays are shaped (texts,).

    Attributes:
        value: Its score, or NaN.
        word: The level of the standard term in it, or NaN.
        absent: Whether it marks no answer.
    """

    value: FloatArray
    word: FloatArray
    absent: BoolArray

    @property
    def unreadable(self) -> BoolArray:
        """The texts that are neither a score nor a mark for no answer."""
        return np.isnan(self.value) & ~self.absent


def meanings(texts: TextArray, missing: Sequence[str], levels: Mapping[str, float] | None = None) -> Meanings:
    """Read each text as a score.

    Args:
        texts: The distinct texts of a table.
        missing: The user's marks for no answer. They match as text or as numbers, so -1 also covers -1.0.
        levels: The score of each of the user's own words, which are in lower case.
    """
    levels = levels or {}
    own_words = {word: (level, math.nan) for word, level in levels.items()}
    pairs = [own_words.get(text.casefold()) or score(text) for text in texts]
    value, word = np.array(pairs, dtype=float).reshape(-1, 2).T

    text_marks = NO_ANSWER | {mark.casefold() for mark in missing}
    number_marks = [number(mark) for mark in missing]
    absent = np.array([text.casefold() in text_marks for text in texts], dtype=bool)
    absent |= np.isin(value, number_marks)
    return Meanings(np.where(absent, np.nan, value), word, absent)
