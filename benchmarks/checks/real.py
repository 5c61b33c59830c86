"""Real panels, split at random."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from dissensus import read_ratings, stats
from dissensus.stats.vos.planning import reliability_curves

from checks.groups import alarms_between_groups
from checks.measure import checks_of, generators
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
    group_of_rater = rng.permutation(len(ratings.raters)) % 2
    votes = replace(ratings.votes, group=group_of_rater[ratings.votes.rater])
    groups = np.array(["a", "b"], dtype=object)
    return alarms_between_groups(replace(ratings, votes=votes, groups=groups))


def _some_raters(ratings, chosen):
    return ratings.select(np.isin(ratings.votes.rater, chosen))


def _halves(ratings, order):
    """The ratings of the first and of the second half of the raters in `order`."""
    first, second = np.array_split(order, 2)
    return _some_raters(ratings, first), _some_raters(ratings, second)


def two_real_panels(study, runs):
    """The label of one random half of the raters, and whether the other half gives it too."""
    ratings = study.ratings
    tables = []
    for rng in generators(runs):
        order = rng.permutation(len(ratings.raters))
        first, second = _halves(ratings, order)
        tables.append(return_of_the_label(stats.compute_vos(first), stats.compute_vos(second)))
    return pd.concat(tables)


def pilots(study, raters, runs):
    """What pilots of so many raters a stimulus predict for half of the panel, and what the halves give."""
    ratings = study.ratings
    votes_a_stimulus = ratings.n.mean()
    half = round(votes_a_stimulus / 2)
    pilot_size = round(len(ratings.raters) * raters / votes_a_stimulus)
    predicted = []
    measured = []
    for rng in generators(runs):
        order = rng.permutation(len(ratings.raters))
        pilot = _some_raters(ratings, order[:pilot_size])
        curves = reliability_curves(pilot, stats.compute_vos(pilot), np.array([float(half)]))
        predicted.append({name: curve.estimate[0] for name, curve in curves.items()})
        measured.append(_agreement(*_halves(ratings, order)))
    return half, pd.DataFrame(predicted), pd.DataFrame(measured).mean()


def _agreement(first, second):
    """The correlation of each target between two panels."""
    first_vos = stats.compute_vos(first)
    second_vos = stats.compute_vos(second)
    return {
        "mos": _correlation(first.mos, second.mos),
        "vos": _correlation(first_vos.raw, second_vos.raw),
        "hvos": _correlation(first_vos.hvos, second_vos.hvos),
    }


def _correlation(one, other):
    return np.corrcoef(one, other)[0, 1]


def checks(folder):
    studies = [Study(folder, name) for name in FILES]
    return checks_of(random_groups, studies, runs=150)
