"""Each rater's quadratic regression on the level of distortion (Cherepkova et al. 2022, equations 2 and 3)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.errors import InputError, listing
from dissensus.ratings import Ratings, cells
from dissensus.stats.common.sums import mean_by, ratio, variance_by
from dissensus.stats.raters.scores import RaterScores

JOINT = "joint"  # the name of the regression on all distortions together
_MAX_LEVERAGE = 1.001  # a curve may be as uncertain as a single rating, and rounding a little more
_CLEAR_CURVE = 0.001  # the p-value of the F-test
_ORDINARY_NOISE = (0.25, 1.5)  # the range of a rater's residual variance, as multiples of the panel's median
_MIN_VARIANCE = 1e-12


@dataclass(frozen=True)
class Regression:
    """What every rater's scores are regressed on. Each array has an entry for every stimulus of the study."""

    included: BoolArray
    levels: FloatArray
    terms: dict[str, FloatArray]  # by the name of the coefficient, without the intercept

    @property
    def design(self) -> FloatArray:
        """The design matrix, shaped (stimuli, 1 + terms), with the intercept first."""
        intercept = np.ones(len(self.levels))
        return np.column_stack([intercept, *self.terms.values()])

    def select(self, scores: RaterScores) -> RaterScores:
        """The scores of the included stimuli."""
        return scores.take(self.included[scores.stimulus])


def make_regressions(
    ratings: Ratings, level: str, distortion: str | None, references: IntArray | None
) -> dict[str, Regression]:
    """One regression for each distortion (equation 3) and then, if there are several, the joint one (equation 2)."""
    levels = _read_levels(ratings, level)
    distortions = np.full(len(levels), level, dtype=object)  # a lone distortion is named after the levels' column
    if distortion is not None:
        distortions = ratings.attribute(distortion)

    undistorted = levels == 0
    if references is not None:
        undistorted = references == np.arange(len(levels))
    levels = np.where(undistorted, np.nan_to_num(levels), levels)  # a reference's blank level means 0
    has_level = ~np.isnan(levels)
    names = list(dict.fromkeys(distortions[has_level & ~undistorted]))
    if not names:
        raise InputError(f"No stimulus has a {level} other than 0, so there is no curve to fit.")

    regressions = {}
    joint_terms = {}
    for name in names:
        included = has_level & ((distortions == name) | undistorted)
        regressions[name] = Regression(included, levels, {"beta1": levels, "beta2": levels**2})
        indicator = included.astype(float)
        joint_terms[f"beta1_{name}"] = indicator * levels
        joint_terms[f"beta2_{name}"] = indicator * levels**2
    if len(names) > 1:
        regressions[JOINT] = Regression(has_level, levels, joint_terms)
    return regressions


def _read_levels(ratings: Ratings, column: str) -> FloatArray:
    """Each stimulus's level, or NaN for a blank."""
    texts = ratings.attribute(column)
    levels = np.array([cells.number(text) for text in texts])
    is_no_number = np.isnan(levels) & (texts != "")
    if is_no_number.any():
        examples = listing(dict.fromkeys(texts[is_no_number]), 3)
        raise InputError(f"Preference curves need numbers in {column}, not {examples}.")
    return levels


def least_squares(design: FloatArray, scores: RaterScores) -> tuple[FloatArray, BoolArray]:
    """Each rater's coefficients, shaped (raters, columns of the design), and who has a usable curve.

    A rater who saw too narrow a range of levels has none, since that curve would be wild extrapolation.
    """
    columns = design.shape[1]
    coefficients = np.zeros((scores.raters, columns))
    has_curve = np.zeros(scores.raters, dtype=bool)
    rated_design = design[np.unique(scores.stimulus)]
    rows_by_rater = pd.Series(scores.rater).groupby(scores.rater).indices
    for rater, rows in rows_by_rater.items():
        own_design = design[scores.stimulus[rows]]
        solution, _, rank, _ = np.linalg.lstsq(own_design, scores.score[rows])
        coefficients[rater] = solution
        if rank == columns:
            has_curve[rater] = _mean_leverage(own_design, rated_design) <= _MAX_LEVERAGE
    return coefficients, has_curve


def _mean_leverage(own_design: FloatArray, rated_design: FloatArray) -> float:
    """The mean of x' (X'X)^-1 x over the rated stimuli: the curve's variance there, over that of one rating."""
    solved = np.linalg.solve(own_design.T @ own_design, rated_design.T)
    leverage = (solved * rated_design.T).sum(axis=0)
    return float(leverage.mean())


def shows_no_taste(design: FloatArray, scores: RaterScores) -> BoolArray:
    """Raters whose curve fails the F-test, and whose noise is unlike the panel's.

    This tells the careless among the flagged raters. One with a clear curve has a taste of their own, and one with a
    flat curve and ordinary noise does not mind the distortion.
    """
    coefficients, _ = least_squares(design, scores)
    predicted = (design[scores.stimulus] * coefficients[scores.rater]).sum(axis=1)
    unexplained = mean_by(scores.rater, (scores.score - predicted) ** 2, scores.raters)
    explained = variance_by(scores.rater, scores.score, scores.raters) - unexplained

    columns = design.shape[1]
    model_freedom = columns - 1
    residual_freedom = np.maximum(scores.per_rater - columns, 1)
    model_mean_square = np.maximum(explained, 0) / model_freedom
    residual_mean_square = np.maximum(unexplained, _MIN_VARIANCE) / residual_freedom
    p_value = fdtrc(model_freedom, residual_freedom, ratio(model_mean_square, residual_mean_square))
    has_clear_curve = p_value < _CLEAR_CURVE

    low, high = np.multiply(_ORDINARY_NOISE, np.nanmedian(unexplained))
    has_ordinary_noise = (unexplained > low) & (unexplained < high)
    return np.asarray(~has_clear_curve & ~has_ordinary_noise)
