"""What a user is told about a fit of groups that cannot be fully trusted."""

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray, IntArray, TextArray
from dissensus.errors import listing
from dissensus.ratings import Ratings
from dissensus.stats.common.groups import has_one_rater

_FEW_RATINGS = 20  # a stimulus; below this, some bias outlasts the correction
_MAX_NAMED = 20  # categories that a group never chose

NO_RATER_IDS = (
    "Without rater ids, the groups' intervals and tests must take all ratings as independent. If raters rated "
    "several stimuli each, the intervals are too narrow and the p-values too small. Do not publish them."
)
NO_RATER_EFFECT = (
    "The mixed model has no rater effect. It takes one rater's ratings as independent, so its _se columns and the "
    "intervals of its stimuli are too narrow."
)


def convergence_warnings(fit_converged: bool, correction_converged: bool) -> list[str]:
    """Warn of a threshold fit, or else a correction of its bias, that did not converge."""
    if not fit_converged:
        return ["The threshold fit did not converge. Pool small groups, or share the lapse rate."]
    if not correction_converged:
        return ["The correction of the thresholds' bias did not converge, so their intervals are approximate."]
    return []


def thin_data_warnings(ratings: Ratings, counts: IntArray, design_effect: FloatArray) -> list[str]:
    """Warn of what a study lacks for a threshold fit: ratings, raters, or votes in some category.

    Args:
        ratings: The study.
        counts: The votes that were fitted, shaped (stimuli, groups, levels).
        design_effect: For each of those stimuli, how many of its votes are worth one independent vote.
    """
    warnings = []
    typical = np.median(counts.sum(axis=(1, 2)) / design_effect)
    if typical < _FEW_RATINGS:
        warnings.append(
            f"With about {typical:.0f} independent ratings a stimulus, the threshold fit stays somewhat biased after "
            "its correction, so its intervals may cover less than 95%. The mixed model (--mixed) has no such bias."
        )
    if not len(ratings.raters):
        warnings.append(NO_RATER_IDS)

    lone = ratings.groups[has_one_rater(ratings)]
    if len(lone):
        warnings.append(
            f"These groups have one rater each, and so no intervals: {listing(lone)}. "
            "Pool them with --min-group-ratings or --max-groups."
        )
    unused = np.argwhere(counts.sum(axis=0) == 0)
    consequence = ", so the data do not settle the thresholds around it."
    return warnings + never_chosen(ratings, ratings.groups, unused, consequence)


def never_chosen(ratings: Ratings, groups: TextArray, unused: IntArray, consequence: str) -> list[str]:
    """A warning for each pair of a group and a category in `unused`. Past the first few, they are only counted."""
    warnings = []
    for group, category in unused[:_MAX_NAMED]:
        score = ratings.scale.values[category]
        warnings.append(f"{groups[group]} never chose {score:g}{consequence}")

    unnamed = unused[_MAX_NAMED:]
    if len(unnamed):
        their_groups = pd.unique(groups[unnamed[:, 0]])
        warnings.append(
            f"The same holds for {len(unnamed):,} more categories, of the groups {listing(their_groups)}. "
            "Pool small groups with --min-group-ratings or --max-groups."
        )
    return warnings
