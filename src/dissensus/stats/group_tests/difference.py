"""Whether groups use the scale differently. The raters are what was sampled, so they are what is shuffled.

One model is fitted to everybody. Each rater's gradient then says which way that rater would move its parameters.
If the groups differ, their raters' gradients point different ways.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc

from dissensus.arrays import FloatArray, IntArray
from dissensus.ratings import Ratings
from dissensus.stats.common.indicators import summing_matrix
from dissensus.stats.common.permutation import p_value_of, shuffle_count
from dissensus.stats.thresholds.derivatives import derivatives
from dissensus.stats.thresholds.fit import ThresholdFit, fit_counts
from dissensus.stats.thresholds.model import LAPSE
from dissensus.stats.thresholds.rater_gradients import RatedVotes, unit_gradients
from dissensus.stats.thresholds.scoring import State

_PRIOR_RATERS = 3  # a group's variance leans on the panel's as if it had so many typical raters more
_MIN_INFORMATION = 1e-9  # of a direction, as a share of the largest. Less is rounding error
_MIN_COMPONENT = 1e-6  # likewise, for the SD of a principal component
_TINY = 1e-12


@dataclass(frozen=True)
class _Gradients:
    """The principal components of the gradients. A unit is one rater's votes within one group."""

    components: FloatArray  # (units, directions), each direction of length 1
    weight: FloatArray  # each direction's length before that: (directions,)
    size: FloatArray  # each unit's number of votes
    rater: IntArray  # of each unit, numbered without gaps
    group: IntArray  # of each unit


def group_difference_test(ratings: Ratings, fit: ThresholdFit, anchored: bool = False, seed: int = 0) -> dict[str, Any]:
    """Test whether the groups use the scale differently, or share one set of thresholds, one sigma and one lapse rate.

    Saupe and Del Pin (2025, section 5.1) compare intervals that take all ratings as independent. The likelihood-ratio
    test does so too, and then finds differences between random groups of raters. So `p_value` comes from shuffling
    the raters between the groups. If raters rated in several groups, they are compared with themselves.

    Args:
        ratings: A study with votes and groups.
        fit: The result of `fit_thresholds` for it.
        anchored: Whether that fit was anchored.
        seed: The seed of the shuffles.

    Returns:
        A dictionary. `p_value` is the test to report. `statistic`, `df` and `p_value_paper` are the likelihood-ratio
        test. `unit` is "raters", or "ratings" if there are no rater ids, and then `p_value` equals `p_value_paper`.
        `converged` says whether both `fit` and the fit of the shared model converged.

    Example:
        >>> from dissensus import stats
        >>> ratings = stats.simulate_countries("nivd", stimuli=20, ratings=1000).ratings
        >>> test = stats.group_difference_test(ratings, stats.fit_thresholds(ratings))
        >>> test["p_value"] < 0.05, test["unit"]
        (True, 'raters')
    """
    counts = ratings.group_counts
    rated = np.asarray(counts.any(axis=(1, 2)))
    pooled = counts[rated].sum(axis=1, keepdims=True)
    problem, state, _, converged = fit_counts(pooled, anchored=anchored, lapse=fit.has_lapse)

    gain = fit.log_likelihood - problem.log_likelihood(state)
    statistic = max(2 * gain, 0)
    degrees_of_freedom = fit.parameters - problem.free.shape[1]
    p_value_paper = np.nan
    if degrees_of_freedom:
        p_value_paper = float(chdtrc(degrees_of_freedom, statistic))

    p_value = p_value_paper
    has_raters = len(ratings.raters) > 0
    if degrees_of_freedom and has_raters:
        # A stimulus that one group alone rated says nothing on how groups differ.
        shared = counts.any(axis=2).sum(axis=1) > 1
        on_shared = State(state.latent[shared[rated]], state.model)
        gradients = _rater_gradients(RatedVotes.of(ratings, shared), on_shared, fit.has_lapse)
        p_value = _shuffled_p_value(gradients, np.random.default_rng(seed))
    return {
        "statistic": statistic,
        "df": degrees_of_freedom,
        "p_value": p_value,
        "p_value_paper": p_value_paper,
        "unit": "raters" if has_raters else "ratings",
        "converged": converged and fit.converged,
    }


def _rater_gradients(votes: RatedVotes, state: State, has_lapse: bool) -> _Gradients:
    """The raters' gradients at the fit that all groups share. The first component is mostly strictness."""
    groups = int(votes.group.max()) + 1
    unit, unit_keys = pd.factorize(votes.rater * groups + votes.group)
    rater, group = np.divmod(unit_keys, groups)
    size = np.bincount(unit).astype(float)

    as_one_group = replace(votes, group=np.zeros_like(votes.group))
    gradients = unit_gradients(as_one_group, unit, state)[0] @ _whitening(state, has_lapse)
    expected = size[:, None] * gradients.sum(axis=0) / size.sum()

    components, lengths, _ = np.linalg.svd(gradients - expected, full_matrices=False)
    kept = lengths > _MIN_COMPONENT * lengths[0]
    return _Gradients(
        components=components[:, kept],
        weight=lengths[kept],
        size=size,
        rater=pd.factorize(rater)[0],
        group=group,
    )


