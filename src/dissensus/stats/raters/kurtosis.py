"""The kurtosis of each rater's or each stimulus's scores."""

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.common.sums import mean_by, ratio

_NO_VARIANCE = 1e-12  # below this, a variance is only rounding error


def kurtosis_by(index: IntArray, values: FloatArray, size: int) -> FloatArray:
    """The kurtosis within each set that `index` picks out: 3 for normal values, and NaN for equal ones."""
    squares = (values - mean_by(index, values, size)[index]) ** 2
    variance = mean_by(index, squares, size)
    fourth_moment = mean_by(index, squares**2, size)
    return ratio(fourth_moment, np.where(variance > _NO_VARIANCE, variance**2, 0))
