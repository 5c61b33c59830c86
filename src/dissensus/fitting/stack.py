"""Members, and the stack that weighs them by their error on images that they have not seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from scipy.optimize import nnls
from torch import Tensor

from dissensus.arrays import IntArray

_FOLDS = 20  # of contents
_PRIOR = 10.0  # a weight's precision about an equal share, for targets of unit variance


class Member(Protocol):
    """Anything that scores images, and can also score each training image without having learnt from its content."""

    @property
    def left_out(self) -> Tensor:
        """Those scores of the training images, shaped (images, targets)."""


@dataclass(frozen=True)
class Stack:
    """A weighted sum of members. It has left-out scores too, so it can be a member of another."""

    weights: Tensor  # (members, targets)
    left_out: Tensor  # (images, targets)


def fit_stack(members: Sequence[Member], targets: Tensor, content: IntArray) -> Stack:
    """Breiman's stacked regression: for each target, non-negative least squares on the left-out scores.

    The stack's own left-out scores come from weights that were fitted without the image's content. Otherwise a dozen
    weights would fit the errors of a small study, and its intervals would be too narrow.
    """
    scores = torch.stack([member.left_out for member in members])  # (members, images, targets)
    fold = torch.as_tensor(np.unique(content, return_inverse=True)[1] % _FOLDS)
    left_out = torch.empty_like(scores[0])
    for number in fold.unique():
        is_in = fold == number
        weights = _weights_by_target(scores[:, ~is_in], targets[~is_in])
        left_out[is_in] = (weights[:, None] * scores[:, is_in]).sum(dim=0)
    return Stack(_weights_by_target(scores, targets), left_out)


def _weights_by_target(scores: Tensor, targets: Tensor) -> Tensor:
    by_target = zip(scores.double().numpy().T, targets.double().numpy().T, strict=True)
    return torch.tensor(np.column_stack([_weights(*pair) for pair in by_target]), dtype=torch.float32)


def _weights(scores: np.ndarray, target: np.ndarray) -> np.ndarray:  # (images, members), (images,) -> (members,)
    """A prior keeps the weights near an equal share where the scores cannot tell the members apart."""
    members = scores.shape[1]
    if members == 1:
        return np.ones(1)
    noise_sd = np.std(target - scores.mean(axis=1)) + 1e-6
    root_precision = np.sqrt(_PRIOR)  # the prior enters as one further observation for each member
    design = np.vstack([scores / noise_sd, root_precision * np.eye(members)])
    response = np.append(target / noise_sd, np.full(members, root_precision / members))
    solution, _ = nnls(design, response)
    return solution