def _whitening(state: State, has_lapse: bool) -> FloatArray:
    """Directions in which the gradients of independent votes vary equally, shaped (parameters, directions)."""
    probability, _, _, by_parameter = derivatives(state.latent, state.model.rows[0])
    free = np.eye(by_parameter.shape[2])
    if not has_lapse:
        free = np.delete(free, LAPSE, axis=1)

    # A vote's information is the sum over the categories of P' P' / P.
    root = by_parameter @ free / np.sqrt(probability)[..., None]
    root = root.reshape(probability.size, -1)
    information, directions = np.linalg.eigh(root.T @ root)
    kept = information > _MIN_INFORMATION * information[-1]
    return free @ directions[:, kept] / np.sqrt(information[kept])


def _shuffled_p_value(gradients: _Gradients, rng: np.random.Generator) -> float:
    one_group_each = np.bincount(gradients.rater).max() == 1
    if one_group_each:
        return p_value_of(_permuted_between(gradients, rng))
    return p_value_of(_flipped_within(gradients, rng))


def _permuted_between(gradients: _Gradients, rng: np.random.Generator) -> FloatArray:
    """Welch's statistic, for the real groups and then for random ones.

    Each group is measured against its own variance, so the test holds if one group's raters did more than another's.
    """
    order = np.argsort(gradients.group, kind="stable")
    _, starts, raters = np.unique(gradients.group[order], return_index=True, return_counts=True)
    raters = raters[:, None]
    # Turns a sum of squares over the real and the prior raters into the variance of a group's total.
    to_variance = raters / (raters - 1 + _PRIOR_RATERS)

    values = gradients.components
    sizes = np.broadcast_to(gradients.size[:, None], values.shape)
    typical_square = (values**2).sum(axis=0) / (gradients.size**2).sum()
    # The statistic needs only the groups' sums of these five, so a shuffle is one pass over them.
    terms = np.stack([values, values**2, values * sizes, sizes, sizes**2], axis=1)
    terms = terms[order]  # (raters, 5, directions)

    def welch(arranged: FloatArray) -> float:
        sums = np.add.reduceat(arranged, starts)
        total, squares, cross, votes, votes_squared = sums.swapaxes(0, 1)  # each (groups, directions)
        mean = total / votes
        scatter = squares - 2 * mean * cross + mean**2 * votes_squared  # the sum of (value - mean * size)^2
        prior = _PRIOR_RATERS * typical_square * votes_squared / raters
        variance = (scatter + prior) * to_variance / votes**2

        centre = (mean / variance).sum(axis=0) / (1 / variance).sum(axis=0)
        by_direction = ((mean - centre) ** 2 / variance).sum(axis=0)
        return float(by_direction @ gradients.weight)

    statistics = [welch(terms)]
    for _ in range(shuffle_count(len(terms))):
        shuffled = rng.permutation(len(terms))
        statistics.append(welch(terms[shuffled]))
    return np.array(statistics)


def _flipped_within(gradients: _Gradients, rng: np.random.Generator) -> FloatArray:
    """For raters who rated in several groups: the groups' contrasts as they are, and then with random signs.

    A rater's contrast for a group is the rater's gradient there, less that group's share of the rater's total.
    Most raters are absent from most groups, so the table of raters by groups is never built.
    """
    values = gradients.components
    rater = gradients.rater
    group = gradients.group
    share = np.bincount(group, gradients.size) / gradients.size.sum()
    share = share[:, None]  # of all votes: (groups, 1)
    sum_by_group = summing_matrix(group)
    totals = summing_matrix(rater) @ values  # (raters, directions)

    # Each group's sum of squared contrasts, over the raters who are in it and those who are not
    present = sum_by_group @ (values - share[group] * totals[rater]) ** 2
    absent_squares = (totals**2).sum(axis=0) - sum_by_group @ totals[rater] ** 2
    absent = share**2 * np.maximum(absent_squares, 0)
    standard_error = np.maximum(np.sqrt(present + absent), _TINY)
    scale = np.sqrt(gradients.weight) / standard_error

    rater_of_entry = rater[sum_by_group.indices]

    def statistic(signs: FloatArray) -> float:
        entries = (signs[rater_of_entry], sum_by_group.indices, sum_by_group.indptr)
        signed_sum = sparse.csr_array(entries, sum_by_group.shape)
        contrast = signed_sum @ values - share * (signs @ totals)  # (groups, directions)
        return float(((scale * contrast) ** 2).sum())

    raters = len(totals)
    statistics = [statistic(np.ones(raters))]
    for _ in range(shuffle_count(raters)):
        signs = rng.choice([-1.0, 1.0], raters)
        statistics.append(statistic(signs))
    return np.array(statistics)
