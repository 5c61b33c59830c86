"""Standard errors that allow for one rater's ratings being alike, and hold where raters are few."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.sums import ratio

_MOST_FREEDOM = 1e6


@dataclass(frozen=True)
class Variance:
    """The estimated sampling variances of some parameters, and how well each is known."""

    value: FloatArray
    doubt: FloatArray  # Satterthwaite's sum, over the parts, of variance^2 / degrees of freedom

    @classmethod
    def known(cls, value: FloatArray) -> "Variance":
        return cls(value, np.zeros_like(value))

    def __add__(self, other: "Variance") -> "Variance":
        return Variance(self.value + other.value, self.doubt + other.doubt)

    @property
    def se(self) -> FloatArray:
        return np.sqrt(self.value)

    @property
    def freedom(self) -> FloatArray:
        return np.clip(ratio(self.value**2, self.doubt, np.inf), 1, _MOST_FREEDOM)

    @property
    def quantile(self) -> FloatArray:
        return student(self.freedom)

    @property
    def margin(self) -> FloatArray:
        return self.quantile * self.se


def student(freedom: FloatArray) -> FloatArray:
    """The multiple of a standard error that gives a 95% interval."""
    return np.asarray(stdtrit(np.clip(freedom, 1, _MOST_FREEDOM), 0.975))


def corrected_influence(influence: FloatArray, size: FloatArray, stratum: IntArray) -> FloatArray:
    """Undo the pull of each unit on its own residual. For m equal units the factor is sqrt(m / (m - 1))."""
    leverage = size / np.bincount(stratum, size)[stratum]
    return influence * np.sqrt(ratio(np.ones(len(size)), 1 - leverage, 1.0))[:, None]


def clustered_variance(influence: FloatArray, size: FloatArray, stratum: IntArray | None = None) -> Variance:
    """The sandwich estimate, from each sampled unit's influence on the parameters.

    Args:
        influence: How far each unit, such as a rater, moves each parameter: (units, parameters).
        size: Each unit's number of ratings. A few large units count as fewer degrees of freedom.
        stratum: The group in which each unit was sampled.
    """
    if stratum is None:
        stratum = np.zeros(len(size), dtype=np.int64)
    parts = np.zeros((stratum.max() + 1, influence.shape[1]))
    np.add.at(parts, stratum, corrected_influence(influence, size, stratum) ** 2)
    units = ratio(np.bincount(stratum, size) ** 2, np.bincount(stratum, size**2), 1.0)  # Kish's effective number
    freedom = np.maximum(units - 1, 1)
    return Variance(parts.sum(axis=0), (parts**2 / freedom[:, None]).sum(axis=0))


def rater_strata(rater: IntArray, group: IntArray, raters: int) -> IntArray:
    """Each rater's group. Raters who rated in several groups form one stratum of their own."""
    lowest = np.full(raters, group.max() + 1)
    highest = np.full(raters, -1)
    np.minimum.at(lowest, rater, group)
    np.maximum.at(highest, rater, group)
    return np.where(lowest == highest, lowest, group.max() + 1)
