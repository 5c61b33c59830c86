import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from dissensus import InputError
from dissensus.stats import FAMILIES, compare_families, fit_gsd, gsd_from_moments, gsd_intervals
from dissensus.stats.histograms import all_histograms, log_likelihood

import literal
from studies import real

GSD = FAMILIES["gsd"]


def grid(levels, psi=399, rho=400):
    return np.stack(np.meshgrid(np.linspace(1.01, levels - 0.01, psi), np.linspace(0.0025, 1, rho)), -1).reshape(-1, 2)


def best_on(points, counts):
    table = np.log(np.maximum(GSD.pmf(points, counts.shape[1]), 1e-300))
    return np.array([(table @ row).max() for row in counts])


@pytest.mark.parametrize("levels", [2, 3, 5, 11])
@pytest.mark.parametrize("name", FAMILIES)
def test_identities(name, levels):
    family, counts = FAMILIES[name], np.random.default_rng(0).integers(1, 30, (20, levels))
    fit, values = family.fit(counts), np.arange(1, levels + 1)
    np.testing.assert_allclose(fit.pmf.sum(axis=1), 1)
    np.testing.assert_allclose((counts * family.log_pmf(fit.parameters, levels)).sum(axis=1), fit.log_likelihood)
    drawn = family.sample(fit.parameters, levels, 400_000) / 400_000
    mean, variance = family.moments(fit.parameters, levels)
    np.testing.assert_allclose(drawn @ values, mean, atol=0.03)
    np.testing.assert_allclose(drawn @ values**2 - (drawn @ values) ** 2, variance, rtol=0.02)


@pytest.mark.parametrize("levels", [3, 5, 10])
def test_gsd_is_the_papers(levels):
    points = grid(levels, 23, 17)
    np.testing.assert_allclose(
        GSD.pmf(points, levels), [literal.gsd_pmf(*point, levels) for point in points], atol=1e-12
    )
    np.testing.assert_allclose(gsd_from_moments(*GSD.moments(points, levels), levels), points, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "cdf"),
    [
        ("probit", stats.norm(0.4, 1.3).cdf(np.arange(1.5, 5))),
        ("logistic", stats.logistic(0.4, 1.3).cdf(np.arange(1.5, 5))),
        ("logit_logistic", stats.logistic(0.4, 1.3).cdf(np.log([1 / 4, 2 / 3, 3 / 2, 4]))),
    ],
)
def test_latent_families_match_scipy(name, cdf):
    family, counts = FAMILIES[name], np.array([3, 0, 11, 6, 1])
    np.testing.assert_allclose(family.pmf([0.4, 1.3], 5).cumsum()[:-1], cdf)
    found = optimize.minimize(lambda x: -log_likelihood(counts, family.pmf([x[0], np.exp(x[1])], 5)), [1, 0])
    assert family.fit(counts).log_likelihood == pytest.approx(-found.fun, abs=1e-6)


@pytest.mark.parametrize(("n", "levels"), [(1, 5), (2, 5), (8, 5), (12, 3), (4, 7)])
def test_no_grid_point_beats_the_gsd_fit(n, levels):
    counts = all_histograms(n, levels)
    assert (fit_gsd(counts).log_likelihood >= best_on(grid(levels), counts) - 1e-9).all()


def test_nor_on_large_panels_with_two_peaks():
    rng = np.random.default_rng(0)
    counts = np.vstack([[0, 11, 105, 47, 45], rng.multinomial(200, rng.dirichlet([0.5] * 5, 300))])
    assert (fit_gsd(counts).log_likelihood >= best_on(grid(5), counts) - 1e-9).all()


@pytest.mark.parametrize(
    ("counts", "psi", "rho"),
    [([0, 0, 9, 0, 0], 3, 1), ([0, 0, 0, 3, 1], 4.25, 1), ([3, 0, 0, 0, 1], 2, 0), ([0, 0, 0, 0, 1], 5, 1)],
)
def test_edges(counts, psi, rho):
    np.testing.assert_allclose(fit_gsd(counts).parameters, [psi, rho], atol=1e-9)


def test_constrained_fit():
    counts, points = np.array([[0, 0, 12, 0, 0], [0, 0, 0, 5, 7], [12, 0, 0, 0, 0], [1, 2, 5, 3, 1]]), grid(5)
    fit, allowed = fit_gsd(counts, constrained=True), np.sort(GSD.pmf(points, 5))[:, -2:].sum(axis=1) <= 11 / 12
    assert (np.sort(fit.pmf)[:, -2:].sum(axis=1) <= 11 / 12).all()
    assert (fit.log_likelihood >= best_on(points[allowed], counts) - 1e-4).all()


def test_corrections_rule_out_no_category():
    np.testing.assert_allclose(FAMILIES["empirical"].fit([0, 0, 5, 0, 0], True).pmf, np.array([1, 1, 11, 1, 1]) / 15)
    assert FAMILIES["sli"].fit([0, 0, 24, 0, 0], True).pmf[2] == pytest.approx(23 / 24)


def test_intervals_are_the_profile_likelihoods_and_cover():
    counts, points = np.array([2, 5, 11, 4, 2]), grid(5)
    inside = points[log_likelihood(counts, GSD.pmf(points, 5)) > fit_gsd(counts).log_likelihood - 1.9207]
    np.testing.assert_allclose(gsd_intervals(counts), np.array([inside.min(axis=0), inside.max(axis=0)]).T, atol=0.015)
    truth = np.array([3.3, 0.7])
    ends = gsd_intervals(GSD.sample(np.tile(truth, (1500, 1)), 5, 40))
    np.testing.assert_allclose(((ends[..., 0] <= truth) & (truth <= ends[..., 1])).mean(axis=0), 0.95, atol=0.025)


@pytest.mark.parametrize(
    ("name", "truth"), [("gsd", [2.3, 0.6]), ("probit", [3.2, 0.9]), ("logit_logistic", [0.5, 0.4])]
)
def test_the_comparison_finds_the_true_family(name, truth):
    assert compare_families(FAMILIES[name].sample(np.tile(truth, (300, 1)), 5, 200))["family"][0] == name


@pytest.mark.parametrize("counts", [[0, 0, 0], [1, -1, 2], [0.5, 1, 2], [3], ["a", "b"]])
def test_bad_counts(counts):
    with pytest.raises(InputError):
        fit_gsd(counts)


def test_no_published_fit_is_better():
    table = pd.read_csv(real("gsd-paper/G_test_results.csv"))
    counts = table.filter(like="count").to_numpy()
    published = log_likelihood(counts, GSD.pmf(table[["psi_hat_gsd", "rho_hat"]], 5))
    assert (fit_gsd(counts).log_likelihood >= published - 1e-6).all()
