"""Thresholds, the tests between groups, and the mixed models."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from dissensus import stats
from dissensus.analysis.mixed import credibility_warnings
from dissensus.stats.group_tests.disputed import stimulus_differences
from dissensus.stats.thresholds.model import Thresholds

from checks.measure import ALARMS, ALPHA, COVERAGE, FOUND, Check, Outcome, checks_of, inside
from checks.panels import (
    FULL_8,
    FULL_24,
    FULL_200,
    REPEATED,
    SPARSE_8,
    SPARSE_30,
    SPREAD,
    TAU,
    Design,
    cut,
    deal,
    panel,
)

LAPSE = 0.01
STYLE = 0.15  # how much raters differ in how far they spread their votes
KINDER = 0.7  # the planted shift of one group, in categories
PROBIT_TAU = np.array([-1.8, -0.6, 0.6, 1.8])

# Of the log-odds of an extreme vote
EXTREME_MEAN = -1
EXTREME_RATER_SD = 0.7  # the stimuli's SD is 1


def _new_seed(rng):
    return int(rng.integers(2**31))


def _threshold_events(fit, truth, quality):
    """The model is identified up to a shift and a stretch, so the truth is put on the fit's scale."""
    stretch, shift = np.polyfit(quality, fit.latent, 1)
    truth = truth.rescaled(stretch, shift)
    low = fit.intervals.low
    high = fit.intervals.high
    return {
        ("`tau`", COVERAGE): inside(truth.tau, low.tau, high.tau),
        ("`sigma`", COVERAGE): inside(truth.sigma, low.sigma, high.sigma),
        ("`lapse`", COVERAGE): inside(truth.lapse, low.lapse, high.lapse),
    }


def thresholds(rng, design):
    study = panel(design, rng, lapse=LAPSE)
    groups = len(design.shares)
    truth = Thresholds(
        sigma=np.full(groups, np.hypot(SPREAD, design.bias)),
        lapse=np.full(groups, LAPSE),
        tau=np.tile(TAU, (groups, 1)),
    )
    fit = stats.fit_thresholds(study.ratings, seed=_new_seed(rng))
    warned = any("biased" in warning for warning in fit.warnings)
    return Outcome(_threshold_events(fit, truth, study.quality), warned)


def koniq(rng, design):
    """The paper's table IV at its full size, with biases added."""
    bias = 0.2
    study = stats.simulate_countries("koniq10k", rater_sd=bias, seed=_new_seed(rng))
    sigma = np.hypot(study.thresholds.sigma, bias)
    truth = replace(study.thresholds, sigma=sigma)
    fit = stats.fit_thresholds(study.ratings)
    return Outcome(_threshold_events(fit, truth, study.latent))


def _groups_differ(ratings, fit):
    return stats.group_difference_test(ratings, fit)["p_value"] <= ALPHA


def alarms_between_groups(ratings):
    """What the tests report of a study whose groups do not differ."""
    fit = stats.fit_thresholds(ratings)
    table = stimulus_differences(ratings, fit)
    events = {
        ("`groups_differ`", ALARMS): _groups_differ(ratings, fit),
        ("Any stimulus differs", ALARMS): table["differs"].any(),
        ("Any stimulus differs beyond thresholds", ALARMS): table["differs_beyond_thresholds"].any(),
    }
    return Outcome(events)


def no_difference(rng, design):
    """Raters differ in strictness and in how far they spread their votes, but the groups do not."""
    study = panel(design, rng, lapse=LAPSE, style=STYLE)
    return alarms_between_groups(study.ratings)


def planted_difference(rng, design):
    """One group is kinder by 0.7 of a category. In a second study, it finds every tenth stimulus 2.5 worse."""
    kinder = panel(design, rng, lapse=LAPSE, style=STYLE, shift=KINDER).ratings
    fit = stats.fit_thresholds(kinder)
    beyond = stimulus_differences(kinder, fit)["differs_beyond_thresholds"]

    disputed = np.arange(design.stimuli) % 10 == 0
    with_taste = panel(design, rng, lapse=LAPSE, taste=-2.5 * disputed).ratings
    differs = stimulus_differences(with_taste)["differs"]
    differs = differs.fillna(0).to_numpy(bool)
    events = {
        ("`groups_differ`", FOUND): _groups_differ(kinder, fit),
        ("Any stimulus differs beyond thresholds, one group kinder", ALARMS): beyond.any(),
        ("A stimulus differs", FOUND): differs[disputed],
    }
    return Outcome(events)


def false_discoveries(rng, design):
    """One group is kinder, and also finds up to three stimuli in ten 1 to 2.5 worse."""
    disputed = rng.random(design.stimuli) < rng.uniform(0.05, 0.3)
    taste = -rng.uniform(1, 2.5) * disputed
    ratings = panel(design, rng, lapse=LAPSE, style=STYLE, shift=KINDER, taste=taste).ratings
    table = stimulus_differences(ratings, stats.fit_thresholds(ratings))

    no_verdict = np.zeros(design.stimuli)
    discovered = table.get("differs_beyond_thresholds", no_verdict) == 1
    false = discovered & ~disputed
    share = false.sum() / max(discovered.sum(), 1)
    return Outcome({("Share of false discoveries beyond thresholds", ALARMS): share})


