import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from dissensus import InputError
from dissensus.stats import FAMILIES, compare_families, fit_gsd, gsd_from_moments, gsd_intervals
from dissensus.stats.common import histograms
from dissensus.stats.common.histograms import all_histograms, log_likelihood

import literal
from studies import real

GSD = FAMILIES["gsd"]
ODDS_OF_FIFTHS = [1 / 4, 2 / 3, 3 / 2, 4]


def grid(levels, psi=399, rho=400):
    psi_values = np.linspace(1.01, levels - 0.01, psi)
    rho_values = np.linspace(0.0025, 1, rho)
    return np.stack(np.meshgrid(psi_values, rho_values), -1).reshape(-1, 2)


def two_likeliest(pmf):
    return np.sort(pmf)[:, -2:].sum(axis=1)


def best_on(points, counts):
    table = np.log(np.maximum(GSD.pmf(points, counts.shape[1]), 1e-300))
    return np.array([(table @ row).max() for row in counts])


@pytest.mark.parametrize("levels", [2, 3, 5, 11])
@pytest.mark.parametrize("name", FAMILIES)
def test_identities(name, levels):
    family = FAMILIES[name]
    counts = np.random.default_rng(0).integers(1, 30, (20, levels))
    fit = family.fit(counts)
    np.testing.assert_allclose(fit.pmf.sum(axis=1), 1)
    log_pmf = family.log_pmf(fit.parameters, levels)
    np.testing.assert_allclose((counts * log_pmf).sum(axis=1), fit.log_likelihood)

    values = np.arange(1, levels + 1)
    drawn = family.sample(fit.parameters, levels, 400_000) / 400_000
    mean, variance = family.moments(fit.parameters, levels)
    drawn_mean = drawn @ values
    drawn_variance = drawn @ values**2 - drawn_mean**2
    np.testing.assert_allclose(drawn_mean, mean, atol=0.03)
    np.testing.assert_allclose(drawn_variance, variance, rtol=0.02)


@pytest.mark.parametrize("levels", [3, 5, 10])
def test_gsd_is_the_papers(levels):
    points = grid(levels, 23, 17)
    expected = [literal.gsd_pmf(psi, rho, levels) for psi, rho in points]
    np.testing.assert_allclose(GSD.pmf(points, levels), expected, atol=1e-12)
    np.testing.assert_allclose(gsd_from_moments(*GSD.moments(points, levels), levels), points, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "cdf"),
    [
        ("probit", stats.norm(0.4, 1.3).cdf(np.arange(1.5, 5))),
        ("logistic", stats.logistic(0.4, 1.3).cdf(np.arange(1.5, 5))),
        ("logit_logistic", stats.logistic(0.4, 1.3).cdf(np.log(ODDS_OF_FIFTHS))),
    ],
)
def test_latent_families_match_scipy(name, cdf):
    family = FAMILIES[name]
    counts = np.array([3, 0, 11, 6, 1])
    np.testing.assert_allclose(family.pmf([0.4, 1.3], 5).cumsum()[:-1], cdf)

    def loss(point):
        mu, log_sigma = point
        return -log_likelihood(counts, family.pmf([mu, np.exp(log_sigma)], 5))

    lowest_loss = optimize.minimize(loss, [1, 0]).fun
    assert family.fit(counts).log_likelihood == pytest.approx(-lowest_loss, abs=1e-6)


@pytest.mark.parametrize(("n", "levels"), [(1, 5), (2, 5), (8, 5), (12, 3), (4, 7)])
def test_no_grid_point_beats_the_gsd_fit(n, levels):
    counts = all_histograms(n, levels)
    assert (fit_gsd(counts).log_likelihood >= best_on(grid(levels), counts) - 1e-9).all()


def test_nor_on_large_panels_with_two_peaks():
    rng = np.random.default_rng(0)
    random_counts = rng.multinomial(200, rng.dirichlet([0.5] * 5, 300))
    counts = np.vstack([[0, 11, 105, 47, 45], random_counts])
    assert (fit_gsd(counts).log_likelihood >= best_on(grid(5), counts) - 1e-9).all()


@pytest.mark.parametrize(
    ("counts", "psi", "rho"),
    [
        ([0, 0, 9, 0, 0], 3, 1),
        ([0, 0, 0, 3, 1], 4.25, 1),
        ([3, 0, 0, 0, 1], 2, 0),
        ([0, 0, 0, 0, 1], 5, 1),
    ],
)
def test_edges(counts, psi, rho):
    np.testing.assert_allclose(fit_gsd(counts).parameters, [psi, rho], atol=1e-9)


