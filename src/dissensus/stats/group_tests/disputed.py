"""Which stimuli the groups rate differently, with control of false discoveries.

A group's `gap` on a stimulus is its mean score less that of all other groups' votes.
"""

import numpy as np
import pandas as pd
from scipy.special import comb, stdtr

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.ratings import Ratings
from dissensus.stats.common.group_limits import check_groups
from dissensus.stats.common.groups import raters_by_group
from dissensus.stats.common.repeats import first_trials
from dissensus.stats.common.sums import ratio
from dissensus.stats.group_tests.conditional import against_the_rest
from dissensus.stats.thresholds.correction import correct_bias
from dissensus.stats.thresholds.fit import ThresholdFit
from dissensus.stats.thresholds.scoring import MAX_ITERATIONS, Problem, State, aligned

FALSE_DISCOVERY_RATE = 0.05
_MIN_RATERS = 3  # in a group, for its own sigma and lapse rate to be known well enough to test against
_MAX_REFITS = 15
_NEGLIGIBLE = 0.005  # the share of the stimuli that is too small to move the thresholds
_MAX_SET_ASIDE = 0.5  # the share of the tested stimuli that a refit may go without
_MIN_PROBABILITY = 1e-12  # keeps the log-odds finite
_PLENTY_OF_VOTES = 10  # in a group. So many can already be dealt in far more ways than any verdict needs


def stimulus_differences(ratings: Ratings, fit: ThresholdFit | None = None, seed: int = 0) -> pd.DataFrame:
    """Test each group against the others on each stimulus, with one vote from each rater.

    Args:
        ratings: A study with groups. A summary table must give the number of ratings, and gets Welch's test.
        fit: Adds the same test beyond what each group's use of the scale explains, if the fits converge.
        seed: The seed of the correction of their bias.

    Returns:
        One row a stimulus. `group` stands out most, by `difference` from the others' mean. `p_value` allows for
        that choice, `q_value` for the number of stimuli, and `differs` is `q_value` <= 0.05. They are blank where
        only one group rated a stimulus.
    """
    check_groups(ratings)
    cells = ratings.group_summary
    n = np.asarray(cells.n)  # (stimuli, groups)
    score_sums = np.nan_to_num(n * cells.mos)
    others_mean = ratio(_of_the_others(score_sums), _of_the_others(n))
    gap = cells.mos - others_mean
    if ratings.summary:
        return _findings(ratings, gap, _welch_p_values(ratings, others_mean))

    counts = first_trials(ratings, by_group=True).group_counts
    p_values = against_the_rest(counts, log_odds=np.zeros(counts.shape))
    table = _findings(ratings, gap, p_values)
    if fit is None or not fit.converged:
        return table

    beyond = _beyond_thresholds(ratings, counts, gap, fit, seed)
    if beyond is None:
        return table
    beyond = beyond.drop(columns="stimulus")
    return table.join(beyond.add_suffix("_beyond_thresholds"))


def too_few_votes(ratings: Ratings) -> bool:
    """Whether the test would find nothing even if the groups were wholly apart on a tenth of the stimuli."""
    if ratings.summary:
        votes = np.asarray(ratings.group_summary.n)
    else:
        counts = first_trials(ratings, by_group=True).group_counts
        votes = counts.sum(axis=2).astype(float)
    total = votes.sum(axis=1, keepdims=True)
    smaller_side = np.minimum(votes, total - votes).clip(max=_PLENTY_OF_VOTES)
    arrangements = comb(total, smaller_side).max(axis=1)  # the ways to deal a stimulus's votes

    smallest_p_value = 2 / np.median(arrangements)
    needed = FALSE_DISCOVERY_RATE / 10  # Benjamini and Hochberg's bar, where a tenth are discoveries
    return bool(smallest_p_value > needed)


def _of_the_others(values: np.ndarray) -> np.ndarray:
    """For each group, the sum over all other groups. The groups are on axis 1."""
    return values.sum(axis=1, keepdims=True) - values


def _beyond_thresholds(
    ratings: Ratings, counts: IntArray, gap: FloatArray, fit: ThresholdFit, seed: int
) -> pd.DataFrame | None:
    """Test for differences that the groups' thresholds do not explain. None if the refits fail or do not settle.

    Disputed stimuli drag the thresholds along, and then the others seem disputed too. So the thresholds are fitted
    again to the anchors, which are the stimuli not found to be disputed, until a set of anchors recurs. The first
    refit takes only the most typical half, since many disputed stimuli can hide each other.
    """
    rated = np.asarray(counts.any(axis=(1, 2)))
    anchors = rated
    probabilities: FloatArray | None = fit.probabilities()
    history: list[tuple[BoolArray, pd.DataFrame]] = []
    while probabilities is not None and len(history) < _MAX_REFITS:
        table = _against_expectation(ratings, counts, gap, probabilities, anchors)
        history.append((anchors, table))

        anchors = rated & ~_set_aside(table)
        for earlier_anchors, earlier_table in reversed(history):
            if np.mean(anchors != earlier_anchors) <= _NEGLIGIBLE:
                return earlier_table
        if len(history) == 1:
            anchors = rated & ~_untypical(counts, gap)
        probabilities = _refitted(counts, anchors, fit, seed)
    return None


