"""Weighted votes, as the mixed models take them."""

from dataclasses import dataclass, replace

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.common.histograms import distinct

EFFECTS = ("stimulus", "rater")
_HALF_A_VOTE = 0.5


@dataclass(frozen=True)
class Observations:
    """Votes as parallel arrays."""

    group: IntArray
    category: IntArray  # from 0
    weight: FloatArray
    effects: tuple[IntArray, ...]  # each vote's stimulus, and perhaps its rater, in the order of `EFFECTS`
    groups: int
    levels: int

    @property
    def has_rater_effect(self) -> bool:
        """Whether the raters are a random effect, beside the stimuli."""
        return len(self.effects) > 1


def merged(votes: Observations) -> Observations:
    """Equal votes as one, with the sum of their weights."""
    rows, index = distinct(np.column_stack([votes.group, votes.category, *votes.effects]))
    group, category, *effects = rows.T
    weight = np.bincount(index, votes.weight).astype(float)
    return replace(votes, group=group, category=category, weight=weight, effects=tuple(effects))


def group_totals(data: Observations) -> FloatArray:
    """The weight in each category, shaped (groups, levels)."""
    cell = data.group * data.levels + data.category
    totals = np.bincount(cell, data.weight, data.groups * data.levels)
    return totals.reshape(data.groups, -1).astype(float)


def with_every_category(data: Observations) -> tuple[Observations, IntArray]:
    """Give half a vote to each category that a group never chose, or its thresholds would be infinite.

    The half vote has the stimulus and rater of the group's vote that comes nearest to the category.

    Returns:
        The votes, and the pairs of a group and a category that were added, shaped (pairs, 2).
    """
    unused = np.argwhere(group_totals(data) == 0)
    nearest = np.array([_nearest_vote(data, group, category) for group, category in unused], dtype=int)
    added_group, added_category = unused.T
    added_weight = np.full(len(unused), _HALF_A_VOTE)
    padded = replace(
        data,
        group=np.append(data.group, added_group),
        category=np.append(data.category, added_category),
        weight=np.append(data.weight, added_weight),
        effects=tuple(np.append(index, index[nearest]) for index in data.effects),
    )
    return padded, unused


def _nearest_vote(data: Observations, group: int, category: int) -> int:
    distance = np.abs(data.category - category)
    return int(np.where(data.group == group, distance, np.inf).argmin())
