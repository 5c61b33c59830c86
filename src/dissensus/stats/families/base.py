"""What every family of distributions offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.common import histograms


@dataclass(frozen=True)
class Fit:
    """One family's fit to each histogram. The leading axes are those of the counts.

    Attributes:
        parameters: The estimates, shaped (..., parameters), in the order of the family's `parameter_names`.
        pmf: The fitted probability of each level, shaped (..., levels).
        log_likelihood: Of each histogram under its fit, without the multinomial coefficient.
    """

    parameters: FloatArray
    pmf: FloatArray
    log_likelihood: FloatArray


class Family(ABC):
    """A family of distributions on the levels 1..M of a rating scale. `FAMILIES` holds one of each kind.

    A new family defines `pmf` and `estimate`, and inherits the rest.

    Attributes:
        name: Its key in `FAMILIES`.
        parameter_names: The order of the parameters, which lie on the last axis of an array.

    Example:
        >>> from dissensus import stats
        >>> family = stats.FAMILIES["probit"]
        >>> family.parameter_names
        ('mu', 'sigma')
        >>> fit = family.fit([1, 4, 12, 6, 1])
        >>> fit.parameters.round(1).tolist()
        [3.1, 0.8]
        >>> family.pmf([3.0, 1.0], levels=5).round(2).tolist()
        [0.07, 0.24, 0.38, 0.24, 0.07]
    """

    name: str
    parameter_names: tuple[str, ...]

    @abstractmethod
    def pmf(self, parameters: Any, levels: int) -> FloatArray:
        """Compute the probability of each level.

        Args:
            parameters: Shaped (..., parameters).
            levels: The number of categories on the scale.

        Returns:
            The probabilities, shaped (..., levels).
        """

    @abstractmethod
    def estimate(self, counts: IntArray) -> FloatArray:
        """Estimate the parameters from counts that are known to be valid. `fit` checks them first.

        Args:
            counts: Shaped (histograms, levels).

        Returns:
            The estimates, shaped (histograms, parameters). NaN marks a search that did not converge.
        """

    def estimate_corrected(self, counts: IntArray) -> FloatArray:
        """Estimate the parameters so that no category gets probability 0 (Nawała et al., appendix C-A).

        A family without such a correction gives its plain estimate.

        Args:
            counts: Shaped (histograms, levels).

        Returns:
            The estimates, shaped (histograms, parameters).
        """
        return self.estimate(counts)

    def free_parameters(self, levels: int) -> int:
        """Count the parameters that a histogram can determine.

        Args:
            levels: The number of categories on the scale.

        Returns:
            The number of parameters, but at most `levels - 1`.
        """
        return min(len(self.parameter_names), levels - 1)

    def log_pmf(self, parameters: Any, levels: int) -> FloatArray:
        """Compute the logarithm of each level's probability.

        Args:
            parameters: Shaped (..., parameters).
            levels: The number of categories on the scale.

        Returns:
            The logarithms, shaped (..., levels), and minus infinity for an impossible level.
        """
        with np.errstate(divide="ignore"):
            return np.log(self.pmf(parameters, levels))

    def moments(self, parameters: Any, levels: int) -> tuple[FloatArray, FloatArray]:
        """Compute the mean and the variance of a vote on the levels 1..M.

        Args:
            parameters: Shaped (..., parameters).
            levels: The number of categories on the scale.

        Returns:
            The means and the variances, each with the leading axes of `parameters`.
        """
        return histograms.moments(self.pmf(parameters, levels))

    def sample(self, parameters: Any, levels: int, n: int | IntArray, seed: int = 0) -> IntArray:
        """Draw a histogram of simulated votes for each set of parameters.

        Args:
            parameters: Shaped (..., parameters).
            levels: The number of categories on the scale.
            n: The number of votes: one for all histograms, or one for each.
            seed: Of the random draws.

        Returns:
            The counts, shaped (..., levels).
        """
        rng = np.random.default_rng(seed)
        pmf = self.pmf(parameters, levels)
        return rng.multinomial(n, histograms.shares(pmf))  # rounding must not lift the sum above 1

    def fit(self, counts: Any, corrected: bool = False) -> Fit:
        """Fit the family to each histogram. Equal histograms are fitted only once.

        Args:
            counts: Histograms, with the categories on the last axis.
            corrected: Whether to use `estimate_corrected`, which rules out no category.

        Returns:
            A `Fit` with `parameters`, `pmf` and `log_likelihood`.

        Raises:
            InputError: If a count is negative or not whole, or a histogram has no votes.
            ArithmeticError: If a fit does not converge.
        """
        counts = histograms.as_counts(counts)
        levels = counts.shape[-1]
        distinct, index = histograms.distinct(counts.reshape(-1, levels))
        index = index.reshape(counts.shape[:-1])

        estimate = self.estimate_corrected if corrected else self.estimate
        parameters = estimate(distinct)
        converged = np.isfinite(parameters).all(axis=1)
        if not converged.all():
            failed = distinct[~converged][0]
            raise ArithmeticError(f"The {self.name} fit did not converge on the counts {failed.tolist()}.")

        pmf = self.pmf(parameters, levels)
        log_likelihood = histograms.log_likelihood(distinct, pmf)
        return Fit(parameters[index], pmf[index], log_likelihood[index])
