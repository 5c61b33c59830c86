"""The empirical distribution: the shares of the votes themselves."""

from typing import Any

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.families.base import Family
from dissensus.stats.histograms import shares


class Empirical(Family):
    name = "empirical"
    parameter_names = ()  # its parameters are the probabilities

    def pmf(self, parameters: Any, levels: int) -> FloatArray:
        return np.asarray(parameters, dtype=float)

    def estimate(self, counts: IntArray) -> FloatArray:
        return shares(counts)

    def estimate_corrected(self, counts: IntArray) -> FloatArray:
        return shares(counts + 0.5)

    def free_parameters(self, levels: int) -> int:
        return levels - 1
