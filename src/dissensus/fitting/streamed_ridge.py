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
from dissensus.fitting.nystrom import Landmarks
from dissensus.fitting.ridge import LoadRows, RidgeMember
from dissensus.progress import progress

_FOLDS = 5
_CHUNK = 256  # images
_PENALTIES = 10 ** np.arange(-1.5, 4.1, 0.5)


@dataclass(frozen=True)
class _Fits:
    """One part's fits: without each fold, and last with all images."""

    weights: Tensor  # (fits, features and then the intercept, targets)
    penalty: Tensor  # (targets,)


@dataclass(frozen=True)
class _Passes:
    """What each pass over the images needs."""

    load: LoadRows
    columns: list[Tensor]  # of each part
    targets: Tensor  # (images, targets)
    fold: IntArray  # of each image

    @property
    def folds(self) -> int:
        return int(self.fold.max()) + 1

    def chunks(self, label: str) -> Iterator[tuple[int, IntArray, Tensor]]:
        """Yield a fold's number, some of its rows, and their features, until all images have come."""
        chunks = []
        for fold in range(self.folds):
            rows = np.flatnonzero(self.fold == fold)
            for start in range(0, len(rows), _CHUNK):
                chunks.append((fold, rows[start : start + _CHUNK]))
        for fold, rows in progress(chunks, label):
            yield fold, rows, self.load(rows)

    def design(self, features: Tensor, part: int) -> Tensor:
        """A part's features, and a last column of ones for the intercept."""
        ones = features.new_ones(len(features))
        return torch.column_stack([features[:, self.columns[part]], ones])


def streamed_ridge(load: LoadRows, landmarks: Landmarks, targets: Tensor, content: IntArray) -> list[RidgeMember]:
    """One fit for each part. `load` gives the standardised features of some of the images."""
    passes = _Passes(load, landmarks.columns, targets, _assign_folds(content))
    fits = _fit_in_span(passes, landmarks)
    directions = _descent_directions(passes, fits)
    return _take_step(passes, fits, directions)


def _assign_folds(content: IntArray) -> IntArray:
    """Each image's fold. The contents are dealt out in turn, the largest first, so that the folds are about even."""
    _, content_index, sizes = np.unique(content, return_inverse=True, return_counts=True)
    shuffled = np.random.default_rng(0).permutation(len(sizes))
    largest_first = shuffled[np.argsort(-sizes[shuffled], kind="stable")]
    fold_of_content = np.argsort(largest_first) % _FOLDS
    return fold_of_content[content_index]


def _fit_in_span(passes: _Passes, landmarks: Landmarks) -> list[_Fits]:
    """Pass 1. With Z the coordinates in the span, it sums Z'Z (`grams`) and Z'y (`crosses`) for each part and fold."""
    target_count = passes.targets.shape[1]
    grams = [torch.zeros(passes.folds, width, width) for width in landmarks.widths]
    crosses = [torch.zeros(passes.folds, width, target_count) for width in landmarks.widths]
    for fold, rows, features in passes.chunks("Probe, pass 1 of 3"):
        for coordinates, gram, cross in zip(landmarks.coordinates(features), grams, crosses, strict=True):
            gram[fold].addmm_(coordinates.T, coordinates)
            cross[fold].addmm_(coordinates.T, passes.targets[rows])

    fits = []
    for part, cross in enumerate(crosses):
        in_span = _solve(grams.pop(0), cross)  # popped, so that its memory is freed
        on_features = [landmarks.on_features(part, weights) for weights in in_span.weights]
        fits.append(_Fits(torch.stack(on_features), in_span.penalty))
    return fits


