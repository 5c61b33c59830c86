"""The rater model, the flags and the clusters."""

from dataclasses import dataclass

import numpy as np

from dissensus import stats
from dissensus.ratings import Scale

from checks.measure import ALARMS, COVERAGE, FOUND, Check, Outcome, inside
from checks.panels import FULL_8, FULL_24, FULL_200, REPEATED, SPARSE_8, SPARSE_30, Cells, Design, categories, deal


def slider_panel(cells, rng):
    """The standard's own model, with raters who differ in inconsistency. Returns the truth too."""
    quality = rng.normal(3, 0.8, cells.design.stimuli)
    bias = rng.normal(0, cells.design.bias, len(cells.group_of))
    inconsistency = 0.6 * np.exp(rng.normal(0, 0.25, len(bias)))
    scores = quality[cells.stimulus] + bias[cells.rater] + inconsistency[cells.rater] * cells.noise(rng)
    return cells.ratings(scores, Scale(-5, 11, 5, slider=True)), quality + bias.mean(), bias - bias.mean()


@dataclass(frozen=True)
class Batches:
    """Each batch of stimuli has raters of its own."""

    batches: int
    size: int
    raters: int

    def __str__(self):
        return f"{self.batches} batches of {self.size} x {self.raters}"

    def cells(self):
        batch, stimulus, rater = np.indices((self.batches, self.size, self.raters)).reshape(3, -1)
        design = Design(self.batches * self.size, self.batches * self.raters, self.raters)
        return Cells(design, batch * self.size + stimulus, batch * self.raters + rater, np.zeros(design.raters, int))


def recovered_mos(rng, design):
    cells = design.cells() if isinstance(design, Batches) else deal(design, rng)
    ratings, quality, bias = slider_panel(cells, rng)
    model = stats.fit_rater_model(ratings)
    events = {
        ("`recovered_mos`", COVERAGE): np.abs(model.score - quality) <= 1.96 * model.score_se,
        ("`bias`", COVERAGE): inside(bias, model.bias - 1.96 * model.bias_se, model.bias + 1.96 * model.bias_se),
    }
    return Outcome(events, not model.converged)


def errors_beside_the_mos(design, runs):
    """The RMS errors of `recovered_mos` and of the standard's fit, over that of the MOS."""
    squares = np.zeros(3)
    for rng in map(np.random.default_rng, range(runs)):
        ratings, quality, _ = slider_panel(deal(design, rng), rng)
        model = stats.fit_rater_model(ratings)
        squares += [np.mean((score - quality) ** 2) for score in (model.score, model.standard.score, ratings.mos)]
    return np.sqrt(squares[:2] / squares[2])


def flags(rng, design):
    """Rater 0 votes at random. The last rater is honest, and is shown only the stimuli of one narrow range."""
    cells = deal(design, rng)
    quality = rng.normal(3, 0.9, design.stimuli)
    narrow = np.argsort(np.abs(quality - rng.uniform(2, 4.5)))[:20]
    last = len(cells.group_of)
    stimulus = np.append(cells.stimulus, narrow)
    cells = Cells(design, stimulus, np.append(cells.rater, np.full(20, last)), np.append(cells.group_of, 0))

    bias = rng.normal(0, design.bias, last + 1)
    votes = categories(quality[cells.stimulus] + bias[cells.rater] + 0.6 * cells.noise(rng), rng)
    votes = np.where(cells.rater == 0, rng.integers(1, 6, votes.shape), votes)
    table = stats.rater_table(cells.ratings(votes))
    flagged = table["flagged"].to_numpy() > 0
    events = {
        ("Flag, honest rater", ALARMS): flagged[1:-1],
        ("Flag, honest rater of a narrow range", ALARMS): flagged[-1],
    }
    if design.stimuli * design.votes >= 30 * design.raters:
        events["Flag, rater who votes at random 30 times or more", FOUND] = flagged[:1][table["n"][:1] >= 30]
    return Outcome(events)


def _clusters(rng, design, taste, careless=0):
    """`taste` is how much each rater loses at the highest of five levels."""
    cells = deal(design, rng)
    level = np.arange(design.stimuli) % 5
    scene = rng.normal(0, 0.3, design.stimuli)
    bias = rng.normal(0, design.bias, design.raters)
    perceived = 4.3 + scene[cells.stimulus] + bias[cells.rater] - taste[cells.rater] * level[cells.stimulus] / 4
    votes = categories(perceived + 0.6 * cells.noise(rng), rng)
    votes = np.where(cells.rater < careless, rng.integers(1, 6, votes.shape), votes)
    return stats.fit_preferences(cells.ratings(votes, level=level), "level").overall.clusters


def clusters(rng, design):
    one_taste = rng.normal(2.2, 0.2, design.raters)
    skewed = 0.8 + rng.exponential(0.7, design.raters)
    events = {
        ("Clusters, one taste and a careless rater", ALARMS): _clusters(rng, design, one_taste, 1).p_value <= 0.05,
        ("Clusters, a skewed range of tastes", ALARMS): _clusters(rng, design, skewed).p_value <= 0.05,
    }
    if design.raters >= 20 and design.stimuli * design.votes >= 50 * design.raters:
        two_tastes = one_taste + np.resize([-1.2, 0.8], design.raters)
        events["Clusters, two tastes and a careless rater", FOUND] = _clusters(rng, design, two_tastes, 1).k == 2
    return Outcome(events)


CHECKS = [
    *(Check(recovered_mos, design, 100) for design in (FULL_8, FULL_24, FULL_200, REPEATED, SPARSE_30)),
    Check(recovered_mos, SPARSE_8, 30),
    Check(recovered_mos, Batches(20, 25, 10), 100),
    *(Check(flags, design, 200) for design in (FULL_8, FULL_24, FULL_200, REPEATED, SPARSE_30)),
    Check(flags, SPARSE_8, 100),
    *(Check(clusters, design, 100) for design in (FULL_8, FULL_24, FULL_200, REPEATED, SPARSE_30, Design(5, 60, 60))),
]
