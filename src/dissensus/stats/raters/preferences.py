"""Each rater's taste for distortions (Cherepkova et al. 2022, equations 1 to 3)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from dissensus.arrays import BoolArray, FloatArray, IntArray, TextArray
from dissensus.errors import InputError, listing
from dissensus.ratings import Ratings, cells
from dissensus.ratings.stimuli import match_names
from dissensus.stats.raters.clustering import Clustering, cluster
from dissensus.stats.raters.reliability import rater_table
from dissensus.stats.raters.scores import RaterScores, averaged_scores
from dissensus.stats.sums import mean_by, ratio, variance_by

JOINT = "joint"
_MOST_LEVERAGE = 1.001  # a curve may be as uncertain as a single rating
_UNDISTORTED = ("0", "0.0", "", "none", "ref", "reference", "original", "pristine", "src", "hrc00")


@dataclass(frozen=True)
class Curves:
    """The curves of those raters who saw enough levels of one distortion, or of all for the joint model."""

    raters: TextArray
    terms: list[str]  # the intercept first
    coefficients: FloatArray  # (raters, terms)
    normalised: FloatArray  # without the intercept, over their SD among the raters
    levels: tuple[float, float]
    clusters: Clustering


@dataclass(frozen=True)
class Preferences:
    differential: bool  # the curves predict reference minus score, so higher is worse
    curves: dict[str, Curves]  # by distortion; the last one covers them all

    @property
    def overall(self) -> Curves:
        return list(self.curves.values())[-1]

    def table(self) -> pd.DataFrame:
        """One row for each rater and distortion."""
        return pd.concat([_rows(name, curves) for name, curves in self.curves.items()], ignore_index=True)


def _rows(name: str, curves: Curves) -> pd.DataFrame:
    clusters = curves.clusters
    table = pd.DataFrame({"rater": curves.raters, "distortion": name, "cluster": clusters.kmeans})
    if clusters.hierarchical is not None:
        table["hierarchical_cluster"] = clusters.hierarchical
    table["outlier"] = clusters.outlier.astype(int)
    table[curves.terms] = curves.coefficients
    table[[f"{term}_normalised" for term in curves.terms[1:]]] = curves.normalised
    return table


def is_undistorted(ratings: Ratings, marker: str) -> BoolArray:
    """Which stimuli have 0, "original" or the like in the column `marker`."""
    return np.array([value.casefold() in _UNDISTORTED for value in ratings.attribute(marker)])


def find_references(ratings: Ratings, reference: str, marker: str | None = None) -> IntArray:
    """Each stimulus's reference, or -1.

    The `reference` column names that stimulus, or else a content, whose reference has `marker` 0 or "original".
    """
    named = ratings.attribute(reference)
    unique, index = np.unique(named, return_inverse=True)
    found = match_names(unique, ratings.stimuli, "rated stimulus")[index]
    if (found[named != ""] < 0).any() and marker is not None:
        undistorted = np.flatnonzero(is_undistorted(ratings, marker))
        contents = pd.Index(named[undistorted])
        if contents.has_duplicates:
            raise InputError(f"{reference} '{contents[contents.duplicated()][0]}' has several stimuli with {marker} 0.")
        by_content = np.append(undistorted, -1)[contents.get_indexer(named)]
        found = max(by_content, found, key=lambda candidate: int((candidate >= 0).sum()))
    own = np.unique(found[found >= 0])
    found[own] = own
    return found


def differential_scores(ratings: Ratings, references: IntArray) -> RaterScores:
    """Equation 1: a rater's score for the reference minus that for the stimulus, wherever both exist."""
    scores = averaged_scores(ratings)
    partner = pd.Index(scores.pair).get_indexer(references[scores.stimulus] * scores.raters + scores.rater)
    return replace(scores, score=scores.score[partner] - scores.score).take(partner >= 0)


def dmos(ratings: Ratings, references: IntArray) -> FloatArray:
    """The mean differential score. Without rater ids, the difference of the two MOS."""
    if not len(ratings.raters):
        return np.where(references >= 0, ratings.mos[references] - ratings.mos, np.nan)
    scores = differential_scores(ratings, references)
    return mean_by(scores.stimulus, scores.score, scores.stimuli)


