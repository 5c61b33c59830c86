"""Means and variances within the sets that an index picks out."""

import numpy as np

from dissensus.arrays import FloatArray, IntArray


def ratio(top: FloatArray | IntArray, bottom: FloatArray | IntArray, otherwise: float = np.nan) -> FloatArray:
    """`top / bottom` where `bottom` is positive."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)


def mean_by(index: IntArray, values: FloatArray, size: int, weights: FloatArray | IntArray | None = None) -> FloatArray:
    """NaN for an empty set."""
    totals = np.bincount(index, values if weights is None else values * weights, size)
    return ratio(totals, np.bincount(index, weights, size))


def variance_by(index: IntArray, values: FloatArray, size: int, weights: IntArray | None = None) -> FloatArray:
    """With divisor N."""
    return mean_by(index, (values - mean_by(index, values, size, weights)[index]) ** 2, size, weights)
