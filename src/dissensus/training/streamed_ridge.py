"""Ridge regression for any number of images, in two passes over them, and in memory that does not grow with them.

Each part's features are summed with random signs into a few thousand (a count sketch). Their products are then added
up for five folds of contents. Those sums give the fit without each fold, for every penalty.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from dissensus.arrays import IntArray
from dissensus.progress import progress
from dissensus.training.ridge import LoadRows, RidgeFit

SKETCH_WIDTH = 3072
_FOLDS = 5
_CHUNK = 512  # images
_PENALTIES = 10 ** np.arange(-1.5, 4.1, 0.5)


@dataclass(frozen=True)
class _Sketch:
    """One part's features -> `width` sums of them, and a 1 for the intercept."""

    columns: Tensor
    bucket: Tensor
    sign: Tensor
    width: int

    @classmethod
    def of(cls, columns: Tensor, generator: torch.Generator) -> "_Sketch":
        width = min(len(columns), SKETCH_WIDTH)  # a narrow part loses nothing
        bucket = torch.randperm(len(columns), generator=generator) % width
        sign = 2.0 * torch.randint(2, (len(columns),), generator=generator) - 1
        return cls(columns, bucket, sign, width)

    def __call__(self, x: Tensor) -> Tensor:
        sums = x.new_zeros(len(x), self.width + 1)
        sums[:, -1] = 1
        return sums.index_add_(1, self.bucket, x[:, self.columns] * self.sign)

    def undone(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The weights of the part's own features, and the bias, that give the same scores."""
        return (weights[self.bucket] * self.sign[:, None]).T, weights[-1]


def streamed_ridge(load: LoadRows, columns: list[Tensor], targets: Tensor, content: IntArray) -> list[RidgeFit]:
    """One fit for each part. `load` gives the standardised features of some of the images."""
    generator = torch.Generator().manual_seed(0)
    sketches = [_Sketch.of(own, generator) for own in columns]
    fold = _deal(content)
    folds = int(fold.max()) + 1

    grams = [torch.zeros(folds, sketch.width + 1, sketch.width + 1) for sketch in sketches]
    crosses = [torch.zeros(folds, sketch.width + 1, targets.shape[1]) for sketch in sketches]
    for number, rows, x in _chunks(load, fold, "Probe"):
        for sketch, gram, cross in zip(sketches, grams, crosses, strict=True):
            sums = sketch(x)
            gram[number].addmm_(sums.T, sums)
            cross[number].addmm_(sums.T, targets[rows])
    solved = [_solve(gram, cross) for gram, cross in zip(grams, crosses, strict=True)]

    held_out = torch.empty(len(sketches), *targets.shape)
    for number, rows, x in _chunks(load, fold, "Left-out scores"):
        shift = -targets[fold != number].mean(dim=0)  # of the intercept, from which a later fit must not learn
        for part, sketch in enumerate(sketches):
            held_out[part, rows] = sketch(x) @ solved[part].without_fold[number] + shift
    return [RidgeFit(*sketch.undone(solved[part].weights), held_out[part]) for part, sketch in enumerate(sketches)]


def _deal(content: IntArray) -> IntArray:
    """Each image's fold. The largest contents are dealt first, so that the folds are about even."""
    _, index, sizes = np.unique(content, return_inverse=True, return_counts=True)
    shuffled = np.random.default_rng(0).permutation(len(sizes))
    by_size = shuffled[np.argsort(-sizes[shuffled], kind="stable")]
    return (np.argsort(by_size) % _FOLDS)[index]


def _chunks(load: LoadRows, fold: IntArray, label: str) -> Iterator[tuple[int, IntArray, Tensor]]:
    members = [np.flatnonzero(fold == number) for number in range(fold.max() + 1)]
    chunks = [rows[start : start + _CHUNK] for rows in members for start in range(0, len(rows), _CHUNK)]
    for rows in progress(chunks, label):
        yield int(fold[rows[0]]), rows, load(rows)


@dataclass(frozen=True)
class _Solved:
    weights: Tensor  # (width + 1, targets)
    without_fold: Tensor  # (folds, width + 1, targets)


def _solve(grams: Tensor, crosses: Tensor) -> _Solved:
    """Each target takes the penalty with the least error on the left-out folds."""
    whole_gram = grams.sum(dim=0).double()
    whole_cross = crosses.sum(dim=0).double()
    candidates = torch.empty(len(_PENALTIES), *crosses.shape)
    errors = torch.zeros(len(_PENALTIES), crosses.shape[2], dtype=torch.float64)
    for number in range(len(grams)):
        gram = grams[number].double()
        cross = crosses[number].double()
        for index, penalty in enumerate(_PENALTIES):
            weights = _penalised_solution(whole_gram - gram, whole_cross - cross, penalty)
            candidates[index, number] = weights
            errors[index] += (weights * (gram @ weights - 2 * cross)).sum(dim=0)  # less the targets' own squares

    best = errors.nan_to_num(torch.inf).argmin(dim=0)
    weights = torch.empty_like(whole_cross)
    for index in best.unique().tolist():
        chosen = best == index
        weights[:, chosen] = _penalised_solution(whole_gram.clone(), whole_cross[:, chosen], _PENALTIES[index])
    without_fold = torch.stack([candidates[index, :, :, target] for target, index in enumerate(best)], dim=2)
    return _Solved(weights.float(), without_fold)


def _penalised_solution(gram: Tensor, cross: Tensor, penalty: float) -> Tensor:
    """It overwrites `gram`. NaN if the penalty is too small to outweigh the rounding of the sums."""
    gram.diagonal()[:-1] += penalty
    factor, failed = torch.linalg.cholesky_ex(gram)
    return torch.full_like(cross, torch.nan) if failed else torch.cholesky_solve(cross, factor)
