"""Standard errors that allow for one rater's ratings being alike, and hold where raters are few."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.common.sums import ratio

_MAX_DEGREES_OF_FREEDOM = 1e6  # by then, Student's distribution is the normal one


@dataclass(frozen=True)
class Variance:
    """The estimated sampling variances of some parameters, and how well each is known.

    The variances from independent sources, such as raters and contents, add up with `+`.

    Attributes:
        value: The variance of each parameter.
        satterthwaite_sum: The denominator of Satterthwaite's formula: the sum, over the sources, of each one's
            squared variance divided by its degrees of freedom.
    """

    value: FloatArray
    satterthwaite_sum: FloatArray

    @classmethod
    def known(cls, value: FloatArray) -> "Variance":
        """Take variances as exact, so that their intervals are the normal distribution's."""
        return cls(value, np.zeros_like(value))

    def __add__(self, other: "Variance") -> "Variance":
        return Variance(self.value + other.value, self.satterthwaite_sum + other.satterthwaite_sum)

    @property
    def se(self) -> FloatArray:
        """The standard errors."""
        return np.sqrt(self.value)

    @property
    def degrees_of_freedom(self) -> FloatArray:
        """Satterthwaite's degrees of freedom."""
        degrees_of_freedom = ratio(self.value**2, self.satterthwaite_sum, otherwise=np.inf)
        return np.clip(degrees_of_freedom, 1, _MAX_DEGREES_OF_FREEDOM)

    @property
    def quantile(self) -> FloatArray:
        """The number of standard errors on each side of a 95% interval."""
        return t_quantile(self.degrees_of_freedom)

    @property
    def margin(self) -> FloatArray:
        """Half the width of a 95% interval."""
        return self.quantile * self.se


def t_quantile(degrees_of_freedom: FloatArray) -> FloatArray:
    """Give the multiple of a standard error that makes a 95% interval, at these degrees of freedom."""
    degrees_of_freedom = np.clip(degrees_of_freedom, 1, _MAX_DEGREES_OF_FREEDOM)
    return np.asarray(stdtrit(degrees_of_freedom, 0.975))


def corrected_influence(influence: FloatArray, size: FloatArray, stratum: IntArray) -> FloatArray:
    """Enlarge each unit's influence, which looks too small because the unit drew the fit towards itself.

    For m equal units in a stratum, the factor is sqrt(m / (m - 1)). The arguments are those of `clustered_variance`.
    """
    stratum_size = np.bincount(stratum, size)
    leverage = size / stratum_size[stratum]
    inflation = ratio(np.ones(len(size)), 1 - leverage, otherwise=1.0)
    return influence * np.sqrt(inflation)[:, None]


def clustered_variance(influence: FloatArray, size: FloatArray, stratum: IntArray | None = None) -> Variance:
    """Compute the sandwich estimate, from each sampled unit's influence on the parameters.

    Args:
        influence: How far each unit, such as a rater, moves each parameter: (units, parameters).
        size: Each unit's number of ratings. A few large units count as fewer degrees of freedom.
        stratum: The group in which each unit was sampled.

    Returns:
        The variance of each parameter, summed over the strata.
    """
    if stratum is None:
        stratum = np.zeros(len(size), dtype=np.int64)
    squares = corrected_influence(influence, size, stratum) ** 2
    by_stratum = np.zeros((stratum.max() + 1, influence.shape[1]))  # (strata, parameters)
    np.add.at(by_stratum, stratum, squares)

    # Kish's effective number of units in each stratum.
    size_sum = np.bincount(stratum, size)
    size_squares = np.bincount(stratum, size**2)
    effective_units = ratio(size_sum**2, size_squares, otherwise=1.0)
    degrees_of_freedom = np.maximum(effective_units - 1, 1)

    satterthwaite_sum = by_stratum**2 / degrees_of_freedom[:, None]
    return Variance(by_stratum.sum(axis=0), satterthwaite_sum.sum(axis=0))


def rater_strata(rater: IntArray, group: IntArray, raters: int) -> IntArray:
    """Give each rater's group. Raters who rated in several groups form one stratum of their own."""
    extra_stratum = group.max() + 1
    lowest = np.full(raters, extra_stratum)
    highest = np.full(raters, -1)
    np.minimum.at(lowest, rater, group)
    np.maximum.at(highest, rater, group)
    return np.where(lowest == highest, lowest, extra_stratum)
