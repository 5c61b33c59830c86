import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, chi2_contingency, mannwhitneyu
from sklearn.metrics import f1_score, roc_auc_score

import dissensus
from dissensus import read_ratings, stats
from dissensus.stats.vos.calibration import f1_threshold, platt

import literal
from studies import from_matrix, histogram_table, long_table, real


def slider_study(stimuli=400, raters=24, seed=0):
    """Simulated, with each stimulus's true variance."""
    rng = np.random.default_rng(seed)
    variance = rng.uniform(20, 90, stimuli)
    quality = rng.uniform(-40, 40, (stimuli, 1))
    scores = quality + np.sqrt(variance)[:, None] * rng.normal(size=(stimuli, raters))
    return read_ratings(from_matrix(scores), scale=(-100, 100)), variance


def test_vos_is_the_papers_with_repeats_and_gaps():
    repeats = long_table(seed=1).sample(50, random_state=0)
    long = pd.concat([long_table(), repeats]).iloc[3:]
    vos = stats.compute_vos(read_ratings(long))
    expected = literal.vos(long).to_numpy()
    mapped = (expected - expected.min()) / np.ptp(expected)
    np.testing.assert_allclose(vos.raw, expected)
    np.testing.assert_allclose(vos.vos, mapped, atol=1e-12)
    np.testing.assert_array_equal(vos.hvos, mapped > mapped.mean() + mapped.std())


def test_without_raters_it_is_the_raw_variance():
    long = long_table()
    analysis = dissensus.analyze(histogram_table(long))
    np.testing.assert_allclose(analysis.stimuli["vos_raw"], long.groupby("stimulus")["score"].var(ddof=0))
    assert "no rater ids" in analysis.summary["omitted"]["recovered_mos"]


def test_constant_raters_single_ratings_and_sparse_designs_are_reported():
    long = long_table()
    odd = pd.DataFrame(
        {
            "stimulus": [*long.stimulus.unique(), "lonely"],
            "rater": ["flat"] * 30 + ["user1"],
            "score": 3,
        }
    )
    analysis = dissensus.analyze(pd.concat([long.sample(frac=0.7, random_state=0), odd]))
    text = " ".join(analysis.summary["warnings"])
    table = analysis.stimuli.set_index("stimulus")
    assert all(word in text for word in ("flat", "lonely", "--normalise bias"))
    assert table.loc["lonely", ["vos", "hvos", "p_hvos"]].isna().all()
    assert table.drop("lonely").notna().all(axis=None)


def test_uncertainty_against_the_simulated_truth():
    ratings, truth = slider_study()
    vos = stats.compute_vos(ratings, "none")
    spread = stats.vos_uncertainty(vos)
    true = vos.mapped(truth)
    covered = (spread.low <= true) & (true <= spread.high)
    assert covered.mean() == pytest.approx(0.95, abs=0.03)
    assert spread.p_hvos[vos.hvos].mean() > 0.6
    assert spread.p_hvos[~vos.hvos].mean() < 0.15

    shrunk = stats.shrunken_vos(vos, stats.expected_vos(ratings, vos), spread.sampling_variance)
    assert np.std(shrunk - true) < 0.9 * np.std(vos.vos - true)

    half = stats.split_half(ratings, vos)["vos"]
    assert half.ceiling == pytest.approx(np.corrcoef(truth, vos.raw)[0, 1], abs=0.05)
    assert half.auc_ceiling(vos.hvos.mean()) == pytest.approx(roc_auc_score(vos.hvos, truth), abs=0.04)


def test_the_interval_of_two_votes_is_the_textbooks():
    table = pd.DataFrame(
        {
            "stimulus": ["a", "b"],
            "mos": [2.5, 3.0],
            "sd": [0.7, 1.4],
            "n": 2,
        }
    )
    vos = stats.compute_vos(read_ratings(table, scale=(1, 5)))
    spread = stats.vos_uncertainty(vos)
    sample_variance = table["sd"].to_numpy() ** 2
    np.testing.assert_allclose(spread.low, vos.mapped(sample_variance / chi2.ppf(0.975, df=1)))
    np.testing.assert_allclose(spread.high, vos.mapped(sample_variance / chi2.ppf(0.025, df=1)))


def test_binomial_votes_have_a_sos_parameter_of_a_quarter():
    rng = np.random.default_rng(0)
    p = rng.uniform(0, 1, (200, 1))
    scores = 1 + rng.binomial(4, p, (200, 300))
    analysis = dissensus.analyze(histogram_table(from_matrix(scores)))
    assert analysis.summary["vos"]["sos_a"] == pytest.approx(0.25, abs=0.005)
    assert abs(analysis.stimuli["vos_excess"].mean()) < 0.01


def test_factors():
    ratings, truth = slider_study()
    vos = stats.compute_vos(ratings)
    kind = np.where(truth > 70, "a", "b")
    factors = pd.DataFrame({"kind": kind, "coin": list("xy") * 200})
    found = stats.factor_breakdown(vos, factors)
    expected = chi2_contingency(pd.crosstab(factors["kind"], vos.hvos), correction=False)
    assert found.tests["kind"]["chi2"] == pytest.approx(expected.statistic)
    assert found.tests["kind"]["p_value"] < 0.001 < found.tests["coin"]["p_value"]
    assert found.table["hvos"][0] == (vos.hvos & (truth > 70)).sum()


def test_the_class_difference_is_a_mann_whitney_test_with_ties():
    tied = stats.compute_vos(read_ratings(long_table(raters=4)), "none")
    test = stats.class_difference(tied)
    expected = mannwhitneyu(tied.vos[tied.hvos], tied.vos[~tied.hvos], method="asymptotic")
    assert (test["u"], test["p_value"]) == pytest.approx(tuple(expected))


def test_calibration_recovers_a_distorted_logit():
    rng = np.random.default_rng(0)
    logit = rng.normal(-2, 1.2, 20_000)
    p = 1 / (1 + np.exp(-logit))
    label = rng.random(len(p)) < p
    distorted = 2 * logit + 1
    np.testing.assert_allclose(platt(distorted, label.astype(float)), [0.5, -0.5], atol=0.05)
    best_f1 = max(f1_score(label, p > cut) for cut in np.arange(0.05, 0.6, 0.05))
    assert f1_score(label, p > f1_threshold(p)) > best_f1 - 0.005


def test_avt():
    table = dissensus.analyze(real("avt-images/per_user.csv")).stimuli
    assert table["hvos"].sum() == 43
    assert round(table["vos_raw"][0], 6) == 0.264271
    assert round(table["vos"][0], 6) == 0.521992


def test_where_no_rater_varies_vos_is_that_of_the_raw_ratings():
    one_vote_each = pd.DataFrame({"stimulus": list("aaabbb"), "rater": list("uvwxyz"), "score": [1, 3, 5, 2, 3, 4]})
    vos = stats.compute_vos(read_ratings(one_vote_each))
    np.testing.assert_allclose(vos.raw, [8 / 3, 2 / 3])
    assert vos.normalisation == "none"
    assert any("No rater gave two different scores" in warning for warning in vos.warnings)
