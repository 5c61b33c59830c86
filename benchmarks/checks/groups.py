"""Thresholds, the tests between groups, and the mixed models."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from dissensus import stats
from dissensus.analysis.mixed import credibility_warnings
from dissensus.stats.groups.disputed import stimulus_differences
from dissensus.stats.groups.model import Thresholds

from checks.measure import ALARMS, COVERAGE, FOUND, Check, Outcome, inside
from checks.panels import FULL_8, FULL_24, FULL_200, REPEATED, SPARSE_8, SPARSE_30, TAU, Design, deal, panel

LAPSE = 0.01
SPREAD = 0.6


def _threshold_events(fit, truth, quality):
    """The model is identified up to a shift and a stretch, so the truth is put on the fit's scale."""
    truth = truth.rescaled(*np.polyfit(quality, fit.latent, 1))
    covered = inside(truth.rows, fit.intervals.low.rows, fit.intervals.high.rows)
    return {
        ("`tau`", COVERAGE): covered[:, 2:],
        ("`sigma`", COVERAGE): covered[:, 0],
        ("`lapse`", COVERAGE): covered[:, 1],
    }


def thresholds(rng, design):
    study = panel(design, rng, lapse=LAPSE)
    groups = len(design.shares)
    sigma = np.hypot(SPREAD, design.bias)
    truth = Thresholds(np.full(groups, sigma), np.full(groups, LAPSE), np.tile(TAU, (groups, 1)))
    fit = stats.fit_thresholds(study.ratings, seed=int(rng.integers(2**31)))
    warned = any("biased" in warning for warning in fit.warnings)
    return Outcome(_threshold_events(fit, truth, study.quality), warned)


def koniq(rng, design):
    """The paper's table IV at its full size, with biases added."""
    bias = 0.2
    study = stats.simulate_countries("koniq10k", rater_sd=bias, seed=int(rng.integers(2**31)))
    truth = replace(study.thresholds, sigma=np.hypot(study.thresholds.sigma, bias))
    return Outcome(_threshold_events(stats.fit_thresholds(study.ratings), truth, study.latent))


def no_difference(rng, design):
    """Raters differ in strictness and in how far they spread their votes, but the groups do not."""
    ratings = panel(design, rng, lapse=LAPSE, style=0.15).ratings
    fit = stats.fit_thresholds(ratings)
    table = stimulus_differences(ratings, fit)
    events = {
        ("`groups_differ`", ALARMS): stats.group_difference_test(ratings, fit)["p_value"] <= 0.05,
        ("Any stimulus differs", ALARMS): table["differs"].any(),
        ("Any stimulus differs beyond thresholds", ALARMS): table["differs_beyond_thresholds"].any(),
    }
    return Outcome(events)


def planted_difference(rng, design):
    """One group is kinder by 0.7 of a category. In a second study, it also finds every tenth stimulus 2.5 worse."""
    ratings = panel(design, rng, lapse=LAPSE, style=0.15, shift=0.7).ratings
    fit = stats.fit_thresholds(ratings)
    events = {
        ("`groups_differ`", FOUND): stats.group_difference_test(ratings, fit)["p_value"] <= 0.05,
        ("Any stimulus differs beyond thresholds, one group kinder", ALARMS): (
            stimulus_differences(ratings, fit)["differs_beyond_thresholds"].any()
        ),
    }
    disputed = np.arange(design.stimuli) % 10 == 0
    ratings = panel(design, rng, lapse=LAPSE, taste=-2.5 * disputed).ratings
    differs = stimulus_differences(ratings)["differs"].fillna(0).to_numpy(bool)
    events["A stimulus differs", FOUND] = differs[disputed]
    return Outcome(events)


def false_discoveries(rng, design):
    """One group is kinder, and also finds up to three stimuli in ten 1 to 2.5 worse."""
    disputed = rng.random(design.stimuli) < rng.uniform(0.05, 0.3)
    ratings = panel(design, rng, lapse=LAPSE, style=0.15, shift=0.7, taste=-rng.uniform(1, 2.5) * disputed).ratings
    table = stimulus_differences(ratings, stats.fit_thresholds(ratings))
    found = table.get("differs_beyond_thresholds", np.zeros(design.stimuli)) == 1
    share = (found & ~disputed).sum() / max(found.sum(), 1)
    return Outcome({("Share of false discoveries beyond thresholds", ALARMS): share})


