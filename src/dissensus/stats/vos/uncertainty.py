"""How much of VOS is the luck of the panel."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chdtri, ndtr, ndtri

from dissensus.arrays import BoolArray, FloatArray
from dissensus.errors import InputError
from dissensus.progress import progress
from dissensus.ratings import Ratings, Votes
from dissensus.stats.raters.scores import averaged_scores
from dissensus.stats.sums import ratio
from dissensus.stats.vos.labels import Vos, high_vos

_BATCH = 25  # resamples in memory at once
_SPLITS = 50
Moments = tuple[FloatArray, FloatArray]  # mean and variance, each (stimuli, resamples)


@dataclass(frozen=True)
class VosUncertainty:
    """On the scale of `vos`. The interval is for the variance in the population, and may pass 0 and 1."""

    low: FloatArray
    high: FloatArray
    p_hvos: FloatArray
    sampling_variance: FloatArray


def _weighted_moments(scores: Votes, stimuli: int) -> tuple[np.ndarray, Callable[[FloatArray], Moments]]:
    """The units that a resample draws (raters, or else distinct votes) by size, and the moments under their weights."""
    unit: np.ndarray
    if scores.rater is None:
        values, code = np.unique(scores.score, return_inverse=True)
        cells, cell = np.unique(scores.stimulus * len(values) + code, return_inverse=True)
        stimulus, score, unit = cells // len(values), values[cells % len(values)], np.arange(len(cells))
        size = np.bincount(cell, scores.count).astype(np.int64)
    else:
        stimulus, score, unit = scores.stimulus, scores.score, scores.rater
        size = np.bincount(unit).clip(max=1)
    powers = sparse.vstack(
        [sparse.csr_array((score**power, (stimulus, unit)), (stimuli, len(size))) for power in range(3)]
    )

    def moments(weights: FloatArray) -> Moments:
        n, total, squares = np.split(powers @ weights, 3)
        mean = ratio(total, n)
        return mean, np.where(n > 1, np.maximum(ratio(squares, n) - mean**2, 0), np.nan)

    return size, moments


def _resampled_variances(vos: Vos, batches: int, rng: np.random.Generator) -> Iterator[FloatArray]:
    if vos.scores is None:  # a summary table: assume normal scores
        n = np.maximum(np.asarray(vos.n), 2)[:, None]
        yield from (vos.raw[:, None] * rng.chisquare(n - 1, (len(n), _BATCH)) / n for _ in range(batches))
        return
    size, moments = _weighted_moments(vos.scores, len(vos.raw))
    for _ in range(batches):
        if vos.scores.rater is None:  # Poisson weights resample all stimuli's votes in one draw
            yield moments(rng.poisson(size[:, None], (len(size), _BATCH)) * 1.0)[1]
        else:
            yield moments(rng.multinomial(size.sum(), size / size.sum(), _BATCH).T * 1.0)[1]


def vos_uncertainty(vos: Vos, resamples: int = 400, seed: int = 0) -> VosUncertainty:
    """Resample the raters (without ids, the votes), and draw the HVOS cut anew each time."""
    if vos.n is None:
        raise InputError("The uncertainty of VOS needs the number of ratings of each stimulus.")
    seen, high, total, squares = np.zeros((4, len(vos.raw)))
    batches = -(-resamples // _BATCH)
    for raw in progress(_resampled_variances(vos, batches, np.random.default_rng(seed)), "Resampling raters", batches):
        raw = np.where(np.isnan(vos.raw)[:, None], np.nan, raw)
        raw = raw[:, ~np.isnan(vos.counted(raw)).all(axis=0)]
        seen, high = seen + (~np.isnan(raw)).sum(axis=1), high + high_vos(raw, vos.left_out).sum(axis=1)
        total, squares = total + np.nansum(raw, axis=1), squares + np.nansum(raw**2, axis=1)
    mean = ratio(total, seen)
    variance = np.maximum(ratio(squares, seen) - mean**2, 0)
    low, top = _interval(vos.raw, vos.n, ratio(2 * mean**2, variance, np.inf))
    return VosUncertainty(vos.mapped(low), vos.mapped(top), ratio(high, seen), variance / vos.span**2)


def _interval(raw: FloatArray, n: FloatArray, freedom: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A chi-squared interval, with fewer than n - 1 degrees of freedom where the resamples show heavy tails."""
    freedom, unbiased = np.clip(freedom, 1, np.maximum(n - 1, 1)), ratio(raw * n, n - 1)
    high = freedom * unbiased / chdtri(freedom, 0.975)
    # Unanimous votes have no spread to scale. Up to this share of viewers may still be one usual gap away.
    dissent = 1 - 0.025 ** ratio(np.ones(len(n)), n)
    floor = np.where(raw < 1e-12, 2 * np.nanmean(raw) * dissent, 0)
    return freedom * unbiased / chdtri(freedom, 0.025), np.maximum(high, floor)


