"""From a pilot study: how reliable MOS, VOS and the HVOS label would be with more or fewer raters."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dissensus.arrays import FloatArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings, Votes
from dissensus.stats.common.repeats import averaged_trials
from dissensus.stats.common.sandwich import t_quantile
from dissensus.stats.vos.components import MIN_VOTES, Components, Moments, mos_components, vos_components
from dissensus.stats.vos.labels import Vos
from dissensus.stats.vos.new_panel import TrueVariances

_MIN_STIMULI = 10
_MIN_RATERS = MIN_VOTES + 1  # a stimulus must keep enough votes when one rater is left out
_BLOCKS = 25  # of raters, which the jackknife leaves out in turn
_RESAMPLES = 200  # of stimuli, where raters are unknown
_Z_95 = 1.96

# These keep an interval finite where a pilot shows no signal at all.
_MIN_CENTRE = 1e-9
_MAX_LOG_FACTOR = 20


@dataclass(frozen=True)
class Curve:
    """A reliability for each panel size, with its 95% interval if it has one."""

    estimate: FloatArray
    low: FloatArray | None = None
    high: FloatArray | None = None


def reliability_curves(ratings: Ratings, vos: Vos, raters: FloatArray, seed: int = 0) -> dict[str, Curve]:
    """Predict how well two independent panels would agree, for panels of several sizes.

    Args:
        ratings: The pilot study.
        vos: Its VOS.
        raters: The numbers of raters a stimulus, in rising order.
        seed: Of the resampling behind the intervals.

    Returns:
        The curves of "mos" and "vos", which are correlations, and that of "hvos", which is Cohen's kappa.
    """
    if vos.n is None:
        raise InputError("A plan needs the number of ratings of each stimulus, which this table does not give.")
    usable = int((vos.n > MIN_VOTES).sum())
    if usable < _MIN_STIMULI:
        raise InputError(
            f"A plan needs {_MIN_STIMULI} or more stimuli with {_MIN_RATERS} or more raters each, "
            f"and this pilot has {usable}."
        )
    rng = np.random.default_rng(seed)
    effective_raters = _effective_raters(raters, vos.n)

    raw_scores = averaged_trials(ratings) if len(ratings.raters) else ratings.votes
    mos_moments = _moments(ratings, raw_scores)
    vos_moments = _moments(ratings, vos.scores)
    mos_signal = _estimate_signal(mos_components, mos_moments, raw_scores, rng)
    vos_signal = _estimate_signal(vos_components, vos_moments, vos.scores, rng)
    return {
        "mos": mos_signal.curve(effective_raters),
        "vos": vos_signal.curve(effective_raters),
        "hvos": _kappa_curve(vos_moments, effective_raters),
    }


def _effective_raters(raters: FloatArray, pilot_n: FloatArray) -> FloatArray:
    """What each mean number of raters is worth, if they are shared among the stimuli as unevenly as in the pilot."""
    n = pilot_n[pilot_n >= MIN_VOTES]
    unevenness = n.mean() * np.mean(1 / n)  # the arithmetic mean over the harmonic one
    return np.maximum(raters / unevenness, 2)


def _moments(ratings: Ratings, votes: Votes | None) -> Moments:
    if votes is None:
        return Moments.assuming_normal(np.asarray(ratings.n), ratings.mos, ratings.sd**2)
    return Moments.of(votes, len(ratings.stimuli))


def _kappa_curve(moments: Moments, raters: FloatArray) -> Curve:
    """Kappa gets no interval. It turns on the few stimuli near the cut, which a pilot cannot place."""
    truth = TrueVariances.fit(moments)
    has_signal = truth.components.signal > 0
    kappa = [truth.kappa(n) if has_signal else 0 for n in raters]
    return Curve(np.maximum.accumulate(kappa))


@dataclass(frozen=True)
class _Signal:
    """Components, with the 95% limits of their signal."""

    components: Components
    low: float
    high: float

    def curve(self, raters: FloatArray) -> Curve:
        at_low = replace(self.components, signal=self.low)
        at_high = replace(self.components, signal=self.high)
        return Curve(
            estimate=self.components.reliability(raters),
            low=at_low.reliability(raters),
            high=at_high.reliability(raters),
        )


def _estimate_signal(
    components_of: Callable[[Moments], Components], moments: Moments, votes: Votes | None, rng: np.random.Generator
) -> _Signal:
    """Find the signal's interval from that of signal / noise, at the pilot's typical number of raters."""
    components = components_of(moments)
    known = np.isfinite(moments.variance)
    typical_n = np.median(moments.n[known], keepdims=True)

    def signal_to_noise(sample: Moments) -> float:
        parts = components_of(sample)
        return float(parts.signal / parts.noise(typical_n)[0])

    if votes is None or votes.rater is None:
        replicates = [signal_to_noise(_resample_stimuli(moments, rng)) for _ in range(_RESAMPLES)]
        margin = _Z_95 * np.std(replicates)
    else:
        samples = _without_each_block(votes, len(moments.n), rng)
        replicates = [signal_to_noise(sample) for sample in samples]
        margin = _jackknife_margin(replicates, components.null_variance)

    # The ratio's error grows with the ratio, so the interval is symmetric on the scale of log(1 + ratio).
    centre = max(1 + signal_to_noise(moments), _MIN_CENTRE)
    factor = np.exp(min(margin / centre, _MAX_LOG_FACTOR))
    noise = components.noise(typical_n)[0]
    low = noise * (centre / factor - 1)
    high = noise * (centre * factor - 1)
    return _Signal(components, low, high)


def _jackknife_margin(replicates: list[float], null_variance: float) -> float:
    """Half the width of the 95% interval of signal / noise."""
    degrees_of_freedom = len(replicates) - 1.0
    jackknife = degrees_of_freedom * np.var(replicates)
    # The jackknife counts twice what pure noise adds to the ratio's variance.
    variance = max(jackknife - null_variance, jackknife / 2)
    return float(t_quantile(np.asarray(degrees_of_freedom)) * np.sqrt(variance))


def _resample_stimuli(moments: Moments, rng: np.random.Generator) -> Moments:
    known = np.flatnonzero(np.isfinite(moments.variance))
    rows = rng.choice(known, len(known))
    return Moments(
        n=moments.n[rows],
        mean=moments.mean[rows],
        variance=moments.variance[rows],
        fourth_cumulant=moments.fourth_cumulant[rows],
    )


def _without_each_block(votes: Votes, stimuli: int, rng: np.random.Generator) -> list[Moments]:
    """Deal the raters into random blocks, and compute the moments without each block in turn."""
    raters, rater = np.unique(np.asarray(votes.rater), return_inverse=True)
    rater_block = rng.permutation(len(raters)) % _BLOCKS
    vote_block = rater_block[rater]
    return [Moments.of(votes.take(vote_block != block), stimuli) for block in np.unique(vote_block)]
