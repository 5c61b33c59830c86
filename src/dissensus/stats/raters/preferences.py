"""Each rater's taste for distortions (Cherepkova et al. 2022, equations 1 to 3)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray, IntArray, TextArray
from dissensus.errors import InputError, listing
from dissensus.ratings import Ratings, cells
from dissensus.ratings.stimuli import match_names
from dissensus.stats.raters.clustering import Clustering, cluster
from dissensus.stats.raters.scores import RaterScores, averaged_scores
from dissensus.stats.sums import mean_by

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
    table[curves.terms] = curves.coefficients
    table[[f"{term}_normalised" for term in curves.terms[1:]]] = curves.normalised
    return table


def find_references(ratings: Ratings, reference: str, marker: str | None = None) -> IntArray:
    """Each stimulus's reference, or -1.

    The `reference` column names that stimulus, or else a content, whose reference has `marker` 0 or "original".
    """
    named = ratings.attribute(reference)
    unique, index = np.unique(named, return_inverse=True)
    found = match_names(unique, ratings.stimuli, "rated stimulus")[index]
    if (found[named != ""] < 0).any() and marker is not None:
        undistorted = np.flatnonzero([value.casefold() in _UNDISTORTED for value in ratings.attribute(marker)])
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
) -> Preferences:
    """Fit and cluster quadratic curves over the attribute `level`. Without references, of the scores themselves.

    Raters are clustered by the distance between their "curves" or, as in the paper, their normalised "coefficients".
    Normalising gives a coefficient that is mere noise as much weight as any other, which hides real clusters.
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
    curves = {}
    for name, stimuli in member.items():
        terms = {"beta1": levels, "beta2": levels**2}
        curves[name] = _curves(
            ratings, name, scores.take(stimuli[scores.stimulus]), terms, levels[stimuli], seed, cluster_by
        )
    if len(names) > 1:
        terms = {f"beta{power}_{name}": member[name] * levels**power for name in names for power in (1, 2)}
        known = ~np.isnan(levels)
        curves[JOINT] = _curves(
            ratings, JOINT, scores.take(known[scores.stimulus]), terms, levels[known], seed, cluster_by
        )
    return Preferences(references is not None, curves)


def _levels(ratings: Ratings, column: str) -> FloatArray:
    texts = ratings.attribute(column)
    levels = np.array([cells.number(text) for text in texts])
    if (wrong := np.isnan(levels) & (texts != "")).any():
        raise InputError(f"Preference curves need numbers in {column}, not {listing(dict.fromkeys(texts[wrong]), 3)}.")
    return levels


def _curves(
    ratings: Ratings,
    name: str,
    scores: RaterScores,
    terms: dict[str, FloatArray],
    levels: FloatArray,
    seed: int,
    by: str,
) -> Curves:
    design = np.column_stack([np.ones(scores.stimuli), *terms.values()])
    coefficients, fitted = _least_squares(design, scores)
    if fitted.sum() < 2:
        raise InputError(f"A quadratic curve needs three levels, and fewer than two raters saw that many of '{name}'.")
    slopes = coefficients[fitted, 1:]
    normalised = slopes / np.where(slopes.std(axis=0) > 1e-12, slopes.std(axis=0, ddof=1), np.inf)
    span = float(levels.min()), float(levels.max())
    # With this root of the terms' covariance, a distance is the RMS gap between two curves, less their means.
    root = np.linalg.cholesky(np.cov(design[np.unique(scores.stimulus), 1:].T))
    clusters = cluster(slopes @ root if by == "curves" else normalised, seed)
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
