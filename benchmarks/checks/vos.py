"""VOS: its intervals, labels, factors and plans."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dissensus import stats
from dissensus.ratings import Scale
from dissensus.stats.planning import reliability_curves
from dissensus.stats.vos.classes import held_out_p_value
from dissensus.stats.vos.new_panel import new_panel_probability

from checks.measure import ALARMS, COVERAGE, FOUND, Check, Outcome, inside
from checks.panels import FULL_8, FULL_24, FULL_200, REPEATED, SPARSE_8, SPARSE_30, categories, deal

SLIDER = Scale(-20, 20, 5, slider=True)


class Population:
    """Stimuli that any number of panels can rate."""

    def __init__(self, stimuli, rng, unlike=0.25, rounded=True):
        """`unlike` is the SD of the logarithm of the stimuli's SDs."""
        self.quality = rng.normal(3, 0.7, stimuli)
        self.spread = 0.65 * np.exp(rng.normal(0, unlike, stimuli))
        self.rounded = rounded

    def rated(self, design, rng, **attributes):
        cells = deal(design, rng)
        bias = rng.normal(0, design.bias, len(cells.group_of))
        scores = self.quality[cells.stimulus] + bias[cells.rater] + self.spread[cells.stimulus] * cells.noise(rng)
        if self.rounded:
            return cells.ratings(categories(scores, rng), **attributes)
        return cells.ratings(scores, SLIDER, **attributes)


def _normalisation(design):
    return "zscore" if design.votes == design.raters else "none"


def _everybody(design):
    return replace(design, raters=1500, votes=1500, activity=0)


def vos_interval(rng, design):
    population = Population(design.stimuli, rng)
    truth = stats.compute_vos(population.rated(_everybody(design), rng), _normalisation(design)).raw
    vos = stats.compute_vos(population.rated(design, rng), _normalisation(design))
    spread = stats.vos_uncertainty(vos)
    return Outcome({("`vos`", COVERAGE): inside(vos.mapped(truth), spread.low, spread.high)})


def classes(rng, design):
    def differ(unlike):
        ratings = Population(design.stimuli, rng, unlike, rounded=False).rated(design, rng)
        return held_out_p_value(stats.compute_vos(ratings, "none")) <= 0.05

    return Outcome({("HVOS against LVOS", ALARMS): differ(0), ("HVOS against LVOS", FOUND): differ(0.6)})


def factors(rng, design):
    """Twenty scenes differ in disagreement. One factor describes the scenes, and one varies within them."""
    scene = np.arange(design.stimuli) % 20
    table = pd.DataFrame({"of scenes": rng.permutation(20)[scene] % 2, "within": np.arange(design.stimuli) // 20 % 2})

    def significant(effect):
        population = Population(design.stimuli, rng, unlike=0.05, rounded=False)
        population.spread *= np.exp(rng.normal(0, 0.15, 20))[scene] * effect
        vos = stats.compute_vos(population.rated(design, rng), "none")
        tests = stats.factor_breakdown(vos, table, content=scene).tests
        return {name: test["p_value"] <= 0.05 for name, test in tests.items()}

    nothing = significant(1)
    return Outcome(
        {
            ("Factor of scenes", ALARMS): nothing["of scenes"],
            ("Factor within scenes", ALARMS): nothing["within"],
            ("Factor of scenes", FOUND): significant(2.0 ** table["of scenes"].to_numpy())["of scenes"],
            ("Factor within scenes", FOUND): significant(2.0 ** table["within"].to_numpy())["within"],
        }
    )


def planned_and_true(rng, design):
    """The plan for 50 raters, and the correlation that pairs of new panels of 50 give."""
    population = Population(design.stimuli, rng)
    how = _normalisation(design)
    pilot = population.rated(design, rng)
    curves = reliability_curves(pilot, stats.compute_vos(pilot, how), np.array([50.0]))

    larger = replace(design, votes=50, raters=round(50 * design.raters / design.votes))
    # With no more panels than the pilot has raters, this truth would be as noisy as the plan.
    panels = [population.rated(larger, rng) for _ in range(max(60, 4 * design.votes))]
    labels = [stats.compute_vos(ratings, how) for ratings in panels]
    values = {
        "mos": [ratings.mos for ratings in panels],
        "vos": [vos.raw for vos in labels],
        "hvos": [vos.hvos for vos in labels],  # for labels of equal shares, kappa is their correlation
    }
    pairs = np.triu_indices(len(panels), 1)
    return curves, {
        name: np.cov(each)[pairs].mean() / np.var(each, axis=1, ddof=1).mean() for name, each in values.items()
    }


def plan(rng, design):
    curves, truth = planned_and_true(rng, design)
    events = {
        (f"`plan`, {name.upper()}", COVERAGE): inside(truth[name], curves[name].low, curves[name].high)
        for name in ("mos", "vos")
    }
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
    tables = []
    for rng in map(np.random.default_rng, range(runs)):
        population = Population(design.stimuli, rng, unlike, rounded=unlike > 0)
        how = _normalisation(design) if unlike else "none"
        tables.append(return_of_the_label(*(stats.compute_vos(population.rated(design, rng), how) for _ in range(2))))
    return pd.concat(tables)


DESIGNS = FULL_8, FULL_24, FULL_200, REPEATED, SPARSE_30
CHECKS = [
    *(Check(vos_interval, design, 40) for design in DESIGNS),
    Check(vos_interval, SPARSE_8, 10),
    *(Check(classes, design, 300) for design in (*DESIGNS, SPARSE_8)),
    *(Check(factors, replace(design, stimuli=max(design.stimuli, 200)), 200) for design in (*DESIGNS, SPARSE_8)),
    *(Check(plan, design, 150) for design in DESIGNS),
]
