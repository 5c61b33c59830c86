"""The intervals of `evaluate`, and the p-values of `compare`."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from dissensus.data.study import Targets
from dissensus.evaluation.intervals import few_contents_note, resample
from dissensus.evaluation.metrics import score

from checks.measure import ALARMS, COVERAGE, FOUND, Check, Outcome, inside

METRICS = {"vos_srcc": "SRCC", "vos_rmse": "RMSE", "hvos_auc": "AUC"}


@dataclass(frozen=True)
class Scenes:
    contents: int
    images: int  # of each

    def __str__(self):
        return f"{self.contents} contents x {self.images}"

    @property
    def content(self):
        return np.repeat(np.arange(self.contents), self.images)

    def normal(self, rng):
        """Half of the variance belongs to the scene."""
        return (rng.normal(size=self.contents)[self.content] + rng.normal(size=len(self.content))) / np.sqrt(2)

    def targets(self, rng):
        vos = self.normal(rng)
        return Targets(mos=vos, sd=vos, vos=vos, hvos=(vos > 1) * 1.0, psi=vos, rho=vos)

    def predictions(self, targets, error, rng):
        vos = targets.vos + error * self.normal(rng)
        return {"vos": vos, "p_hvos": 1 / (1 + np.exp(1 - vos)), "hvos": vos > 1}


@cache
def _truth():
    rng = np.random.default_rng(0)
    many = Scenes(200_000, 1)
    targets = many.targets(rng)
    return score(many.predictions(targets, 1.2, rng), targets)


def evaluation(rng, design):
    targets = design.targets(rng)
    errors = {"model": 1.2, "as good": 1.2, "better": 0.5}
    predictors = {name: [design.predictions(targets, error, rng)] for name, error in errors.items()}
    found = resample(predictors, targets, design.content, 200, seed=0)
    intervals = found["model"].intervals()
    equal = found["as good"].minus(found["model"])
    events = {
        (f"`evaluate`, {label}", COVERAGE): inside(_truth()[name], *intervals[name]) for name, label in METRICS.items()
    }
    events["`compare`", ALARMS] = np.array([equal[name]["p_value"] <= 0.05 for name in METRICS])
    events["`compare`", FOUND] = found["better"].minus(found["model"])["vos_srcc"]["p_value"] <= 0.05
    return Outcome(events, bool(few_contents_note(design.content)))


CHECKS = [Check(evaluation, design, 200) for design in (Scenes(10, 20), Scenes(30, 10), Scenes(100, 3), Scenes(300, 1))]
