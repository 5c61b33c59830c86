from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.stats import norm

import dissensus
from dissensus import InputError, read_ratings, stats
from dissensus.analysis.mixed import credibility_warnings
from dissensus.ratings import Scale
from dissensus.stats.common.groups import between_share_by_chance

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
    np.testing.assert_allclose(fit.latent.mean(), mos.mean())
    np.testing.assert_allclose(fit.latent.std(), mos.std())
    shares = stats.extreme_shares(simulated.ratings, fit)
    np.testing.assert_allclose(shares["extreme_model"], shares["extreme_observed"], atol=0.005)


def equation_4(latent, rows):
    """The paper's probabilities, shaped (stimuli, groups, levels)."""
    sigma = rows[:, :1]
    lapse = rows[:, 1:2]
    infinity = np.full(len(rows), np.inf)
    edges = np.column_stack([-infinity, rows[:, 2:], infinity])
    below = norm.cdf((edges - latent[:, None, None]) / sigma)
    return (1 - lapse) * np.diff(below) + lapse / 5


def test_a_general_optimiser_cannot_improve_the_fit():
    stimuli = 12
    ratings = stats.simulate_countries("nivd", stimuli=stimuli, ratings=3000).ratings
    fit = stats.fit_thresholds(ratings)

    def loss(point):
        rows = point[stimuli:].reshape(4, 6)
        probabilities = equation_4(point[:stimuli], rows)
        return -(ratings.group_counts * np.log(probabilities)).sum()

    start = np.append(fit.latent, fit.model.rows)
    bounds = np.column_stack([start - 0.1, start + 0.1])
    lapses = slice(stimuli + 1, None, 6)
    bounds[lapses] = [0, 0.5]
    assert loss(start) == pytest.approx(-fit.log_likelihood)
    assert optimize.minimize(loss, start, bounds=bounds).fun > loss(start) - 0.01


def test_variants():
    ratings = stats.simulate_countries("nivd", stimuli=100).ratings
    shared = stats.fit_thresholds(ratings, shared_lapse=True).model
    assert np.ptp(shared.lapse) == 0
    anchored = stats.fit_thresholds(ratings, anchored=True).model
    np.testing.assert_allclose(anchored.tau[:, 0], [1.5] * 4)
    np.testing.assert_allclose(anchored.tau[:, -1], [4.5] * 4)


@pytest.mark.parametrize("anchored", [False, True])
def test_the_fit_follows_the_scale_of_the_scores(anchored):
    ratings = read_ratings(two_labs(0.6, stimuli=20), group="lab")
    on_levels = stats.fit_thresholds(ratings, anchored=anchored)
    votes = replace(ratings.votes, score=25 * (ratings.votes.score - 1))
    percent = replace(ratings, scale=Scale(0, 100, 5), votes=votes)
    in_percent = stats.fit_thresholds(percent, anchored=anchored)
    np.testing.assert_allclose(in_percent.latent, 25 * (on_levels.latent - 1))
    np.testing.assert_allclose(in_percent.corrected.tau, 25 * (on_levels.corrected.tau - 1))
    np.testing.assert_allclose(in_percent.corrected.sigma, 25 * on_levels.corrected.sigma)
    np.testing.assert_allclose(in_percent.se.tau, 25 * on_levels.se.tau)


def test_the_test_of_differences_and_clustered_errors():
    same = read_ratings(two_labs(0), group="lab")
    fit = stats.fit_thresholds(same)
    assert stats.group_difference_test(same, fit)["p_value"] > 0.05

    different = read_ratings(two_labs(0.6), group="lab")
    fit = stats.fit_thresholds(different)
    assert stats.group_difference_test(different, fit)["p_value"] < 0.01
    clustered = fit.clustered_se.tau[:, 1].mean()
    independent = fit.se.tau[:, 1].mean()
    assert clustered > 1.3 * independent


def test_degenerate_data_give_finite_answers():
    long = two_labs()
    long.loc[long.stimulus == "img000", "score"] = 5
    long.loc[(long.lab == "south") & (long.score == 1), "score"] = 2
    analysis = dissensus.analyze(long, group="lab", mixed=True)
    for name in ("groups", "group_targets", "mixed"):
        numbers = analysis.tables[name].select_dtypes("number")
        assert np.isfinite(numbers).all(axis=None), name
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
    table = pd.DataFrame({"image": "a", "lab": list("xxyy"), "score": [1, 1, 5, 5]})
    apart = read_ratings(table, group="lab")
    np.testing.assert_allclose(stats.split_variance(apart), [[0], [4]])


def test_the_share_by_chance_is_the_mean_over_all_ways_to_deal_the_raters():
    """Each stimulus has the same five votes, dealt into the labs in another order."""
    deals = list(permutations([1, 2, 2, 4, 5]))
    table = pd.DataFrame(
        {
            "image": np.repeat(np.arange(len(deals)), 5),
            "lab": list("xxyyz") * len(deals),
            "score": np.ravel(deals),
        }
    )
    ratings = read_ratings(table, group="lab")
    _, between = stats.split_variance(ratings)
    assert between_share_by_chance(ratings) == pytest.approx(between.sum() / ratings.variance.sum())


