"""The GSD's intervals and its test of fit."""

import numpy as np
from scipy.special import ndtr

from dissensus import stats
from dissensus.stats.common.repeats import find_repeats, first_trials
from dissensus.stats.families.goodness import power_against_two_camps

from checks.measure import ALARMS, ALPHA, COVERAGE, FOUND, Check, Outcome, checks_of, inside
from checks.panels import FULL_8, FULL_24, FULL_200, REPEATED, SPARSE_8, SPARSE_30, cut, deal

TWO_CAMPS = [0.05, 0.4, 0.1, 0.4, 0.05]
_FROM_BIAS = 0.25  # the share of the variance behind a vote
_SAMPLES = 300  # of the G-test's bootstrap
_MIN_POWER = 0.8  # below this, the product gives no verdict that a family fits


def drawn_from(pmf, design, rng):
    """A random rater's vote follows `pmf`, and yet each rater is strict or kind throughout."""
    cells = deal(design, rng)
    bias = rng.normal(size=cells.raters)
    from_bias = np.sqrt(_FROM_BIAS) * bias[cells.rater]
    from_noise = np.sqrt(1 - _FROM_BIAS) * cells.noise(rng)
    quantile = ndtr(from_bias + from_noise)
    cumulative = pmf.cumsum(axis=1)[:, :-1]
    return cells.ratings(cut(quantile, cumulative[cells.stimulus]))


def _true_gsd(design, rng):
    psi = rng.uniform(1.3, 4.7, design.stimuli)
    rho = rng.uniform(0.6, 0.95, design.stimuli)
    parameters = np.column_stack([psi, rho])
    return parameters, stats.FAMILIES["gsd"].pmf(parameters, 5)


def gsd_interval(rng, design):
    parameters, pmf = _true_gsd(design, rng)
    ratings = drawn_from(pmf, design, rng)
    design_effect = find_repeats(ratings).design_effect(ratings.votes.stimulus, design.stimuli)
    limits = stats.gsd_intervals(ratings.counts, design_effect=design_effect)
    covered = inside(parameters, limits[..., 0], limits[..., 1])
    events = {
        ("`psi`", COVERAGE): covered[:, 0],
        ("`rho`", COVERAGE): covered[:, 1],
    }
    return Outcome(events)


def goodness(rng, design):
    """One study follows the GSD. In a second, every other stimulus splits the raters into two camps."""
    _, pmf = _true_gsd(design, rng)
    counts = first_trials(drawn_from(pmf, design, rng)).counts
    p_values = stats.g_test(counts, samples=_SAMPLES).p_value

    pmf[::2] = TWO_CAMPS
    split_counts = first_trials(drawn_from(pmf, design, rng)).counts
    split_p_values = stats.g_test(split_counts, samples=_SAMPLES).p_value
    events = {
        ("`gof_p`", ALARMS): p_values <= ALPHA,
        ("The GSD does not fit", ALARMS): not stats.pp_plot(p_values).consistent,
        ("The GSD does not fit", FOUND): not stats.pp_plot(split_p_values).consistent,
    }
    return Outcome(events, warned=power_against_two_camps(counts, "gsd") < _MIN_POWER)


DESIGNS = [FULL_8, FULL_24, FULL_200, REPEATED, SPARSE_30]
CHECKS = [
    *checks_of(gsd_interval, DESIGNS, runs=200),
    Check(gsd_interval, SPARSE_8, runs=10),
    *checks_of(goodness, [*DESIGNS, SPARSE_8], runs=150),
]
