"""How much of each stimulus's VOS is the luck of the panel."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from dissensus.arrays import FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.progress import progress
from dissensus.ratings import Votes
from dissensus.stats.common.sums import ratio
from dissensus.stats.vos.labels import Vos, high_vos
from dissensus.stats.vos.reweighting import SamplingUnits

_BATCH_SIZE = 25  # resamples in memory at once
_TAIL = 0.025  # on each side of a 95% interval
_UNANIMOUS = 1e-12  # a smaller variance is only rounding


@dataclass(frozen=True)
class VosUncertainty:
    """How uncertain each stimulus's VOS is. The values are on the 0..1 scale of `vos`, and NaN where there is no VOS.

    Attributes:
        low: The lower end of the 95% interval for the VOS among all viewers. It may lie below 0.
        high: The upper end, which may lie above 1.
        p_hvos: The share of the resamples in which the stimulus is HVOS.
        sampling_variance: The variance of its VOS over the resamples.
    """

    low: FloatArray
    high: FloatArray
    p_hvos: FloatArray
    sampling_variance: FloatArray


def vos_uncertainty(vos: Vos, resamples: int = 400, seed: int = 0) -> VosUncertainty:
    """Find an interval for each stimulus's VOS, and how firm its HVOS label is, by resampling the raters.

    The HVOS cut is set anew in each resample. Without rater ids the votes are resampled, and for a summary table the
    votes are taken as normal. The interval is the chi-squared interval of a variance, with fewer degrees of freedom
    where the resamples show heavy tails. This is an addition to Lou et al. 2024.

    Args:
        vos: From `compute_vos`.
        resamples: The number of resamples, which is rounded up to a multiple of 25.
        seed: Of the resamples.

    Returns:
        A `VosUncertainty` with `low`, `high`, `p_hvos` and `sampling_variance`, each shaped (stimuli,).

    Raises:
        InputError: If the study is a summary table without the numbers of ratings.

    Example:
        >>> import dissensus
        >>> from dissensus import stats
        >>> vos = stats.compute_vos(dissensus.read_ratings("runs/demo/study/ratings.csv"))
        >>> uncertainty = stats.vos_uncertainty(vos)
        >>> top = vos.vos.argmax()  # the most disputed stimulus, whose VOS is 1
        >>> print(f"{uncertainty.low[top]:.1f} to {uncertainty.high[top]:.1f}, p_hvos {uncertainty.p_hvos[top]:.1f}")
        0.7 to 1.6, p_hvos 1.0
    """
    if vos.n is None:
        raise InputError("The uncertainty of VOS needs the number of ratings of each stimulus.")
    rng = np.random.default_rng(seed)
    batch_count = math.ceil(resamples / _BATCH_SIZE)
    if vos.scores is None:
        batches = _normal_variances(vos.raw, vos.n, batch_count, rng)
    else:
        batches = _resampled_variances(vos.scores, len(vos.raw), batch_count, rng)

    has_vos = ~np.isnan(vos.raw)
    times_measured, times_hvos, total, squares = np.zeros((4, len(vos.raw)))
    for batch in progress(batches, "Resampling raters", batch_count):
        variances = np.where(has_vos[:, None], batch, np.nan)  # (stimuli, resamples)
        has_cut = ~np.isnan(vos.counted(variances)).all(axis=0)
        variances = variances[:, has_cut]
        times_measured += (~np.isnan(variances)).sum(axis=1)
        times_hvos += high_vos(variances, vos.left_out).sum(axis=1)
        total += np.nansum(variances, axis=1)
        squares += np.nansum(variances**2, axis=1)

    mean = ratio(total, times_measured)
    sampling_variance = np.maximum(ratio(squares, times_measured) - mean**2, 0)
    # Those of the scaled chi-squared distribution that has this mean and variance.
    degrees_of_freedom = ratio(2 * mean**2, sampling_variance, otherwise=np.inf)
    low, high = _variance_interval(vos.raw, vos.n, degrees_of_freedom)
    return VosUncertainty(
        low=vos.mapped(low),
        high=vos.mapped(high),
        p_hvos=ratio(times_hvos, times_measured),
        sampling_variance=sampling_variance / vos.span**2,
    )


def _normal_variances(
    variance: FloatArray, n: FloatArray, batch_count: int, rng: np.random.Generator
) -> Iterator[FloatArray]:
    """Batches of the variances that panels of `n` normal votes would give."""
    n = np.maximum(n, 2)[:, None]
    for _ in range(batch_count):
        chi_squared = rng.chisquare(n - 1, (len(n), _BATCH_SIZE))
        yield variance[:, None] * chi_squared / n


def _resampled_variances(
    scores: Votes, stimuli: int, batch_count: int, rng: np.random.Generator
) -> Iterator[FloatArray]:
    """Batches of the variances in resampled panels, each shaped (stimuli, resamples)."""
    units = SamplingUnits.of(scores, stimuli)
    draw_weights = _poisson_weights if scores.rater is None else _bootstrap_weights
    for _ in range(batch_count):
        yield units.moments(draw_weights(units.size, rng)).variance


def _bootstrap_weights(size: IntArray, rng: np.random.Generator) -> FloatArray:
    """How often each rater is drawn into each resample: (raters, resamples)."""
    raters = size.sum()
    return rng.multinomial(raters, size / raters, _BATCH_SIZE).T.astype(float)


def _poisson_weights(size: IntArray, rng: np.random.Generator) -> FloatArray:
    """The same for votes. Independent Poisson counts resample the votes of all stimuli in one draw."""
    return rng.poisson(size[:, None], (len(size), _BATCH_SIZE)).astype(float)


def _variance_interval(raw: FloatArray, n: FloatArray, degrees_of_freedom: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A chi-squared interval, with at most n - 1 degrees of freedom. `raw` has divisor N."""
    degrees_of_freedom = np.clip(degrees_of_freedom, 1, np.maximum(n - 1, 1))
    unbiased = ratio(raw * n, n - 1)
    sum_of_squares = degrees_of_freedom * unbiased
    low = sum_of_squares / chdtri(degrees_of_freedom, _TAIL)
    high = sum_of_squares / chdtri(degrees_of_freedom, 1 - _TAIL)

    # Unanimous votes have no spread to scale. Yet n votes can miss a share of viewers who would vote otherwise.
    # Those are taken to lie as far off as two votes usually lie apart.
    unseen_share = 1 - _TAIL ** ratio(np.ones(len(n)), n)
    usual_squared_gap = 2 * np.nanmean(raw)
    min_high = np.where(raw < _UNANIMOUS, usual_squared_gap * unseen_share, 0)
    return low, np.maximum(high, min_high)
