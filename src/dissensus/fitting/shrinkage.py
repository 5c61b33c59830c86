"""Shrink an output to the constant, as far as it is in doubt that the images predict it."""

import numpy as np
import torch
from torch import Tensor

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.common.conformal import as_if_left_out

_RIDGE_PENALTY = 1.0  # the prior precision of a weight, in images
_MAX_FOLDS = 100  # with more contents, several are left out together, which saves time
# A regression is trusted in full if it beats the constant by a standard error, and least if it loses by one.
# That least keeps a weak ranking of the images, for under a tenth of the squared error that fitting noise costs.
_GAINS = (-1.0, 1.0)
_TRUST = (0.3, 1.0)


def shrunken_regression(terms: Tensor, targets: Tensor, content: IntArray) -> tuple[Tensor, Tensor]:
    """The weights (targets, terms) and biases of a light ridge regression, averaged with the constant by its `trust`.

    Targets that are NaN are skipped.
    """
    weights = []
    biases = []
    for column in targets.T:
        design, target, known_content = _known(terms, column, content)
        weight = _ridge(design, target) * _trust(design, target, known_content)
        weights.append(weight)
        biases.append(target.mean() - design.mean(axis=0) @ weight)
    return torch.tensor(np.array(weights), dtype=torch.float32), torch.tensor(biases, dtype=torch.float32)


def trust(terms: Tensor, targets: Tensor, content: IntArray) -> Tensor:
    """For each target, the weight that a regression on the terms deserves beside the constant.

    It is 1 where the regression clearly does better on left-out contents, and falls steadily as that gain turns into
    a loss.

    Args:
        terms: Shaped (images, terms).
        targets: Shaped (images, targets). NaN is skipped.
        content: Each image's content, which is left out as a whole.
    """
    weights = [_trust(*_known(terms, column, content)) for column in targets.T]
    return torch.tensor(weights, dtype=torch.float32)


def _known(terms: Tensor, target: Tensor, content: IntArray) -> tuple[FloatArray, FloatArray, IntArray]:
    known = ~target.isnan()
    return terms[known].double().numpy(), target[known].double().numpy(), content[known.numpy()]


def _ridge(terms: FloatArray, target: FloatArray) -> FloatArray:
    centred = terms - terms.mean(axis=0)
    gram = centred.T @ centred + _RIDGE_PENALTY * np.eye(terms.shape[1])
    return np.linalg.solve(gram, centred.T @ target)


def _trust(terms: FloatArray, target: FloatArray, content: IntArray) -> float:
    """From how much lower the squared errors are than the constant's, when both leave each content out."""
    centred = terms - terms.mean(axis=0)
    deviations = (target.mean() - target)[:, None]
    fitted_errors = deviations + centred @ _ridge(terms, target)[:, None]

    _, content_index = np.unique(content, return_inverse=True)
    fold = content_index % _MAX_FOLDS
    constant_errors = as_if_left_out(deviations, centred[:, :0], fold)[:, 0]
    errors = as_if_left_out(fitted_errors, centred, fold)[:, 0]
    gain = constant_errors @ constant_errors - errors @ errors

    # Given the predictions, the gain is random only through their products with the errors.
    products = 2 * (errors - constant_errors) * errors
    standard_error = np.linalg.norm(np.bincount(content_index, products))
    if not standard_error:
        return _TRUST[0]
    return float(np.interp(gain / standard_error, _GAINS, _TRUST))
