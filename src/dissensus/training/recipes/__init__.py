"""The ways in which the commands turn a split into a model. Each file has `prepare(run)` and `fit(run, data, name)`."""

from types import ModuleType

from dissensus.models.network import CLASSIFIER
from dissensus.training.recipes import fine_tune, frozen_probe, linear_classifier
from dissensus.training.runs.run import Run


def recipe_for(run: Run) -> ModuleType:
    """The recipe that the run's settings ask for."""
    if run.settings.model.finetune:
        return fine_tune
    if run.blueprint.spec.head == CLASSIFIER:
        return linear_classifier
    return frozen_probe
