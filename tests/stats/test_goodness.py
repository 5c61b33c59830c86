import numpy as np
import pandas as pd
import pytest
from scipy.special import xlogy

from dissensus.stats import FAMILIES, effectiveness, fit_gsd, g_test, goodness, pp_plot, resample_panel

from studies import real

GSD = FAMILIES["gsd"]


def statistic(counts):
    return (xlogy(counts, counts / counts.sum(-1, keepdims=True)) - xlogy(counts, fit_gsd(counts).pmf)).sum(-1)


def test_exact_and_sampled_p_values_match_a_literal_bootstrap(monkeypatch):
    counts, rng = np.array([[5, 13, 6, 0, 0], [2, 3, 12, 2, 5], [0, 1, 8, 9, 6]]), np.random.default_rng(1)
    expected = [
        np.mean(statistic(rng.multinomial(24, fit_gsd(row).pmf, 40_000)) >= statistic(row) - 1e-7) for row in counts
    ]
    exact = g_test(counts)
    monkeypatch.setattr(goodness, "_enumerating_is_cheaper", lambda *_: False)
    sampled = g_test(counts)
    assert (exact.exact.all(), sampled.exact.any()) == (True, False)
    np.testing.assert_allclose(exact.p_value, expected, atol=0.01)
    np.testing.assert_allclose(sampled.p_value, expected, atol=0.02)
    np.testing.assert_array_equal(sampled.p_value, g_test(counts).p_value)


def test_perfect_fits_tie():
    assert g_test([[0, 0, 24, 0, 0], [0, 9, 15, 0, 0], [9, 0, 0, 0, 15]]).p_value.tolist() == [1, 1, 1]


def test_the_verdict():
    rng = np.random.default_rng(0)
    true = GSD.sample(np.column_stack([rng.uniform(1.5, 4.5, 300), rng.uniform(0.6, 0.95, 300)]), 5, 20)
    assert pp_plot(g_test(true).p_value).consistent
    assert not pp_plot(g_test(rng.multinomial(20, [0.05, 0.4, 0.1, 0.4, 0.05], 60)).p_value).consistent


def test_effectiveness_favours_whichever_is_true():
    large = np.array([np.round(400 * GSD.pmf([3.2, 0.75], 5)), [20, 160, 20, 180, 20]])
    found = effectiveness(large, 24, samples=2000)
    assert found.low[0] > 0.2
    assert found.high[1] < -0.2


def test_a_larger_panel_follows_the_fit():
    counts = [[1, 4, 12, 6, 1]]
    np.testing.assert_allclose(resample_panel(counts, 100_000) / 100_000, fit_gsd(counts).pmf, atol=0.005)


def test_the_published_decisions():
    table = pd.read_csv(real("gsd-paper/G_test_results.csv"))
    gsd, probit = (g_test(table.filter(like="count"), name).p_value < 0.05 for name in ("gsd", "probit"))
    assert np.mean(gsd == (table["p-value_gsd"] < 0.05)) > 0.99
    assert gsd.mean() == pytest.approx(0.054, abs=0.002)
    assert gsd.mean() < probit.mean()
