"""Test one group's votes on a stimulus against the others', given everybody's histogram.

If the group is like the others, its votes are a random draw from that histogram. This is the same as letting each
vote fall to the group by the toss of a coin, given how many fell to it. A category's `log_odds` are those of its coin.
"""

import numpy as np
from scipy.special import expit, logit, ndtr

from dissensus.arrays import FloatArray, IntArray

_MAX_STEPS = 60
_TOLERANCE = 1e-6  # on the log-odds
_TINY = 1e-12  # keeps logarithms and inverses finite
_MIN_GAP = 0.55  # from the expected sum. The continuity correction takes 0.5, and the formula fails at 0


def against_the_rest(counts: IntArray, log_odds: FloatArray) -> FloatArray:
    """Test each group on each stimulus.

    Args:
        counts: The votes, shaped (stimuli, groups, levels).
        log_odds: How much likelier than the others each group is expected to choose each category, shaped likewise.

    Returns:
        Two-sided p-values, shaped (stimuli, groups). NaN where the group, or all the others, gave no votes.
    """
    totals = np.broadcast_to(counts.sum(axis=1, keepdims=True), counts.shape)
    votes = counts.sum(axis=2)
    testable = (votes > 0) & (votes < totals.sum(axis=2))
    unanimous = np.count_nonzero(totals, axis=2) <= 1

    p_values = np.where(testable, 1.0, np.nan)
    varied = testable & ~unanimous
    p_values[varied] = conditional_p_values(counts[varied], totals[varied], log_odds[varied])
    return p_values


def conditional_p_values(own: IntArray, totals: IntArray, log_odds: FloatArray) -> FloatArray:
    """The two-sided permutation test of a group's sum of votes, by Skovgaard's double saddlepoint.

    Control of false discoveries needs small p-values to be right, which sampling is too slow for, and which the
    normal approximation gets wrong for few votes.

    Args:
        own: The group's votes in each category, shaped (tests, levels).
        totals: Everybody's votes, shaped likewise.
        log_odds: How much likelier than the others the group is expected to choose each category.
    """
    tests, levels = own.shape
    scores = np.arange(levels) - (levels - 1) / 2
    ones = np.ones(levels)
    size = own.sum(axis=1).astype(float)

    # At the first saddlepoint, the group expects as many votes as it has.
    overall_log_odds = logit(size / totals.sum(axis=1))
    start = log_odds + overall_log_odds[:, None]
    null = _saddlepoint(totals, start, ones[:, None], size[:, None])
    gap = (own - totals * expit(null)) @ scores
    far = np.abs(gap) > _MIN_GAP

    # At the second, it also expects the sum of scores that it has, less the continuity correction.
    corrected_sum = own[far] @ scores - np.sign(gap[far]) / 2
    statistics = np.column_stack([ones, scores])
    targets = np.column_stack([size[far], corrected_sum])
    totals = totals[far]
    null = null[far]
    tilted = _saddlepoint(totals, null, statistics, targets)

    p_values = np.ones(tests)
    one_sided = _tail_probability(totals, scores, null, tilted)
    p_values[far] = np.minimum(2 * one_sided, 1)
    return p_values


def _tail_probability(totals: IntArray, scores: FloatArray, null: FloatArray, tilted: FloatArray) -> FloatArray:
    """Phi(-r), with r = w + log(u / w) / w, from the log-odds at the two saddlepoints.

    Here w is the root of the likelihood-ratio statistic between them, and u is Wald's statistic for a lattice.
    """
    tilt = tilted - null  # (tests, levels)
    tilted_share = expit(tilted)
    divergence = tilted_share * tilt - np.logaddexp(0, tilted) + np.logaddexp(0, null)  # for each vote
    total_divergence = (totals * divergence).sum(axis=1)
    w = np.sqrt(2 * np.maximum(total_divergence, _TINY))

    # The determinant of the covariance of the group's size and sum, at the second saddlepoint
    variance = totals * tilted_share * expit(-tilted)
    size_variance = variance.sum(axis=1)
    mean_score = variance @ scores / size_variance
    centred = scores - mean_score[:, None]
    determinant = size_variance * (variance * centred**2).sum(axis=1)

    null_share = expit(null)
    null_variance = (totals * null_share * (1 - null_share)).sum(axis=1)
    tilt_per_level = np.abs(tilt[:, 1] - tilt[:, 0])
    u = 2 * np.sinh(tilt_per_level / 2) * np.sqrt(determinant / null_variance)

    r = w + np.log(np.maximum(u, _TINY) / w) / w
    return ndtr(-r)


def _saddlepoint(totals: IntArray, start: FloatArray, statistics: FloatArray, targets: FloatArray) -> FloatArray:
    """Move the categories' log-odds by Newton's method, until the group expects its statistics to hit their targets.

    Args:
        totals: Everybody's votes, shaped (tests, levels).
        start: The log-odds to start from, shaped likewise.
        statistics: What a vote in each category adds to each statistic, shaped (levels, statistics).
        targets: The values to reach, shaped (tests, statistics).
    """
    levels, width = statistics.shape
    products = statistics[:, :, None] * statistics[:, None, :]
    products = products.reshape(levels, -1)
    ridge = _TINY * np.eye(width)

    log_odds = start.copy()
    active = np.arange(len(start))  # the tests that have not converged
    for _ in range(_MAX_STEPS):
        share = expit(log_odds[active])
        expected = totals[active] * share
        shortfall = targets[active] - expected @ statistics
        hessian = (expected * (1 - share)) @ products
        hessian = hessian.reshape(len(active), width, width) + ridge
        coefficients = np.linalg.solve(hessian, shortfall[..., None])
        step = coefficients[..., 0] @ statistics.T

        has_votes = totals[active] > 0
        length = np.where(has_votes, np.abs(step), 0).max(axis=1)
        log_odds[active] += step / np.maximum(length, 1)[:, None]  # a longer step than 1 can overshoot
        active = active[length > _TOLERANCE]
        if not len(active):
            return log_odds
    raise ArithmeticError("The test of a stimulus's difference between groups did not converge.")
