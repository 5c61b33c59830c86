"""VOS and the HVOS label (Lou et al. 2024, sections 2.2 and 3)."""

from dataclasses import dataclass, field

import numpy as np

from dissensus.arrays import BoolArray, FloatArray
from dissensus.errors import InputError, listing
from dissensus.ratings import Ratings, Votes
from dissensus.stats.raters.model import fit_rater_model
from dissensus.stats.raters.scores import RaterScores, averaged_scores
from dissensus.stats.sums import mean_by, ratio, variance_by

NORMALISATIONS = {"zscore": "z-scored ratings", "bias": "ratings less each rater's bias", "none": "raw ratings"}


@dataclass(frozen=True)
class Vos:
    """`raw` is NaN for a stimulus with fewer than two usable ratings, which has no label."""

    raw: FloatArray
    n: FloatArray | None  # scores behind each value
    normalisation: str
    scores: Votes | None = None  # those scores
    warnings: list[str] = field(default_factory=list)

    @property
    def span(self) -> float:
        return float(np.nanmax(self.raw) - np.nanmin(self.raw)) or 1.0

    def mapped(self, raw: FloatArray) -> FloatArray:
        """Equation 2: the study's min-max map."""
        return (raw - np.nanmin(self.raw)) / self.span

    @property
    def vos(self) -> FloatArray:
        return self.mapped(self.raw)

    @property
    def cut(self) -> float:
        return float(np.nanmean(self.vos) + np.nanstd(self.vos))

    @property
    def hvos(self) -> BoolArray:
        return high_vos(self.vos)

    @property
    def label(self) -> FloatArray:
        """`hvos` as 0, 1 or NaN."""
        return np.where(np.isnan(self.raw), np.nan, self.hvos)


def high_vos(vos: FloatArray) -> BoolArray:
    """Flag stimuli (the first axis) whose VOS lies over one SD above the study's mean."""
    return np.asarray(vos > np.nanmean(vos, axis=0) + np.nanstd(vos, axis=0) + 1e-12)


def compute_vos(ratings: Ratings, normalise: str = "zscore") -> Vos:
    """The variance of each stimulus's scores, after removing raters' habits by "zscore", "bias" or "none"."""
    if normalise not in NORMALISATIONS:
        raise InputError(f"Unknown normalisation '{normalise}'. Choose from {listing(NORMALISATIONS)}.")
    warnings: list[str] = []
    if len(ratings.raters):
        scores, normalise = _normalised(ratings, normalise, warnings)
        size = len(ratings.stimuli)
        raw, n = variance_by(scores.stimulus, scores.score, size), np.bincount(scores.stimulus, minlength=size) * 1.0
        vos = Vos(np.where(n > 1, raw, np.nan), n, normalise, scores, warnings)
    else:
        raw = ratings.variance if ratings.n is None else np.where(ratings.n > 1, ratings.variance, np.nan)
        vos = Vos(raw, ratings.n, "none", ratings.votes, warnings)
    undefined = np.isnan(vos.raw)
    if undefined.all():
        raise InputError("No stimulus has two usable ratings from different raters, so there is no VOS to measure.")
    if undefined.any():
        warnings.append(
            f"{undefined.sum():,} stimuli have fewer than two usable ratings, and so no VOS: "
            f"{listing(ratings.stimuli[undefined], 3)}."
        )
    if not np.nanmax(vos.vos):
        warnings.append("Every stimulus has the same variance, so VOS is 0 throughout and none is HVOS.")
    return vos


def _normalised(ratings: Ratings, normalise: str, warnings: list[str]) -> tuple[Votes, str]:
    scores = averaged_scores(ratings)
    values = scores.score
    if normalise == "bias":
        model = fit_rater_model(ratings)
        values = values - model.bias[scores.rater]
        warnings += [] if model.converged else ["The rater model did not converge, so the biases are approximate."]
    elif normalise == "zscore":
        z = _z_scores(scores)
        if np.isnan(z).all():
            warnings.append("No rater gave two different scores, so VOS is the variance of the raw ratings.")
            normalise = "none"
        else:
            values = z
            warnings += _z_score_warnings(ratings, scores, z)
    votes = Votes(scores.stimulus, values, np.ones(len(values), dtype=np.int64), scores.rater)
    return votes.take(~np.isnan(values)), normalise


def _z_scores(scores: RaterScores) -> FloatArray:
    """With each rater's sample SD. NaN for a rater whose scores do not vary."""
    n, variance = scores.per_rater, variance_by(scores.rater, scores.score, scores.raters)
    sd = np.sqrt(ratio(np.where(variance > 1e-12, variance, np.nan) * n, n - 1))
    return (scores.score - mean_by(scores.rater, scores.score, scores.raters)[scores.rater]) / sd[scores.rater]


def _z_score_warnings(ratings: Ratings, scores: RaterScores, z: FloatArray) -> list[str]:
    warnings = []
    if len(constant := np.unique(scores.rater[np.isnan(z)])):
        warnings.append(
            f"{len(constant):,} raters gave a constant score or a single one, which cannot be z-scored. "
            f"They count for MOS and distributions, but not for VOS: {listing(ratings.raters[constant], 5)}."
        )
    if (completion := np.mean(scores.per_rater) / scores.stimuli) < 0.9:
        warnings.append(
            f"Raters saw different stimuli ({completion:.0%} of them on average), so z-scoring also removes real "
            "differences between their sets. Bias removal is recommended: --normalise bias (data.normalise=bias)."
        )
    return warnings
