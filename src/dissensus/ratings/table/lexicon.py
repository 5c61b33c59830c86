"""The distinct texts of a table, each read as a score at most once."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray, IntArray, TextArray
from dissensus.errors import InputError, listing
from dissensus.ratings import cells
from dissensus.ratings.options import ReadOptions, as_list


class Lexicon:
    """What the codes in a table's cells mean. A code is an index into `texts`, and 0 is the blank cell.

    Texts are read on demand, so a column of a million timestamps costs nothing.
    """

    def __init__(self, texts: TextArray, options: ReadOptions) -> None:
        self.texts = texts
        self.options = options
        self.levels = own_levels(options)
        self._value = np.full(len(texts), np.nan)
        self._word = np.full(len(texts), np.nan)
        self._absent = np.zeros(len(texts), dtype=bool)
        self._is_read = np.zeros(len(texts), dtype=bool)

    def meanings(self, codes: IntArray) -> cells.Meanings:
        """The meanings of all texts, indexed by code. Only those of `codes` are sure to have been read."""
        unread = pd.unique(codes[~self._is_read[codes]])
        if len(unread):
            missing = as_list(self.options.missing)
            meanings = cells.meanings(self.texts[unread], missing, self.levels)
            self._value[unread] = meanings.value
            self._word[unread] = meanings.word
            self._absent[unread] = meanings.absent
            self._is_read[unread] = True
        return cells.Meanings(self._value, self._word, self._absent)

    def values(self, codes: IntArray) -> FloatArray:
        """The score of each code, with NaN for no answer and for text."""
        values = self._value[codes]
        unknown = np.isnan(values)  # which includes all that were not read yet
        meanings = self.meanings(codes[unknown])
        values[unknown] = meanings.value[codes[unknown]]
        return values

    def is_number(self, codes: IntArray) -> BoolArray:
        """Whether each code reads as a score."""
        return ~np.isnan(self.values(codes))

    def is_text(self, codes: IntArray) -> BoolArray:
        """Whether each code is neither a score nor a mark for no answer."""
        meanings = self.meanings(codes)
        return np.isnan(meanings.value[codes]) & ~meanings.absent[codes]

    def extended(self, texts: Sequence[str]) -> tuple["Lexicon", IntArray]:
        """A lexicon that also holds `texts`, and their codes in it."""
        code_of = {text: code for code, text in enumerate(self.texts)}
        codes = [code_of.setdefault(text, len(code_of)) for text in texts]
        all_texts = np.array(list(code_of), dtype=object)
        return Lexicon(all_texts, self.options), np.array(codes, dtype=np.int32)


def own_levels(options: ReadOptions) -> dict[str, float]:
    """The score of each word that the user listed. The words span the scale, or else count from 1."""
    given = as_list(options.levels)
    if len(given) == 1:
        given = given[0].split(",")
    words = [word.strip().casefold() for word in given]
    if not words:
        return {}
    if len(words) < 2 or len(set(words)) < len(words):
        raise InputError(f"The levels must be two or more different words, not {listing(words)}.")
    low, high = options.scale or (1, len(words))
    scores = np.linspace(low, high, len(words)).tolist()
    return dict(zip(words, scores, strict=True))
