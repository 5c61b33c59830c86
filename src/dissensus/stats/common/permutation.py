"""What the permutation tests share."""

import numpy as np

from dissensus.arrays import FloatArray

_SHUFFLES = 1999
_LARGE_STUDY_UNITS = 20_000  # above this, shuffling is slow, and a coarser p-value has to do
_LARGE_STUDY_SHUFFLES = 499
_TIE = 1e-9  # the relative difference up to which two statistics are equal


def shuffle_count(units: int) -> int:
    """Choose how often to shuffle so many raters or contents. The smallest p-value is 1 / (shuffles + 1)."""
    return _SHUFFLES if units <= _LARGE_STUDY_UNITS else _LARGE_STUDY_SHUFFLES


def p_value_of(statistics: FloatArray) -> float:
    """Compute the share of the statistics that reach the first, which is the observed one.

    Example:
        >>> p_value_of(np.array([3.0, 1.0, 3.0, 2.0]))
        0.5
    """
    observed = statistics[0]
    tolerance = _TIE * max(abs(observed), 1)
    return float(np.mean(statistics >= observed - tolerance))


def holm(p_values: FloatArray) -> FloatArray:
    """Adjust p-values for their number, by Holm's method.

    If those up to some level are taken as significant, the chance of any false alarm is at most that level.

    Example:
        >>> holm(np.array([0.04, 0.01, 0.03])).round(3).tolist()
        [0.06, 0.03, 0.06]
    """
    order = np.argsort(p_values)
    remaining_tests = np.arange(len(order), 0, -1)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * remaining_tests)
    return np.minimum(adjusted, 1)
