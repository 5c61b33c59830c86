"""What the permutation tests share."""

import numpy as np

from dissensus.arrays import FloatArray


def shuffles(units: int) -> int:
    """How often to shuffle so many raters or contents. The smallest p-value is 1 / (shuffles + 1)."""
    return 1999 if units <= 20_000 else 499


def p_value_of(statistics: FloatArray) -> float:
    """The share of the statistics that reach the first, which is the observed one.

    >>> p_value_of(np.array([3.0, 1.0, 3.0, 2.0]))
    0.5
    """
    return float(np.mean(statistics >= statistics[0] - 1e-9 * max(abs(statistics[0]), 1)))


def holm(p_values: FloatArray) -> FloatArray:
    """Holm's adjustment: the chance of any false alarm among all these tests is at most the adjusted p-value.

    >>> holm(np.array([0.04, 0.01, 0.03])).round(3).tolist()
    [0.06, 0.03, 0.06]
    """
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
