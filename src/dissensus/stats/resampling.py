"""Larger panels drawn from fits, and whether a family is better for that than the votes themselves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.progress import progress
from dissensus.stats import histograms
from dissensus.stats.families import Family, get_family


def resample_panel(
    counts: Any, n: int, family: str | Family = "gsd", corrected: bool = True, seed: int = 0
) -> IntArray:
    """Histograms of `n` simulated votes a stimulus, drawn from the fit to its real ones."""
    family = get_family(family)
    return family.sample(family.fit(counts, corrected).parameters, np.shape(counts)[-1], n, seed)


@dataclass(frozen=True)
class Effectiveness:
    """P(the family wins) - P(the empirical distribution wins), with its 95% interval."""

    difference: FloatArray
    low: FloatArray
    high: FloatArray


def effectiveness(
    counts: Any, n: int, family: str | Family = "gsd", corrected: bool = True, samples: int = 10_000, seed: int = 0
) -> Effectiveness:
    """Appendix C: fitted to `n` votes from each large histogram, which describes the whole of it better?"""
    counts, rng = np.atleast_2d(histograms.as_counts(counts)), np.random.default_rng(seed)
    wins, losses = np.empty(len(counts)), np.empty(len(counts))
    for rows in progress(np.array_split(np.arange(len(counts)), len(counts) // 100 + 1), "Effectiveness"):
        small = rng.multinomial(n, histograms.shares(counts[rows, None]), (len(rows), samples))
        model, empirical = (
            histograms.log_likelihood(counts[rows, None], get_family(name).fit(small, corrected).pmf)
            for name in (family, "empirical")
        )
        # Comparisons, not a ratio, so that the paper's two exceptions (a tie, a zero likelihood) need no code.
        wins[rows], losses[rows] = (model > empirical + 1e-7).mean(axis=1), (empirical > model + 1e-7).mean(axis=1)
    difference = wins - losses
    margin = 1.96 * np.sqrt((wins + losses - difference**2) / samples)
    return Effectiveness(difference, difference - margin, difference + margin)
