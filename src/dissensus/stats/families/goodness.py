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
from dissensus.stats.common import histograms
from dissensus.stats.families import FAMILIES, Family, get_family

_SIGNIFICANCE = 0.05

# The G-test.
_TIE = 1e-7  # statistics this close are equal; without it, those that are zero up to rounding fall either way
_MAX_HISTOGRAMS = 1_000_000  # in one thread's memory
_ALWAYS_EXACT = 50_000  # so few possible histograms are always listed
_MAX_THREADS = 4

# The P-P plot.
_MAX_PLOT_LEVEL = 0.2
_PLOT_POINTS = 201
_ONE_SIDED_Z = 1.6449  # the normal distribution's 95% quantile
_VERDICT_LEVELS = np.array([0.01, 0.05, 0.1, 0.2])

# The simulation of the verdict's power.
_POWER_HISTOGRAMS = 200
_POWER_SAMPLES = 300
_POWER_STUDIES = 1000
_CAMP_SHARE = 0.4  # of the votes, for each of the two camps
_SCATTERED_SHARE = 0.2  # of the votes, spread evenly over the scale


@dataclass(frozen=True)
class GTest:
    """The G-test of each histogram. The arrays have the leading axes of the counts.

    Attributes:
        statistic: The paper's T, which is half of the usual G. It is 0 for a perfect fit.
        p_value: The probability of a statistic at least as large, if the fitted distribution is the true one.
        exact: True where the p-value comes from all possible histograms, and False where from random ones.
    """

    statistic: FloatArray
    p_value: FloatArray
    exact: BoolArray


def g_test(counts: Any, family: str | Family = "gsd", samples: int = 10_000, seed: int = 0) -> GTest:
    """Test whether each histogram could come from a family, by the bootstrapped G-test (Nawała et al., appendix B).

    The statistic is `T = sum of n_k log(n_k / (n p_k))`, for the counts `n_k` and their fitted probabilities `p_k`.
    It is compared with the statistics of histograms drawn from that fit, each of which is fitted anew.

    The paper always draws. Here, where it is cheaper to list every possible histogram, the p-value is exact.
    Statistics within 1e-7 of each other count as equal.

    Args:
        counts: Histograms of independent votes, with the categories on the last axis.
        family: A name in `FAMILIES`, or a `Family`.
        samples: The number of histograms to draw for each p-value that is not exact.
        seed: Of those draws.

    Returns:
        A `GTest` with `statistic`, `p_value` and `exact`. A small p-value speaks against the family.

    Raises:
        InputError: If the family is unknown, a count is negative or not whole, or a histogram has no votes.

    Example:
        >>> from dissensus import stats
        >>> one_peak = [1, 3, 7, 4, 1]
        >>> two_camps = [0, 8, 0, 8, 0]
        >>> stats.g_test([one_peak, two_camps]).p_value.round(2).tolist()
        [0.98, 0.0]
    """
    family = get_family(family)
    counts = histograms.as_counts(counts)
    levels = counts.shape[-1]
    distinct, index = histograms.distinct(counts.reshape(-1, levels))
    index = index.reshape(counts.shape[:-1])

    fit = family.fit(distinct)
    pmf = histograms.shares(fit.pmf)
    statistic = _statistic(distinct, fit.log_likelihood)
    jobs = _plan_jobs(distinct.sum(axis=1), pmf, samples)

    def run(job: _Job, stream: np.random.SeedSequence) -> FloatArray:
        threshold = statistic[job.rows] - _TIE
        if job.exact:
            return _exact_p_values(family, job.n, pmf[job.rows], threshold)
        rng = np.random.default_rng(stream)
        draws = rng.multinomial(job.n, pmf[job.rows, None], (len(job.rows), samples))
        return _sampled_p_values(family, draws, threshold)

    p_value = np.empty(len(distinct))
    exact = np.zeros(len(distinct), dtype=bool)
    streams = np.random.SeedSequence(seed).spawn(len(jobs))  # one for each job, so that threads change no result
    threads = min(os.cpu_count() or 1, _MAX_THREADS)
    with ThreadPoolExecutor(threads) as pool, progress(None, "G-test", len(distinct)) as bar:
        results = pool.map(run, jobs, streams)
        for job, job_p_values in zip(jobs, results, strict=True):
            p_value[job.rows] = job_p_values
            exact[job.rows] = job.exact
            bar.update(len(job.rows))
    return GTest(statistic[index], p_value[index], exact[index])


@dataclass(frozen=True)
class _Job:
    """Histograms of `n` votes each, which one thread tests together."""

    rows: IntArray
    n: int
    exact: bool


