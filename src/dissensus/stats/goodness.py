"""Goodness of fit: the bootstrapped G-test (Nawała et al., appendix B), and what it says of a whole study."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc, chdtrc

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.progress import progress
from dissensus.stats import histograms
from dissensus.stats.families import FAMILIES, Family, get_family

TIE = 1e-7  # statistics this close are equal; without it, those that are zero up to rounding fall either way
_AT_ONCE = 1_000_000  # histograms in one thread's memory
_ALWAYS_EXACT = 50_000
_VERDICT_LEVELS = np.array([0.01, 0.05, 0.1, 0.2])
_POWER_HISTOGRAMS = 200
_POWER_STUDIES = 1000


@dataclass(frozen=True)
class GTest:
    statistic: FloatArray  # the paper's T, which is half of G
    p_value: FloatArray
    exact: BoolArray


def _statistic(counts: IntArray, log_likelihood: FloatArray) -> FloatArray:
    return np.maximum(histograms.log_likelihood(counts, histograms.shares(counts)) - log_likelihood, 0)


def _refitted_statistic(family: Family, counts: IntArray) -> FloatArray:
    rows, index = histograms.distinct(counts)
    return _statistic(rows, family.fit(rows).log_likelihood)[index]


def g_test(counts: Any, family: str | Family = "gsd", samples: int = 10_000, seed: int = 0) -> GTest:
    """Test each histogram. Where all histograms of a size can be listed cheaply, the p-value is exact."""
    family, counts = get_family(family), histograms.as_counts(counts)
    levels = counts.shape[-1]
    rows, index = histograms.distinct(counts.reshape(-1, levels))
    fit, n = family.fit(rows), rows.sum(axis=1)
    pmf, observed = histograms.shares(fit.pmf), _statistic(rows, fit.log_likelihood)
    p_value, exact = np.empty(len(rows)), np.zeros(len(rows), dtype=bool)
    jobs: list[IntArray] = []
    for size in np.unique(n):
        same = np.flatnonzero(n == size)
        exact[same] = _enumerating_is_cheaper(int(size), levels, len(same), samples)
        same = same[np.argsort(pmf[same] @ np.arange(levels))]  # neighbours draw many of the same histograms
        jobs += [same] if exact[same[0]] else np.array_split(same, min(len(same), len(same) * samples // _AT_ONCE + 1))

    def run(job: IntArray, stream: np.random.SeedSequence) -> int:
        size, bar = int(n[job[0]]), observed[job] - TIE
        if exact[job[0]]:
            p_value[job] = _exact(family, size, pmf[job], bar)
        else:
            draws = np.random.default_rng(stream).multinomial(size, pmf[job, None], (len(job), samples))
            statistics = _refitted_statistic(family, draws.reshape(-1, levels)).reshape(len(job), samples)
            p_value[job] = (statistics >= bar[:, None]).mean(axis=1)
        return len(job)

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool, progress(None, "G-test", len(rows)) as bar:
        for done in pool.map(run, jobs, np.random.SeedSequence(seed).spawn(len(jobs))):
            bar.update(done)
    index = index.reshape(counts.shape[:-1])
    return GTest(observed[index], p_value[index], exact[index])


def _enumerating_is_cheaper(n: int, levels: int, stimuli: int, samples: int) -> bool:
    # In units of one fit: weighing a listed histogram costs about 1/100, drawing one about 1/2.
    listed = histograms.number_of_histograms(n, levels)
    return listed <= _ALWAYS_EXACT or (listed <= _AT_ONCE and listed * (1 + stimuli / 100) <= stimuli * samples / 2)


def _exact(family: Family, n: int, pmf: FloatArray, bar: FloatArray) -> FloatArray:
    every = histograms.all_histograms(n, pmf.shape[1])
    statistics = _refitted_statistic(family, every)
    order = np.argsort(statistics)
    votes, coefficient = every[order].astype(float), histograms.log_multinomial_coefficient(every[order])
    starts, log_pmf = np.searchsorted(statistics[order], bar), np.log(np.maximum(pmf, 1e-300))
    tails = [
        np.exp(votes[start:] @ log + coefficient[start:]).sum() for start, log in zip(starts, log_pmf, strict=True)
    ]
    return np.where(starts == 0, 1.0, np.minimum(tails, 1))


@dataclass(frozen=True)
class PPPlot:
    """The share of p-values up to each level, beside the line that a true model stays below 95% of the time."""

    level: FloatArray
    share: FloatArray
    line: FloatArray
    p_value: float  # of the whole study

    @property
    def consistent(self) -> bool:
        return self.p_value >= 0.05


def pp_plot(p_values: Any) -> PPPlot:
    """The p-value P-P plot up to 0.2. The verdict joins binomial tests at four levels, by Bonferroni's rule."""
    ordered, level = np.sort(np.ravel(p_values)), np.linspace(0, 0.2, 201)
    n = len(ordered)
    line = level + 1.6449 * np.sqrt(level * (1 - level) / n)
    p_value = _study_p_value(np.searchsorted(ordered, _VERDICT_LEVELS, "right"), n)
    return PPPlot(level, np.searchsorted(ordered, level, "right") / n, line, float(p_value))


def _study_p_value(rejected: IntArray, stimuli: int) -> FloatArray:
    """`rejected` counts the stimuli at each of the verdict's levels, on its last axis."""
    return np.minimum(len(_VERDICT_LEVELS) * bdtrc(rejected - 1, stimuli, _VERDICT_LEVELS).min(axis=-1), 1)


def power_against_two_camps(counts: IntArray, family: str | Family, seed: int = 0) -> float:
    """How often a study of this size would reject the family, if half of its stimuli split viewers into two camps.

    On five levels the camps give 80% of the votes to 2 and 4. The other stimuli follow their fits.
    """
    family = get_family(family)
    rng = np.random.default_rng(seed)
    stimuli, levels = counts.shape
    camps = np.full(levels, 0.2 / levels)
    camps[[levels // 4, -1 - levels // 4]] += 0.4
    pmf = histograms.shares(family.fit(counts[rng.integers(stimuli, size=_POWER_HISTOGRAMS)]).pmf)
    pmf[::2] = camps
    simulated = rng.multinomial(int(np.median(counts.sum(axis=1))), pmf)
    p_values = g_test(simulated, family, samples=300, seed=seed).p_value
    share = np.bincount(np.searchsorted(_VERDICT_LEVELS, p_values), minlength=len(_VERDICT_LEVELS) + 1) / len(pmf)
    rejected = rng.multinomial(stimuli, share, _POWER_STUDIES).cumsum(axis=1)[:, :-1]
    return float(np.mean(_study_p_value(rejected, stimuli) < 0.05))


def compare_families(counts: Any) -> pd.DataFrame:
    """One row a family, the best by AIC first. `rejected_chi2` is a quick stand-in for the G-test at 0.05."""
    counts = np.atleast_2d(histograms.as_counts(counts))
    levels, rows = counts.shape[1], []
    for family in FAMILIES.values():
        fitted, free = family.fit(counts).log_likelihood, family.free_parameters(levels)
        g, spare = 2 * _statistic(counts, fitted), levels - 1 - free
        rows.append(
            {
                "family": family.name,
                "log_likelihood": fitted.sum(),
                "aic": 2 * free * len(counts) - 2 * fitted.sum(),
                "mean_g": g.mean(),
                "rejected_chi2": np.mean(chdtrc(spare, g) < 0.05) if spare else np.nan,
            }
        )
    return pd.DataFrame(rows).sort_values("aic", kind="stable", ignore_index=True)
