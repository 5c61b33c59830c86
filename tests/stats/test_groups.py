from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.stats import norm

import dissensus
from dissensus import InputError, read_ratings, stats
from dissensus.analysis.mixed import credibility_warnings

from studies import long_table, real, two_labs


def test_table_iv_is_recovered():
    simulated = stats.simulate_countries("koniq10k", stimuli=3000)
    fit = stats.fit_thresholds(simulated.ratings)
    slope, shift = np.polyfit(simulated.latent, fit.latent, 1)
    truth = simulated.thresholds.rescaled(slope, shift)
    assert fit.converged
    np.testing.assert_allclose(fit.model.tau, truth.tau, atol=0.05)
    np.testing.assert_allclose(fit.model.sigma, truth.sigma, atol=0.02)
    np.testing.assert_allclose(fit.model.lapse, truth.lapse, atol=0.005)
    mos = simulated.ratings.mos
    np.testing.assert_allclose([fit.latent.mean(), fit.latent.std()], [mos.mean(), mos.std()])
    shares = stats.extreme_shares(simulated.ratings, fit)
    np.testing.assert_allclose(shares["extreme_model"], shares["extreme_observed"], atol=0.005)


def test_a_general_optimiser_cannot_improve_the_fit():
    ratings = stats.simulate_countries("nivd", stimuli=12, ratings=3000).ratings
    fit, counts = stats.fit_thresholds(ratings), ratings.group_counts

    def loss(x):  # equation 4
        latent, (sigma, lapse, *tau) = x[:12], x[12:].reshape(4, 6).T
        below = norm.cdf((np.array([[-np.inf] * 4, *tau, [np.inf] * 4]).T - latent[:, None, None]) / sigma[:, None])
        return -(counts * np.log((1 - lapse[:, None]) * np.diff(below) + lapse[:, None] / 5)).sum()

    start = np.append(fit.latent, fit.model.rows)
    bounds = [(0, 0.5) if i >= 12 and i % 6 == 1 else (x - 0.1, x + 0.1) for i, x in enumerate(start)]
    assert loss(start) == pytest.approx(-fit.log_likelihood)
    assert optimize.minimize(loss, start, bounds=bounds).fun > loss(start) - 0.01


def test_variants():
    ratings = stats.simulate_countries("nivd", stimuli=100).ratings
    assert np.ptp(stats.fit_thresholds(ratings, shared_lapse=True).model.lapse) == 0
    np.testing.assert_allclose(stats.fit_thresholds(ratings, anchored=True).model.tau[:, [0, -1]], [[1.5, 4.5]] * 4)


def test_the_test_of_differences_and_clustered_errors():
    same, different = (read_ratings(two_labs(shift), group="lab") for shift in (0, 0.6))
    assert stats.group_difference_test(same, stats.fit_thresholds(same))["p_value"] > 0.05
    assert stats.group_difference_test(different, fit := stats.fit_thresholds(different))["p_value"] < 0.01
    assert fit.clustered_se.tau[:, 1].mean() > 1.3 * fit.se.tau[:, 1].mean()


def test_degenerate_data_give_finite_answers():
    long = two_labs()
    long.loc[long.stimulus == "img000", "score"] = 5
    long.loc[(long.lab == "south") & (long.score == 1), "score"] = 2
    analysis = dissensus.analyze(long, group="lab", mixed=True)
    assert all(
        np.isfinite(analysis.tables[name].select_dtypes("number")).all(axis=None)
        for name in ("groups", "group_targets", "mixed")
    )
    assert any("south never chose 1" in warning for warning in analysis.summary["warnings"])


def test_groups_without_shared_stimuli_are_refused():
    long = long_table()
    with pytest.raises(InputError, match="share no stimuli"):
        dissensus.analyze(long.assign(lab=np.where(long.index < 180, "a", "b")), group="lab")


def test_pooling_and_the_split_of_variance():
    ratings = stats.simulate_countries("kadid10k", stimuli=200).ratings
    pooled = stats.pool_groups(ratings, largest=2)
    assert list(pooled.groups) == ["Venezuela", "Egypt", "Other"]
    np.testing.assert_array_equal(pooled.group_counts.sum(axis=1), ratings.counts)
    np.testing.assert_allclose(sum(stats.split_variance(ratings)), ratings.variance)
    apart = read_ratings(pd.DataFrame({"image": "a", "lab": list("xxyy"), "score": [1, 1, 5, 5]}), group="lab")
    np.testing.assert_allclose(stats.split_variance(apart), [[0], [4]])


