"""The ways in which the commands turn a split into a model. Each file has `prepare(run)` and `fit(run, data, name)`."""

from types import ModuleType

from dissensus.models.network import CLASSIFIER
from dissensus.training.recipes import fine_tune, frozen_probe, linear_classifier
from dissensus.training.recipes.run import Run


def recipe_for(run: Run) -> ModuleType:
    if run.settings.model.finetune:
        return fine_tune
    return linear_classifier if run.blueprint.spec.head == CLASSIFIER else frozen_probe
