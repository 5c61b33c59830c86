"""Splits in which HVOS is spread evenly and no content is on two sides."""

import hashlib
import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from dissensus.arrays import BoolArray, IntArray, TextArray
from dissensus.errors import InputError, listing

_SIDES = {"train": 0, "training": 0, "val": 1, "valid": 1, "validation": 1, "dev": 1, "test": 2, "testing": 2}
_HOLD_OUT_ONE_IN = 10


@dataclass(frozen=True)
class Split:
    train: IntArray
    validation: IntArray
    test: IntArray

    @property
    def fitting(self) -> IntArray:
        """All that a model may see."""
        return np.concatenate([self.train, self.validation])


def hash_of(splits: list[Split]) -> str:
    sides = [rows.tolist() for split in splits for rows in (split.train, split.validation, split.test)]
    return hashlib.sha256(str(sides).encode()).hexdigest()[:16]


def _assign(high: BoolArray, content: IntArray, folds: int, seed: int) -> IntArray:
    fold = np.empty(len(high), dtype=np.int64)
    if max(high.sum(), (~high).sum()) < folds:
        high = np.zeros_like(high)
    grouped = len(np.unique(content)) < len(content)
    splitter = (StratifiedGroupKFold if grouped else StratifiedKFold)(folds, shuffle=True, random_state=seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")  # callers check what they need
        for number, (_, rows) in enumerate(splitter.split(high, high, content if grouped else None)):
            fold[rows] = number
    return fold


def k_fold(high: BoolArray, content: IntArray, folds: int, seed: int) -> list[Split]:
    """One fold tests, the next validates and the rest train. With two folds, validation is cut from the other."""
    contents = len(np.unique(content))
    if folds < 2:
        raise InputError(f"cv.folds must be 2 or more, not {folds}.")
    for count, what in ((contents, "different contents"), (int(high.sum()), "HVOS images")):
        if count < folds:
            remedy = f"Pass cv.folds={count} or fewer." if count > 1 else "The study is too small to cross-validate."
            raise InputError(f"{folds} folds need {folds} {what}, and the study has {count}. {remedy}")
    fold = _assign(high, content, folds, seed)
    if len(np.unique(fold)) < folds:
        raise InputError(f"The {contents} contents are too uneven to fill {folds} folds. Pass fewer in cv.folds.")
    splits = []
    for number in range(folds):
        test, validation = fold == number, fold == (number + 1) % folds
        sides = map(np.flatnonzero, (~test & ~validation, validation, test))
        splits.append(Split(*sides) if folds > 2 else hold_out(high, content, seed, np.flatnonzero(test)))
    return splits


def hold_out(high: BoolArray, content: IntArray, seed: int, test: IntArray | None = None) -> Split:
    """Validate on a tenth of whatever shares no content with `test`."""
    test = np.array([], dtype=np.int64) if test is None else test
    rows = np.flatnonzero(~np.isin(content, content[test]))
    contents = len(np.unique(content[rows]))
    if contents < 3:
        raise InputError(f"Training needs three or more different contents, and has {contents}.")
    fold = _assign(high[rows], content[rows], min(_HOLD_OUT_ONE_IN, contents), seed)
    return Split(rows[fold != fold.max()], rows[fold == fold.max()], test)


def _numbered_sides(names: TextArray) -> IntArray:
    """0 for training, 1 for validation and 2 for test."""
    if unknown := {name or "(blank)" for name in names if name.casefold() not in _SIDES}:
        raise InputError(f"The split column must hold training, validation or test, not {listing(sorted(unknown))}.")
    side = np.array([_SIDES[name.casefold()] for name in names])
    if not (side == 2).any():
        raise InputError("The split column marks no image as test.")
    return side


def rows_marked_test(names: TextArray) -> IntArray:
    return np.flatnonzero(_numbered_sides(names) == 2)


def fixed_split(names: TextArray, high: BoolArray, content: IntArray, seed: int) -> Split:
    """A published split. An image whose content stands on a later side is left out of the earlier one."""
    side = _numbered_sides(names)
    last = np.zeros(content.max() + 1, dtype=np.int64)
    np.maximum.at(last, content, side)
    split = Split(*(np.flatnonzero((side == number) & (last[content] == number)) for number in range(3)))
    if not len(split.train):
        raise InputError("The split column leaves no training image whose content is not also tested or validated.")
    return split if len(split.validation) else hold_out(high, content, seed, split.test)
