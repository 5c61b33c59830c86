"""Refuse groups that cannot be compared: too many of them, or groups that share no stimuli."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from dissensus.arrays import IntArray, TextArray
from dissensus.errors import InputError, listing
from dissensus.ratings import Ratings

ALWAYS_ALLOWED = 10  # groups, whatever the study's size and scale
MAX_PARAMETERS = 6_000  # levels + 1 for each group. Their covariance is a dense matrix
MAX_TARGETS = 50_000_000  # one for each stimulus, group and level
MAX_MIXED_THRESHOLDS = 1_000  # levels - 1 for each group. The standard errors take a pass over all votes for each


def check_groups(ratings: Ratings, mixed: bool = False) -> None:
    """Refuse too many groups, before anything is built for them. `mixed` adds the limit of the mixed models.

    A column with more values than these limits allow is most often not one of groups.
    """
    limits = _group_limits(ratings, mixed)
    reason = min(limits, key=limits.__getitem__)
    max_groups = max(limits[reason], ALWAYS_ALLOWED)
    groups = len(ratings.groups)
    if groups <= max_groups:
        return
    column = ratings.reading.columns.get("group")
    subject = f"The column {column}" if column else "The study"
    raise InputError(
        f"{subject} has {groups:,} groups, past the limit of {max_groups:,} {reason}. "
        "Pass --max-groups K (data.max_groups=K) to pool all but the K largest as Other, "
        f"with K at most {max_groups - 1}."
    )


def _group_limits(ratings: Ratings, mixed: bool) -> dict[str, int]:
    """Each limit on the number of groups, by the words that explain it."""
    levels = ratings.scale.levels
    stimuli = len(ratings.stimuli)
    limits = {f"for {stimuli:,} stimuli on {levels} levels": MAX_TARGETS // (stimuli * levels)}
    if not ratings.summary:
        limits[f"on {levels} levels"] = MAX_PARAMETERS // (levels + 1)
    if mixed:
        limits[f"for --mixed and --bayes on {levels} levels"] = MAX_MIXED_THRESHOLDS // (levels - 1)
    return limits


def check_connected(counts: IntArray, groups: TextArray) -> None:
    """Refuse groups that no chain of shared stimuli links. `counts` is shaped (stimuli, groups, levels).

    Without shared stimuli, a group's strictness cannot be told from the quality of what it saw.
    """
    rated = np.asarray(counts.any(axis=2), dtype=float)
    share_stimuli = rated.T @ rated > 0  # (groups, groups)
    components, component = connected_components(share_stimuli)
    if components > 1:
        with_first = component == component[0]
        raise InputError(
            f"The groups {listing(groups[with_first])} share no stimuli with {listing(groups[~with_first])}, "
            "so their thresholds cannot be compared. Analyse them apart (--where), or leave out --group."
        )
