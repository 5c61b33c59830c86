"""The empirical distribution: the shares of the votes themselves."""

from typing import Any

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.common.histograms import shares
from dissensus.stats.families.base import Family


class Empirical(Family):
    """The family that can take any shape. Its parameters are the probabilities of the levels."""

    name = "empirical"
    parameter_names = ()

    def pmf(self, parameters: Any, levels: int) -> FloatArray:
        """Return the parameters, which are the probabilities."""
        return np.asarray(parameters, dtype=float)

    def estimate(self, counts: IntArray) -> FloatArray:
        """Take each category's share of the votes."""
        return shares(counts)

    def estimate_corrected(self, counts: IntArray) -> FloatArray:
        """Add half a vote to each category first (Nawała et al., appendix C-A)."""
        return shares(counts + 0.5)

    def free_parameters(self, levels: int) -> int:
        """Count all probabilities but one, since they sum to 1."""
        return levels - 1
