"""The GSD's intervals and its test of fit."""

import numpy as np
from scipy.special import ndtr

from dissensus import stats
from dissensus.stats.goodness import power_against_two_camps
from dissensus.stats.repeats import find_repeats, first_trials

from checks.measure import ALARMS, COVERAGE, FOUND, Check, Outcome, inside
from checks.panels import FULL_8, FULL_24, FULL_200, REPEATED, SPARSE_8, SPARSE_30, deal

TWO_CAMPS = [0.05, 0.4, 0.1, 0.4, 0.05]
_FROM_BIAS = 0.25  # the share of the variance behind a vote


def drawn_from(pmf, design, rng):
    """A random rater's vote follows `pmf`, and yet each rater is strict or kind throughout."""
    cells = deal(design, rng)
    bias = rng.normal(size=len(cells.group_of))
    rank = ndtr(np.sqrt(_FROM_BIAS) * bias[cells.rater] + np.sqrt(1 - _FROM_BIAS) * cells.noise(rng))
    return cells.ratings(1 + (rank[..., None] > pmf.cumsum(axis=1)[cells.stimulus, :-1]).sum(axis=-1))


def _true_gsd(design, rng):
    parameters = np.column_stack([rng.uniform(1.3, 4.7, design.stimuli), rng.uniform(0.6, 0.95, design.stimuli)])
    return parameters, stats.FAMILIES["gsd"].pmf(parameters, 5)


def gsd_interval(rng, design):
    parameters, pmf = _true_gsd(design, rng)
    ratings = drawn_from(pmf, design, rng)
    effect = find_repeats(ratings).design_effect(ratings.votes.stimulus, design.stimuli)
    ends = stats.gsd_intervals(ratings.counts, design_effect=effect)
    covered = inside(parameters, ends[..., 0], ends[..., 1])
    return Outcome({("`psi`", COVERAGE): covered[:, 0], ("`rho`", COVERAGE): covered[:, 1]})


def goodness(rng, design):
    pmf = _true_gsd(design, rng)[1]
    counts = first_trials(drawn_from(pmf, design, rng)).counts
    p_values = stats.g_test(counts, samples=300).p_value
    pmf[::2] = TWO_CAMPS
    split = first_trials(drawn_from(pmf, design, rng)).counts
    found = not stats.pp_plot(stats.g_test(split, samples=300).p_value).consistent
    events = {
        ("`gof_p`", ALARMS): p_values <= 0.05,
        ("The GSD does not fit", ALARMS): not stats.pp_plot(p_values).consistent,
        ("The GSD does not fit", FOUND): found,
    }
    return Outcome(events, power_against_two_camps(counts, "gsd") < 0.8)


DESIGNS = FULL_8, FULL_24, FULL_200, REPEATED, SPARSE_30
CHECKS = [
    *(Check(gsd_interval, design, 200) for design in DESIGNS),
    Check(gsd_interval, SPARSE_8, 10),
    *(Check(goodness, design, 150) for design in (*DESIGNS, SPARSE_8)),
]
