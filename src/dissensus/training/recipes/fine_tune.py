"""Train the backbone too. It starts from a frozen fit or a saved model, and keeps that unless an epoch beats it."""

from dissensus.images.decode import check_readable
from dissensus.models.network import CLASSIFIER
from dissensus.progress import progress
from dissensus.training import starting
from dissensus.training.data_module import StudyDataModule
from dissensus.training.runs.epochs import train_epochs
from dissensus.training.runs.run import Fitted, Run


def prepare(run: Run) -> None:
    """Read every image once, so that a damaged one stops the run before any training."""
    starts_from_frozen_fit = run.blueprint.spec.head != CLASSIFIER and run.blueprint.saved_readout is None
    if starts_from_frozen_fit:
        run.fill_cache()
        return

    processes = run.hardware.processes

    def decode_share() -> None:
        for image in progress(processes.share(run.study.images), "Decoding images"):
            check_readable(image)

    processes.on_each(decode_share)


def fit(run: Run, data: StudyDataModule, name: str) -> Fitted:
    """Fit the readout to the cached features unless it is a saved one, and then train the whole network."""
    module = run.module(data.seed, features_only=False)
    starting.start(module, data, run.hardware.compute, run.hardware.processes, run.cache.load)
    return train_epochs(run, module, data, name)
