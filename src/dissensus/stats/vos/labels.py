"""VOS and the HVOS label (Lou et al. 2024, sections 2.2 and 3)."""

from dataclasses import dataclass, field

import numpy as np

from dissensus.arrays import BoolArray, FloatArray
from dissensus.errors import InputError, listing
from dissensus.ratings import Ratings, Votes
from dissensus.stats.raters.scores import RaterScores, averaged_scores
from dissensus.stats.raters.standard import fit_standard
from dissensus.stats.sums import mean_by, ratio, variance_by
from dissensus.stats.vos.uneven import uneven_votes_warning

NORMALISATIONS = {"zscore": "z-scored ratings", "bias": "ratings less each rater's bias", "none": "raw ratings"}


@dataclass(frozen=True)
class Vos:
    """`raw` is NaN for a stimulus with fewer than two usable ratings, which has no label."""

    raw: FloatArray
    n: FloatArray | None  # scores behind each value
    normalisation: str
    scores: Votes | None = None  # those scores
    warnings: list[str] = field(default_factory=list)
    left_out: BoolArray | None = None  # stimuli that have a VOS and a label, but no say in the map and the cut

    def counted(self, values: FloatArray) -> FloatArray:
        """The rows of those stimuli that set the map and the cut."""
        return values if self.left_out is None else values[~self.left_out]

    @property
    def span(self) -> float:
        return float(np.nanmax(self.counted(self.raw)) - np.nanmin(self.counted(self.raw))) or 1.0

    def mapped(self, raw: FloatArray) -> FloatArray:
        """Equation 2: the study's min-max map."""
        return (raw - np.nanmin(self.counted(self.raw))) / self.span

    @property
    def vos(self) -> FloatArray:
        return self.mapped(self.raw)

    @property
    def cut(self) -> float:
        return float(_cut(self.counted(self.vos)))

    @property
    def raw_cut(self) -> float:
        return float(_cut(self.counted(self.raw)))

    @property
    def hvos(self) -> BoolArray:
        return high_vos(self.vos, self.left_out)

    @property
    def label(self) -> FloatArray:
        """`hvos` as 0, 1 or NaN."""
        return np.where(np.isnan(self.raw), np.nan, self.hvos)


def _cut(vos: FloatArray) -> FloatArray:
    return np.asarray(np.nanmean(vos, axis=0) + np.nanstd(vos, axis=0))


def high_vos(vos: FloatArray, left_out: BoolArray | None = None) -> BoolArray:
    """Flag the stimuli whose VOS lies over one SD above the study's mean (Lou et al. 2024, section 3).

    Args:
        vos: Each stimulus's VOS, on the first axis.
        left_out: Stimuli that have no say in the cut, such as the references.

    Returns:
        True where a stimulus lies above the cut.

    Example:
        >>> high_vos(np.array([0.1, 0.2, 0.1, 0.9])).tolist()
        [False, False, False, True]
    """
    return np.asarray(vos > _cut(vos if left_out is None else vos[~left_out]) + 1e-12)


def compute_vos(ratings: Ratings, normalise: str = "zscore", left_out: BoolArray | None = None) -> Vos:
    """Compute the variance of each stimulus's scores (Lou et al. 2024, section 2.2).

    Args:
        ratings: A study in any form.
        normalise: How each rater's habits are removed: "zscore", "bias" or "none".
        left_out: Stimuli that have no say in the min-max map and the HVOS cut, such as the references.

    Returns:
        The variances as `raw`, mapped as `vos`, and labelled as `hvos`.
    """
    if normalise not in NORMALISATIONS:
        raise InputError(f"Unknown normalisation '{normalise}'. Choose from {listing(NORMALISATIONS)}.")
    warnings: list[str] = []
    if len(ratings.raters):
        scores, normalise = _normalised(ratings, normalise, warnings)
        size = len(ratings.stimuli)
        raw, n = variance_by(scores.stimulus, scores.score, size), np.bincount(scores.stimulus, minlength=size) * 1.0
        vos = Vos(np.where(n > 1, raw, np.nan), n, normalise, scores, warnings, left_out)
    else:
        raw = ratings.variance if ratings.n is None else np.where(ratings.n > 1, ratings.variance, np.nan)
        vos = Vos(raw, ratings.n, "none", ratings.votes, warnings, left_out)
    undefined = np.isnan(vos.raw)
    if undefined.all():
        raise InputError("No stimulus has two usable ratings from different raters, so there is no VOS to measure.")
    if np.isnan(vos.counted(vos.raw)).all():
        raise InputError("Without the references, no stimulus has a VOS.")
    if undefined.any():
        warnings.append(
            f"{undefined.sum():,} stimuli have fewer than two usable ratings, and so no VOS: "
            f"{listing(ratings.stimuli[undefined], 3)}."
        )
    if not np.nanmax(vos.vos):
        warnings.append("Every stimulus has the same variance, so VOS is 0 throughout and none is HVOS.")
    if vos.n is not None:
        warnings += uneven_votes_warning(vos.counted(vos.raw), vos.counted(vos.n), vos.raw_cut)
    return vos


def _normalised(ratings: Ratings, normalise: str, warnings: list[str]) -> tuple[Votes, str]:
    scores = averaged_scores(ratings)
    values = scores.score
    if normalise == "bias":
        model = fit_standard(ratings)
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
