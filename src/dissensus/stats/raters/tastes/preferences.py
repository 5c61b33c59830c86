"""Each rater's taste for distortions, and clusters of raters with a like taste (Cherepkova et al. 2022)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray, IntArray, TextArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings
from dissensus.stats.common.sums import mean_by
from dissensus.stats.raters.differential import differential_scores
from dissensus.stats.raters.reliability import rater_table
from dissensus.stats.raters.scores import RaterScores, averaged_scores
from dissensus.stats.raters.tastes.clustering import Clustering, cluster
from dissensus.stats.raters.tastes.regression import Regression, least_squares, make_regressions, shows_no_taste

_NO_SPREAD = 1e-12  # below this, an SD is only rounding error


@dataclass(frozen=True)
class Curves:
    """The raters' curves over the levels of one distortion, or of all distortions in the joint model.

    Attributes:
        raters: The ids of the raters who saw enough levels for a curve.
        terms: The names of the coefficients, the intercept `beta0` first.
        coefficients: Shaped (raters, terms).
        normalised: The coefficients without the intercept, each divided by its SD among the raters.
        levels: The lowest and the highest level.
        clusters: The clusters of those raters.
    """

    raters: TextArray
    terms: list[str]
    coefficients: FloatArray
    normalised: FloatArray
    levels: tuple[float, float]
    clusters: Clustering


@dataclass(frozen=True)
class Preferences:
    """The raters' curves and clusters for every distortion.

    Attributes:
        differential: Whether the curves predict reference minus score, so that higher is worse.
        curves: The `Curves` of each distortion, by its name. If there are several, a last entry "joint" covers all.
        overall: The last entry of `curves`.
    """

    differential: bool
    curves: dict[str, Curves]

    @property
    def overall(self) -> Curves:
        """The curves that cover every distortion."""
        return list(self.curves.values())[-1]

    def table(self) -> pd.DataFrame:
        """Put the curves and clusters into one table, which `analyze` writes as preferences.csv.

        Returns:
            One row for each rater and distortion: `rater`, `distortion`, `cluster`, `hierarchical_cluster`, `outlier`,
            the coefficients, and those again with the suffix `_normalised`.
        """
        tables = [_table_of(distortion, curves) for distortion, curves in self.curves.items()]
        return pd.concat(tables, ignore_index=True)


def _table_of(distortion: str, curves: Curves) -> pd.DataFrame:
    clusters = curves.clusters
    table = pd.DataFrame({"rater": curves.raters, "distortion": distortion, "cluster": clusters.kmeans})
    if clusters.hierarchical is not None:
        table["hierarchical_cluster"] = clusters.hierarchical
    table["outlier"] = clusters.outlier.astype(int)
    table[curves.terms] = curves.coefficients
    normalised_names = [f"{term}_normalised" for term in curves.terms[1:]]
    table[normalised_names] = curves.normalised
    return table


@dataclass(frozen=True)
class _ClusterSettings:
    by: str  # "curves" or "coefficients"
    k: int | None
    seed: int
    careless: BoolArray  # (raters,)


def fit_preferences(
    ratings: Ratings,
    level: str,
    distortion: str | None = None,
    references: IntArray | None = None,
    seed: int = 0,
    cluster_by: str = "curves",
    clusters: int | None = None,
) -> Preferences:
    """Fit each rater's quadratic curve over a distortion's levels, and cluster the raters by their curves.

    The curves are those of Cherepkova et al. 2022: equation 3 for each distortion, and equation 2 for all together.
    Unlike the paper, we test whether there are clusters at all, and by default measure the distance between curves.

    Args:
        ratings: A study with rater ids.
        level: The attribute that holds each stimulus's level, as a number.
        distortion: The attribute that holds its kind of distortion, if there are several.
        references: From `find_references`. With them the curves fit the differential scores, and else the scores.
        seed: Of the clustering and its test.
        cluster_by: The distance between "curves" or, as in the paper, between normalised "coefficients".
            Normalising gives a coefficient that is mere noise as much weight as any other, which hides clusters.
        clusters: Their number. By default the data decide, and may show none.

    Returns:
        The `curves` of each distortion, and in `overall` those of all together. Each has its `coefficients` and
        `clusters`. `table()` gives them all as a DataFrame.

    Raises:
        InputError: If the ratings have no rater ids, a level is no number, fewer than two raters saw three levels of
            a distortion, or the raters cannot be cut into so many clusters.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> from dissensus import read_ratings, stats
        >>> level = np.arange(5)
        >>> stimuli = pd.DataFrame({"stimulus": [f"img{i}" for i in level], "level": level})
        >>> table = pd.DataFrame({"stimulus": stimuli["stimulus"], "rater1": 90 - 20 * level, "rater2": 90 - 5 * level})
        >>> ratings = read_ratings(table, stimuli=stimuli, scale=(0, 100))
        >>> stats.fit_preferences(ratings, "level").table()[["rater", "beta0", "beta1"]].round(1)
            rater  beta0  beta1
        0  rater1   90.0  -20.0
        1  rater2   90.0   -5.0
    """
    if cluster_by not in ("curves", "coefficients"):
        raise InputError(f"Raters are clustered by curves or by coefficients, not by '{cluster_by}'.")
    scores = averaged_scores(ratings) if references is None else differential_scores(ratings, references)
    regressions = make_regressions(ratings, level, distortion, references)

    overall = list(regressions.values())[-1]
    without_taste = shows_no_taste(overall.design, overall.select(scores))
    flagged = rater_table(ratings)["flagged"].to_numpy() > 0
    settings = _ClusterSettings(by=cluster_by, k=clusters, seed=seed, careless=flagged & without_taste)

    curves = {}
    for name, regression in regressions.items():
        curves[name] = _fit_curves(name, regression, regression.select(scores), ratings.raters, settings)
    return Preferences(differential=references is not None, curves=curves)


def _fit_curves(
    name: str, regression: Regression, scores: RaterScores, raters: TextArray, settings: _ClusterSettings
) -> Curves:
    design = regression.design
    coefficients, has_curve = least_squares(design, scores)
    if has_curve.sum() < 2:
        raise InputError(f"A quadratic curve needs three levels, and fewer than two raters saw that many of '{name}'.")

    slopes = coefficients[has_curve, 1:]
    varies = slopes.std(axis=0) > _NO_SPREAD
    slope_sd = np.where(varies, slopes.std(axis=0, ddof=1), np.inf)  # a slope that all share is normalised to 0

    taste = _slopes_against_the_panel(design, scores)[has_curve]
    if settings.by == "curves":
        root = _root_of_covariance(design, scores)
        points = taste @ root
    else:
        points = taste / slope_sd

    levels = regression.levels[regression.included]
    return Curves(
        raters=raters[has_curve],
        terms=["beta0", *regression.terms],
        coefficients=coefficients[has_curve],
        normalised=slopes / slope_sd,
        levels=(float(levels.min()), float(levels.max())),
        clusters=cluster(points, settings.careless[has_curve], settings.k, settings.seed),
    )


def _slopes_against_the_panel(design: FloatArray, scores: RaterScores) -> FloatArray:
    """The slopes of each rater's differences from the stimuli's means, shaped (raters, terms).

    Raters who saw different contents have different curves, whatever their taste. The means take that out.
    """
    means = mean_by(scores.stimulus, scores.score, scores.stimuli)
    differences = replace(scores, score=scores.score - means[scores.stimulus])
    coefficients, _ = least_squares(design, differences)
    return coefficients[:, 1:]


def _root_of_covariance(design: FloatArray, scores: RaterScores) -> FloatArray:
    """Multiplied by this, two raters' slopes lie as far apart as the RMS gap between their centred curves."""
    terms = design[np.unique(scores.stimulus), 1:]
    return np.asarray(np.linalg.cholesky(np.cov(terms.T)))
