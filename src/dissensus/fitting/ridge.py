"""Ridge regression in closed form, with each content left out in turn."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from dissensus.arrays import IntArray

PENALTIES = 10 ** np.arange(-2, 3.1, 0.25)  # for features whose squares sum to about 1
_INTERCEPT_VARIANCE = 1e4  # so large that the intercept is not shrunk

LoadRows = Callable[[IntArray], Tensor]  # gives a new tensor with the features of these images


@dataclass(frozen=True)
class RidgeMember:
    """A member of the stack: the regression of the centred targets on one part's features."""

    weight: Tensor  # (targets, the part's features)
    bias: Tensor  # (targets,)
    left_out: Tensor  # (images, targets): each image's scores, as predicted without its own content


def exact_ridge(features: Tensor, targets: Tensor, content: IntArray) -> RidgeMember:
    """Fit one part, leaving out one content at a time. It needs memory for every pair of images."""
    dual, left_out = kernel_ridge((features @ features.T).double(), targets.double(), content)
    weight = dual.T.float() @ features
    bias = _INTERCEPT_VARIANCE * dual.sum(dim=0)
    return RidgeMember(weight, bias.float(), left_out.float() + _intercept_shift(targets, content))


def _intercept_shift(targets: Tensor, content: IntArray) -> Tensor:
    """For each image, how far the mean of the centred targets falls when its content is left out.

    That moves the intercept away from the content's targets, and a later fit must not learn from it.
    """
    index = torch.as_tensor(content)
    contents = int(index.max()) + 1
    content_sums = targets.new_zeros(contents, targets.shape[1]).index_add_(0, index, targets)
    other_images = len(index) - index.bincount()[index, None]
    return content_sums[index] / other_images


def kernel_ridge(kernel: Tensor, targets: Tensor, content: IntArray) -> tuple[Tensor, Tensor]:
    """Dual weights and leave-one-content-out predictions, each target with the penalty that makes those best.

    With A = (K + penalty I)^-1, the errors on a content c when it is left out are A[c, c]^-1 (A y)[c].
    """
    eigenvalues, eigenvectors = torch.linalg.eigh(kernel + _INTERCEPT_VARIANCE)
    rotated_targets = eigenvectors.T @ targets
    rows_by_size = _contents_by_size(content)

    duals = []
    errors = []
    for penalty in PENALTIES:
        inverse_eigenvalues = 1 / (eigenvalues.clamp(min=0) + penalty)
        dual = eigenvectors @ (inverse_eigenvalues[:, None] * rotated_targets)  # A y
        error = torch.empty_like(dual)
        for rows in rows_by_size:
            error[rows] = _left_out_errors(eigenvectors[rows], inverse_eigenvalues, dual[rows])
        duals.append(dual)
        errors.append(error)

    all_duals = torch.stack(duals)  # (penalties, images, targets)
    all_errors = torch.stack(errors)
    best_penalty = all_errors.square().sum(dim=1).argmin(dim=0)  # (targets,)
    each_target = torch.arange(targets.shape[1])
    best_dual = all_duals[best_penalty, :, each_target].T
    best_error = all_errors[best_penalty, :, each_target].T
    return best_dual, targets - best_error


def _left_out_errors(eigenvectors: Tensor, inverse_eigenvalues: Tensor, dual: Tensor) -> Tensor:
    """For contents of one size, given their rows of the eigenvectors, which are shaped (contents, size, images)."""
    blocks = (eigenvectors * inverse_eigenvalues) @ eigenvectors.mT  # A[c, c], shaped (contents, size, size)
    return torch.linalg.solve(blocks, dual)


def _contents_by_size(content: IntArray) -> list[Tensor]:
    """For each size of content, the rows of all such contents, shaped (contents, size)."""
    order = np.argsort(content, kind="stable")
    sizes = np.bincount(content)
    size_of_row = sizes[content[order]]
    rows_by_size = []
    for size in np.unique(size_of_row):
        rows = order[size_of_row == size]
        rows_by_size.append(torch.as_tensor(rows.reshape(-1, size)))
    return rows_by_size