def _plan_jobs(votes: IntArray, pmf: FloatArray, samples: int) -> list[_Job]:
    """Group the histograms by their number of votes, and split the groups whose draws would not fit in memory."""
    levels = pmf.shape[1]
    jobs = []
    for n in np.unique(votes).tolist():
        rows = np.flatnonzero(votes == n)
        means = pmf[rows] @ np.arange(levels)
        rows = rows[np.argsort(means)]  # neighbours draw many of the same histograms, which are then fitted once
        if _enumerating_is_cheaper(n, levels, len(rows), samples):
            jobs.append(_Job(rows, n, exact=True))
            continue
        parts = len(rows) * samples // _MAX_HISTOGRAMS + 1
        for part in np.array_split(rows, min(len(rows), parts)):
            jobs.append(_Job(part, n, exact=False))
    return jobs


def _enumerating_is_cheaper(n: int, levels: int, stimuli: int, samples: int) -> bool:
    possible = histograms.number_of_histograms(n, levels)
    if possible <= _ALWAYS_EXACT:
        return True
    if possible > _MAX_HISTOGRAMS:
        return False
    # In units of one fit: weighing a listed histogram costs about 1/100, and drawing one about 1/2.
    enumerating_cost = possible * (1 + stimuli / 100)
    sampling_cost = stimuli * samples / 2
    return enumerating_cost <= sampling_cost


def _statistic(counts: IntArray, log_likelihood: FloatArray) -> FloatArray:
    """The paper's T: how far a fit's log-likelihood falls short of that of the votes' own shares."""
    saturated = histograms.log_likelihood(counts, histograms.shares(counts))
    return np.maximum(saturated - log_likelihood, 0)


def _refitted_statistic(family: Family, counts: IntArray) -> FloatArray:
    distinct, index = histograms.distinct(counts)
    log_likelihood = family.fit(distinct).log_likelihood
    return _statistic(distinct, log_likelihood)[index]


def _sampled_p_values(family: Family, draws: IntArray, threshold: FloatArray) -> FloatArray:
    """The share of each stimulus's drawn histograms whose statistic reaches its threshold."""
    stimuli, samples, levels = draws.shape
    statistics = _refitted_statistic(family, draws.reshape(-1, levels))
    reached = statistics.reshape(stimuli, samples) >= threshold[:, None]
    return np.asarray(reached.mean(axis=1))


def _exact_p_values(family: Family, n: int, pmf: FloatArray, threshold: FloatArray) -> FloatArray:
    """The probability, under each stimulus's pmf, of all histograms whose statistic reaches its threshold."""
    possible = histograms.all_histograms(n, pmf.shape[1])
    statistics = _refitted_statistic(family, possible)

    # Once the histograms are sorted by their statistic, those that reach a threshold are a tail of the list.
    order = np.argsort(statistics)
    possible = possible[order]
    tail_starts = np.searchsorted(statistics[order], threshold)

    log_coefficient = histograms.log_multinomial_coefficient(possible)
    votes = possible.astype(float)
    log_pmf = np.log(np.maximum(pmf, histograms.MIN_PROBABILITY))
    tails = np.empty(len(pmf))
    for stimulus, start in enumerate(tail_starts):
        log_probability = votes[start:] @ log_pmf[stimulus] + log_coefficient[start:]
        tails[stimulus] = np.exp(log_probability).sum()
    return np.where(tail_starts == 0, 1.0, np.minimum(tails, 1))


@dataclass(frozen=True)
class PPPlot:
    """The points of a P-P plot of p-values, and the verdict on the whole study.

    Attributes:
        level: The significance levels, from 0 to 0.2.
        share: The share of the stimuli whose p-value is at most each level.
        line: At each level, the share that a true family stays below 95% of the time.
        p_value: Of the whole study. It is small if too many stimuli have small p-values.
        consistent: Whether that p-value is at least 0.05.
    """

    level: FloatArray
    share: FloatArray
    line: FloatArray
    p_value: float

    @property
    def consistent(self) -> bool:
        """Whether the study as a whole gives no reason to reject the family."""
        return self.p_value >= _SIGNIFICANCE


