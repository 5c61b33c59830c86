"""How far a new error may reach, judged by the errors on held-out images."""

import math

import numpy as np
from scipy.special import stdtrit

from dissensus.arrays import FloatArray

LEVEL = 0.95
_PRIOR_PRECISION = np.array([1e-6, 1.0, 1.0, 16.0])
_PRIOR_MEAN = np.array([0.0, 0.0, 0.0, 0.5])  # a linear model's error grows with the root of the squared distance
_LEAST_NOVELTY_WEIGHT = 0.25


def conformal_quantile(errors: FloatArray) -> float:
    """The size that a new error stays within in 95% of cases (Vovk et al. 2005). NaN is passed over.

    Under 19 errors no rank reaches that level, so they are taken to be normal. With none, the result is infinite.

    >>> conformal_quantile(np.arange(1.0, 40))
    38.0
    """
    sizes = np.sort(np.abs(errors[~np.isnan(errors)]))
    if not len(sizes):
        return math.inf
    rank = math.ceil((len(sizes) + 1) * LEVEL - 1e-9)
    if rank <= len(sizes):
        return float(sizes[rank - 1])
    return float(stdtrit(len(sizes), (1 + LEVEL) / 2) * np.sqrt(np.mean(sizes**2)))


def doubt_weights(terms: FloatArray, errors: FloatArray) -> FloatArray:
    """The weights w by which the size of an error goes with exp(terms @ w), for Laplace errors.

    The terms are the position on the scale, its square, and the log of the novelty. The training images show little
    of what happens far from them, so the last weight has a firm prior, and stays positive.
    """
    from scipy.optimize import minimize

    design = np.column_stack([np.ones(len(terms)), terms])
    sizes = np.abs(errors) / (np.abs(errors).mean() or 1)

    def loss(weights: FloatArray) -> tuple[float, FloatArray]:
        log_scale = (design @ weights).clip(-30, 30)
        relative = sizes * np.exp(-log_scale)
        pull = _PRIOR_PRECISION * (weights - _PRIOR_MEAN)
        return (log_scale + relative).sum() + pull @ (weights - _PRIOR_MEAN) / 2, design.T @ (1 - relative) + pull

    bounds = [(-10, 10), (-3, 3), (-3, 3), (_LEAST_NOVELTY_WEIGHT, 2)]
    return np.asarray(minimize(loss, _PRIOR_MEAN, jac=True, bounds=bounds).x[1:])