def test_a_balanced_subset_is_more_even():
    ratings = stats.simulate_countries("koniq10k", stimuli=2000, ratings=30_000).ratings
    subset = stats.balanced_subset(ratings, 100, ["India", "Venezuela"])
    votes = subset.group_counts.sum(axis=2)
    assert votes.shape == (100, 2)
    assert np.mean(votes[:, 0] / votes.sum(axis=1)) == pytest.approx(0.5, abs=0.02)  # it is 0.77 in the whole


def test_the_mixed_model_recovers_its_truth_and_mcmc_agrees():
    ratings = read_ratings(two_labs(0.6), group="lab")
    fit = stats.fit_mixed(ratings)
    assert fit.converged
    assert (np.abs(fit.tau - (np.array([-1.8, -0.6, 0.6, 1.8]) + np.array([[0], [0.6]]))) < 3 * fit.tau_se).all()
    np.testing.assert_allclose(list(fit.sd.values()), [1.2, 0.4], rtol=0.25)
    assert list(stats.fit_mixed(ratings, rater_effect=False).sd) == ["stimulus"]
    sampled = stats.fit_bayes(ratings, chains=2, warmup=300, draws=400)
    assert sampled.diagnostics["r_hat"] < 1.05
    np.testing.assert_allclose(sampled.tau, fit.tau, atol=0.06)
    np.testing.assert_allclose(sampled.tau_se, fit.tau_se, rtol=0.2)
    np.testing.assert_allclose([sampled.tau_low, sampled.tau_high], [fit.tau_low, fit.tau_high], atol=0.12)
    np.testing.assert_allclose(sampled.effects[["estimate", "se"]], fit.effects[["estimate", "se"]], atol=0.08)
    south = sampled.draws["tau2[south]"]
    assert len(south) == 2 * 400
    np.testing.assert_allclose(south.quantile([0.025, 0.975]), [sampled.tau_low[1, 1], sampled.tau_high[1, 1]])
    assert not credibility_warnings(sampled, fit)
    assert credibility_warnings(sampled, replace(fit, tau_high=fit.tau_high + 0.3))


def test_wald_and_bootstrap_intervals_of_extremes_agree():
    table = stats.fit_extremes(read_ratings(two_labs(0.6), group="lab"), bootstrap=300).table
    np.testing.assert_allclose(table[["wald_low", "wald_high"]], table[["bootstrap_low", "bootstrap_high"]], atol=0.025)


def test_ccriq_against_r():
    """Expected values from R's ordinal 2022.11.16 (clmm2, clmm) and lme4 1.1.31 (glmer)."""
    labs = read_ratings(real("groups/ccriq.csv"), group="lab")
    order = [list(labs.groups).index(lab) for lab in ("Ghent", "Intel", "ITS")]
    fit = stats.fit_mixed(labs, rater_effect=False)
    tau = [[-1.3702, -0.0253, 0.9544, 2.0586], [-1.6934, -0.4794, 0.6490, 1.8875], [-1.8872, -0.4956, 0.6421, 1.7614]]
    np.testing.assert_allclose(fit.tau[order], tau, atol=0.01)
    np.testing.assert_allclose([fit.sd["stimulus"], fit.diagnostics["log_likelihood"]], [1.3209, -27809.523], atol=0.01)
    fit = stats.fit_mixed(read_ratings(real("groups/ccriq.csv")))
    found = [*fit.tau[0], *fit.sd.values(), fit.tau_se.mean(), fit.diagnostics["log_likelihood"]]
    np.testing.assert_allclose(found, [-1.8112, -0.3539, 0.8407, 2.0897, 1.4532, 0.4964, 0.087, -26285.227], atol=0.01)
    extremes = stats.fit_extremes(labs, bootstrap=0)
    found = [*extremes.table["alpha"][order], extremes.stimulus_sd, extremes.log_likelihood]
    np.testing.assert_allclose(found, [-0.9163, -1.0946, -1.1839, 1.1842, -12465.281], atol=0.01)


def test_nine_ratings_a_stimulus():
    analysis = dissensus.analyze(real("groups/vcc2020.csv"), group="panel")
    tau = analysis.tables["groups"][[f"tau{k}" for k in range(1, 5)]].to_numpy()
    np.testing.assert_allclose(tau, [[1.5, 2.5, 3.5, 4.5]] * 2, atol=0.6)
    assert analysis.stimuli["latent"].corr(analysis.stimuli["mos"]) > 0.95
    assert any("biased" in warning for warning in analysis.summary["warnings"])
