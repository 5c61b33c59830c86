"""How far a new error may reach, judged by the errors on held-out images."""

import math

import numpy as np
from scipy.special import stdtrit

from dissensus.arrays import FloatArray, IntArray

LEVEL = 0.95
_PRIOR_PRECISION = np.array([1e-6, 1.0, 1.0, 16.0])
_PRIOR_MEAN = np.array([0.0, 0.0, 0.0, 0.5])  # a linear model's error grows with the root of the squared distance
_LEAST_NOVELTY_WEIGHT = 0.25
_LEAST_CONTENTS = 5  # fewer cannot show how alike a content's values are, so each counts as one
_RIDGE = 1.0  # the precision of a term's weight


def conformal_quantile(errors: FloatArray, content: IntArray) -> float:
    """The size that a new error stays within in 95% of cases (Vovk et al. 2005). NaN is passed over.

    Errors that are alike within a content count as fewer. Under 19, no rank reaches that level, so they are taken to
    be normal. With none, the result is infinite.

    >>> conformal_quantile(np.arange(1.0, 40), content=np.arange(39))
    38.0
    """
    known = ~np.isnan(errors)
    sizes = np.abs(errors[known])
    if not len(sizes):
        return math.inf
    independent = len(sizes) / design_effect(sizes, content[known])
    rank = math.ceil(len(sizes) * LEVEL * (independent + 1) / independent - 1e-9)
    if rank <= len(sizes):
        return float(np.sort(sizes)[rank - 1])
    return float(stdtrit(independent, (1 + LEVEL) / 2) * np.sqrt(np.mean(sizes**2)))


def design_effect(values: FloatArray, content: IntArray) -> float:
    """How many of these values are worth one independent one (Kish 1965). It is 1 if each has its own content."""
    index, sizes = np.unique(content, return_inverse=True, return_counts=True)[1:]
    centred = values - values.mean()
    if len(sizes) < _LEAST_CONTENTS or not centred.any():
        return len(values) / len(sizes)
    return max(float(np.sum(np.bincount(index, centred) ** 2) / np.sum(centred**2)), 1.0)


def as_if_left_out(errors: FloatArray, terms: FloatArray, content: IntArray) -> FloatArray:
    """The errors (images, outputs) of a least-squares fit on `terms`, had each image's content been left out of it.

    With X the terms and G = X'X, those of a content c are e + X (G - G_c)^-1 X'e, over its own rows.
    """
    x = np.column_stack([np.ones(len(terms)), terms])
    gram = x.T @ x + _RIDGE * np.eye(x.shape[1])
    order = np.argsort(content, kind="stable")
    left_out = errors.copy()
    for rows in np.split(order, np.flatnonzero(np.diff(content[order])) + 1):
        own = x[rows]
        left_out[rows] += own @ np.linalg.solve(gram - own.T @ own, own.T @ np.nan_to_num(errors[rows]))
    return left_out


def doubt_weights(terms: FloatArray, errors: FloatArray, content: IntArray) -> FloatArray:
    """The weights w by which the size of an error goes with exp(terms @ w), for Laplace errors.

    The terms are the position on the scale, its square, and the log of the novelty. The training images show little
    of what happens far from them, so the last weight has a firm prior, and stays positive.
    """
    from scipy.optimize import minimize

    design = np.column_stack([np.ones(len(terms)), terms])
    sizes = np.abs(errors) / (np.abs(errors).mean() or 1)
    precision = design_effect(sizes, content) * _PRIOR_PRECISION

    def loss(weights: FloatArray) -> tuple[float, FloatArray]:
        log_scale = (design @ weights).clip(-30, 30)
        relative = sizes * np.exp(-log_scale)
        pull = precision * (weights - _PRIOR_MEAN)
        return (log_scale + relative).sum() + pull @ (weights - _PRIOR_MEAN) / 2, design.T @ (1 - relative) + pull

    bounds = [(-10, 10), (-3, 3), (-3, 3), (_LEAST_NOVELTY_WEIGHT, 2)]
    return np.asarray(minimize(loss, _PRIOR_MEAN, jac=True, bounds=bounds).x[1:])
