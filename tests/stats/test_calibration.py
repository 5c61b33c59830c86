"""A quick, seeded part of benchmarks/calibration.py. With so few runs, a rate may miss its range by chance."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from dissensus import stats
from dissensus.stats.vos.classes import held_out_p_value

from checks import distributions, groups, models, raters, real, vos
from checks.measure import ALARMS, COVERAGE, FOUND, RANGES, Check, Outcome
from checks.panels import FULL_24, REPEATED, SPARSE_8, SPARSE_30, Cells, Design, panel
from studies import REAL
from studies import real as real_file

pytestmark = pytest.mark.slow

TWO_LABS = Design(60, 24, 24).grouped(0.5, 0.5)
CHECKS = [
    Check(groups.thresholds, TWO_LABS, 40),
    Check(groups.no_difference, TWO_LABS, 30),
    Check(groups.planted_difference, TWO_LABS, 8),
    Check(groups.false_discoveries, Design(60, 80, 80).grouped(0.5, 0.5), 5),
    Check(groups.mixed, TWO_LABS, 12),
    Check(groups.extremes, TWO_LABS, 40),
    Check(raters.recovered_mos, SPARSE_8, 1),
    Check(raters.recovered_mos, REPEATED, 10),
    Check(raters.flags, FULL_24, 30),
    Check(raters.flags, SPARSE_30, 10),
    Check(raters.clusters, FULL_24, 4),
    Check(vos.vos_interval, REPEATED, 4),
    Check(vos.classes, FULL_24, 40),
    Check(vos.factors, replace(FULL_24, stimuli=200), 20),
    Check(vos.plan, FULL_24, 10),
    Check(distributions.gsd_interval, REPEATED, 10),
    Check(distributions.goodness, REPEATED, 4),
    Check(models.evaluation, models.Scenes(100, 2), 10),
]


def clear_misses(rates):
    """Rates that lie outside their range by over 2.5 standard errors, and by more than one run."""
    low, high = np.array([RANGES[kind] for kind in rates["kind"]]).T
    is_coverage = rates["kind"] == COVERAGE
    one_run = np.minimum(1 / rates["runs"], 0.1)
    slack = np.maximum(2.5 * rates["se"], np.where(is_coverage, 0, one_run))
    covered_in_all_of_few_runs = is_coverage & rates["rate"].eq(1) & (rates["runs"] < 50)
    high = np.where(covered_in_all_of_few_runs, 1, high + slack)
    return rates[~rates["rate"].between(low - slack, high)]


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: f"{check.run.__name__}, {check.design}")
def test_false_alarms_coverage_and_power(check):
    rates = check.measure()
    assert not rates["warned"].any()
    assert clear_misses(rates).to_dict("records") == []


def test_a_real_panel_dealt_at_random():
    real_file(real.FILES["AVT"])
    assert clear_misses(Check(real.random_groups, real.Study(REAL, "AVT"), 12).measure()).empty


def test_the_papers_figures_fail_these_checks():
    def as_in_the_paper(rng, design):
        study = panel(design, rng, lapse=groups.LAPSE)
        fit = stats.fit_thresholds(study.ratings)
        stretch, shift = np.polyfit(study.quality, fit.latent, 1)
        error = np.abs(fit.model.tau - (stretch * groups.TAU + shift))
        test = stats.group_difference_test(study.ratings, fit)
        return Outcome(
            {
                ("tau", COVERAGE): error < 1.96 * fit.se.tau,
                ("groups_differ", ALARMS): test["p_value_paper"] <= 0.05,
                ("nothing", FOUND): False,
            }
        )

    assert len(clear_misses(Check(as_in_the_paper, TWO_LABS, 20).measure())) == 3


def test_few_votes_give_a_warning_of_the_extremes_intervals():
    assert groups.extremes(np.random.default_rng(0), Design(100, 8, 8).grouped(0.5, 0.5)).warned


def test_sigma_is_not_biased_by_many_stimuli():
    study = stats.simulate_countries("koniq10k", stimuli=4000, ratings=120_000)
    fit = stats.fit_thresholds(study.ratings)
    truth = study.thresholds.rescaled(*np.polyfit(study.latent, fit.latent, 1))
    weights = study.ratings.group_counts.sum(axis=(0, 2))
    assert np.average(fit.model.sigma / truth.sigma, weights=weights) < 0.985
    assert np.average(fit.corrected.sigma / truth.sigma, weights=weights) == pytest.approx(1, abs=0.007)


def test_recovered_mos_beats_the_mos_in_a_sparse_design():
    ours, standard = raters.errors_beside_the_mos(SPARSE_8, runs=1)
    assert ours < 0.95 < 1 < standard


def test_uneven_votes_do_not_set_the_classes_apart():
    def p_value(seed, unlike):
        rng = np.random.default_rng(seed)
        n = rng.integers(6, 11, 20_000)
        stimulus = np.repeat(np.arange(len(n)), n)
        rater = np.arange(len(stimulus)) % 5000
        cells = Cells(Design(len(n), 1, 1), stimulus, rater, np.zeros(5000, int))
        sd = np.exp(rng.normal(0, unlike, len(n)))
        scores = rng.normal(0, sd[stimulus], (1, len(stimulus)))
        return held_out_p_value(stats.compute_vos(cells.ratings(scores, vos.SLIDER), "none"), seed)

    assert 0.3 < np.mean([p_value(seed, 0) for seed in range(20)]) < 0.7
    assert p_value(0, 0.2) < 1e-6


@pytest.mark.parametrize("unlike", [0, 0.3])
def test_the_label_returns_as_often_as_promised(unlike):
    found = vos.two_simulated_panels(replace(FULL_24, stimuli=400), unlike, runs=8)
    p_hvos_bin = pd.cut(found["p_hvos"], [-1, 0.1, 0.5, 0.8, 1])
    bins = found.groupby(p_hvos_bin, observed=True).mean()
    np.testing.assert_allclose(bins["p_hvos_new_panel"], bins["returned"], atol=0.07)
    assert bins["p_hvos"].iloc[-1] > bins["returned"].iloc[-1] + 0.1