def test_a_balanced_subset_is_more_even():
    ratings = stats.simulate_countries("koniq10k", stimuli=2000, ratings=30_000).ratings
    subset = stats.balanced_subset(ratings, 100, ["India", "Venezuela"])
    votes = subset.group_counts.sum(axis=2)
    assert votes.shape == (100, 2)
    share_of_india = votes[:, 0] / votes.sum(axis=1)
    assert share_of_india.mean() == pytest.approx(0.5, abs=0.02)  # it is 0.77 in the whole


@pytest.mark.slow
def test_the_mixed_model_recovers_its_truth_and_mcmc_agrees():
    ratings = read_ratings(two_labs(0.6), group="lab")
    fit = stats.fit_mixed(ratings)
    assert fit.converged
    north_tau = np.array([-1.8, -0.6, 0.6, 1.8])
    error = fit.tau - [north_tau, north_tau + 0.6]
    assert (np.abs(error) < 3 * fit.tau_se).all()
    np.testing.assert_allclose(list(fit.sd.values()), [1.2, 0.4], rtol=0.25)
    assert list(stats.fit_mixed(ratings, rater_effect=False).sd) == ["stimulus"]

    sampled = stats.fit_bayes(ratings, chains=1, warmup=300, draws=1600)  # a second chain would compile anew
    assert sampled.diagnostics["r_hat"] < 1.05
    np.testing.assert_allclose(sampled.tau, fit.tau, atol=0.06)
    np.testing.assert_allclose(sampled.tau_se, fit.tau_se, rtol=0.2)
    np.testing.assert_allclose(sampled.tau_low, fit.tau_low, atol=0.12)
    np.testing.assert_allclose(sampled.tau_high, fit.tau_high, atol=0.12)
    for column in ("estimate", "se"):
        np.testing.assert_allclose(sampled.effects[column], fit.effects[column], atol=0.08)
    south = sampled.draws["tau2[south]"]
    assert len(south) == 1600
    np.testing.assert_allclose(south.quantile(0.025), sampled.tau_low[1, 1])
    np.testing.assert_allclose(south.quantile(0.975), sampled.tau_high[1, 1])
    assert not credibility_warnings(sampled, fit)
    assert credibility_warnings(sampled, replace(fit, tau_high=fit.tau_high + 0.3))


class NoiseSampler:
    """Stands in for NumPyro's MCMC on ten stimuli in two groups. Each chain is noise around a centre of its own."""

    def __init__(self, *args, num_samples, **options):
        self.draws = num_samples

    def run(self, key, *args, **options):
        self.rng = np.random.default_rng(np.asarray(key))

    def get_samples(self):
        centre = self.rng.normal(0, 10)
        shapes = {"tau": (2, 4), "sd": (1,), "stimulus": (10,)}
        return {name: self.rng.normal(centre, 1, (self.draws, *shape)) for name, shape in shapes.items()}

    def get_extra_fields(self):
        return {"diverging": np.arange(self.draws) < 2}


def test_chains_are_pooled_and_their_disagreement_is_reported(monkeypatch):
    monkeypatch.setattr("numpyro.infer.MCMC", NoiseSampler)
    ratings = read_ratings(two_labs(stimuli=10), group="lab")
    fit = stats.fit_bayes(ratings, rater_effect=False, chains=3, draws=50)
    south = fit.draws.pivot(index="draw", columns="chain", values="tau2[south]")
    assert south.shape == (50, 3)
    assert south.std().max() < 1.5 < south.mean().std()
    assert fit.tau[1, 1] == pytest.approx(south.mean(axis=None))
    assert fit.sd["stimulus"] == pytest.approx(fit.draws["stimulus_sd"].mean())
    assert fit.diagnostics["r_hat"] > 1.5
    assert not fit.converged
    assert "6 divergences" in fit.warnings[-1]


def test_analyze_writes_the_posterior_and_warns_of_chains_that_disagree(monkeypatch):
    monkeypatch.setattr("numpyro.infer.MCMC", NoiseSampler)
    analysis = dissensus.analyze(two_labs(stimuli=10), group="lab", bayes=True, rater_effect=False)
    tables = analysis.tables
    assert "mixed" not in tables
    posterior_means = tables["bayes"].set_index("group")
    assert posterior_means.loc["south", "tau2"] == pytest.approx(tables["bayes_draws"]["tau2[south]"].mean())
    assert len(tables["bayes_effects"]) == 10
    assert "extreme_bayes" in tables["groups"]
    assert any("MCMC did not converge" in warning for warning in analysis.summary["warnings"])


