"""From a pilot study: how reliable MOS, VOS and the HVOS label would be with more or fewer raters."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings, Votes
from dissensus.stats.components import FEWEST_VOTES, Components, Moments, mos_components, vos_components
from dissensus.stats.raters.scores import averaged_scores
from dissensus.stats.sandwich import student
from dissensus.stats.vos.labels import Vos
from dissensus.stats.vos.new_panel import TrueVariances

FEWEST_STIMULI = 10
_BLOCKS = 25  # of raters, which the jackknife leaves out in turn
_RESAMPLES = 200  # of stimuli, where raters are unknown


@dataclass(frozen=True)
class Curve:
    """A reliability for each panel size, with its 95% interval."""

    estimate: FloatArray
    low: FloatArray | None = None
    high: FloatArray | None = None


def reliability_curves(ratings: Ratings, vos: Vos, raters: FloatArray, seed: int = 0) -> dict[str, Curve]:
    """The curves of "mos", "vos" and "hvos" for these rising numbers of raters a stimulus."""
    if vos.n is None:
        raise InputError("A plan needs the number of ratings of each stimulus, which this table does not give.")
    usable = int((vos.n > FEWEST_VOTES).sum())
    if usable < FEWEST_STIMULI:
        raise InputError(
            f"A plan needs {FEWEST_STIMULI} or more stimuli with {FEWEST_VOTES + 1} or more raters each, "
            f"and this pilot has {usable}."
        )
    rng = np.random.default_rng(seed)
    # The study is taken to share its raters among the stimuli as unevenly as the pilot does.
    n = vos.n[vos.n >= FEWEST_VOTES]
    raters = np.maximum(raters / (n.mean() * np.mean(1 / n)), 2)
    raw = _single_scores(ratings)
    mos_moments = _moments(ratings, raw)
    moments = _moments(ratings, vos.scores)
    mos = _Estimate.of(mos_components, mos_moments, raw, rng)
    variance = _Estimate.of(vos_components, moments, vos.scores, rng)
    truth = TrueVariances.fit(moments)
    # Kappa gets no interval. It turns on the few stimuli near the cut, which a pilot cannot place.
    kappa = np.maximum.accumulate([truth.kappa(size) if truth.components.signal > 0 else 0 for size in raters])
    return {"mos": mos.curve(raters), "vos": variance.curve(raters), "hvos": Curve(kappa)}


def _single_scores(ratings: Ratings) -> Votes | None:
    if not len(ratings.raters):
        return ratings.votes
    scores = averaged_scores(ratings)
    return Votes(scores.stimulus, scores.score, np.ones(len(scores.score), dtype=np.int64), scores.rater)


def _moments(ratings: Ratings, votes: Votes | None) -> Moments:
    if votes is None:
        return Moments.assuming_normal(np.asarray(ratings.n), ratings.mos, ratings.sd**2)
    return Moments.of(votes, len(ratings.stimuli))


@dataclass(frozen=True)
class _Estimate:
    """Components, with the 95% limits of their signal."""

    components: Components
    low: float
    high: float

    @classmethod
    def of(
        cls, split: Callable[[Moments], Components], moments: Moments, votes: Votes | None, rng: np.random.Generator
    ) -> "_Estimate":
        components = split(moments)
        typical = np.median(moments.n[np.isfinite(moments.variance)], keepdims=True)

        def strength(found: Components) -> float:
            return float(found.signal / found.noise(typical)[0])

        if votes is None or votes.rater is None:
            others = [strength(split(_resampled(moments, rng))) for _ in range(_RESAMPLES)]
            margin = 1.96 * np.std(others)
        else:
            others = [strength(split(each)) for each in _without_each_block(votes, moments, rng)]
            jackknife = (len(others) - 1) * np.var(others)
            # The jackknife counts twice what pure noise adds to the ratio's variance.
            variance = max(jackknife - components.chance, jackknife / 2)
            margin = student(np.asarray(len(others) - 1.0)) * np.sqrt(variance)
        # The ratio's error grows with the ratio, so the interval is even on the scale of log(1 + ratio).
        centre = max(1 + strength(components), 1e-9)
        factor = np.exp(min(margin / centre, 20))
        noise = components.noise(typical)[0]
        return cls(components, noise * (centre / factor - 1), noise * (centre * factor - 1))

    def curve(self, raters: FloatArray) -> Curve:
        signals = self.components.signal, self.low, self.high
        return Curve(*(replace(self.components, signal=signal).reliability(raters) for signal in signals))


def _resampled(moments: Moments, rng: np.random.Generator) -> Moments:
    known = np.flatnonzero(np.isfinite(moments.variance))
    rows = rng.choice(known, len(known))
    return Moments(moments.n[rows], moments.mean[rows], moments.variance[rows], moments.fourth[rows])


def _without_each_block(votes: Votes, moments: Moments, rng: np.random.Generator) -> list[Moments]:
    raters, rater = np.unique(np.asarray(votes.rater), return_inverse=True)
    block: IntArray = (rng.permutation(len(raters)) % _BLOCKS)[rater]
    return [Moments.of(votes.take(block != left_out), len(moments.n)) for left_out in np.unique(block)]
