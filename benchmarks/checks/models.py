"""The intervals of `evaluate`, and the p-values of `compare`."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from dissensus.data.study import Targets
from dissensus.evaluation.intervals import few_contents_note, resample
from dissensus.evaluation.metrics import score

from checks.measure import ALARMS, ALPHA, COVERAGE, FOUND, Outcome, checks_of, inside

METRICS = {"vos_srcc": "SRCC", "vos_rmse": "RMSE", "hvos_auc": "AUC"}
HVOS_CUT = 1  # VOS is standard normal here

# The SDs of the predictors' errors
MODEL_ERROR = 1.2
BETTER_ERROR = 0.5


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
        of_scene = rng.normal(size=self.contents)
        of_image = rng.normal(size=len(self.content))
        return (of_scene[self.content] + of_image) / np.sqrt(2)

    def targets(self, rng):
        vos = self.normal(rng)
        hvos = (vos > HVOS_CUT).astype(float)
        return Targets(mos=vos, sd=vos, vos=vos, hvos=hvos, psi=vos, rho=vos)

    def predictions(self, targets, error, rng):
        vos = targets.vos + error * self.normal(rng)
        p_hvos = 1 / (1 + np.exp(HVOS_CUT - vos))
        return {"vos": vos, "p_hvos": p_hvos, "hvos": vos > HVOS_CUT}


@cache
def _truth():
    """The model's metrics on so many images that they have no error to speak of."""
    rng = np.random.default_rng(0)
    many = Scenes(200_000, 1)
    targets = many.targets(rng)
    return score(many.predictions(targets, MODEL_ERROR, rng), targets)


def evaluation(rng, design):
    targets = design.targets(rng)
    predictors = {
        "model": [design.predictions(targets, MODEL_ERROR, rng)],
        "as good": [design.predictions(targets, MODEL_ERROR, rng)],
        "better": [design.predictions(targets, BETTER_ERROR, rng)],
    }
    resampled = resample(predictors, targets, design.content, 200, seed=0)
    model = resampled["model"]
    intervals = model.intervals()
    as_good = resampled["as good"].minus(model)
    better = resampled["better"].minus(model)

    events = {}
    for name, label in METRICS.items():
        low, high = intervals[name]
        events[f"`evaluate`, {label}", COVERAGE] = inside(_truth()[name], low, high)
    p_values = np.array([as_good[name]["p_value"] for name in METRICS])
    events["`compare`", ALARMS] = p_values <= ALPHA
    events["`compare`", FOUND] = better["vos_srcc"]["p_value"] <= ALPHA
    return Outcome(events, warned=bool(few_contents_note(design.content)))


DESIGNS = [
    Scenes(10, 20),
    Scenes(30, 10),
    Scenes(100, 3),
    Scenes(300, 1),
]
CHECKS = checks_of(evaluation, DESIGNS, runs=200)