@dataclass(frozen=True)
class Reliability:
    """Pearson's r between random halves of the panel, and what follows for the whole panel."""

    half: float

    @property
    def reliability(self) -> float:
        """Spearman-Brown."""
        return 2 * max(self.half, 0) / (1 + max(self.half, 0))

    @property
    def ceiling(self) -> float:
        """The correlation that the true values would reach with the measured ones."""
        return float(np.sqrt(self.reliability))

    def auc_ceiling(self, prevalence: float) -> float:
        """The AUC of the true values for the top `prevalence` of the measured ones, if both are jointly normal."""
        true = ndtri((np.arange(4000) + 0.5) / 4000)
        high = ndtr((self.ceiling * true + ndtri(prevalence)) / np.sqrt(max(1 - self.reliability, 1e-9)))
        return float(high @ (np.cumsum(1 - high) - (1 - high) / 2) / (high.sum() * (1 - high).sum()))


def split_half(ratings: Ratings, vos: Vos, among: BoolArray | None = None, seed: int = 0) -> dict[str, Reliability]:
    """The reliability of "mos", "sd" and "vos", over random splits of the raters (without ids, of the votes)."""
    raw, size = ratings.require_votes(), len(ratings.stimuli)
    if raw.rater is not None:
        scores = averaged_scores(ratings)
        raw = Votes(scores.stimulus, scores.score, np.ones(len(scores.score), dtype=np.int64), scores.rater)
    among = np.ones(size, dtype=bool) if among is None else among
    (mos_a, var_a), (mos_b, var_b) = _halves(raw, size, seed)
    (_, vos_a), (_, vos_b) = _halves(vos.scores or raw, size, seed)
    halves = {"mos": (mos_a, mos_b), "sd": (np.sqrt(var_a), np.sqrt(var_b)), "vos": (vos_a, vos_b)}
    found = {name: _mean_correlation(a[among], b[among]) for name, (a, b) in halves.items()}
    return {name: Reliability(r) for name, r in found.items() if not np.isnan(r)}


def _halves(scores: Votes, stimuli: int, seed: int) -> tuple[Moments, Moments]:
    (size, moments), rng = _weighted_moments(scores, stimuli), np.random.default_rng(seed)
    splits = max(2, min(_SPLITS, 5_000_000 // len(size)))
    if scores.rater is None:
        half = rng.binomial(size[:, None], 0.5, (len(size), splits))
    else:
        half = rng.permuted(np.tile(np.arange(len(size))[:, None] % 2, splits), axis=0) * size[:, None]
    return moments(half * 1.0), moments((size[:, None] - half) * 1.0)


def _mean_correlation(first: FloatArray, second: FloatArray) -> float:
    found = []
    for a, b in zip(first.T, second.T, strict=True):
        both = ~np.isnan(a + b)
        if both.sum() > 2 and np.ptp(a[both]) > 1e-9 and np.ptp(b[both]) > 1e-9:
            found.append(np.corrcoef(a[both], b[both])[0, 1])
    return float(np.mean(found)) if found else np.nan
