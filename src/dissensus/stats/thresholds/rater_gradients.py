"""Each rater's share of the threshold model's gradient, and the sandwich variance that follows from it.

Statistics calls that share the rater's score. Here a score is a rating, so the code says gradient.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.ratings import Ratings
from dissensus.stats.common.sandwich import Variance, clustered_variance, rater_strata
from dissensus.stats.thresholds.cells import BLOCK
from dissensus.stats.thresholds.derivatives import derivatives
from dissensus.stats.thresholds.scoring import State
from dissensus.stats.thresholds.system import System

_MAX_INFLUENCES = 4_000_000  # of raters on parameters, in memory at once


@dataclass(frozen=True)
class RatedVotes:
    """The votes that a threshold fit uses, with the stimuli numbered as in that fit."""

    stimulus: IntArray
    rater: IntArray
    group: IntArray
    category: IntArray  # from 0

    @classmethod
    def of(cls, ratings: Ratings, rated: BoolArray) -> "RatedVotes":
        """Take the votes of known group on the stimuli that `rated` marks."""
        votes = ratings.require_votes()
        has_group = np.asarray(votes.group) >= 0
        votes = votes.take(has_group & rated[votes.stimulus])
        position = np.cumsum(rated) - 1
        category = ratings.scale.category(votes.score)
        return cls(
            stimulus=position[votes.stimulus],
            rater=np.asarray(votes.rater),
            group=np.asarray(votes.group),
            category=category,
        )


def variance_over_raters(votes: RatedVotes, state: State, system: System, covariance: FloatArray) -> Variance:
    """The parameters' sampling variance if the raters are independent, but one rater's votes are not.

    Args:
        votes: The votes.
        state: Their fit.
        system: The equations at that fit.
        covariance: The parameters' covariance if all votes were independent.
    """
    rater = pd.factorize(votes.rater)[0]
    by_parameter, by_latent = unit_gradients(votes, rater, state)
    size = np.bincount(rater).astype(float)
    strata = rater_strata(rater, votes.group, len(size))

    batch = max(1, _MAX_INFLUENCES // max(by_latent.shape))  # parameters at once
    parts = []
    for start in range(0, len(covariance), batch):
        columns = np.ascontiguousarray(covariance[:, start : start + batch])
        influence = by_parameter @ columns - by_latent @ system.absorbed(columns)  # (raters, batch)
        parts.append(clustered_variance(influence, size, strata))
    value = np.concatenate([part.value for part in parts])
    satterthwaite_sum = np.concatenate([part.satterthwaite_sum for part in parts])
    return Variance(value, satterthwaite_sum)


def unit_gradients(votes: RatedVotes, unit: IntArray, state: State) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Each unit's share of the gradient of the log-likelihood.

    Args:
        votes: The votes.
        unit: The unit, such as the rater, that each vote is summed into.
        state: The fit.

    Returns:
        That by the groups' parameters, shaped (units, parameters), and by the latent qualities, (units, stimuli).
    """
    rows = state.model.rows
    groups, width = rows.shape
    pair, pair_keys = pd.factorize(unit * groups + votes.group)  # of a unit and a group
    by_pair = np.zeros((len(pair_keys), width))
    by_vote = np.empty(len(unit))  # the gradient by the vote's latent quality

    for group, run in _runs(votes, groups):
        stimulus, stimuli = pd.factorize(votes.stimulus[run])
        probability, slope, _, jacobian = derivatives(state.latent[stimuli], rows[group])
        levels = probability.shape[1]
        chosen = stimulus * levels + votes.category[run]  # each vote's place in the flattened probabilities
        by_vote[run] = (slope / probability).flat[chosen]

        # A vote's gradient is P' / P, and one sparse product sums these within each pair.
        pair_in_run, pairs = pd.factorize(pair[run])
        inverse = 1 / probability.flat[chosen]
        shape = (len(pairs), probability.size)
        weights = sparse.coo_array((inverse, (pair_in_run, chosen)), shape)
        by_pair[pairs] += weights @ jacobian.reshape(probability.size, -1)

    units = int(unit.max()) + 1
    pair_unit, pair_group = np.divmod(pair_keys, groups)
    parameter = pair_group[:, None] * width + np.arange(width)  # (pairs, width)
    places = (pair_unit.repeat(width), parameter.ravel())
    by_parameter = sparse.csr_array((by_pair.ravel(), places), (units, rows.size))

    places = (unit, votes.stimulus)
    by_latent = sparse.csr_array((by_vote, places), (units, len(state.latent)))
    return by_parameter, by_latent


def _runs(votes: RatedVotes, groups: int) -> list[tuple[int, IntArray]]:
    """A group and its votes' indices, for each block of stimuli in turn, so that the work stays in the cache."""
    key = votes.stimulus // BLOCK * groups + votes.group
    narrow_type = np.min_scalar_type(key.max())  # NumPy sorts short integers in linear time
    order = np.argsort(key.astype(narrow_type), kind="stable")
    ends = np.bincount(key).cumsum()
    runs = np.split(order, ends[:-1])
    return [(number % groups, run) for number, run in enumerate(runs) if len(run)]