def fit_preferences(
    ratings: Ratings,
    level: str,
    distortion: str | None = None,
    references: IntArray | None = None,
    seed: int = 0,
    cluster_by: str = "curves",
    clusters: int | None = None,
) -> Preferences:
    """Fit each rater's quadratic curve over a distortion's levels, and cluster the raters.

    Args:
        ratings: A study with rater ids.
        level: The attribute that holds each stimulus's level.
        distortion: The attribute that holds its kind of distortion, if there are several.
        references: From `find_references`. Without them, the curves fit the scores themselves.
        seed: Of the clustering and its test.
        cluster_by: The distance between "curves" or, as in the paper, between normalised "coefficients".
            Normalising gives a coefficient that is mere noise as much weight as any other, which hides clusters.
        clusters: Their number. By default the data decide, and may show none.

    Returns:
        The curves and clusters of each distortion, and of all together.
    """
    if cluster_by not in ("curves", "coefficients"):
        raise InputError(f"Raters are clustered by curves or by coefficients, not by '{cluster_by}'.")
    scores = averaged_scores(ratings) if references is None else differential_scores(ratings, references)
    levels = _levels(ratings, level)
    kinds = np.full(len(levels), level, dtype=object) if distortion is None else ratings.attribute(distortion)
    undistorted = levels == 0 if references is None else references == np.arange(len(levels))
    levels = np.where(undistorted, np.nan_to_num(levels), levels)
    names = list(dict.fromkeys(kinds[~undistorted & ~np.isnan(levels)]))
    member = {name: ~np.isnan(levels) & ((kinds == name) | undistorted) for name in names}
    if not names:
        raise InputError(f"No stimulus has a {level} other than 0, so there is no curve to fit.")
    models = {name: (stimuli, {"beta1": levels, "beta2": levels**2}) for name, stimuli in member.items()}
    if len(names) > 1:
        terms = {f"beta{power}_{name}": member[name] * levels**power for name in names for power in (1, 2)}
        models[JOINT] = ~np.isnan(levels), terms

    stimuli, terms = list(models.values())[-1]
    aimless = _aimless(_design(terms), scores.take(stimuli[scores.stimulus]))
    method = _Method(cluster_by, clusters, seed, careless=aimless & (rater_table(ratings)["flagged"] > 0).to_numpy())
    curves = {
        name: _curves(ratings, name, scores.take(stimuli[scores.stimulus]), terms, levels[stimuli], method)
        for name, (stimuli, terms) in models.items()
    }
    return Preferences(references is not None, curves)


@dataclass(frozen=True)
class _Method:
    """How raters are clustered."""

    by: str
    clusters: int | None
    seed: int
    careless: BoolArray


def _design(terms: dict[str, FloatArray]) -> FloatArray:
    columns = np.column_stack(list(terms.values()))
    return np.column_stack([np.ones(len(columns)), columns])


def _aimless(design: FloatArray, scores: RaterScores) -> BoolArray:
    """Raters whose curve fails the F-test, and whose noise is unlike the panel's.

    A flagged rater with a clear curve has a taste of their own. One with ordinary noise does not mind the distortion.
    """
    coefficients = _least_squares(design, scores)[0]
    residual = scores.score - (design[scores.stimulus] * coefficients[scores.rater]).sum(axis=1)
    unexplained = mean_by(scores.rater, residual**2, scores.raters)
    explained = variance_by(scores.rater, scores.score, scores.raters) - unexplained
    slopes = design.shape[1] - 1
    spare = np.maximum(scores.per_rater - design.shape[1], 1)
    f = ratio(np.maximum(explained, 0) / slopes, np.maximum(unexplained, 1e-12) / spare)
    usual = np.nanmedian(unexplained)
    ordinary = (unexplained > usual / 4) & (unexplained < 1.5 * usual)
    return np.asarray(~(fdtrc(slopes, spare, f) < 0.001) & ~ordinary)


def _levels(ratings: Ratings, column: str) -> FloatArray:
    texts = ratings.attribute(column)
    levels = np.array([cells.number(text) for text in texts])
    if (wrong := np.isnan(levels) & (texts != "")).any():
        raise InputError(f"Preference curves need numbers in {column}, not {listing(dict.fromkeys(texts[wrong]), 3)}.")
    return levels


def _curves(
    ratings: Ratings, name: str, scores: RaterScores, terms: dict[str, FloatArray], levels: FloatArray, method: _Method
) -> Curves:
    design = _design(terms)
    coefficients, fitted = _least_squares(design, scores)
    if fitted.sum() < 2:
        raise InputError(f"A quadratic curve needs three levels, and fewer than two raters saw that many of '{name}'.")
    slopes = coefficients[fitted, 1:]
    spread = np.where(slopes.std(axis=0) > 1e-12, slopes.std(axis=0, ddof=1), np.inf)
    normalised = slopes / spread
    span = float(levels.min()), float(levels.max())
    # With this root of the terms' covariance, a distance is the RMS gap between two curves, less their means.
    root = np.linalg.cholesky(np.cov(design[np.unique(scores.stimulus), 1:].T))
    # Raters who saw different scenes have different curves, whatever their taste. Each stimulus's mean takes that out.
    relative = scores.score - mean_by(scores.stimulus, scores.score, scores.stimuli)[scores.stimulus]
    taste = _least_squares(design, replace(scores, score=relative))[0][fitted, 1:]
    points = taste @ root if method.by == "curves" else taste / spread
    clusters = cluster(points, method.careless[fitted], method.clusters, method.seed)
    return Curves(ratings.raters[fitted], ["beta0", *terms], coefficients[fitted], normalised, span, clusters)


def _least_squares(design: FloatArray, scores: RaterScores) -> tuple[FloatArray, BoolArray]:
    """A rater who saw too narrow a range is not fitted, since that curve would be wild extrapolation."""
    coefficients, fitted = np.zeros((scores.raters, design.shape[1])), np.zeros(scores.raters, dtype=bool)
    points = design[np.unique(scores.stimulus)]
    for rater, rows in pd.Series(scores.rater).groupby(scores.rater).indices.items():
        own = design[scores.stimulus[rows]]
        coefficients[rater], _, rank, _ = np.linalg.lstsq(own, scores.score[rows])
        if rank == design.shape[1]:
            fitted[rater] = (np.linalg.solve(own.T @ own, points.T) * points.T).sum(axis=0).mean() <= _MOST_LEVERAGE
    return coefficients, fitted
