"""What every family of distributions offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats import histograms


@dataclass(frozen=True)
class Fit:
    """One family's fit to each histogram. The log-likelihood leaves out the multinomial coefficient."""

    parameters: FloatArray  # (..., parameters)
    pmf: FloatArray  # (..., levels)
    log_likelihood: FloatArray  # (...)


class Family(ABC):
    """A family defines `pmf` and `estimate`. Parameters lie on the last axis, in the order of `parameter_names`."""

    name: str
    parameter_names: tuple[str, ...]

    @abstractmethod
    def pmf(self, parameters: Any, levels: int) -> FloatArray:
        """Probabilities of the levels 1..M: (..., levels)."""

    @abstractmethod
    def estimate(self, counts: IntArray) -> FloatArray:
        """Parameters for each row of valid counts."""

    def estimate_corrected(self, counts: IntArray) -> FloatArray:
        """The estimate that rules out no category (Nawała et al., appendix C-A), where the family has one."""
        return self.estimate(counts)

    def free_parameters(self, levels: int) -> int:
        return min(len(self.parameter_names), levels - 1)

    def log_pmf(self, parameters: Any, levels: int) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.log(self.pmf(parameters, levels))

    def moments(self, parameters: Any, levels: int) -> tuple[FloatArray, FloatArray]:
        """Mean and variance."""
        return histograms.moments(self.pmf(parameters, levels))

    def sample(self, parameters: Any, levels: int, n: int | IntArray, seed: int = 0) -> IntArray:
        """Histograms of `n` simulated votes."""
        return np.random.default_rng(seed).multinomial(n, histograms.shares(self.pmf(parameters, levels)))

    def fit(self, counts: Any, corrected: bool = False) -> Fit:
        """Fit every histogram; each distinct one only once."""
        counts = histograms.as_counts(counts)
        rows, index = histograms.distinct(counts.reshape(-1, counts.shape[-1]))
        parameters = self.estimate_corrected(rows) if corrected else self.estimate(rows)
        if not np.isfinite(parameters).all():
            failed = rows[~np.isfinite(parameters).all(axis=1)][0]
            raise ArithmeticError(f"The {self.name} fit did not converge on the counts {failed.tolist()}.")
        pmf, index = self.pmf(parameters, counts.shape[-1]), index.reshape(counts.shape[:-1])
        return Fit(parameters[index], pmf[index], histograms.log_likelihood(rows, pmf)[index])