def _mixed_panel(rng, design, style, scenes):
    """On the probit scale. With `style`, each rater's thresholds scatter around the population's."""
    cells = deal(design, rng)
    raters = len(cells.group_of)
    content = np.arange(design.stimuli) % (scenes or design.stimuli)
    quality = rng.normal(0, 0.9, design.stimuli)[content] + rng.normal(0, 0.8, design.stimuli)
    bias = rng.normal(0, 0.5, raters)
    tau = np.array([-1.8, -0.6, 0.6, 1.8])
    own = tau * (1 + style * rng.normal(size=(raters, 1)))
    perceived = quality[cells.stimulus] + bias[cells.rater] + cells.noise(rng)
    ratings = cells.ratings(1 + (perceived[..., None] > own[cells.rater]).sum(axis=-1))
    return ratings, tau, np.append(quality, bias), content if scenes else None


def _mixed_events(name, fit, tau, effects):
    covered = inside(effects, fit.effects["low"], fit.effects["high"])
    is_stimulus = fit.effects["kind"] == "stimulus"
    return {
        (f"`{name}`, thresholds", COVERAGE): inside(tau, fit.tau_low, fit.tau_high),
        (f"`{name}`, stimuli", COVERAGE): covered[is_stimulus],
        (f"`{name}`, raters", COVERAGE): covered[~is_stimulus],
    }


def mixed(rng, design):
    ratings, tau, effects, _ = _mixed_panel(rng, design, style=0, scenes=0)
    return Outcome(_mixed_events("--mixed", stats.fit_mixed(ratings), tau, effects))


def mixed_with_scenes(rng, design):
    ratings, tau, _, content = _mixed_panel(rng, design, style=0.15, scenes=20)
    fit = stats.fit_mixed(ratings, content=content)
    return Outcome(
        {("`--mixed`, thresholds; 20 scenes, raters' styles", COVERAGE): inside(tau, fit.tau_low, fit.tau_high)}
    )


def bayes(rng, design):
    ratings, tau, effects, _ = _mixed_panel(rng, design, style=0, scenes=0)
    fit = stats.fit_bayes(ratings, chains=1, warmup=300, draws=800)
    return Outcome(
        _mixed_events("--bayes", fit, tau, effects), bool(credibility_warnings(fit, stats.fit_mixed(ratings)))
    )


def extremes(rng, design):
    """Raters differ in their log-odds of an extreme vote."""
    fit = stats.fit_extremes(_extreme_panel(rng, design), bootstrap=1)
    table = fit.table
    truth = _true_extremes()
    events = {
        ("Extremes, Wald", COVERAGE): inside(truth, table["wald_low"], table["wald_high"]),
        ("Extremes, bootstrap", COVERAGE): inside(truth, table["bootstrap_low"], table["bootstrap_high"]),
    }
    return Outcome(events, any("too narrow" in warning for warning in fit.warnings))


def _extreme_panel(rng, design):
    cells = deal(design, rng)
    log_odds = rng.normal(-1, 1, design.stimuli)[cells.stimulus] + rng.normal(0, 0.7, design.raters)[cells.rater]
    extreme = ndtr(cells.noise(rng)) < expit(log_odds)
    return cells.ratings(np.where(extreme, 5, 3))


def _true_extremes():
    """The probability for a random rater, on the stimulus whose log-odds of that are the mean."""
    normal = ndtri((np.arange(500) + 0.5) / 500)
    return expit(logit(expit(-1 + normal[:, None] + 0.7 * normal).mean(axis=1)).mean())


TWO_HALVES = [design.grouped(0.5, 0.5) for design in (FULL_8, FULL_24, FULL_200, REPEATED)]
UNEVEN = [FULL_24.grouped(0.125, 0.375, 0.5), SPARSE_30.grouped(0.1, 0.3, 0.6)]
SPARSE = SPARSE_8.grouped(0.5, 0.5)
CHECKS = [
    *(Check(thresholds, design, 200) for design in (*TWO_HALVES, *UNEVEN)),
    Check(thresholds, SPARSE, 40),
    Check(koniq, "KonIQ-10k's size", 40),
    *(Check(no_difference, design, 200) for design in (*TWO_HALVES, *UNEVEN)),
    Check(no_difference, SPARSE, 50),
    *(Check(planted_difference, design, 60) for design in (*TWO_HALVES[1:], SPARSE_30.grouped(0.5, 0.5))),
    *(Check(false_discoveries, design, 60) for design in (*TWO_HALVES[1:3], SPARSE_30.grouped(0.5, 0.5))),
    *(Check(mixed, design, 150) for design in (*TWO_HALVES, *UNEVEN)),
    Check(mixed, SPARSE, 60),
    *(Check(mixed_with_scenes, design, 150) for design in (TWO_HALVES[1], UNEVEN[1])),
    Check(bayes, Design(40, 24, 24).grouped(0.5, 0.5), 30),
    *(Check(extremes, design, 200) for design in (*TWO_HALVES, *UNEVEN, SPARSE)),
]
