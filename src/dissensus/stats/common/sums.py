"""Means and variances within the sets that an index picks out."""

import numpy as np

from dissensus.arrays import FloatArray, IntArray


def ratio(top: FloatArray | IntArray, bottom: FloatArray | IntArray, otherwise: float = np.nan) -> FloatArray:
    """Divide `top` by `bottom` where that is positive, and give `otherwise` elsewhere, without a warning."""
    positive = bottom > 0
    quotient = top / np.where(positive, bottom, 1)
    return np.where(positive, quotient, otherwise)


def mean_by(index: IntArray, values: FloatArray, size: int, weights: FloatArray | IntArray | None = None) -> FloatArray:
    """Average the values that share an index, for each index below `size`. An index without values gets NaN."""
    totals = np.bincount(index, values if weights is None else values * weights, size)
    counts = np.bincount(index, weights, size)
    return ratio(totals, counts)


def variance_by(index: IntArray, values: FloatArray, size: int, weights: IntArray | None = None) -> FloatArray:
    """Compute the variance, with divisor N, of the values that share an index."""
    means = mean_by(index, values, size, weights)
    squares = (values - means[index]) ** 2
    return mean_by(index, squares, size, weights)