def pp_plot(p_values: Any) -> PPPlot:
    """Judge a family on a whole study, by the P-P plot of its stimuli's p-values (Nawała et al., section II-B).

    If the family is true, about 5% of the p-values lie below 0.05, and likewise at every level. The plot's curve
    crosses its 95% line somewhere far more often than 5% of the time. So the verdict, which is an addition to the
    paper, joins binomial tests at 0.01, 0.05, 0.1 and 0.2 by Bonferroni's rule.

    Args:
        p_values: One for each stimulus, as from `g_test`.

    Returns:
        A `PPPlot` with the points `level`, `share` and `line`, and the verdict as `p_value` and `consistent`.
        Nothing is drawn.

    Example:
        >>> import numpy as np
        >>> from dissensus import stats
        >>> even = np.linspace(0.005, 0.995, 100)
        >>> stats.pp_plot(even).consistent
        True
        >>> stats.pp_plot(even**2).consistent
        False
    """
    ordered = np.sort(np.ravel(p_values))
    stimuli = len(ordered)
    level = np.linspace(0, _MAX_PLOT_LEVEL, _PLOT_POINTS)
    standard_error = np.sqrt(level * (1 - level) / stimuli)
    line = level + _ONE_SIDED_Z * standard_error
    share = np.searchsorted(ordered, level, side="right") / stimuli

    rejected = np.searchsorted(ordered, _VERDICT_LEVELS, side="right")
    p_value = _study_p_value(rejected, stimuli)
    return PPPlot(level, share, line, float(p_value))


def _study_p_value(rejected: IntArray, stimuli: int) -> FloatArray:
    """`rejected` counts the stimuli whose p-value is at most each of the verdict's levels, on its last axis."""
    at_least_as_many = bdtrc(rejected - 1, stimuli, _VERDICT_LEVELS)
    bonferroni = len(_VERDICT_LEVELS) * at_least_as_many.min(axis=-1)
    return np.minimum(bonferroni, 1)


def power_against_two_camps(counts: IntArray, family: str | Family, seed: int = 0) -> float:
    """Simulate how often a study of this size would reject the family, if half of its stimuli split the raters.

    On five levels the two camps give 80% of the votes to 2 and 4. The other stimuli follow their fits.
    """
    family = get_family(family)
    rng = np.random.default_rng(seed)
    stimuli, levels = counts.shape

    chosen = rng.integers(stimuli, size=_POWER_HISTOGRAMS)
    pmf = histograms.shares(family.fit(counts[chosen]).pmf)
    pmf[::2] = _two_camps(levels)
    typical_votes = int(np.median(counts.sum(axis=1)))
    simulated = rng.multinomial(typical_votes, pmf)
    p_values = g_test(simulated, family, samples=_POWER_SAMPLES, seed=seed).p_value

    # The verdict only counts the p-values between its levels, so a whole study can be drawn as those counts.
    bins = np.searchsorted(_VERDICT_LEVELS, p_values)
    bin_shares = np.bincount(bins, minlength=len(_VERDICT_LEVELS) + 1) / len(pmf)
    studies = rng.multinomial(stimuli, bin_shares, _POWER_STUDIES)
    rejected = studies.cumsum(axis=1)[:, :-1]
    study_p_values = _study_p_value(rejected, stimuli)
    return float(np.mean(study_p_values < _SIGNIFICANCE))


def _two_camps(levels: int) -> FloatArray:
    """A distribution with one peak a quarter of the way in from each end of the scale."""
    pmf = np.full(levels, _SCATTERED_SHARE / levels)
    inset = levels // 4
    pmf[[inset, -1 - inset]] += _CAMP_SHARE
    return pmf


def compare_families(counts: Any) -> pd.DataFrame:
    """Fit every family in `FAMILIES` to each histogram, and rank the families by Akaike's information criterion.

    Args:
        counts: Histograms of independent votes, shaped (stimuli, levels).

    Returns:
        A table with one row for each `family`, the best first. `log_likelihood` and `aic` are sums over the stimuli,
        and `mean_g` is the mean of the G statistic. `rejected_chi2` is the share of the stimuli that the chi-squared
        approximation rejects at 0.05: a quick stand-in for `g_test`, and NaN for a family that fits any histogram.

    Example:
        >>> from dissensus import stats
        >>> simulated = stats.FAMILIES["gsd"].sample([[2.3, 0.6]] * 100, levels=5, n=200)
        >>> table = stats.compare_families(simulated)
        >>> table["family"][0]
        'gsd'
    """
    counts = np.atleast_2d(histograms.as_counts(counts))
    rows = [_fit_summary(family, counts) for family in FAMILIES.values()]
    return pd.DataFrame(rows).sort_values("aic", kind="stable", ignore_index=True)


def _fit_summary(family: Family, counts: IntArray) -> dict[str, Any]:
    levels = counts.shape[1]
    log_likelihood = family.fit(counts).log_likelihood
    parameters = family.free_parameters(levels)
    g = 2 * _statistic(counts, log_likelihood)

    degrees_of_freedom = levels - 1 - parameters
    rejected = np.nan
    if degrees_of_freedom:
        rejected = np.mean(chdtrc(degrees_of_freedom, g) < _SIGNIFICANCE)
    return {
        "family": family.name,
        "log_likelihood": log_likelihood.sum(),
        "aic": 2 * parameters * len(counts) - 2 * log_likelihood.sum(),
        "mean_g": g.mean(),
        "rejected_chi2": rejected,
    }