def _mixed_panel(rng, design, style=0, scenes=0):
    """On the probit scale. With `style`, each rater's thresholds scatter around the population's.

    Returns the ratings, the true effects of the stimuli and then the raters, and each stimulus's content.
    """
    cells = deal(design, rng)
    content = np.arange(design.stimuli) % (scenes or design.stimuli)
    content_quality = rng.normal(0, 0.9, design.stimuli)
    quality = content_quality[content] + rng.normal(0, 0.8, design.stimuli)
    bias = rng.normal(0, 0.5, cells.raters)
    stretch = 1 + style * rng.normal(size=(cells.raters, 1))
    own_tau = PROBIT_TAU * stretch  # (raters, thresholds)

    perceived = cells.expected(quality, bias) + cells.noise(rng)
    ratings = cells.ratings(cut(perceived, own_tau[cells.rater]))
    return ratings, np.append(quality, bias), content


def _mixed_events(name, fit, effects):
    covered = inside(effects, fit.effects["low"], fit.effects["high"])
    is_stimulus = fit.effects["kind"] == "stimulus"
    return {
        (f"`{name}`, thresholds", COVERAGE): inside(PROBIT_TAU, fit.tau_low, fit.tau_high),
        (f"`{name}`, stimuli", COVERAGE): covered[is_stimulus],
        (f"`{name}`, raters", COVERAGE): covered[~is_stimulus],
    }


def mixed(rng, design):
    ratings, effects, _ = _mixed_panel(rng, design)
    fit = stats.fit_mixed(ratings)
    return Outcome(_mixed_events("--mixed", fit, effects))


def mixed_with_scenes(rng, design):
    ratings, _, content = _mixed_panel(rng, design, style=STYLE, scenes=20)
    fit = stats.fit_mixed(ratings, content=content)
    covered = inside(PROBIT_TAU, fit.tau_low, fit.tau_high)
    return Outcome({("`--mixed`, thresholds; 20 scenes, raters' styles", COVERAGE): covered})


def bayes(rng, design):
    ratings, effects, _ = _mixed_panel(rng, design)
    fit = stats.fit_bayes(ratings, chains=1, warmup=300, draws=800)
    warnings = credibility_warnings(fit, stats.fit_mixed(ratings))
    return Outcome(_mixed_events("--bayes", fit, effects), warned=bool(warnings))


def extremes(rng, design):
    """Raters differ in their log-odds of an extreme vote."""
    fit = stats.fit_extremes(_extreme_panel(rng, design), bootstrap=1)
    table = fit.table
    truth = _true_extremes()
    events = {
        ("Extremes, Wald", COVERAGE): inside(truth, table["wald_low"], table["wald_high"]),
        ("Extremes, bootstrap", COVERAGE): inside(truth, table["bootstrap_low"], table["bootstrap_high"]),
    }
    warned = any("too narrow" in warning for warning in fit.warnings)
    return Outcome(events, warned)


def _extreme_panel(rng, design):
    cells = deal(design, rng)
    of_stimulus = rng.normal(EXTREME_MEAN, 1, design.stimuli)
    of_rater = rng.normal(0, EXTREME_RATER_SD, design.raters)
    probability = expit(cells.expected(of_stimulus, of_rater))
    extreme = ndtr(cells.noise(rng)) < probability
    return cells.ratings(np.where(extreme, 5, 3))


def _true_extremes():
    """The probability for a random rater, on the stimulus whose log-odds of that are the mean."""
    points = 500
    normal = ndtri((np.arange(points) + 0.5) / points)  # evenly spaced quantiles stand for the distribution
    log_odds = EXTREME_MEAN + normal[:, None] + EXTREME_RATER_SD * normal  # (stimuli, raters)
    for_random_rater = expit(log_odds).mean(axis=1)
    return expit(logit(for_random_rater).mean())


HALVES_8 = FULL_8.grouped(0.5, 0.5)
HALVES_24 = FULL_24.grouped(0.5, 0.5)
HALVES_200 = FULL_200.grouped(0.5, 0.5)
HALVES_REPEATED = REPEATED.grouped(0.5, 0.5)
HALVES_SPARSE_8 = SPARSE_8.grouped(0.5, 0.5)
HALVES_SPARSE_30 = SPARSE_30.grouped(0.5, 0.5)
UNEVEN_24 = FULL_24.grouped(0.125, 0.375, 0.5)
UNEVEN_SPARSE_30 = SPARSE_30.grouped(0.1, 0.3, 0.6)
DESIGNS = [HALVES_8, HALVES_24, HALVES_200, HALVES_REPEATED, UNEVEN_24, UNEVEN_SPARSE_30]

CHECKS = [
    *checks_of(thresholds, DESIGNS, runs=200),
    Check(thresholds, HALVES_SPARSE_8, runs=40),
    Check(koniq, "KonIQ-10k's size", runs=40),
    *checks_of(no_difference, DESIGNS, runs=200),
    Check(no_difference, HALVES_SPARSE_8, runs=50),
    *checks_of(planted_difference, [HALVES_24, HALVES_200, HALVES_REPEATED, HALVES_SPARSE_30], runs=60),
    *checks_of(false_discoveries, [HALVES_24, HALVES_200, HALVES_SPARSE_30], runs=60),
    *checks_of(mixed, DESIGNS, runs=150),
    Check(mixed, HALVES_SPARSE_8, runs=60),
    *checks_of(mixed_with_scenes, [HALVES_24, UNEVEN_SPARSE_30], runs=150),
    Check(bayes, Design(40, 24, 24).grouped(0.5, 0.5), runs=30),
    *checks_of(extremes, [*DESIGNS, HALVES_SPARSE_8], runs=200),
]
