"""Larger panels drawn from fits, and whether a family is better for that than the votes themselves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.progress import progress
from dissensus.stats.common import histograms
from dissensus.stats.families import Family, get_family

_BATCH_SIZE = 100  # stimuli whose simulated panels are in memory at once
_TIE = 1e-7  # log-likelihoods this close are equal up to rounding
_Z_95 = 1.96


def resample_panel(
    counts: Any, n: int, family: str | Family = "gsd", corrected: bool = True, seed: int = 0
) -> IntArray:
    """Simulate a panel of another size, by drawing votes from the distribution that is fitted to each stimulus.

    Nawała et al. (section III-C) propose this in place of resampling the votes themselves. `effectiveness` tells which
    of the two is better for a study.

    Args:
        counts: The real histograms, with the categories on the last axis.
        n: The number of votes to draw for each stimulus.
        family: A name in `FAMILIES`, or a `Family`.
        corrected: Whether to use the fit that rules out no category (appendix C-A).
        seed: Of the draws.

    Returns:
        Histograms of simulated votes, shaped like `counts`.

    Example:
        >>> from dissensus import stats
        >>> simulated = stats.resample_panel([1, 4, 12, 6, 1], n=100_000)
        >>> (simulated / 100_000).round(1).tolist()
        [0.0, 0.2, 0.5, 0.2, 0.1]
    """
    family = get_family(family)
    fit = family.fit(counts, corrected)
    levels = np.shape(counts)[-1]
    return family.sample(fit.parameters, levels, n, seed)


@dataclass(frozen=True)
class Effectiveness:
    """For each stimulus, how much more often a family describes it better than the empirical distribution does.

    Attributes:
        difference: The probability that the family wins, less the probability that it loses: from -1 to 1.
        low: The lower end of the 95% interval. Above 0, the family is the better one.
        high: The upper end. Below 0, the empirical distribution is the better one.
    """

    difference: FloatArray
    low: FloatArray
    high: FloatArray


def effectiveness(
    counts: Any, n: int, family: str | Family = "gsd", corrected: bool = True, samples: int = 10_000, seed: int = 0
) -> Effectiveness:
    """Test whether a family's fit to a small panel predicts a large panel better than the small panel's votes do.

    Small panels are drawn from each large histogram. The family and the empirical distribution are fitted to each
    small panel, and the fit under which the large histogram is likelier wins (Nawała et al., appendix C).

    Args:
        counts: The large histograms, shaped (stimuli, levels). Each should hold far more than `n` votes.
        n: The number of votes in a small panel.
        family: A name in `FAMILIES`, or a `Family`.
        corrected: Whether both fits are those that rule out no category (appendix C-A).
        samples: The number of small panels for each stimulus.
        seed: Of their draws.

    Returns:
        An `Effectiveness` with `difference`, `low` and `high`, each shaped (stimuli,). The interval covers only the
        error that comes from the limited number of `samples`.

    Example:
        >>> from dissensus import stats
        >>> one_peak = [12, 48, 76, 50, 14]
        >>> two_camps = [10, 80, 10, 90, 10]
        >>> result = stats.effectiveness([one_peak, two_camps], n=24, samples=200)
        >>> (result.low > 0).tolist()  # where the GSD is better
        [True, False]
    """
    counts = np.atleast_2d(histograms.as_counts(counts))
    rng = np.random.default_rng(seed)
    stimuli = len(counts)
    wins = np.empty(stimuli)
    losses = np.empty(stimuli)
    batches = np.array_split(np.arange(stimuli), stimuli // _BATCH_SIZE + 1)
    for rows in progress(batches, "Effectiveness"):
        large = counts[rows, None]  # (stimuli, 1, levels)
        small = rng.multinomial(n, histograms.shares(large), (len(rows), samples))  # (stimuli, samples, levels)
        fitted = _predictive_log_likelihood(family, small, large, corrected)
        empirical = _predictive_log_likelihood("empirical", small, large, corrected)
        # Comparisons, not a ratio, so that the paper's two exceptions (a tie, a zero likelihood) need no code.
        wins[rows] = (fitted > empirical + _TIE).mean(axis=1)
        losses[rows] = (empirical > fitted + _TIE).mean(axis=1)

    difference = wins - losses
    variance = (wins + losses - difference**2) / samples
    margin = _Z_95 * np.sqrt(variance)
    return Effectiveness(difference, difference - margin, difference + margin)


def _predictive_log_likelihood(family: str | Family, small: IntArray, large: IntArray, corrected: bool) -> FloatArray:
    """The log-likelihood of the large histograms, under the fits to the small ones."""
    pmf = get_family(family).fit(small, corrected).pmf
    return histograms.log_likelihood(large, pmf)
