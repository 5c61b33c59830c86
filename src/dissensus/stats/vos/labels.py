"""VOS and the HVOS label (Lou et al. 2024, sections 2.2 and 3)."""

from dataclasses import dataclass, field, replace

import numpy as np

from dissensus.arrays import BoolArray, FloatArray
from dissensus.errors import InputError, listing
from dissensus.ratings import Ratings, Votes
from dissensus.stats.common.sums import mean_by, ratio, variance_by
from dissensus.stats.raters.scores import RaterScores, averaged_scores
from dissensus.stats.raters.standard import fit_standard
from dissensus.stats.vos.uneven import uneven_votes_warning

NORMALISATIONS = {
    "zscore": "z-scored ratings",
    "bias": "ratings less each rater's bias",
    "none": "raw ratings",
}
_ROUNDING = 1e-12  # variances that differ by less are equal
_MIN_COMPLETION = 0.9  # raters who saw a smaller share of the stimuli may have seen sets of different quality


@dataclass(frozen=True)
class Vos:
    """A study's variance of opinion scores (VOS), and which stimuli have a high one (HVOS).

    The arrays follow the order of the study's `stimuli`. A stimulus with fewer than two usable ratings has no VOS.

    Attributes:
        raw: The variance of each stimulus's scores, with divisor N. NaN where there is no VOS.
        vos: That variance, mapped so that the study's smallest is 0 and its largest 1.
        hvos: True where `vos` lies above `cut`.
        label: `hvos` as 0 or 1, and NaN where there is no VOS.
        cut: The mean of `vos` plus its SD.
        raw_cut: The same cut, on the scale of `raw`.
        n: The number of scores behind each value, unless a summary table does not say.
        normalisation: The one that was used. It is `"none"` where the one that was asked for was not possible.
        scores: The normalised scores themselves, unless the study is a summary table.
        warnings: What a user should know about these values.
        left_out: True for stimuli that have a VOS and a label, but no say in the map and the cut. It may be None.
    """

    raw: FloatArray
    n: FloatArray | None
    normalisation: str
    scores: Votes | None = None
    warnings: list[str] = field(default_factory=list)
    left_out: BoolArray | None = None

    def counted(self, values: FloatArray) -> FloatArray:
        """Keep the stimuli that set the map and the cut.

        Args:
            values: An array with the stimuli on its first axis.

        Returns:
            Its rows for the stimuli that are not `left_out`.
        """
        return values if self.left_out is None else values[~self.left_out]

    @property
    def span(self) -> float:
        """The range of the variances, by which the map divides. It is 1 if they are all equal."""
        counted = self.counted(self.raw)
        return float(np.nanmax(counted) - np.nanmin(counted)) or 1.0

    def mapped(self, raw: FloatArray) -> FloatArray:
        """Apply the study's min-max map (Lou et al. 2024, equation 2).

        Args:
            raw: Any variances, on the scale of the attribute `raw`.

        Returns:
            The same on the scale of `vos`. They may lie outside 0..1.
        """
        smallest = np.nanmin(self.counted(self.raw))
        return (raw - smallest) / self.span

    @property
    def vos(self) -> FloatArray:
        """The variances on the scale 0..1."""
        return self.mapped(self.raw)

    @property
    def cut(self) -> float:
        """The VOS above which a stimulus is HVOS."""
        return float(_cut(self.counted(self.vos)))

    @property
    def raw_cut(self) -> float:
        """The variance above which a stimulus is HVOS."""
        return float(_cut(self.counted(self.raw)))

    @property
    def hvos(self) -> BoolArray:
        """Whether each stimulus is HVOS. False where there is no VOS."""
        return high_vos(self.vos, self.left_out)

    @property
    def label(self) -> FloatArray:
        """`hvos` as 0, 1 or NaN."""
        return np.where(np.isnan(self.raw), np.nan, self.hvos)


def _cut(vos: FloatArray) -> FloatArray:
    return np.asarray(np.nanmean(vos, axis=0) + np.nanstd(vos, axis=0))


def high_vos(vos: FloatArray, left_out: BoolArray | None = None) -> BoolArray:
    """Flag the stimuli about which viewers disagree unusually much (HVOS).

    The cut is one standard deviation above the study's mean VOS (Lou et al. 2024, section 3).

    Args:
        vos: Each stimulus's VOS, on the first axis. NaN is skipped, and never flagged.
        left_out: True for stimuli that have no say in the cut, such as the references.

    Returns:
        True where a stimulus lies above the cut.

    Example:
        >>> import numpy as np
        >>> from dissensus import stats
        >>> stats.high_vos(np.array([0.1, 0.2, 0.1, 0.9])).tolist()
        [False, False, False, True]
    """
    counted = vos if left_out is None else vos[~left_out]
    return np.asarray(vos > _cut(counted) + _ROUNDING)