def test_constrained_fit():
    counts = np.array(
        [
            [0, 0, 12, 0, 0],
            [0, 0, 0, 5, 7],
            [12, 0, 0, 0, 0],
            [1, 2, 5, 3, 1],
        ]
    )
    fit = fit_gsd(counts, constrained=True)
    assert (two_likeliest(fit.pmf) <= 11 / 12).all()

    points = grid(5)
    allowed = two_likeliest(GSD.pmf(points, 5)) <= 11 / 12
    assert (fit.log_likelihood >= best_on(points[allowed], counts) - 1e-4).all()


def test_corrections_rule_out_no_category():
    empirical = FAMILIES["empirical"].fit([0, 0, 5, 0, 0], corrected=True)
    np.testing.assert_allclose(empirical.pmf, np.array([1, 1, 11, 1, 1]) / 15)
    sli = FAMILIES["sli"].fit([0, 0, 24, 0, 0], corrected=True)
    assert sli.pmf[2] == pytest.approx(23 / 24)


def test_intervals_are_the_profile_likelihoods_and_cover():
    counts = np.array([2, 5, 11, 4, 2])
    points = grid(5)
    drop = fit_gsd(counts).log_likelihood - log_likelihood(counts, GSD.pmf(points, 5))
    inside = points[drop < 1.9207]  # half of chi-squared's 95% quantile
    expected = np.column_stack([inside.min(axis=0), inside.max(axis=0)])
    np.testing.assert_allclose(gsd_intervals(counts), expected, atol=0.015)

    truth = np.array([3.3, 0.7])
    ends = gsd_intervals(GSD.sample(np.tile(truth, (1500, 1)), 5, 40))
    covered = (ends[..., 0] <= truth) & (truth <= ends[..., 1])
    np.testing.assert_allclose(covered.mean(axis=0), 0.95, atol=0.025)


def test_four_votes_that_are_worth_one_give_the_intervals_of_one():
    counts = np.array([2, 5, 11, 4, 2])
    np.testing.assert_allclose(gsd_intervals(4 * counts, design_effect=4), gsd_intervals(counts), atol=1e-6)


def test_chi_squared_rejects_a_true_family_for_one_stimulus_in_twenty():
    counts = FAMILIES["probit"].sample(np.tile([3.1, 1.2], (2000, 1)), 5, 300)
    table = compare_families(counts).set_index("family")
    assert table.loc["probit", "rejected_chi2"] == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("gsd", [2.3, 0.6]),
        ("probit", [3.2, 0.9]),
        ("logit_logistic", [0.5, 0.4]),
    ],
)
def test_the_comparison_finds_the_true_family(name, truth):
    counts = FAMILIES[name].sample(np.tile(truth, (300, 1)), 5, 200)
    assert compare_families(counts)["family"][0] == name


@pytest.mark.parametrize(
    "counts",
    [
        [0, 0, 0],
        [1, -1, 2],
        [0.5, 1, 2],
        [3],
        ["a", "b"],
    ],
)
def test_bad_counts(counts):
    with pytest.raises(InputError):
        fit_gsd(counts)


@pytest.mark.parametrize("confidence", [95, -0.95, np.nan])
def test_an_impossible_confidence_is_refused(confidence):
    with pytest.raises(InputError, match="between 0 and 1"):
        gsd_intervals([1, 4, 12, 6, 1], confidence)


@pytest.mark.parametrize("design_effect", [0, -1, np.nan])
def test_an_impossible_design_effect_is_refused(design_effect):
    with pytest.raises(InputError, match="positive"):
        gsd_intervals([1, 4, 12, 6, 1], design_effect=design_effect)


def test_no_published_fit_is_better():
    table = pd.read_csv(real("gsd-paper/G_test_results.csv"))
    counts = table.filter(like="count").to_numpy()
    published = log_likelihood(counts, GSD.pmf(table[["psi_hat_gsd", "rho_hat"]], 5))
    assert (fit_gsd(counts).log_likelihood >= published - 1e-6).all()


def test_distinct_histograms_are_found_where_their_keys_would_overflow():
    rng = np.random.default_rng(0)
    counts = np.zeros((200, 11), dtype=np.int64)
    counts[:, :3] = rng.integers(0, 3, (200, 3))  # the digits that an overflow would lose
    counts[:, -1] = 255
    rows, index = histograms.distinct(counts)
    np.testing.assert_array_equal(rows[index], counts)
    assert len(rows) == len(np.unique(counts, axis=0))
