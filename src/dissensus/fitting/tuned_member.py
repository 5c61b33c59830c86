"""Weigh a fine-tuned network against the probe, and give the stack of both left-out scores."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from dissensus.arrays import IntArray

_PRIOR_SD = 0.4  # of the tuned network's weight, about 0


@dataclass(frozen=True)
class Weighing:
    """The `weight` and the `offset` of a `Blend`, and the scores to which all behind it is fitted."""

    weight: Tensor  # (scores,)
    offset: Tensor
    left_out: Tensor  # (images, scores)


def weigh(frozen: Tensor, tuned: Tensor, targets: Tensor, content: IntArray) -> Weighing:
    """Regress the probe's errors on the tuned network's departure from it, over the images that it has not seen.

    Args:
        frozen: The probe's left-out scores of all images, shaped (images, scores).
        tuned: The tuned network's scores of the first few, which it has not seen.
        targets: What the scores estimate, for all images.
        content: Each image's content.
    """
    unseen = slice(len(tuned))
    departure = tuned - frozen[unseen]
    offset = departure.mean(dim=0)
    departure = departure - offset
    error = targets[unseen] - frozen[unseen]

    _, of_content = np.unique(content[unseen], return_inverse=True)
    index = torch.as_tensor(of_content)
    contents = int(index.max()) + 1
    noise = error.square().sum(dim=0) / contents + 1e-6  # the images of one content count as one
    products = _sum_by(index, departure * error)
    squares = _sum_by(index, departure.square())
    product = products.sum(dim=0)
    precision = squares.sum(dim=0) + noise / _PRIOR_SD**2

    weight = (product / precision).clamp(0, 1)
    without_own_content = ((product - products) / (precision - squares)).clamp(0, 1)
    changes = _imputed(without_own_content[index] * departure, frozen, targets)
    return Weighing(weight, offset, frozen + changes)


def _sum_by(index: Tensor, values: Tensor) -> Tensor:
    return values.new_zeros(int(index.max()) + 1, values.shape[1]).index_add_(0, index, values)


def _imputed(changes: Tensor, frozen: Tensor, targets: Tensor) -> Tensor:
    """How the tuned network would change every image's scores, had it not seen that image.

    Its scores of its own training images are far too good, and the unseen images alone are too few for the link and
    the interval. So the changes of the others are drawn from a regression on the probe's score and the target, plus
    the residuals of an unseen image (stochastic regression imputation). Without weight, nothing changes.
    """
    unseen = slice(len(changes))
    terms = torch.stack([frozen, targets], dim=2).transpose(0, 1).double()  # (scores, images, 2)
    terms = terms - terms[:, unseen].mean(dim=1, keepdim=True)
    slopes = torch.linalg.pinv(terms[:, unseen]) @ changes.T[:, :, None].double()
    expected = (terms @ slopes)[:, :, 0].T.float()

    residuals = changes - expected[unseen]
    degrees_of_freedom = max(len(changes) - 3, 1)
    donors = np.random.default_rng(0).permutation(len(frozen)) % len(changes)
    imputed = expected + residuals[donors] * (len(changes) / degrees_of_freedom) ** 0.5
    imputed[unseen] = changes
    return imputed
