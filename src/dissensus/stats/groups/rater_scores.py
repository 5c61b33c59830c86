"""Each rater's pull on the parameters of the threshold model."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.ratings import Ratings
from dissensus.stats.groups.scoring import BLOCK, State, derivatives


@dataclass(frozen=True)
class RatedVotes:
    """The votes that a threshold fit uses, with the stimuli numbered as in that fit."""

    stimulus: IntArray
    rater: IntArray
    group: IntArray
    category: IntArray

    @classmethod
    def of(cls, ratings: Ratings, rated: BoolArray) -> "RatedVotes":
        votes = ratings.require_votes()
        votes = votes.take((np.asarray(votes.group) >= 0) & rated[votes.stimulus])
        position = np.cumsum(rated) - 1
        category = ratings.scale.category(votes.score)
        return cls(position[votes.stimulus], np.asarray(votes.rater), np.asarray(votes.group), category)


def unit_scores(votes: RatedVotes, unit: IntArray, state: State, coupling: FloatArray, free: FloatArray) -> FloatArray:
    """Each unit's share of the gradient, net of what the latent qualities absorb.

    Args:
        votes: The votes.
        unit: The unit, such as the rater, that each vote is summed into.
        state: The fit.
        coupling: How the free parameters move the latent qualities: (stimuli, free).
        free: All parameters as a linear function of the free ones.

    Returns:
        An array shaped (units, free).
    """
    rows = state.model.rows
    units = int(unit.max()) + 1
    direct = np.zeros((units, *rows.shape))
    by_latent = np.empty(len(unit))
    # Votes are sorted into one run for each block of stimuli and group, so that the work stays in the cache.
    runs = votes.stimulus // BLOCK * len(rows) + votes.group
    order = np.argsort(runs.astype(np.min_scalar_type(runs.max())), kind="stable")
    for run, own in enumerate(np.split(order, np.bincount(runs).cumsum()[:-1])):
        block, group = divmod(run, len(rows))
        start = block * BLOCK
        p, slope, _, by_group = derivatives(state.latent[start : start + BLOCK], rows[group])
        cell = (votes.stimulus[own] - start) * p.shape[1] + votes.category[own]
        weights = sparse.coo_array((1 / p.flat[cell], (unit[own], cell)), (units, p.size))
        direct[:, group] += weights @ by_group.reshape(p.size, -1)
        by_latent[own] = (slope / p).flat[cell]
    absorbed = sparse.coo_array((by_latent, (unit, votes.stimulus)), (units, len(coupling))) @ coupling
    return np.asarray(direct.reshape(units, -1) @ free - absorbed)
