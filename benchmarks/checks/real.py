"""Real panels, split at random."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from dissensus import read_ratings, stats
from dissensus.stats.groups.disputed import stimulus_differences
from dissensus.stats.planning import reliability_curves

from checks.measure import ALARMS, Check, Outcome
from checks.vos import return_of_the_label

FILES = {
    "AVT": "avt-images/per_user.csv",
    "CCRIQ": "groups/ccriq.csv",
    "OASIS": "oasis/ratings.csv",
    "VCC2020": "groups/vcc2020.csv",
    "AGH/NTIA": "gsd-paper/agh_ntia_results.csv",
}


@dataclass(frozen=True)
class Study:
    folder: Path
    name: str

    def __str__(self):
        return f"{self.name}, real"

    @property
    def ratings(self):
        return _read(self.folder / FILES[self.name])


_read = cache(read_ratings)


def random_groups(rng, design):
    ratings = design.ratings
    half = rng.permutation(len(ratings.raters)) % 2
    votes = replace(ratings.votes, group=half[ratings.votes.rater])
    ratings = replace(ratings, votes=votes, groups=np.array(["a", "b"], dtype=object))
    fit = stats.fit_thresholds(ratings)
    differences = stimulus_differences(ratings, fit)
    events = {
        ("`groups_differ`", ALARMS): stats.group_difference_test(ratings, fit)["p_value"] <= 0.05,
        ("Any stimulus differs", ALARMS): differences["differs"].any(),
        ("Any stimulus differs beyond thresholds", ALARMS): differences["differs_beyond_thresholds"].any(),
    }
    return Outcome(events)


def _some_raters(ratings, chosen):
    return ratings.select(np.isin(ratings.votes.rater, chosen))


def two_real_panels(study, runs):
    """The label of one random half of the raters, and whether the other half gives it too."""
    ratings = study.ratings
    tables = []
    for rng in map(np.random.default_rng, range(runs)):
        halves = np.array_split(rng.permutation(len(ratings.raters)), 2)
        tables.append(return_of_the_label(*(stats.compute_vos(_some_raters(ratings, half)) for half in halves)))
    return pd.concat(tables)


def pilots(study, raters, runs):
    """What pilots of so many raters a stimulus predict for half of the panel, and what the halves give."""
    ratings = study.ratings
    half = round(ratings.n.mean() / 2)
    predicted = []
    measured = []
    for rng in map(np.random.default_rng, range(runs)):
        order = rng.permutation(len(ratings.raters))
        pilot = _some_raters(ratings, order[: round(len(order) * raters / ratings.n.mean())])
        curves = reliability_curves(pilot, stats.compute_vos(pilot), np.array([half * 1.0]))
        predicted.append({name: curve.estimate[0] for name, curve in curves.items()})

        first, second = (_some_raters(ratings, part) for part in np.array_split(order, 2))
        one, other = stats.compute_vos(first), stats.compute_vos(second)
        pairs = {"mos": (first.mos, second.mos), "vos": (one.raw, other.raw), "hvos": (one.hvos, other.hvos)}
        measured.append({name: np.corrcoef(*pair)[0, 1] for name, pair in pairs.items()})
    return half, pd.DataFrame(predicted), pd.DataFrame(measured).mean()


def checks(folder):
    return [Check(random_groups, Study(folder, name), 150) for name in FILES]
