"""The intervals of `evaluate`, and the p-values of `compare`."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from dissensus.data.splits import k_fold
from dissensus.data.study import Targets
from dissensus.evaluation.intervals import few_contents_note, resample
from dissensus.evaluation.metrics import chance, score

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


@dataclass(frozen=True)
class NoSkill:
    """A cross-validated regression on features of noise. Its weights are multiplied by `trust`."""

    scenes: Scenes
    folds: int
    features: int
    trust: float

    def __str__(self):
        return f"{self.scenes}, {self.folds} folds, {self.features} features, trust {self.trust}"

    def predictions(self, targets, rng):
        features = np.column_stack([self.scenes.normal(rng) for _ in range(self.features)])
        vos, p_hvos, fold = np.empty((3, len(features)))
        high = targets.hvos == 1
        for number, split in enumerate(k_fold(high, self.scenes.content, min(self.folds, high.sum()), seed=0)):
            seen = split.fitting
            centred = features - features[seen].mean(axis=0)
            weights = self.trust * np.linalg.lstsq(centred[seen], targets.vos[seen], rcond=None)[0]
            learnt = centred[split.test] @ weights
            vos[split.test] = targets.vos[seen].mean() + learnt
            p_hvos[split.test] = targets.hvos[seen].mean() * np.exp(learnt)
            fold[split.test] = number
        return {"vos": vos, "p_hvos": p_hvos, "hvos": vos > HVOS_CUT, "fold": fold}


def nothing_to_learn(rng, design):
    targets = design.scenes.targets(rng)
    content = design.scenes.content
    intervals = resample({"model": [design.predictions(targets, rng)]}, targets, content, 200, 0)["model"].intervals()

    events = {}
    for name in ("vos_srcc", "vos_plcc", "vos_krcc", "hvos_auc", "hvos_ap"):
        covered = inside(chance(name, targets.hvos.mean()), *intervals[name])
        events[f"`evaluate` without skill, `{name}` apart from chance", ALARMS] = ~covered
    return Outcome(events)


WITHOUT_SKILL = [
    NoSkill(Scenes(150, 1), folds=5, features=1, trust=1),
    NoSkill(Scenes(150, 1), folds=5, features=6, trust=0.3),
    NoSkill(Scenes(150, 1), folds=10, features=6, trust=0.05),
    NoSkill(Scenes(150, 1), folds=10, features=30, trust=1),
    NoSkill(Scenes(50, 4), folds=10, features=6, trust=0.3),
]
DESIGNS = [
    Scenes(10, 20),
    Scenes(30, 10),
    Scenes(100, 3),
    Scenes(300, 1),
]
CHECKS = checks_of(evaluation, DESIGNS, runs=200) + checks_of(nothing_to_learn, WITHOUT_SKILL, runs=200)