def test_without_rater_ids_the_mixed_intervals_are_the_models_own_where_it_holds():
    independent_votes = two_labs(stimuli=100).drop(columns="rater")
    fit = stats.fit_mixed(read_ratings(independent_votes, group="lab"))
    np.testing.assert_allclose(fit.tau_high - fit.tau, 1.96 * fit.tau_se, rtol=0.05)


def test_a_balanced_subset_takes_the_two_largest_groups_by_default():
    long = two_labs(stimuli=20)
    is_guest = long["rater"].isin(["user1", "user2"])
    long["lab"] = long["lab"].mask(is_guest, "guests")
    subset = stats.balanced_subset(read_ratings(long, group="lab"))
    assert sorted(subset.groups) == ["north", "south"]


def test_the_mixed_models_share_of_extremes_is_that_of_new_raters():
    fit = stats.fit_mixed(read_ratings(two_labs(0.6, stimuli=10), group="lab"))
    fit = replace(fit, sd=fit.sd | {"rater": 1.5})
    rng = np.random.default_rng(0)
    raters = 20_000
    quality = fit.effects.query("kind == 'stimulus'")["estimate"].to_numpy()
    bias = rng.normal(0, 1.5, (raters, 1))
    perceived = quality + bias + rng.normal(size=(raters, len(quality)))
    for tau, share in zip(fit.tau, fit.extreme_share(), strict=True):
        extreme = (perceived < tau[0]) | (perceived > tau[-1])
        assert share == pytest.approx(extreme.mean(), abs=0.01)


def test_copies_of_a_stimulus_add_no_certainty_if_they_share_its_content():
    long = two_labs(stimuli=20)
    once = stats.fit_mixed(read_ratings(long, group="lab"), rater_effect=False)
    copies = [long.assign(stimulus=long["stimulus"] + suffix) for suffix in "abcd"]
    ratings = read_ratings(pd.concat(copies), group="lab")
    content = np.array([name[:-1] for name in ratings.stimuli], dtype=object)
    copied = stats.fit_mixed(ratings, rater_effect=False, content=content)
    np.testing.assert_allclose(copied.tau_high - copied.tau, once.tau_high - once.tau, rtol=0.15)


def test_wald_and_bootstrap_intervals_of_extremes_agree():
    ratings = read_ratings(two_labs(0.6), group="lab")
    table = stats.fit_extremes(ratings, bootstrap=300).table
    np.testing.assert_allclose(table["wald_low"], table["bootstrap_low"], atol=0.025)
    np.testing.assert_allclose(table["wald_high"], table["bootstrap_high"], atol=0.025)


def test_ccriq_against_r():
    """Expected values from R's ordinal 2022.11.16 (clmm2, clmm) and lme4 1.1.31 (glmer)."""
    labs = read_ratings(real("groups/ccriq.csv"), group="lab")
    order = [list(labs.groups).index(lab) for lab in ("Ghent", "Intel", "ITS")]
    fit = stats.fit_mixed(labs, rater_effect=False)
    tau = [
        [-1.3702, -0.0253, 0.9544, 2.0586],
        [-1.6934, -0.4794, 0.6490, 1.8875],
        [-1.8872, -0.4956, 0.6421, 1.7614],
    ]
    np.testing.assert_allclose(fit.tau[order], tau, atol=0.01)
    assert fit.sd == pytest.approx({"stimulus": 1.3209}, abs=0.01)
    assert fit.diagnostics["log_likelihood"] == pytest.approx(-27809.523, abs=0.01)

    fit = stats.fit_mixed(read_ratings(real("groups/ccriq.csv")))
    np.testing.assert_allclose(fit.tau[0], [-1.8112, -0.3539, 0.8407, 2.0897], atol=0.01)
    assert fit.sd == pytest.approx({"stimulus": 1.4532, "rater": 0.4964}, abs=0.01)
    assert fit.tau_se.mean() == pytest.approx(0.087, abs=0.01)
    assert fit.diagnostics["log_likelihood"] == pytest.approx(-26285.227, abs=0.01)

    extremes = stats.fit_extremes(labs, bootstrap=0)
    alpha = extremes.table["alpha"][order]
    np.testing.assert_allclose(alpha, [-0.9163, -1.0946, -1.1839], atol=0.01)
    assert extremes.stimulus_sd == pytest.approx(1.1842, abs=0.01)
    assert extremes.log_likelihood == pytest.approx(-12465.281, abs=0.01)


def test_nine_ratings_a_stimulus():
    analysis = dissensus.analyze(real("groups/vcc2020.csv"), group="panel")
    tau = analysis.tables["groups"][["tau1", "tau2", "tau3", "tau4"]].to_numpy()
    np.testing.assert_allclose(tau, [[1.5, 2.5, 3.5, 4.5]] * 2, atol=0.6)
    assert analysis.stimuli["latent"].corr(analysis.stimuli["mos"]) > 0.95
    assert any("biased" in warning for warning in analysis.summary["warnings"])
