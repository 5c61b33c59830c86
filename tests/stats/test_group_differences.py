from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import comb
from scipy.stats import false_discovery_control, ttest_ind

import dissensus
from dissensus import read_ratings, stats
from dissensus.stats.groups.conditional import conditional_p_values
from dissensus.stats.groups.disputed import stimulus_differences

from checks.panels import Design, panel
from studies import from_matrix, real, summary_table, two_labs


def exact_p_value(own, totals, log_odds):
    """List every histogram that the group could have drawn from everybody's votes."""
    ways = np.array([way for way in product(*(range(total + 1) for total in totals)) if sum(way) == sum(own)])
    weight = comb(totals, ways).prod(axis=1) * np.exp(ways @ log_odds)
    sums = ways @ np.arange(5)
    observed = own @ np.arange(5)
    return min(1, 2 * min(weight[sums <= observed].sum(), weight[sums >= observed].sum()) / weight.sum())


@pytest.mark.parametrize("log_odds", [[0, 0, 0, 0, 0], [-0.8, -0.3, 0, 0.4, 0.6]])
def test_the_saddlepoint_against_exact_enumeration(log_odds):
    totals = np.array([4, 6, 7, 5, 2])
    own = np.array([[4, 5, 3, 0, 0], [3, 5, 2, 2, 0], [3, 3, 4, 2, 0], [0, 1, 4, 5, 2], [1, 1, 1, 0, 0]])
    expected = [exact_p_value(row, totals, np.array(log_odds)) for row in own]
    found = conditional_p_values(own, np.tile(totals, (len(own), 1)), np.tile(log_odds, (len(own), 1)) * 1.0)
    assert min(expected) < 0.001
    np.testing.assert_allclose(found, expected, rtol=0.15)


def test_disputed_stimuli_are_told_from_a_strict_group():
    taste = np.where(np.arange(60) < 4, -2.5, 0)
    study = panel(Design(60, 80, 80, bias=0.2).grouped(0.5, 0.5), np.random.default_rng(0), shift=0.7, taste=taste)
    table = dissensus.analyze(study.ratings).tables["group_differences"]
    assert table["differs"].sum() > 40
    assert table.index[table["differs_beyond_thresholds"] == 1][:4].tolist() == [0, 1, 2, 3]
    assert table["differs_beyond_thresholds"].sum() <= 6
    np.testing.assert_allclose(table["q_value"], false_discovery_control(table["p_value"]))
    gap = np.subtract(*study.ratings.group_summary.mos.T)
    np.testing.assert_allclose(table["difference"], np.where(table["group"] == "group0", gap, -gap))


def test_a_summary_table_gets_welchs_test():
    long = two_labs(0.6, stimuli=12)
    summaries = pd.concat(summary_table(rows).assign(lab=lab) for lab, rows in long.groupby("lab"))
    north, south = (rows["score"].to_numpy().reshape(12, -1) for _, rows in long.groupby("lab"))
    found = stimulus_differences(read_ratings(summaries, group="lab", scale=(1, 5)))
    np.testing.assert_allclose(found["p_value"], ttest_ind(north, south, axis=1, equal_var=False).pvalue)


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
    rooms = [
        from_matrix((expected + kinder + rng.normal(0, 0.5, expected.shape)).round().clip(1, 5)).assign(room=room)
        for room, kinder in (("dark", 0), ("bright", shift))
    ]
    ratings = read_ratings(pd.concat(rooms), group="room")
    assert (stats.group_difference_test(ratings, stats.fit_thresholds(ratings))["p_value"] < 0.05) == differ


def test_ccriqs_labs_differ_far_less_clearly_than_single_ratings_suggest():
    labs = read_ratings(real("groups/ccriq.csv"), group="lab")
    test = stats.group_difference_test(labs, stats.fit_thresholds(labs))
    assert 0.02 < test["p_value"] < 0.1
    assert test["p_value_paper"] < 1e-100