def _untypical(counts: IntArray, gap: FloatArray) -> BoolArray:
    """The half of the stimuli on which some group's gap lies furthest from its usual one."""
    gaps = pd.DataFrame(gap)  # pandas skips the cells without votes
    deviation = (gaps - gaps.median()).abs()
    votes = counts.sum(axis=2)
    distance = (deviation * np.sqrt(votes)).max(axis=1)
    return np.asarray(distance > distance.median())


def _against_expectation(
    ratings: Ratings, counts: IntArray, gap: FloatArray, probabilities: FloatArray, anchors: BoolArray
) -> pd.DataFrame:
    """The findings, if each group is expected to vote by `probabilities`, which were fitted to the `anchors`."""
    own = np.maximum(probabilities, _MIN_PROBABILITY)  # (stimuli, groups, levels)
    votes = counts.sum(axis=2, keepdims=True)
    others = ratio(_of_the_others(votes * own), _of_the_others(votes), 1.0)
    log_odds = np.log(own / np.maximum(others, _MIN_PROBABILITY))
    p_values = against_the_rest(counts, log_odds)

    rated_an_anchor = counts[anchors].any(axis=(0, 2))  # (groups,)
    p_values[:, ~rated_an_anchor] = np.nan
    if len(ratings.raters):
        raters = raters_by_group(ratings)
        smaller_side = np.minimum(raters, raters.sum() - raters)
        p_values[:, smaller_side < _MIN_RATERS] = np.nan

    expected_gap = (own - others) @ ratings.scale.values
    return _findings(ratings, gap - expected_gap, p_values)


def _set_aside(table: pd.DataFrame) -> BoolArray:
    """The stimuli that differ, but at most half of those that were tested."""
    differs = table["q_value"] <= FALSE_DISCOVERY_RATE
    rank = table["p_value"].rank(method="first", pct=True)
    return np.asarray(differs & (rank <= _MAX_SET_ASIDE))


def _refitted(counts: IntArray, anchors: BoolArray, fit: ThresholdFit, seed: int) -> FloatArray | None:
    """Every stimulus's probabilities under thresholds from the anchors alone. None if those cannot be fitted."""
    problem = Problem(counts[anchors], shared_lapse=False, anchored=False, lapse=fit.has_lapse)
    if not problem.can_be_fitted:
        return None
    state, _, converged = problem.maximise(MAX_ITERATIONS)
    if not converged:
        return None

    design_effect = np.ones(problem.stimuli)  # these counts hold no repeats
    correction = correct_bias(problem, state, design_effect, seed)
    corrected = State(state.latent, correction.model)
    on_scale_of_fit = aligned(corrected, fit.latent[anchors])
    return on_scale_of_fit.model.probabilities(fit.latent)


def _findings(ratings: Ratings, gap: FloatArray, p_values: FloatArray) -> pd.DataFrame:
    """One row a stimulus. `gap` and `p_values` are shaped (stimuli, groups), and NaN where there is no test."""
    from scipy.stats import false_discovery_control

    tests = np.isfinite(p_values).sum(axis=1)
    tested = tests > 0
    stimulus = np.arange(len(gap))
    strongest = np.nan_to_num(p_values, nan=np.inf).argmin(axis=1)

    # Bonferroni's rule allows for the choice of the group. With two groups, both tests are the same one.
    choices = np.where(tests == 2, 1, tests)
    p_value = np.minimum(p_values[stimulus, strongest] * choices, 1)
    q_value = np.full(len(gap), np.nan)
    if tested.any():
        q_value[tested] = false_discovery_control(p_value[tested])

    differs = np.where(tested, q_value <= FALSE_DISCOVERY_RATE, np.nan)
    return pd.DataFrame(
        {
            "stimulus": ratings.stimuli,
            "group": np.where(tested, ratings.groups[strongest], ""),
            "difference": np.where(tested, gap[stimulus, strongest], np.nan),
            "p_value": p_value,
            "q_value": q_value,
            "differs": pd.array(differs, "Int64"),
        }
    )


def _welch_p_values(ratings: Ratings, others_mean: FloatArray) -> FloatArray:
    """Welch's two-sided test of each group against the others, from a summary table: (stimuli, groups)."""
    cells = ratings.group_summary
    n = np.asarray(cells.n)
    variance = cells.sd**2
    sum_of_squares = np.nan_to_num((n - 1) * variance + n * cells.mos**2)

    others_n = _of_the_others(n)
    others_scatter = _of_the_others(sum_of_squares) - others_n * others_mean**2
    others_variance = ratio(others_scatter, others_n - 1)

    # The variances of the two means, and of their difference
    own_part = ratio(variance, np.where(n > 1, n, 0))
    others_part = ratio(np.maximum(others_variance, 0), others_n)
    gap_variance = own_part + others_part

    satterthwaite_sum = ratio(own_part**2, n - 1) + ratio(others_part**2, others_n - 1)
    degrees_of_freedom = ratio(gap_variance**2, satterthwaite_sum)
    t = ratio(np.abs(cells.mos - others_mean), np.sqrt(gap_variance))
    return 2 * stdtr(degrees_of_freedom, -t)