def _solve(grams: Tensor, crosses: Tensor) -> _Fits:
    """Each target takes the penalty with the least error on the left-out folds."""
    folds, width, target_count = crosses.shape
    whole_gram = grams.sum(dim=0).double()
    whole_cross = crosses.sum(dim=0).double()
    candidates = torch.empty(len(_PENALTIES), folds + 1, width, target_count)
    errors = torch.zeros(len(_PENALTIES), target_count, dtype=torch.float64)

    for fold in range(folds):
        gram = grams[fold].double()
        cross = crosses[fold].double()
        for index, penalty in enumerate(_PENALTIES):
            weights = _penalised_solution(whole_gram - gram, whole_cross - cross, penalty)
            candidates[index, fold] = weights
            # |y - Zw|^2 = w'(Z'Z w - 2 Z'y) + y'y, and the last term is the same for every penalty.
            errors[index] += (weights * (gram @ weights - 2 * cross)).sum(dim=0)

    best_penalty = errors.nan_to_num(torch.inf).argmin(dim=0)  # (targets,)
    for index in best_penalty.unique().tolist():
        candidates[index, -1] = _penalised_solution(whole_gram.clone(), whole_cross, _PENALTIES[index])
    chosen = [candidates[index, :, :, target] for target, index in enumerate(best_penalty)]
    penalties = torch.tensor(_PENALTIES, dtype=torch.float32)
    return _Fits(torch.stack(chosen, dim=2), penalties[best_penalty])


def _penalised_solution(gram: Tensor, cross: Tensor, penalty: float) -> Tensor:
    """It overwrites `gram`. NaN if the penalty is too small to outweigh the rounding of the sums."""
    gram.diagonal()[:-1] += penalty
    factor, failed = torch.linalg.cholesky_ex(gram)
    if failed:
        return torch.full_like(cross, torch.nan)
    return torch.cholesky_solve(cross, factor)


def _descent_directions(passes: _Passes, fits: list[_Fits]) -> list[Tensor]:
    """Pass 2. For each part, X'(y - Xw) - penalty w, shaped as the weights. It lies wholly outside the span."""
    directions = [-fit.penalty * fit.weights for fit in fits]
    for fold, rows, features in passes.chunks("Probe, pass 2 of 3"):
        for part, fit in enumerate(fits):
            design = passes.design(features, part)
            predicted = torch.einsum("nd,fdt->fnt", design, fit.weights)  # (fits, images, targets)
            residuals = passes.targets[rows] - predicted
            residuals[fold] = 0  # the fit without this fold must not learn from it
            directions[part] += torch.einsum("nd,fnt->fdt", design, residuals)
    for direction in directions:
        direction[:, -1] = 0  # the intercept has no penalty, and is at its optimum
    return directions


def _take_step(passes: _Passes, fits: list[_Fits], directions: list[Tensor]) -> list[RidgeMember]:
    """Pass 3. Move each fit along its direction, as far as is best for the left-out folds."""
    targets = passes.targets
    scores = torch.empty(len(fits), *targets.shape)  # (parts, images, targets), each without its own fold
    slopes = torch.empty_like(scores)  # how they change along the direction
    # Leaving a fold out moves the intercept away from its targets. A later fit must not learn from that.
    shifts = [targets[passes.fold != fold].mean(dim=0) for fold in range(passes.folds)]
    for fold, rows, features in passes.chunks("Probe, pass 3 of 3"):
        for part, fit in enumerate(fits):
            design = passes.design(features, part)
            scores[part, rows] = design @ fit.weights[fold] - shifts[fold]
            slopes[part, rows] = design @ directions[part][fold]

    results = []
    for part, fit in enumerate(fits):
        step = _step_length(targets - scores[part], slopes[part], fit.penalty)
        weights = fit.weights[-1] + step * directions[part][-1]
        left_out = scores[part] + step * slopes[part]
        results.append(RidgeMember(weight=weights[:-1].T, bias=weights[-1], left_out=left_out))
    return results


def _step_length(residuals: Tensor, slopes: Tensor, penalty: Tensor) -> Tensor:
    """By least squares, for each target. It is at most 1 / penalty, as the loss curves at least as much as that."""
    squared_slopes = slopes.square().sum(dim=0).clamp(min=1e-20)
    step = (slopes * residuals).sum(dim=0) / squared_slopes
    return torch.minimum(step.clamp(min=0), 1 / penalty)