def compute_vos(ratings: Ratings, normalise: str = "zscore", left_out: BoolArray | None = None) -> Vos:
    """Compute how much the raters disagree about each stimulus: its variance of opinion scores (VOS).

    Each rater's scores are z-scored, each stimulus's variance is taken with divisor N, and the variances are mapped to
    0..1 (Lou et al. 2024, section 2.2, equations 1 and 2).

    We add rules for cases that the paper does not meet. A rater's repeats of a stimulus are averaged. A rater whose
    scores never vary cannot be z-scored, and is left out. Without rater ids, the raw ratings are used.

    Args:
        ratings: A study in any form.
        normalise: How each rater's habits are removed. `"zscore"` removes the mean and the SD of the rater's scores.
            `"bias"` removes only the rater's bias, and is better if raters saw different stimuli.
            `"none"` leaves the scores as they are.
        left_out: True for stimuli that have no say in the min-max map and the HVOS cut, such as the references.

    Returns:
        A `Vos` with the variances as `raw`, mapped as `vos`, and labelled as `hvos`, and with any `warnings`.

    Raises:
        InputError: If `normalise` is unknown, or no stimulus that counts has two usable ratings.

    Example:
        >>> import dissensus
        >>> import pandas as pd
        >>> from dissensus import stats
        >>> table = pd.DataFrame(
        ...     {
        ...         "stimulus": ["sharp", "soft", "grainy", "dark"],
        ...         "rater1": [5, 3, 5, 1],
        ...         "rater2": [5, 3, 1, 2],
        ...         "rater3": [4, 3, 4, 1],
        ...     }
        ... )
        >>> vos = stats.compute_vos(dissensus.read_ratings(table))
        >>> vos.vos.round(2).tolist()
        [0.07, 0.0, 1.0, 0.24]
        >>> vos.hvos.tolist()
        [False, False, True, False]
    """
    if normalise not in NORMALISATIONS:
        raise InputError(f"Unknown normalisation '{normalise}'. Choose from {listing(NORMALISATIONS)}.")
    vos = _vos_with_raters(ratings, normalise) if len(ratings.raters) else _vos_without_raters(ratings)
    vos = replace(vos, left_out=left_out)

    undefined = np.isnan(vos.raw)
    if undefined.all():
        raise InputError("No stimulus has two usable ratings from different raters, so there is no VOS to measure.")
    if np.isnan(vos.counted(vos.raw)).all():
        raise InputError("Without the references, no stimulus has a VOS.")
    return replace(vos, warnings=vos.warnings + _vos_warnings(ratings, vos))


def _vos_without_raters(ratings: Ratings) -> Vos:
    raw = ratings.variance
    if ratings.n is not None:
        raw = np.where(ratings.n > 1, raw, np.nan)
    return Vos(raw, ratings.n, "none", ratings.votes)


def _vos_with_raters(ratings: Ratings, normalise: str) -> Vos:
    scores, normalisation, warnings = _normalised_scores(ratings, normalise)
    stimuli = len(ratings.stimuli)
    n = np.bincount(scores.stimulus, minlength=stimuli).astype(float)
    variance = variance_by(scores.stimulus, scores.score, stimuli)
    raw = np.where(n > 1, variance, np.nan)
    return Vos(raw, n, normalisation, scores, warnings)


def _vos_warnings(ratings: Ratings, vos: Vos) -> list[str]:
    warnings = []
    undefined = np.isnan(vos.raw)
    if undefined.any():
        warnings.append(
            f"{undefined.sum():,} stimuli have fewer than two usable ratings, and so no VOS: "
            f"{listing(ratings.stimuli[undefined], 3)}."
        )
    if np.nanmax(vos.vos) == 0:
        warnings.append("Every stimulus has the same variance, so VOS is 0 throughout and none is HVOS.")
    if vos.n is not None:
        warnings += uneven_votes_warning(vos.counted(vos.raw), vos.counted(vos.n), vos.raw_cut)
    return warnings


def _normalised_scores(ratings: Ratings, normalise: str) -> tuple[Votes, str, list[str]]:
    """One score for each rater and stimulus, the normalisation that could be used, and warnings about it."""
    scores = averaged_scores(ratings)
    values = scores.score
    warnings = []
    if normalise == "bias":
        model = fit_standard(ratings)
        values = values - model.bias[scores.rater]
        if not model.converged:
            warnings.append("The rater model did not converge, so the biases are approximate.")
    elif normalise == "zscore":
        z_scores = _z_scores(scores)
        if np.isnan(z_scores).all():
            warnings.append("No rater gave two different scores, so VOS is the variance of the raw ratings.")
            normalise = "none"
        else:
            values = z_scores
            warnings += _z_score_warnings(ratings, scores, z_scores)

    count = np.ones(len(values), dtype=np.int64)
    votes = Votes(scores.stimulus, values, count, scores.rater)
    return votes.take(~np.isnan(values)), normalise, warnings


def _z_scores(scores: RaterScores) -> FloatArray:
    """Standardise by each rater's mean and sample SD. A rater whose scores do not vary gets NaN."""
    n = scores.per_rater
    mean = mean_by(scores.rater, scores.score, scores.raters)
    variance = variance_by(scores.rater, scores.score, scores.raters)
    variance = np.where(variance > _ROUNDING, variance, np.nan)
    sd = np.sqrt(ratio(variance * n, n - 1))
    return (scores.score - mean[scores.rater]) / sd[scores.rater]


def _z_score_warnings(ratings: Ratings, scores: RaterScores, z_scores: FloatArray) -> list[str]:
    warnings = []
    constant_raters = np.unique(scores.rater[np.isnan(z_scores)])
    if len(constant_raters):
        warnings.append(
            f"{len(constant_raters):,} raters gave a constant score or a single one, which cannot be z-scored. "
            f"They count for MOS and distributions, but not for VOS: {listing(ratings.raters[constant_raters], 5)}."
        )
    completion = np.mean(scores.per_rater) / scores.stimuli
    if completion < _MIN_COMPLETION:
        warnings.append(
            f"Raters saw different stimuli ({completion:.0%} of them on average), so z-scoring also removes real "
            "differences between their sets. Bias removal is recommended: --normalise bias (data.normalise=bias)."
        )
    return warnings
