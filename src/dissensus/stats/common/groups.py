"""Preparing groups for a fit (Saupe and Del Pin, section 4.1), and describing them without one."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings, Scale
from dissensus.ratings.groups import find_group
from dissensus.ratings.summary import Summary
from dissensus.stats.common.repeats import first_trials
from dissensus.stats.common.sums import mean_by, ratio, variance_by

OTHER = "Other"
_UNKNOWN_GROUP = -1
_ACR_LEVELS = 5
_OWN_IMBALANCE_WEIGHT = 0.1  # of a stimulus's own imbalance, against that of the subset which it joins


def pool_groups(ratings: Ratings, largest: int | None = None, min_ratings: int = 0) -> Ratings:
    """Keep the large groups, and pool the rest as one group named "Other".

    A small group's thresholds are too uncertain to be of use. Saupe and Del Pin (2025, section 4.1) keep the four
    countries with the most ratings. A group that is already named "Other" joins the pool.

    Args:
        ratings: A study with groups.
        largest: Keep at most so many groups, those with the most ratings. None sets no limit.
        min_ratings: Keep only the groups that have at least so many ratings.

    Returns:
        The same ratings, with the kept groups in their old order and then "Other". If there is nothing to pool, the
        study itself.

    Raises:
        InputError: If the study has no groups, if `largest` is under 1, or if `min_ratings` is set for a summary table
            that does not give the number of ratings.

    Example:
        >>> from dissensus import stats
        >>> ratings = stats.simulate_countries("koniq10k", stimuli=20).ratings
        >>> stats.pool_groups(ratings, largest=2).groups.tolist()
        ['India', 'Venezuela', 'Other']
    """
    if largest is not None and largest < 1:
        raise InputError(f"The number of groups to keep must be 1 or more, not {largest}.")
    if min_ratings and ratings.n is None:
        raise InputError("Pooling small groups needs their number of ratings, which this table does not give.")
    sizes = _ratings_by_group(ratings)
    largest_first = np.argsort(-sizes, kind="stable")
    ranked = [group for group in largest_first if ratings.groups[group] != OTHER]
    kept = sorted(group for group in ranked[:largest] if sizes[group] >= min_ratings)
    if len(kept) == len(ranked):
        return ratings

    groups = np.array([*ratings.groups[kept], OTHER], dtype=object)
    new_index = np.full(len(sizes), len(kept))  # that of Other
    new_index[kept] = np.arange(len(kept))
    new_index = np.append(new_index, _UNKNOWN_GROUP)  # the index -1 finds this, so an unknown group stays unknown

    if ratings.summary:
        by_group = _pooled_cells(ratings.group_summary, new_index, len(groups))
        summary = replace(ratings.summary, by_group=by_group)
        return replace(ratings, groups=groups, summary=summary)
    votes = ratings.require_votes()
    votes = replace(votes, group=new_index[votes.group])
    return replace(ratings, groups=groups, votes=votes)


def _ratings_by_group(ratings: Ratings) -> np.ndarray:
    """Votes are not put in a table of stimuli by groups, since before pooling it may not fit in memory."""
    if ratings.summary:
        return ratings.group_summary.weights.sum(axis=0)
    votes = ratings.require_votes()
    if votes.group is None:
        raise InputError("These ratings have no groups. Name their column with --group COL (data.group=COL).")
    known = votes.group >= 0
    return np.bincount(votes.group[known], votes.count[known], len(ratings.groups))


def _pooled_cells(cells: Summary, new_index: IntArray, groups: int) -> Summary:
    """A summary of stimuli by groups, with the groups that share a new index combined."""
    stimulus, group = np.indices(cells.mos.shape).reshape(2, -1)
    n = None if cells.n is None else cells.n.ravel()
    flat = Summary(cells.mos.ravel(), cells.sd.ravel(), n)
    shape = (len(cells.mos), groups)
    return flat.by_cell(stimulus, new_index[group], shape)


def balanced_subset(
    ratings: Ratings, stimuli: int | None = None, groups: list[str] | None = None, min_ratings: int = 1
) -> Ratings:
    """Pick stimuli of which some groups gave about equal shares of the ratings, for a fair comparison.

    This is the balanced subset of Saupe and Del Pin (2025, section 4.1). They search with an optimiser, and we pick
    one stimulus at a time. Each pick keeps the groups' mean shares as near to equal as it can, with a slight
    preference for a stimulus that is itself even. Only stimuli that every chosen group rated are candidates.

    Args:
        ratings: A study with votes and groups.
        stimuli: The number of stimuli to pick. None keeps every candidate.
        groups: The names of the groups to keep. By default, the two with the most ratings.
        min_ratings: The number of ratings that a candidate needs, from the chosen groups together.

    Returns:
        The chosen groups' ratings of the picked stimuli.

    Raises:
        InputError: If a group is unknown, or there are too few candidates.

    Example:
        India gives over three quarters of these two countries' simulated ratings, and half of the subset's.

        >>> from dissensus import stats
        >>> ratings = stats.simulate_countries("koniq10k", stimuli=500, ratings=7500).ratings
        >>> subset = stats.balanced_subset(ratings, stimuli=30, groups=["India", "Venezuela"])
        >>> votes = subset.group_counts.sum(axis=(0, 2))
        >>> (votes / votes.sum()).round(1).tolist()
        [0.5, 0.5]
    """
    counts = ratings.group_counts.sum(axis=2)  # (stimuli, groups)
    if groups is None:
        largest_first = np.argsort(-counts.sum(axis=0), kind="stable")
        chosen = largest_first[:2]
    else:
        names = list(ratings.groups)
        chosen = np.array([find_group(name, names) for name in groups])

    counts = counts[:, chosen]
    rated_by_all = counts.all(axis=1)
    rated_enough = counts.sum(axis=1) >= min_ratings
    candidates = np.flatnonzero(rated_by_all & rated_enough)
    if len(candidates) < (stimuli or 1):
        raise InputError(
            f"Only {len(candidates)} stimuli have {min_ratings} or more ratings, from each of these groups."
        )
    if stimuli is not None:
        candidates = candidates[_most_balanced(counts[candidates], stimuli)]

    votes = ratings.require_votes()
    on_picked_stimulus = np.isin(votes.stimulus, candidates)
    in_chosen_group = np.isin(np.asarray(votes.group), chosen)
    return ratings.select(on_picked_stimulus & in_chosen_group)


def _most_balanced(counts: IntArray, stimuli: int) -> list[int]:
    """Pick rows of `counts`, shaped (candidates, groups), so that the groups' excess shares cancel."""
    groups = counts.shape[1]
    share = counts / counts.sum(axis=1, keepdims=True)
    excess = share - 1 / groups
    own_cost = _OWN_IMBALANCE_WEIGHT * (excess**2).sum(axis=1)

    picks = []
    total_excess = np.zeros(groups)
    for _ in range(stimuli):
        subset_cost = ((total_excess + excess) ** 2).sum(axis=1)
        pick = int((own_cost + subset_cost).argmin())
        picks.append(pick)
        own_cost[pick] = np.inf  # so that it is not picked again
        total_excess += excess[pick]
    return picks


