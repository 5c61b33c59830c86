"""One group's votes on a stimulus against the others', given everybody's histogram."""

import numpy as np
from scipy.special import expit, logit, ndtr

from dissensus.arrays import FloatArray, IntArray

_MOST_STEPS = 60


def against_the_rest(counts: IntArray, log_odds: FloatArray) -> FloatArray:
    """Two-sided p-values, shaped (stimuli, groups). `log_odds` is each group's expected liking for each category."""
    totals = np.broadcast_to(counts.sum(axis=1, keepdims=True), counts.shape)
    votes = counts.sum(axis=2)
    testable = (votes > 0) & (votes < totals.sum(axis=2))
    p_values = np.where(testable, 1.0, np.nan)
    varied = testable & ((totals > 0).sum(axis=2) > 1)
    p_values[varied] = conditional_p_values(counts[varied], totals[varied], log_odds[varied])
    return p_values


def conditional_p_values(own: IntArray, totals: IntArray, log_odds: FloatArray) -> FloatArray:
    """The two-sided permutation test of a group's sum of votes, by Skovgaard's double saddlepoint.

    Control of false discoveries needs small p-values to be right, which sampling is too slow for, and which the
    normal approximation gets wrong for few votes.

    Args:
        own: The group's votes in each category: (tests, levels).
        totals: Everybody's.
        log_odds: How much likelier than the others the group is expected to choose each category.
    """
    levels = np.arange(own.shape[1]) - (own.shape[1] - 1) / 2
    size = own.sum(axis=1) * 1.0
    start = logit(size / totals.sum(axis=1))[:, None]
    null = _saddlepoint(totals, log_odds + start, np.ones((len(levels), 1)), size[:, None])
    share = expit(null)
    gap = (own - totals * share) @ levels
    p_values = np.ones(len(own))

    far = np.abs(gap) > 0.55  # the continuity correction takes half a step
    target = own[far] @ levels - np.sign(gap[far]) / 2
    terms = np.column_stack([np.ones(len(levels)), levels])
    totals = totals[far]
    tilted = _saddlepoint(totals, null[far], terms, np.column_stack([size[far], target]))
    tilt = tilted - null[far]
    weight = totals * expit(tilted) * expit(-tilted)
    centred = levels - (weight @ levels / weight.sum(axis=1))[:, None]
    determinant = weight.sum(axis=1) * (weight * centred**2).sum(axis=1)
    null_variance = (totals * share[far] * (1 - share[far])).sum(axis=1)

    divergence = totals * (expit(tilted) * tilt - np.logaddexp(0, tilted) + np.logaddexp(0, null[far]))
    w = np.sqrt(2 * np.maximum(divergence.sum(axis=1), 1e-12))
    u = 2 * np.sinh(np.abs(tilt[:, 1] - tilt[:, 0]) / 2) * np.sqrt(determinant / null_variance)
    p_values[far] = np.minimum(2 * ndtr(-(w + np.log(np.maximum(u, 1e-12) / w) / w)), 1)
    return p_values


def _saddlepoint(totals: IntArray, start: FloatArray, terms: FloatArray, target: FloatArray) -> FloatArray:
    """Move each category's log-odds along `terms`, until the expected sums of the terms are `target`."""
    log_odds = start.copy()
    active = np.arange(len(start))
    products = (terms[:, :, None] * terms[:, None, :]).reshape(len(terms), -1)
    for _ in range(_MOST_STEPS):
        share = expit(log_odds[active])
        expected = totals[active] * share
        shortfall = target[active] - expected @ terms
        curvature = ((expected * (1 - share)) @ products).reshape(len(active), terms.shape[1], terms.shape[1])
        step = np.linalg.solve(curvature + 1e-12 * np.eye(terms.shape[1]), shortfall[..., None])[..., 0] @ terms.T
        length = np.abs(step * (totals[active] > 0)).max(axis=1)
        log_odds[active] += step / np.maximum(length, 1)[:, None]
        active = active[length > 1e-6]
        if not len(active):
            return log_odds
    raise ArithmeticError("The test of a stimulus's difference between groups did not converge.")
