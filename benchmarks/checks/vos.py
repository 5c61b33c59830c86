"""VOS: its intervals, labels, factors and plans."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dissensus import stats
from dissensus.ratings import Scale
from dissensus.stats.vos.classes import held_out_p_value
from dissensus.stats.vos.new_panel import new_panel_probability
from dissensus.stats.vos.planning import reliability_curves

from checks.measure import ALARMS, ALPHA, COVERAGE, FOUND, Check, Outcome, checks_of, generators, inside
from checks.panels import FULL_8, FULL_24, FULL_200, REPEATED, SPARSE_8, SPARSE_30, categories, deal

SLIDER = Scale(-20, 20, 5, slider=True)
SCENES = 20
PLANNED_RATERS = 50


class Population:
    """Stimuli that any number of panels can rate."""

    def __init__(self, stimuli, rng, unlike=0.25, rounded=True):
        """`unlike` is the SD of the logarithm of the stimuli's SDs."""
        self.quality = rng.normal(3, 0.7, stimuli)
        self.spread = 0.65 * np.exp(rng.normal(0, unlike, stimuli))
        self.rounded = rounded

    def rated(self, design, rng, **attributes):
        cells = deal(design, rng)
        bias = rng.normal(0, design.bias, cells.raters)
        noise = self.spread[cells.stimulus] * cells.noise(rng)
        scores = cells.expected(self.quality, bias) + noise
        if self.rounded:
            return cells.ratings(categories(scores, rng), **attributes)
        return cells.ratings(scores, SLIDER, **attributes)


def _normalisation(design):
    return "zscore" if design.is_full else "none"


def _everybody(design):
    """A panel so large that its results stand for the truth."""
    return replace(design, raters=1500, votes=1500, activity=0)


def vos_interval(rng, design):
    population = Population(design.stimuli, rng)
    normalisation = _normalisation(design)
    everybody = population.rated(_everybody(design), rng)
    truth = stats.compute_vos(everybody, normalisation).raw
    vos = stats.compute_vos(population.rated(design, rng), normalisation)
    uncertainty = stats.vos_uncertainty(vos)
    covered = inside(vos.mapped(truth), uncertainty.low, uncertainty.high)
    return Outcome({("`vos`", COVERAGE): covered})


def classes(rng, design):
    def differ(unlike):
        population = Population(design.stimuli, rng, unlike, rounded=False)
        vos = stats.compute_vos(population.rated(design, rng), "none")
        return held_out_p_value(vos) <= ALPHA

    events = {
        ("HVOS against LVOS", ALARMS): differ(unlike=0),
        ("HVOS against LVOS", FOUND): differ(unlike=0.6),
    }
    return Outcome(events)


def factors(rng, design):
    """Twenty scenes differ in disagreement. One factor describes the scenes, and one varies within them."""
    place_in_scene, scene = np.divmod(np.arange(design.stimuli), SCENES)
    of_scenes = rng.permutation(SCENES)[scene] % 2
    within = place_in_scene % 2
    table = pd.DataFrame({"of scenes": of_scenes, "within": within})

    def significant(effect):
        """Which factors are found if each stimulus's SD is multiplied by `effect`."""
        population = Population(design.stimuli, rng, unlike=0.05, rounded=False)
        scene_effect = np.exp(rng.normal(0, 0.15, SCENES))
        population.spread *= scene_effect[scene] * effect
        vos = stats.compute_vos(population.rated(design, rng), "none")
        tests = stats.factor_breakdown(vos, table, content=scene).tests
        return {name: test["p_value"] <= ALPHA for name, test in tests.items()}

    without_effect = significant(1)
    with_scene_effect = significant(2.0**of_scenes)
    with_effect_within = significant(2.0**within)
    events = {
        ("Factor of scenes", ALARMS): without_effect["of scenes"],
        ("Factor within scenes", ALARMS): without_effect["within"],
        ("Factor of scenes", FOUND): with_scene_effect["of scenes"],
        ("Factor within scenes", FOUND): with_effect_within["within"],
    }
    return Outcome(events)


def planned_and_true(rng, design):
    """The plan for 50 raters, and the correlation that pairs of new panels of 50 give."""
    population = Population(design.stimuli, rng)
    normalisation = _normalisation(design)
    pilot = population.rated(design, rng)
    pilot_vos = stats.compute_vos(pilot, normalisation)
    curves = reliability_curves(pilot, pilot_vos, np.array([float(PLANNED_RATERS)]))

    raters = round(PLANNED_RATERS * design.raters / design.votes)
    planned = replace(design, votes=PLANNED_RATERS, raters=raters)
    # With no more panels than the pilot has raters, this truth would be as noisy as the plan.
    number_of_panels = max(60, 4 * design.votes)
    panels = [population.rated(planned, rng) for _ in range(number_of_panels)]
    labels = [stats.compute_vos(ratings, normalisation) for ratings in panels]
    truth = {
        "mos": _correlation_between([ratings.mos for ratings in panels]),
        "vos": _correlation_between([vos.raw for vos in labels]),
        "hvos": _correlation_between([vos.hvos for vos in labels]),  # for labels of equal shares, this is kappa
    }
    return curves, truth


def _correlation_between(panels):
    """The mean covariance of two panels' values, over the mean variance of one's."""
    pairs = np.triu_indices(len(panels), 1)
    covariance = np.cov(panels)[pairs].mean()
    variance = np.var(panels, axis=1, ddof=1).mean()
    return covariance / variance


def plan(rng, design):
    curves, truth = planned_and_true(rng, design)
    events = {}
    for name in ("mos", "vos"):
        curve = curves[name]
        events[f"`plan`, {name.upper()}", COVERAGE] = inside(truth[name], curve.low, curve.high)
    return Outcome(events)


def return_of_the_label(first, second):
    """For each stimulus of the first panel: `p_hvos`, `p_hvos_new_panel`, and the second panel's label."""
    return pd.DataFrame(
        {
            "p_hvos": stats.vos_uncertainty(first).p_hvos,
            "p_hvos_new_panel": new_panel_probability(first),
            "returned": second.hvos,
        }
    )


def two_simulated_panels(design, unlike, runs):
    """With `unlike` at 0, all true variances are equal: the scores are then neither rounded nor normalised."""
    normalisation = _normalisation(design) if unlike else "none"
    tables = []
    for rng in generators(runs):
        population = Population(design.stimuli, rng, unlike, rounded=unlike > 0)
        first = stats.compute_vos(population.rated(design, rng), normalisation)
        second = stats.compute_vos(population.rated(design, rng), normalisation)
        tables.append(return_of_the_label(first, second))
    return pd.concat(tables)


def _with_200_stimuli_or_more(design):
    return replace(design, stimuli=max(design.stimuli, 200))


DESIGNS = [FULL_8, FULL_24, FULL_200, REPEATED, SPARSE_30]
CHECKS = [
    *checks_of(vos_interval, DESIGNS, runs=40),
    Check(vos_interval, SPARSE_8, runs=10),
    *checks_of(classes, [*DESIGNS, SPARSE_8], runs=300),
    *checks_of(factors, map(_with_200_stimuli_or_more, [*DESIGNS, SPARSE_8]), runs=200),
    *checks_of(plan, DESIGNS, runs=150),
]
