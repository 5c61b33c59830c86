"""Which stimuli the groups rate differently, with control of false discoveries."""

import numpy as np
import pandas as pd
from scipy.special import comb, expit, logit, ndtr, stdtr

from dissensus.arrays import FloatArray, IntArray
from dissensus.ratings import Ratings
from dissensus.stats.groups.subsets import raters_by_group
from dissensus.stats.groups.thresholds import ThresholdFit
from dissensus.stats.repeats import first_trials
from dissensus.stats.sums import ratio

FALSE_DISCOVERY_RATE = 0.05
_MOST_STEPS = 60
_FEWEST_RATERS = 3  # in a group, for its own sigma and lapse rate to be known well enough to test against


def stimulus_differences(ratings: Ratings, fit: ThresholdFit | None = None) -> pd.DataFrame:
    """Test each group against the others on each stimulus, with one vote from each rater.

    Args:
        ratings: A study with groups. A summary table must give the number of ratings, and gets Welch's test.
        fit: Adds the same test beyond what each group's use of the scale explains, if it converged.

    Returns:
        One row a stimulus. `group` stands out most, by `difference` from the others' mean. `p_value` allows for
        that choice, `q_value` for the number of stimuli, and `differs` is `q_value` <= 0.05. They are blank where
        only one group rated a stimulus.
    """
    cells = ratings.group_summary
    n = np.asarray(cells.n)
    total = np.nan_to_num(n * cells.mos)
    others = ratio(total.sum(axis=1, keepdims=True) - total, n.sum(axis=1, keepdims=True) - n)
    gap = cells.mos - others
    if ratings.summary:
        return _findings(ratings, gap, _welch(ratings, others))

    counts = first_trials(ratings, by_group=True).group_counts
    table = _findings(ratings, gap, _against_the_rest(counts, np.zeros(counts.shape)))
    if fit is None or not fit.converged:
        return table
    own = np.maximum(fit.probabilities(), 1e-12)
    votes = counts.sum(axis=2, keepdims=True)
    rest = ratio((votes * own).sum(axis=1, keepdims=True) - votes * own, votes.sum(axis=1, keepdims=True) - votes, 1.0)
    expected_gap = (own - rest) @ ratings.scale.values
    p_values = _against_the_rest(counts, np.log(own / np.maximum(rest, 1e-12)))
    if len(ratings.raters):
        raters = raters_by_group(ratings)
        p_values[:, np.minimum(raters, raters.sum() - raters) < _FEWEST_RATERS] = np.nan
    beyond = _findings(ratings, gap - expected_gap, p_values)
    return table.join(beyond.drop(columns="stimulus").add_suffix("_beyond_thresholds"))


def too_few_votes(ratings: Ratings) -> bool:
    """Whether the test would find nothing even if the groups were wholly apart on a tenth of the stimuli."""
    if ratings.summary:
        votes = np.asarray(ratings.group_summary.n)
    else:
        votes = first_trials(ratings, by_group=True).group_counts.sum(axis=2) * 1.0
    total = votes.sum(axis=1, keepdims=True)
    ways = comb(total, np.minimum(votes, total - votes).clip(max=10)).max(axis=1)  # to deal the votes; more is plenty
    return bool(2 / np.median(ways) > FALSE_DISCOVERY_RATE / 10)


def _findings(ratings: Ratings, gap: FloatArray, p_values: FloatArray) -> pd.DataFrame:
    """`gap` and `p_values` are shaped (stimuli, groups), and NaN where there is no test."""
    from scipy.stats import false_discovery_control

    tests = np.isfinite(p_values).sum(axis=1)
    tested = tests > 0
    strongest = np.nan_to_num(p_values, nan=np.inf).argmin(axis=1)
    rows = np.arange(len(gap))
    choices = np.where(tests == 2, 1, tests)  # with two groups, both tests are the same one
    p_value = np.minimum(p_values[rows, strongest] * choices, 1)
    q_value = np.full(len(rows), np.nan)
    if tested.any():
        q_value[tested] = false_discovery_control(p_value[tested])
    return pd.DataFrame(
        {
            "stimulus": ratings.stimuli,
            "group": np.where(tested, ratings.groups[strongest], ""),
            "difference": np.where(tested, gap[rows, strongest], np.nan),
            "p_value": p_value,
            "q_value": q_value,
            "differs": pd.array(np.where(tested, q_value <= FALSE_DISCOVERY_RATE, np.nan), "Int64"),
        }
    )


def _welch(ratings: Ratings, others: FloatArray) -> FloatArray:
    cells = ratings.group_summary
    n = np.asarray(cells.n)
    rest = n.sum(axis=1, keepdims=True) - n
    squares = np.nan_to_num((n - 1) * cells.sd**2 + n * cells.mos**2)
    rest_variance = ratio(squares.sum(axis=1, keepdims=True) - squares - rest * others**2, rest - 1)
    own_error = ratio(cells.sd**2, np.where(n > 1, n, 0))
    rest_error = ratio(np.maximum(rest_variance, 0), rest)
    error = own_error + rest_error
    freedom = ratio(error**2, ratio(own_error**2, n - 1) + ratio(rest_error**2, rest - 1))
    return np.asarray(2 * stdtr(freedom, -ratio(np.abs(cells.mos - others), np.sqrt(error))))


def _against_the_rest(counts: IntArray, log_odds: FloatArray) -> FloatArray:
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
