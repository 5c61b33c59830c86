"""Scores that are free of the raters' biases, by whichever fit of the rater model suits the design."""

from dataclasses import dataclass, replace

import numpy as np

from dissensus.ratings import Ratings
from dissensus.stats.raters.scores import averaged_scores
from dissensus.stats.raters.shrunken import fit_shrunken
from dissensus.stats.raters.standard import Estimates, fit_standard

_NEARLY_FULL = 0.75  # the share of all pairs of stimulus and rater that were rated
_NEGLIGIBLE_OVERFIT = 0.02  # up to this, the standard's fit is kept even in a sparse design


@dataclass(frozen=True)
class RaterModel(Estimates):
    """Each stimulus's quality, and each rater's bias and inconsistency.

    Multiply a standard error by 1.96 for the half-width of a 95% interval.

    Attributes:
        score: The score that a rater with the panel's mean bias would give each stimulus, shaped (stimuli,).
        score_se: Its standard error.
        bias: How much higher each rater scores than the mean rater, shaped (raters,).
        bias_se: Its standard error.
        inconsistency: The SD of each rater's noise, shaped (raters,).
        converged: Whether the fit converged.
        shrunk: Whether the biases and inconsistencies were drawn towards the panel's.
        overfit: How much the standard's fit adds to the scores' squared error, as a share of the shrunken fit's.
        standard: The first six fields as ITU-T P.913 and SUREAL give them. Those standard errors are too small.
    """

    shrunk: bool
    overfit: float
    standard: Estimates


def fit_rater_model(ratings: Ratings, most_iterations: int = 2000, shrink: bool | None = None) -> RaterModel:
    """Estimate each stimulus's quality apart from the biases and the noise of its raters.

    The model is that of ITU-T P.910 and P.913: score = quality + rater's bias + rater's inconsistency x noise.
    We depart from the standard's fit in two limits, which keep one rater from taking all the weight. A rater with
    fewer than five ratings takes the panel's inconsistency, and nobody weighs more than a rater with a quarter of it.

    Args:
        ratings: A study with rater ids.
        most_iterations: The limit of the standard's solver.
        shrink: Whether to draw each rater's bias and inconsistency towards the panel's. By default that is done in
            sparse designs, if it makes a difference. With False, the estimates are the standard's.

    Returns:
        Each stimulus's `score`, and each rater's `bias` and `inconsistency`, in the order of `ratings.stimuli` and
        `ratings.raters`. The standard errors count each rater once, and allow for the biases being estimated.

    Raises:
        InputError: If the ratings have no rater ids.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> from dissensus import read_ratings, stats
        >>> rng = np.random.default_rng(0)
        >>> quality = rng.uniform(30, 70, (200, 1))
        >>> bias = np.array([-6, -3, 0, 0, 3, 6])
        >>> scores = quality + bias + rng.normal(0, 2, (200, 6))  # simulated
        >>> table = pd.DataFrame(scores).add_prefix("rater").assign(stimulus=[f"img{i}" for i in range(200)])
        >>> model = stats.fit_rater_model(read_ratings(table, scale=(0, 100)))
        >>> [round(value) for value in model.bias]
        [-6, -3, 0, 0, 3, 6]
    """
    scores = averaged_scores(ratings)
    standard = fit_standard(ratings, most_iterations)
    shrunken = fit_shrunken(scores)

    mean_squared_gap = np.mean((standard.score - shrunken.score) ** 2)
    overfit = float(mean_squared_gap / np.mean(shrunken.score_se**2))
    if shrink is None:
        is_sparse = len(scores.score) < _NEARLY_FULL * scores.stimuli * scores.raters
        shrink = is_sparse and overfit > _NEGLIGIBLE_OVERFIT

    estimates = shrunken if shrink else _with_full_errors(standard, shrunken)
    return RaterModel(**vars(estimates), shrunk=shrink, overfit=overfit, standard=standard)


def _with_full_errors(standard: Estimates, shrunken: Estimates) -> Estimates:
    """The standard's estimates. Each has the error of the shrunken estimate, and its distance from that besides."""
    return replace(
        standard,
        score_se=np.hypot(shrunken.score_se, standard.score - shrunken.score),
        bias_se=np.hypot(shrunken.bias_se, standard.bias - shrunken.bias),
        converged=standard.converged and shrunken.converged,
    )
