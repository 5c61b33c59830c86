"""Members, and the stack that weighs them by their error on images that they have not seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from scipy.optimize import nnls
from torch import Tensor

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


def fit_stack(members: Sequence[Member], targets: Tensor) -> Stack:
    """Breiman's stacked regression: for each target, non-negative least squares on the left-out scores."""
    left_out = torch.stack([member.left_out for member in members])  # (members, images, targets)
    by_target = zip(left_out.double().numpy().T, targets.double().numpy().T, strict=True)
    weights = np.column_stack([_weights(scores, target) for scores, target in by_target])
    shares = torch.tensor(weights, dtype=torch.float32)
    return Stack(shares, (shares[:, None] * left_out).sum(dim=0))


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