def slider_to_acr(scores: Any, low: float = 0, high: float = 100) -> IntArray:
    """Cut a slider's scores into the five categories of absolute category rating (ACR).

    The five labels are taken to stand evenly along the slider, and the cuts lie midway between them: at 12.5, 37.5,
    62.5 and 87.5% (Saupe and Del Pin 2025, section 4.1). A score on a cut goes to the category above.

    Args:
        scores: The slider's scores, as a list or an array of any shape.
        low: The score at the slider's lower end.
        high: The score at its upper end.

    Returns:
        Each score's category, from 1 to 5.

    Raises:
        InputError: If a score is missing, or lies outside the slider.

    Example:
        >>> from dissensus import stats
        >>> stats.slider_to_acr([0, 12.4, 12.5, 50, 87.5, 100]).tolist()
        [1, 1, 2, 3, 5, 5]
    """
    scores = np.asarray(scores, dtype=float)
    on_slider = (scores >= low) & (scores <= high)
    if not on_slider.all():
        raise InputError(f"Slider scores must lie in {low:g}..{high:g}.")
    scale = Scale(low, high, _ACR_LEVELS, slider=True)
    return scale.category(scores) + 1


def split_variance(ratings: Ratings) -> tuple[FloatArray, FloatArray]:
    """Split the disagreement about each stimulus into that within the groups and that between them.

    This is the law of total variance: the two parts add up to the variance of the stimulus's ratings, with divisor N.
    Ratings of unknown group are left out. With few ratings, the part between groups is largely sampling noise.

    Args:
        ratings: A study with votes and groups.

    Returns:
        The variance within the groups, and the variance between their means. Each is shaped (stimuli,).

    Example:
        The labs disagree about image a. About image b, the raters of each lab disagree among themselves.

        >>> import pandas as pd
        >>> from dissensus import read_ratings, stats
        >>> table = pd.DataFrame(
        ...     {
        ...         "image": ["a", "a", "a", "a", "b", "b", "b", "b"],
        ...         "lab": ["north", "north", "south", "south"] * 2,
        ...         "score": [1, 1, 5, 5, 2, 4, 2, 4],
        ...     }
        ... )
        >>> within, between = stats.split_variance(read_ratings(table, group="lab"))
        >>> within.tolist(), between.tolist()
        ([0.0, 1.0], [4.0, 0.0])
    """
    stimuli, groups, _ = ratings.group_counts.shape
    votes = ratings.require_votes()
    votes = votes.take(np.asarray(votes.group) >= 0)
    cell = votes.stimulus * groups + np.asarray(votes.group)
    cell_means = mean_by(cell, votes.score, stimuli * groups, votes.count)
    group_mean = cell_means[cell]  # for each vote

    within = mean_by(votes.stimulus, (votes.score - group_mean) ** 2, stimuli, votes.count)
    between = variance_by(votes.stimulus, group_mean, stimuli, votes.count)
    return within, between


