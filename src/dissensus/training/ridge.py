"""Ridge regression on each part of the probe's features, and the stacking of the parts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import nnls
from torch import Tensor

from dissensus.arrays import IntArray

PENALTIES = 10 ** np.arange(-2, 3.1, 0.25)  # for features whose squares sum to about 1
_INTERCEPT_VARIANCE = 1e4  # so large that the intercept is not shrunk
_STACKING_PRIOR = 10.0  # a weight's precision about an equal share, for targets of unit variance

LoadRows = Callable[[IntArray], Tensor]


@dataclass(frozen=True)
class RidgeFit:
    """Of one part, to centred targets."""

    weight: Tensor  # (targets, the part's features)
    bias: Tensor  # (targets,)
    held_out: Tensor  # (images, targets): each image's scores, as predicted without its own content


def exact_ridge(x: Tensor, targets: Tensor, content: IntArray) -> RidgeFit:
    """It leaves out one content at a time, and needs memory for every pair of images."""
    dual, held_out = kernel_ridge((x @ x.T).double(), targets.double(), content)
    # Leaving a content out moves the intercept away from its targets. A later fit must not learn from that.
    index = torch.as_tensor(content)
    sums = targets.new_zeros(int(index.max()) + 1, targets.shape[1]).index_add_(0, index, targets)
    shift = sums[index] / (len(index) - index.bincount()[index, None])
    return RidgeFit(dual.T.float() @ x, (_INTERCEPT_VARIANCE * dual.sum(dim=0)).float(), held_out.float() + shift)


def kernel_ridge(kernel: Tensor, targets: Tensor, content: IntArray) -> tuple[Tensor, Tensor]:
    """Dual weights and leave-one-content-out predictions, each target with the penalty that makes those best.

    With A = (K + penalty I)^-1, the errors on a content c when it is left out are A[c, c]^-1 (A y)[c].
    """
    values, vectors = torch.linalg.eigh(kernel + _INTERCEPT_VARIANCE)
    rotated = vectors.T @ targets
    members = _contents_by_size(content)
    duals = []
    errors = []
    for penalty in PENALTIES:
        inverse = 1 / (values.clamp(min=0) + penalty)
        dual = vectors @ (inverse[:, None] * rotated)
        error = torch.empty_like(dual)
        for rows in members:
            block = vectors[rows]
            error[rows] = torch.linalg.solve((block * inverse) @ block.mT, dual[rows])
        duals.append(dual)
        errors.append(error)
    best = torch.stack(errors).square().sum(dim=1).argmin(dim=0)
    each = torch.arange(targets.shape[1])
    return torch.stack(duals)[best, :, each].T, targets - torch.stack(errors)[best, :, each].T


def _contents_by_size(content: IntArray) -> list[Tensor]:
    """For each size of content, the rows of all such contents, shaped (contents, size)."""
    order = np.argsort(content, kind="stable")
    sizes = np.bincount(content)
    size_of_row = sizes[content[order]]
    return [torch.as_tensor(order[size_of_row == size].reshape(-1, size)) for size in np.unique(size_of_row)]


def stacking_weights(fits: list[RidgeFit], targets: Tensor) -> Tensor:
    """How much each part counts for each target, shaped (parts, targets).

    This is Breiman's stacked regression: non-negative least squares on the left-out scores.
    A prior keeps the weights near an equal share where the scores cannot tell the parts apart.
    """
    parts = len(fits)
    if parts == 1:
        return torch.ones(1, targets.shape[1])
    held_out = torch.stack([fit.held_out for fit in fits], dim=2).double().numpy()  # (images, targets, parts)
    pull = np.sqrt(_STACKING_PRIOR)
    weights = []
    for column, target in enumerate(targets.double().numpy().T):
        noise = np.std(target - held_out[:, column].mean(axis=1)) + 1e-6
        design = np.vstack([held_out[:, column] / noise, pull * np.eye(parts)])
        weights.append(nnls(design, np.append(target / noise, np.full(parts, pull / parts)))[0])
    return torch.tensor(np.column_stack(weights), dtype=torch.float32)
