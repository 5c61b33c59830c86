import numpy as np
import pandas as pd
import pytest
from scipy.special import xlogy

from dissensus.stats import FAMILIES, effectiveness, fit_gsd, g_test, pp_plot, resample_panel
from dissensus.stats.families import goodness

from studies import real

GSD = FAMILIES["gsd"]


def statistic(counts):
    shares = counts / counts.sum(-1, keepdims=True)
    fitted = fit_gsd(counts).pmf
    return (xlogy(counts, shares) - xlogy(counts, fitted)).sum(-1)


def literal_p_value(counts, rng):
    draws = rng.multinomial(counts.sum(), fit_gsd(counts).pmf, 40_000)
    return np.mean(statistic(draws) >= statistic(counts) - 1e-7)


def test_exact_and_sampled_p_values_match_a_literal_bootstrap(monkeypatch):
    counts = np.array(
        [
            [5, 13, 6, 0, 0],
            [2, 3, 12, 2, 5],
            [0, 1, 8, 9, 6],
        ]
    )
    rng = np.random.default_rng(1)
    expected = [literal_p_value(row, rng) for row in counts]
    exact = g_test(counts)
    monkeypatch.setattr(goodness, "_enumerating_is_cheaper", lambda *_: False)
    sampled = g_test(counts)
    assert exact.exact.all()
    assert not sampled.exact.any()
    np.testing.assert_allclose(exact.p_value, expected, atol=0.01)
    np.testing.assert_allclose(sampled.p_value, expected, atol=0.02)
    np.testing.assert_array_equal(sampled.p_value, g_test(counts).p_value)


def test_perfect_fits_tie():
    unanimous = [0, 0, 24, 0, 0]
    neighbours = [0, 9, 15, 0, 0]
    ends = [9, 0, 0, 0, 15]
    assert g_test([unanimous, neighbours, ends]).p_value.tolist() == [1, 1, 1]


def test_the_verdict():
    rng = np.random.default_rng(0)
    psi = rng.uniform(1.5, 4.5, 300)
    rho = rng.uniform(0.6, 0.95, 300)
    from_the_gsd = GSD.sample(np.column_stack([psi, rho]), 5, 20)
    two_camps = rng.multinomial(20, [0.05, 0.4, 0.1, 0.4, 0.05], 60)
    assert pp_plot(g_test(from_the_gsd).p_value).consistent
    assert not pp_plot(g_test(two_camps).p_value).consistent


def test_the_verdict_raises_few_false_alarms_on_uniform_p_values():
    studies = np.random.default_rng(0).random((1000, 300))
    false_alarms = np.mean([not pp_plot(p_values).consistent for p_values in studies])
    assert 0.015 < false_alarms < 0.06


def test_the_interval_of_effectiveness_matches_its_spread_over_many_runs():
    runs = np.tile([25, 95, 160, 95, 25], (400, 1))
    result = effectiveness(runs, 12, "sli", samples=100)
    margin = (result.high - result.low).mean() / 2
    assert margin == pytest.approx(1.96 * result.difference.std(), rel=0.1)


def test_effectiveness_favours_whichever_is_true():
    from_the_gsd = np.round(400 * GSD.pmf([3.2, 0.75], 5))
    two_camps = [20, 160, 20, 180, 20]
    result = effectiveness([from_the_gsd, two_camps], 24, samples=2000)
    assert result.low[0] > 0.2
    assert result.high[1] < -0.2


def test_a_larger_panel_follows_the_fit():
    counts = [[1, 4, 12, 6, 1]]
    np.testing.assert_allclose(resample_panel(counts, 100_000) / 100_000, fit_gsd(counts).pmf, atol=0.005)


def test_the_published_decisions():
    table = pd.read_csv(real("gsd-paper/G_test_results.csv"))
    counts = table.filter(like="count")
    gsd = g_test(counts, "gsd").p_value < 0.05
    probit = g_test(counts, "probit").p_value < 0.05
    assert np.mean(gsd == (table["p-value_gsd"] < 0.05)) > 0.99
    assert gsd.mean() == pytest.approx(0.054, abs=0.002)
    assert gsd.mean() < probit.mean()
