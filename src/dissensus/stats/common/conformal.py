"""How large a model's error on a new image may be, judged by its errors on held-out images."""

import math

import numpy as np
from scipy.special import stdtrit

from dissensus.arrays import FloatArray, IntArray

LEVEL = 0.95
_RANK_TOLERANCE = 1e-9  # rounding must not lift a whole rank to the next one
_MIN_CONTENTS = 5  # fewer cannot show how alike a content's values are, so each counts as one value
_RIDGE = 1.0  # the precision of a term's weight

# For the weights of: the intercept, the position on the scale, its square, and the log of the novelty.
_PRIOR_PRECISION = np.array([1e-6, 1.0, 1.0, 16.0])
_PRIOR_MEAN = np.array([0.0, 0.0, 0.0, 0.5])  # a linear model's error grows with the root of the squared distance
_MIN_NOVELTY_WEIGHT = 0.25
_WEIGHT_BOUNDS = [
    (-10, 10),
    (-3, 3),
    (-3, 3),
    (_MIN_NOVELTY_WEIGHT, 2),
]
_MAX_LOG_SCALE = 30  # keeps the exponential finite during the search


def conformal_quantile(errors: FloatArray, content: IntArray) -> float:
    """Find the size that a new error stays within in 95% of cases (Vovk et al. 2005).

    Errors that are alike within a content count as fewer. With under 19 independent errors, even the largest does not
    reach that level, so they are then taken to be normal.

    Args:
        errors: The errors on held-out images. NaN is skipped.
        content: The scene of each image.

    Returns:
        The size, which is infinite if there are no errors to judge by.

    Example:
        >>> conformal_quantile(np.arange(1.0, 40), content=np.arange(39))
        38.0
    """
    known = ~np.isnan(errors)
    sizes = np.abs(errors[known])
    n = len(sizes)
    if not n:
        return math.inf
    independent = n / design_effect(sizes, content[known])
    position = n * LEVEL * (independent + 1) / independent
    rank = math.ceil(position - _RANK_TOLERANCE)
    if rank <= n:
        return float(np.sort(sizes)[rank - 1])
    root_mean_square = np.sqrt(np.mean(sizes**2))
    return float(stdtrit(independent, (1 + LEVEL) / 2) * root_mean_square)


def design_effect(values: FloatArray, content: IntArray) -> float:
    """Estimate how many of these values are worth one independent one (Kish 1965).

    It is 1 if each value has its own content.
    """
    contents, index = np.unique(content, return_inverse=True)
    centred = values - values.mean()
    if len(contents) < _MIN_CONTENTS or not centred.any():
        return len(values) / len(contents)
    clustered_variance = np.sum(np.bincount(index, centred) ** 2)
    independent_variance = np.sum(centred**2)
    return max(float(clustered_variance / independent_variance), 1.0)


def as_if_left_out(errors: FloatArray, terms: FloatArray, content: IntArray) -> FloatArray:
    """Turn the errors of a least-squares fit into those that it would make without each image's content.

    With the design X and G = X'X, a content's errors e become e + X_c (G - X_c'X_c)^-1 X_c'e, for its own rows X_c.

    Args:
        errors: The fit's errors, shaped (images, outputs).
        terms: What the fit was made on, shaped (images, terms).
        content: The scene of each image.

    Returns:
        The larger errors, in the same shape.
    """
    design = _with_intercept(terms)
    gram = design.T @ design + _RIDGE * np.eye(design.shape[1])
    left_out = errors.copy()
    for rows in _rows_of_each(content):
        own_design = design[rows]
        others_gram = gram - own_design.T @ own_design
        gradient = own_design.T @ np.nan_to_num(errors[rows])
        left_out[rows] += own_design @ np.linalg.solve(others_gram, gradient)
    return left_out


def error_scale_weights(terms: FloatArray, errors: FloatArray, content: IntArray) -> FloatArray:
    """Fit the weights w for which the typical size of an error is proportional to exp(terms @ w).

    The errors are taken to follow Laplace's distribution. The training images show little of what happens far from
    them, so the novelty's weight has a firm prior, and stays positive.

    Args:
        terms: For each image, its position on the scale, the square of that, and the log of its novelty.
        errors: Each image's error.
        content: The scene of each image.

    Returns:
        The three weights.
    """
    from scipy.optimize import minimize

    design = _with_intercept(terms)
    sizes = np.abs(errors)
    sizes = sizes / (sizes.mean() or 1)
    precision = design_effect(sizes, content) * _PRIOR_PRECISION  # errors that are alike count less against the prior

    def loss_and_gradient(weights: FloatArray) -> tuple[float, FloatArray]:
        log_scale = (design @ weights).clip(-_MAX_LOG_SCALE, _MAX_LOG_SCALE)
        relative_sizes = sizes * np.exp(-log_scale)
        from_prior = weights - _PRIOR_MEAN
        prior_gradient = precision * from_prior
        loss = (log_scale + relative_sizes).sum() + prior_gradient @ from_prior / 2
        gradient = design.T @ (1 - relative_sizes) + prior_gradient
        return loss, gradient

    result = minimize(loss_and_gradient, _PRIOR_MEAN, jac=True, bounds=_WEIGHT_BOUNDS)
    return np.asarray(result.x[1:])


def _with_intercept(terms: FloatArray) -> FloatArray:
    return np.column_stack([np.ones(len(terms)), terms])


def _rows_of_each(content: IntArray) -> list[IntArray]:
    order = np.argsort(content, kind="stable")
    starts = np.flatnonzero(np.diff(content[order])) + 1
    return np.split(order, starts)
