"""Splits in which HVOS is spread evenly and no content is in two sets.

Throughout, `high` says which images are HVOS, and `content` numbers each image's content. Both are shaped (images,).
"""

import hashlib
import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from dissensus.arrays import BoolArray, IntArray, TextArray
from dissensus.errors import InputError, listing

# The sets, in the order in which they are used.
_TRAIN = 0
_VALIDATION = 1
_TEST = 2
_SETS = {
    "train": _TRAIN,
    "training": _TRAIN,
    "val": _VALIDATION,
    "valid": _VALIDATION,
    "validation": _VALIDATION,
    "dev": _VALIDATION,
    "test": _TEST,
    "testing": _TEST,
}
_HOLD_OUT_ONE_IN = 10
_MIN_CONTENTS = 3  # two to train on, and one to validate


@dataclass(frozen=True)
class Split:
    """The rows of a study's images in each of the three sets."""

    train: IntArray
    validation: IntArray
    test: IntArray

    @property
    def fitting(self) -> IntArray:
        """The rows that a model may see: those of training and of validation."""
        return np.concatenate([self.train, self.validation])

    def without_validation(self) -> "Split":
        """The split that trains on the validation images too."""
        return Split(self.fitting, self.validation[:0], self.test)


def hash_of(splits: list[Split]) -> str:
    """A short hash that is equal for two runs only if they split the images alike."""
    sets = []
    for split in splits:
        for rows in (split.train, split.validation, split.test):
            sets.append(rows.tolist())
    digest = hashlib.sha256(str(sets).encode())
    return digest.hexdigest()[:16]


def k_fold(high: BoolArray, content: IntArray, folds: int, seed: int) -> list[Split]:
    """One fold tests, the next validates and the rest train. With two folds, validation is cut from the other."""
    if folds < 2:
        raise InputError(f"cv.folds must be 2 or more, not {folds}.")
    contents = len(np.unique(content))
    _check_enough(contents, "different contents", folds)
    _check_enough(int(high.sum()), "HVOS images", folds)

    fold = _assign_folds(high, content, folds, seed)
    if len(np.unique(fold)) < folds:
        raise InputError(f"The {contents} contents are too uneven to fill {folds} folds. Pass fewer in cv.folds.")

    splits = []
    for number in range(folds):
        is_test = fold == number
        test = np.flatnonzero(is_test)
        if folds == 2:
            splits.append(hold_out(high, content, seed, test))
            continue
        is_validation = fold == (number + 1) % folds
        train = np.flatnonzero(~is_test & ~is_validation)
        validation = np.flatnonzero(is_validation)
        splits.append(Split(train, validation, test))
    return splits


def hold_out(high: BoolArray, content: IntArray, seed: int, test: IntArray | None = None) -> Split:
    """Validate on a tenth of the images that share no content with `test`, and train on the rest of those."""
    if test is None:
        test = np.array([], dtype=np.int64)
    is_tested = np.isin(content, content[test])
    rows = np.flatnonzero(~is_tested)
    contents = len(np.unique(content[rows]))
    if contents < _MIN_CONTENTS:
        raise InputError(f"Training needs three or more different contents, and has {contents}.")

    folds = min(_HOLD_OUT_ONE_IN, contents)
    fold = _assign_folds(high[rows], content[rows], folds, seed)
    is_validation = fold == fold.max()
    return Split(rows[~is_validation], rows[is_validation], test)


def fixed_split(names: TextArray, high: BoolArray, content: IntArray, seed: int) -> Split:
    """A published split. An image whose content stands in a later set is left out of the earlier one."""
    in_set = _numbered_sets(names)
    last_set = np.zeros(content.max() + 1, dtype=np.int64)  # of each content
    np.maximum.at(last_set, content, in_set)
    is_kept = in_set == last_set[content]

    train = np.flatnonzero(is_kept & (in_set == _TRAIN))
    validation = np.flatnonzero(is_kept & (in_set == _VALIDATION))
    test = np.flatnonzero(is_kept & (in_set == _TEST))
    if not len(train):
        raise InputError("The split column leaves no training image whose content is not also tested or validated.")
    if not len(validation):
        return hold_out(high, content, seed, test)
    return Split(train, validation, test)


def rows_marked_test(names: TextArray) -> IntArray:
    """The rows that a split column puts in the test set."""
    return np.flatnonzero(_numbered_sets(names) == _TEST)


def _check_enough(count: int, what: str, folds: int) -> None:
    if count >= folds:
        return
    remedy = f"Pass cv.folds={count} or fewer." if count > 1 else "The study is too small to cross-validate."
    raise InputError(f"{folds} folds need {folds} {what}, and the study has {count}. {remedy}")


def _assign_folds(high: BoolArray, content: IntArray, folds: int, seed: int) -> IntArray:
    """The number of each image's fold."""
    larger_class = max(high.sum(), (~high).sum())
    if larger_class < folds:  # scikit-learn refuses to stratify so few
        high = np.zeros_like(high)

    contents_repeat = len(np.unique(content)) < len(content)
    if contents_repeat:
        splitter = StratifiedGroupKFold(folds, shuffle=True, random_state=seed)
        shared_content = content
    else:
        splitter = StratifiedKFold(folds, shuffle=True, random_state=seed)
        shared_content = None

    fold = np.empty(len(high), dtype=np.int64)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")  # callers check what they need
        splits = splitter.split(high, high, shared_content)
        for number, (_, rows) in enumerate(splits):
            fold[rows] = number
    return fold


def _numbered_sets(names: TextArray) -> IntArray:
    """Each entry of a split column as `_TRAIN`, `_VALIDATION` or `_TEST`."""
    unknown = {name or "(blank)" for name in names if name.casefold() not in _SETS}
    if unknown:
        raise InputError(f"The split column must hold training, validation or test, not {listing(sorted(unknown))}.")
    in_set = np.array([_SETS[name.casefold()] for name in names])
    if not (in_set == _TEST).any():
        raise InputError("The split column marks no image as test.")
    return in_set
