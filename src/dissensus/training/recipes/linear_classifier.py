"""HVOS alone: one linear layer on a frozen backbone's cached features."""

from dissensus.training import starting
from dissensus.training.data_module import StudyDataModule
from dissensus.training.runs.epochs import train_epochs
from dissensus.training.runs.run import Fitted, Run


def prepare(run: Run) -> None:
    """Compute the features that the cache lacks."""
    run.fill_cache()


def fit(run: Run, data: StudyDataModule, name: str) -> Fitted:
    """Train the layer by epochs."""
    module = run.module(data.seed, features_only=True)
    data._serve_features(run.cache.files)
    starting.start(module, data, run.hardware.compute, run.hardware.processes)
    return train_epochs(run, module, data, name)
