"""Ridge regression for any number of images, in three passes over them, and in memory that does not grow with them.

1. Within the span of the landmarks, sums of products over five folds of contents give the exact fit for every penalty.
2. What that fit leaves is correlated with all the features. This gives the direction of steepest descent.
3. The left-out folds set the length of one step in that direction.

Every fit is made six times: without each fold, and last with all images.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from dissensus.arrays import IntArray
from dissensus.progress import progress
from dissensus.training.landmarks import Landmarks
from dissensus.training.ridge import LoadRows, RidgeFit

_FOLDS = 5
_CHUNK = 256  # images
_PENALTIES = 10 ** np.arange(-1.5, 4.1, 0.5)


@dataclass(frozen=True)
class _Fits:
    """Of one part."""

    weights: Tensor  # (fits, features and then the intercept, targets)
    penalty: Tensor  # (targets,)


@dataclass(frozen=True)
class _Passes:
    load: LoadRows
    columns: list[Tensor]
    targets: Tensor
    fold: IntArray

    @property
    def folds(self) -> int:
        return int(self.fold.max()) + 1

    def chunks(self, label: str) -> Iterator[tuple[int, IntArray, Tensor]]:
        """A fold's number, some of its rows, and their features."""
        members = [np.flatnonzero(self.fold == number) for number in range(self.folds)]
        chunks = [rows[start : start + _CHUNK] for rows in members for start in range(0, len(rows), _CHUNK)]
        for rows in progress(chunks, label):
            yield int(self.fold[rows[0]]), rows, self.load(rows)

    def of_part(self, x: Tensor, part: int) -> Tensor:
        return torch.column_stack([x[:, self.columns[part]], x.new_ones(len(x))])


def streamed_ridge(load: LoadRows, landmarks: Landmarks, targets: Tensor, content: IntArray) -> list[RidgeFit]:
    """One fit for each part. `load` gives the standardised features of some of the images."""
    passes = _Passes(load, landmarks.columns, targets, _deal(content))
    fits = _fit_in_span(passes, landmarks)
    return _after_step(passes, fits, _descent(passes, fits))


def _deal(content: IntArray) -> IntArray:
    """Each image's fold. The largest contents are dealt first, so that the folds are about even."""
    _, index, sizes = np.unique(content, return_inverse=True, return_counts=True)
    shuffled = np.random.default_rng(0).permutation(len(sizes))
    by_size = shuffled[np.argsort(-sizes[shuffled], kind="stable")]
    return (np.argsort(by_size) % _FOLDS)[index]


def _fit_in_span(passes: _Passes, landmarks: Landmarks) -> list[_Fits]:
    grams = [torch.zeros(passes.folds, width, width) for width in landmarks.widths]
    crosses = [torch.zeros(passes.folds, width, passes.targets.shape[1]) for width in landmarks.widths]
    for number, rows, x in passes.chunks("Probe, pass 1 of 3"):
        for coordinates, gram, cross in zip(landmarks.coordinates(x), grams, crosses, strict=True):
            gram[number].addmm_(coordinates.T, coordinates)
            cross[number].addmm_(coordinates.T, passes.targets[rows])
    fits = []
    for part, cross in enumerate(crosses):
        solved = _solve(grams.pop(0), cross)
        weights = torch.stack([landmarks.on_features(part, each) for each in solved.weights])
        fits.append(_Fits(weights, solved.penalty))
    return fits


def _solve(grams: Tensor, crosses: Tensor) -> _Fits:
    """Each target takes the penalty with the least error on the left-out folds."""
    whole_gram = grams.sum(dim=0).double()
    whole_cross = crosses.sum(dim=0).double()
    candidates = torch.empty(len(_PENALTIES), len(grams) + 1, *whole_cross.shape)
    errors = torch.zeros(len(_PENALTIES), whole_cross.shape[1], dtype=torch.float64)
    for number in range(len(grams)):
        gram = grams[number].double()
        cross = crosses[number].double()
        for index, penalty in enumerate(_PENALTIES):
            weights = _penalised_solution(whole_gram - gram, whole_cross - cross, penalty)
            candidates[index, number] = weights
            errors[index] += (weights * (gram @ weights - 2 * cross)).sum(dim=0)  # less the targets' own squares

    best = errors.nan_to_num(torch.inf).argmin(dim=0)
    for index in best.unique().tolist():
        candidates[index, -1] = _penalised_solution(whole_gram.clone(), whole_cross, _PENALTIES[index])
    chosen = torch.stack([candidates[index, :, :, target] for target, index in enumerate(best)], dim=2)
    return _Fits(chosen, torch.tensor(_PENALTIES, dtype=torch.float32)[best])


def _penalised_solution(gram: Tensor, cross: Tensor, penalty: float) -> Tensor:
    """It overwrites `gram`. NaN if the penalty is too small to outweigh the rounding of the sums."""
    gram.diagonal()[:-1] += penalty
    factor, failed = torch.linalg.cholesky_ex(gram)
    return torch.full_like(cross, torch.nan) if failed else torch.cholesky_solve(cross, factor)


def _descent(passes: _Passes, fits: list[_Fits]) -> list[Tensor]:
    """X'(y - Xw) - penalty w, shaped as the weights. It lies wholly outside the span."""
    directions = [-fit.penalty * fit.weights for fit in fits]
    for number, rows, x in passes.chunks("Probe, pass 2 of 3"):
        for part, (fit, direction) in enumerate(zip(fits, directions, strict=True)):
            own = passes.of_part(x, part)
            residuals = passes.targets[rows] - torch.einsum("nd,fdt->fnt", own, fit.weights)
            residuals[number] = 0
            direction += torch.einsum("nd,fnt->fdt", own, residuals)
    for direction in directions:
        direction[:, -1] = 0  # the intercept has no penalty, and is at its optimum
    return directions


def _after_step(passes: _Passes, fits: list[_Fits], directions: list[Tensor]) -> list[RidgeFit]:
    targets = passes.targets
    before = torch.empty(len(fits), *targets.shape)
    along = torch.empty_like(before)
    # Leaving a fold out moves the intercept away from its targets. A later fit must not learn from that.
    shifts = [targets[passes.fold != number].mean(dim=0) for number in range(passes.folds)]
    for number, rows, x in passes.chunks("Probe, pass 3 of 3"):
        for part, (fit, direction) in enumerate(zip(fits, directions, strict=True)):
            own = passes.of_part(x, part)
            before[part, rows] = own @ fit.weights[number] - shifts[number]
            along[part, rows] = own @ direction[number]

    results = []
    for fit, direction, scores, change in zip(fits, directions, before, along, strict=True):
        step = (change * (targets - scores)).sum(dim=0) / change.square().sum(dim=0).clamp(min=1e-20)
        step = torch.minimum(step.clamp(min=0), 1 / fit.penalty)  # the loss curves at least as much as its penalty
        weights = fit.weights[-1] + step * direction[-1]
        results.append(RidgeFit(weights[:-1].T, weights[-1], scores + step * change))
    return results
