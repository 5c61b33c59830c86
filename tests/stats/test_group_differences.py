from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import comb
from scipy.stats import false_discovery_control, ttest_ind

import dissensus
from dissensus import read_ratings, stats
from dissensus.stats.group_tests.conditional import conditional_p_values
from dissensus.stats.group_tests.disputed import stimulus_differences

from checks.panels import Design, panel
from studies import from_matrix, real, summary_table, two_labs


def exact_p_value(own, totals, log_odds):
    """List every histogram that the group could have drawn from everybody's votes."""
    histograms = np.array(list(product(*[range(total + 1) for total in totals])))
    ways = histograms[histograms.sum(axis=1) == own.sum()]
    weight = comb(totals, ways).prod(axis=1) * np.exp(ways @ log_odds)
    sums = ways @ np.arange(5)
    observed = own @ np.arange(5)
    lower_tail = weight[sums <= observed].sum() / weight.sum()
    upper_tail = weight[sums >= observed].sum() / weight.sum()
    return min(1, 2 * lower_tail, 2 * upper_tail)


LIKE_THE_OTHERS = [0, 0, 0, 0, 0]
KINDER = [-0.8, -0.3, 0, 0.4, 0.6]


@pytest.mark.parametrize("log_odds", [LIKE_THE_OTHERS, KINDER])
def test_the_saddlepoint_against_exact_enumeration(log_odds):
    log_odds = np.array(log_odds, dtype=float)
    totals = np.array([4, 6, 7, 5, 2])
    own = np.array(
        [
            [4, 5, 3, 0, 0],
            [3, 5, 2, 2, 0],
            [3, 3, 4, 2, 0],
            [0, 1, 4, 5, 2],
            [1, 1, 1, 0, 0],
        ]
    )
    expected = [exact_p_value(row, totals, log_odds) for row in own]
    one_row_each = (len(own), 1)
    p_values = conditional_p_values(own, np.tile(totals, one_row_each), np.tile(log_odds, one_row_each))
    assert min(expected) < 0.001
    np.testing.assert_allclose(p_values, expected, rtol=0.15)


def test_disputed_stimuli_are_told_from_a_strict_group():
    taste = np.where(np.arange(60) < 4, -2.5, 0)
    design = Design(60, 80, 80, bias=0.2).grouped(0.5, 0.5)
    study = panel(design, np.random.default_rng(0), shift=0.7, taste=taste)
    table = dissensus.analyze(study.ratings).tables["group_differences"]
    assert table["differs"].sum() > 40
    disputed = table.index[table["differs_beyond_thresholds"] == 1]
    assert disputed[:4].tolist() == [0, 1, 2, 3]
    assert len(disputed) <= 6
    np.testing.assert_allclose(table["q_value"], false_discovery_control(table["p_value"]))
    gap = np.subtract(*study.ratings.group_summary.mos.T)
    np.testing.assert_allclose(table["difference"], np.where(table["group"] == "group0", gap, -gap))


def summary_and_scores(long):
    """A summary table by lab, as a study, and each lab's scores, shaped (stimuli, raters)."""
    summaries = []
    scores = []
    for lab, rows in long.groupby("lab"):
        summaries.append(summary_table(rows).assign(lab=lab))
        scores.append(rows["score"].to_numpy().reshape(long["stimulus"].nunique(), -1))
    return read_ratings(pd.concat(summaries), group="lab", scale=(1, 5)), scores


def test_a_summary_table_gets_welchs_test():
    summary, (north, south) = summary_and_scores(two_labs(0.6, stimuli=12))
    welch = ttest_ind(north, south, axis=1, equal_var=False)
    np.testing.assert_allclose(stimulus_differences(summary)["p_value"], welch.pvalue)


def test_the_p_value_allows_for_picking_one_of_three_groups():
    long = two_labs(0.6, stimuli=12)
    long.loc[long["rater"].isin(long["rater"][:8]), "lab"] = "west"
    summary, scores = summary_and_scores(long)
    p_values = []
    for lab, own in enumerate(scores):
        others = np.hstack(scores[:lab] + scores[lab + 1 :])
        p_values.append(ttest_ind(own, others, axis=1, equal_var=False).pvalue)
    bonferroni = np.minimum(3 * np.min(p_values, axis=0), 1)
    np.testing.assert_allclose(stimulus_differences(summary)["p_value"], bonferroni)


def test_a_stimulus_that_one_group_alone_rated_is_not_tested():
    long = two_labs().query("stimulus != 'img000' or lab == 'north'")
    analysis = dissensus.analyze(long, group="lab")
    assert analysis.tables["group_differences"].loc[0, ["difference", "p_value", "differs"]].isna().all()
    assert analysis.summary["group_differences"]["tested"] == 59


@pytest.mark.parametrize(("shift", "differ"), [(0, False), (0.4, True)])
def test_raters_who_rated_in_both_groups_are_compared_with_themselves(shift, differ):
    """Their biases are far larger than the shift, which a test between raters would miss."""
    rng = np.random.default_rng(0)
    expected = rng.normal(3, 0.7, (40, 1)) + rng.normal(0, 0.8, 12)
    rooms = []
    for room, kinder in (("dark", 0), ("bright", shift)):
        perceived = expected + kinder + rng.normal(0, 0.5, expected.shape)
        scores = perceived.round().clip(1, 5)
        rooms.append(from_matrix(scores).assign(room=room))
    ratings = read_ratings(pd.concat(rooms), group="room")
    test = stats.group_difference_test(ratings, stats.fit_thresholds(ratings))
    assert (test["p_value"] < 0.05) == differ


def test_ccriqs_labs_differ_far_less_clearly_than_single_ratings_suggest():
    labs = read_ratings(real("groups/ccriq.csv"), group="lab")
    test = stats.group_difference_test(labs, stats.fit_thresholds(labs))
    assert 0.02 < test["p_value"] < 0.1
    assert test["p_value_paper"] < 1e-100
