"""Scores that are free of the raters' biases, by whichever fit of the rater model suits the design."""

from dataclasses import dataclass, replace

import numpy as np

from dissensus.ratings import Ratings
from dissensus.stats.raters.scores import averaged_scores
from dissensus.stats.raters.shrunken import fit_shrunken
from dissensus.stats.raters.standard import Estimates, fit_standard

_NEARLY_FULL = 0.75  # the share of all pairs of stimulus and rater that were rated
_NEGLIGIBLE = 0.02


@dataclass(frozen=True)
class RaterModel(Estimates):
    """The scores are those of a rater with the panel's mean bias."""

    shrunk: bool
    overfit: float  # the share that the standard's fit adds to the scores' squared error
    standard: Estimates  # as ITU-T P.913 and SUREAL give them


def fit_rater_model(ratings: Ratings, most_iterations: int = 2000, shrink: bool | None = None) -> RaterModel:
    """Fit score = quality + rater's bias + rater's inconsistency x noise (ITU-T P.910 and P.913).

    Args:
        ratings: A study with rater ids.
        most_iterations: The limit of the standard's solver.
        shrink: Draw each rater's bias and inconsistency towards the panel's. By default that is done in sparse
            designs, if it makes a difference. Otherwise the estimates are the standard's.

    Returns:
        The estimates. Their standard errors count each rater once, and allow for the biases being estimated.

    Example:
        >>> from dissensus.stats import simulate_countries
        >>> fit_rater_model(simulate_countries("nivd", stimuli=50, rater_sd=0.3).ratings).shrunk
        True
    """
    scores = averaged_scores(ratings)
    standard = fit_standard(ratings, most_iterations)
    chosen = fit_shrunken(scores)
    score_gap = standard.score - chosen.score
    overfit = float(np.mean(score_gap**2) / np.mean(chosen.score_se**2))
    if shrink is None:
        is_sparse = len(scores.score) < _NEARLY_FULL * scores.stimuli * scores.raters
        shrink = is_sparse and overfit > _NEGLIGIBLE
    if not shrink:
        # The standard's estimate errs as the shrunken one does, and by its distance from that.
        chosen = replace(
            standard,
            score_se=np.hypot(chosen.score_se, score_gap),
            bias_se=np.hypot(chosen.bias_se, standard.bias - chosen.bias),
            converged=standard.converged and chosen.converged,
        )
    return RaterModel(**vars(chosen), shrunk=shrink, overfit=overfit, standard=standard)