def between_share_by_chance(ratings: Ratings) -> float:
    """The share of the variance that `split_variance` puts between groups which do not differ.

    Of n raters dealt at random into g groups, the expected share is (g - 1) / (n - 1).
    """
    votes = first_trials(ratings, by_group=True).group_counts.sum(axis=2)  # (stimuli, groups)
    groups = np.count_nonzero(votes, axis=1)
    raters = votes.sum(axis=1)
    share = ratio(groups - 1, raters - 1, 0.0)

    between = np.asarray(share @ ratings.variance)
    total = np.asarray(ratings.variance.sum())
    return float(ratio(between, total, 0.0))


def raters_by_group(ratings: Ratings) -> IntArray:
    """How many raters each group has. Without rater ids, 0."""
    votes = ratings.require_votes()
    groups = len(ratings.groups)
    if votes.rater is None or votes.group is None:
        return np.zeros(groups, dtype=np.int64)
    known = votes.group >= 0
    pairs = pd.unique((votes.rater * groups + votes.group)[known])  # of a rater and a group
    return np.bincount(pairs % groups, minlength=groups)


def has_one_rater(ratings: Ratings) -> BoolArray:
    """Which groups consist of one rater. Nothing shows how their raters vary, so they get no intervals."""
    return raters_by_group(ratings) == 1


def group_sizes(ratings: Ratings) -> pd.DataFrame:
    """Each group's number of ratings, raters and stimuli, as in the paper's table III."""
    votes = ratings.group_counts.sum(axis=2)  # (stimuli, groups)
    table = pd.DataFrame({"group": ratings.groups, "n": votes.sum(axis=0)})
    if len(ratings.raters):
        table["raters"] = raters_by_group(ratings)
    table["stimuli"] = np.count_nonzero(votes, axis=0)
    return table
