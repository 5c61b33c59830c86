"""The rater model, the flags and the clusters."""

from dataclasses import dataclass

import numpy as np

from dissensus import stats
from dissensus.ratings import Scale

from checks.measure import ALARMS, ALPHA, COVERAGE, FOUND, Check, Outcome, checks_of, generators, inside
from checks.panels import (
    FULL_8,
    FULL_24,
    FULL_200,
    REPEATED,
    SPARSE_8,
    SPARSE_30,
    SPREAD,
    Cells,
    Design,
    at_random_where,
    categories,
    deal,
)

WIDE_SLIDER = Scale(-5, 11, 5, slider=True)  # no score reaches its ends
NARROW_STIMULI = 20  # that the rater of a narrow range is shown
VOTES_TO_BE_FLAGGED = 30


def slider_panel(cells, rng):
    """The standard's own model, with raters who differ in inconsistency. Returns the true quality and bias too."""
    quality = rng.normal(3, 0.8, cells.design.stimuli)
    bias = rng.normal(0, cells.design.bias, cells.raters)
    inconsistency = SPREAD * np.exp(rng.normal(0, 0.25, cells.raters))
    noise = inconsistency[cells.rater] * cells.noise(rng)
    ratings = cells.ratings(cells.expected(quality, bias) + noise, WIDE_SLIDER)
    mean_bias = bias.mean()  # no study can tell this from quality
    return ratings, quality + mean_bias, bias - mean_bias


@dataclass(frozen=True)
class Batches:
    """Each batch of stimuli has raters of its own."""

    batches: int
    size: int
    raters: int

    def __str__(self):
        return f"{self.batches} batches of {self.size} x {self.raters}"

    def cells(self):
        shape = (self.batches, self.size, self.raters)
        batch, stimulus, rater = np.indices(shape).reshape(3, -1)
        design = Design(
            stimuli=self.batches * self.size,
            raters=self.batches * self.raters,
            votes=self.raters,
        )
        return Cells(
            design,
            stimulus=batch * self.size + stimulus,
            rater=batch * self.raters + rater,
            group_of=np.zeros(design.raters, int),
        )


def recovered_mos(rng, design):
    cells = design.cells() if isinstance(design, Batches) else deal(design, rng)
    ratings, quality, bias = slider_panel(cells, rng)
    model = stats.fit_rater_model(ratings)
    score_margin = 1.96 * model.score_se
    bias_margin = 1.96 * model.bias_se
    events = {
        ("`recovered_mos`", COVERAGE): np.abs(model.score - quality) <= score_margin,
        ("`bias`", COVERAGE): inside(bias, model.bias - bias_margin, model.bias + bias_margin),
    }
    return Outcome(events, warned=not model.converged)


def errors_beside_the_mos(design, runs):
    """The RMS errors of `recovered_mos` and of the standard's fit, over that of the MOS."""
    model_squares = np.zeros(2)
    mos_squares = 0.0
    for rng in generators(runs):
        ratings, quality, _ = slider_panel(deal(design, rng), rng)
        model = stats.fit_rater_model(ratings)
        ours = _mean_square(model.score - quality)
        standard = _mean_square(model.standard.score - quality)
        model_squares += [ours, standard]
        mos_squares += _mean_square(ratings.mos - quality)
    return np.sqrt(model_squares / mos_squares)


def _mean_square(errors):
    return np.mean(errors**2)


def flags(rng, design):
    """Rater 0 votes at random. The last rater is honest, and is shown only the stimuli of one narrow range."""
    cells = deal(design, rng)
    quality = rng.normal(3, 0.9, design.stimuli)
    centre = rng.uniform(2, 4.5)
    nearest_first = np.argsort(np.abs(quality - centre))
    cells = _with_one_more_rater(cells, nearest_first[:NARROW_STIMULI])

    bias = rng.normal(0, design.bias, cells.raters)
    perceived = cells.expected(quality, bias) + SPREAD * cells.noise(rng)
    votes = at_random_where(cells.rater == 0, categories(perceived, rng), rng)
    table = stats.rater_table(cells.ratings(votes))
    flagged = table["flagged"].to_numpy() > 0
    events = {
        ("Flag, honest rater", ALARMS): flagged[1:-1],
        ("Flag, honest rater of a narrow range", ALARMS): flagged[-1],
    }
    if design.rates_at_least(VOTES_TO_BE_FLAGGED):
        voted_enough = table["n"][:1] >= VOTES_TO_BE_FLAGGED
        events["Flag, rater who votes at random 30 times or more", FOUND] = flagged[:1][voted_enough]
    return Outcome(events)


def _with_one_more_rater(cells, stimuli):
    new_rater = np.full(len(stimuli), cells.raters)
    return Cells(
        cells.design,
        stimulus=np.append(cells.stimulus, stimuli),
        rater=np.append(cells.rater, new_rater),
        group_of=np.append(cells.group_of, 0),
    )


def _clusters(rng, design, taste, careless=0):
    """`taste` is how much each rater loses at the highest of five levels. The first `careless` vote at random."""
    cells = deal(design, rng)
    level = np.arange(design.stimuli) % 5
    undistorted = 4.3 + rng.normal(0, 0.3, design.stimuli)
    bias = rng.normal(0, design.bias, design.raters)
    loss = taste[cells.rater] * level[cells.stimulus] / 4
    perceived = cells.expected(undistorted, bias) - loss + SPREAD * cells.noise(rng)
    votes = at_random_where(cells.rater < careless, categories(perceived, rng), rng)
    ratings = cells.ratings(votes, level=level)
    return stats.fit_preferences(ratings, "level").overall.clusters


def clusters(rng, design):
    one_taste = rng.normal(2.2, 0.2, design.raters)
    skewed_tastes = 0.8 + rng.exponential(0.7, design.raters)
    of_one = _clusters(rng, design, one_taste, careless=1)
    of_skewed = _clusters(rng, design, skewed_tastes)
    events = {
        ("Clusters, one taste and a careless rater", ALARMS): of_one.p_value <= ALPHA,
        ("Clusters, a skewed range of tastes", ALARMS): of_skewed.p_value <= ALPHA,
    }
    if design.raters >= 20 and design.rates_at_least(50):
        two_tastes = one_taste + np.resize([-1.2, 0.8], design.raters)
        of_two = _clusters(rng, design, two_tastes, careless=1)
        events["Clusters, two tastes and a careless rater", FOUND] = of_two.k == 2
    return Outcome(events)


DESIGNS = [FULL_8, FULL_24, FULL_200, REPEATED, SPARSE_30]
CHECKS = [
    *checks_of(recovered_mos, DESIGNS, runs=100),
    Check(recovered_mos, SPARSE_8, runs=30),
    Check(recovered_mos, Batches(20, 25, 10), runs=100),
    *checks_of(flags, DESIGNS, runs=200),
    Check(flags, SPARSE_8, runs=100),
    *checks_of(clusters, [*DESIGNS, Design(5, 60, 60)], runs=100),
]
