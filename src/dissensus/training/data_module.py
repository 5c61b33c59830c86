"""`StudyDataModule`: a study, its split and its loaders."""

import signal
import sys
from dataclasses import fields
from multiprocessing import current_process
from typing import Any

import lightning as L
import numpy as np
from lightning.fabric.utilities import suggested_max_num_workers
from lightning.pytorch.utilities.exceptions import SIGTERMException
from torch import Generator
from torch.utils.data import DataLoader

from dissensus.data.datasets import (
    Batch,
    Feed,
    ImageDataset,
    StudySampler,
    TargetDataset,
    as_tensors,
    collate,
)
from dissensus.data.reading import StudyOptions, read_study
from dissensus.data.splits import Split, fixed_split, hold_out, k_fold
from dissensus.data.study import Study
from dissensus.errors import InputError
from dissensus.files import StrPath
from dissensus.images.resize import Resize
from dissensus.training.runs.processes import Processes

_MAX_WORKERS = 8  # for each loader, unless the user asks for more


class StudyDataModule(L.LightningDataModule):
    """A rating study with its images, split so that no content is in two sets.

    By default a tenth of the images is for testing, and a tenth of the rest for validation.

    A batch is a dict. `images` is a list of RGB tensors (3, H, W) in [0, 1], which need not have one shape.
    `targets` holds `mos`, `sd`, `vos`, `hvos`, `psi`, `rho`, and where the study has votes, `counts`.
    `mirrored` says which were mirrored. `rows` are positions in `study.stimuli`.
    `weights` turn a sum of losses into a mean over all processes' images.

    Args:
        ratings: Whatever `read_ratings` takes, its result, or the `study` of another data module.
        images: The folder of the rated images. A preset knows its own.
        split: The name of a column that says training, validation or test, in place of a random split.
        folds: Split as `evaluate` does with this many folds.
        fold: Which of those is the test set, counted from 0.
        test: False keeps no images for testing, as `train` does.
        validation: False fits the probe to the validation images too, as the commands do. A tuned network still
            does not learn from them.
        batch_size: The number of images in each process's batch.
        num_workers: The number of processes that decode images. They persist between epochs. By default there are
            up to 8 with a CUDA GPU on Linux, and otherwise none.
        flip: Mirror half of the training images.
        seed: The seed of the split, the order and the mirroring.
        **options: `content`, `size`, `square`, `normalise`, `screen`, `max_groups` and `min_group_ratings`, as under
            `data.` in the config; `labels`, as under `model.`; and any keyword of `read_ratings`.

    Attributes:
        study: The images and their targets. `DisagreementModule.from_study` takes it.

    Raises:
        InputError: If the ratings or none of the images can be read, or the study cannot be split as asked.

    Example:
        >>> import dissensus
        >>> study = "runs/demo/study"  # simulated ratings
        >>> data = dissensus.StudyDataModule(f"{study}/ratings.csv", f"{study}/images", size=64, batch_size=4)
        >>> batch = next(iter(data.train_dataloader()))
        >>> len(batch["images"]), batch["targets"]["counts"].shape
        (4, torch.Size([4, 5]))
    """

    def __init__(
        self,
        ratings: Any,
        images: StrPath | None = None,
        *,
        split: str | Split | None = None,
        folds: int | None = None,
        fold: int = 0,
        test: bool = True,
        validation: bool = True,
        batch_size: int = 16,
        num_workers: int | None = None,
        flip: bool = True,
        seed: int = 0,
        **options: Any,
    ) -> None:
        super().__init__()
        if batch_size < 1 or (num_workers or 0) < 0:
            raise InputError(f"batch_size must be positive and num_workers not negative: {batch_size}, {num_workers}.")
        if folds is not None and split is not None:
            raise InputError("Pass either split or folds.")
        fold_count = max(folds or 1, 1)
        if fold not in range(fold_count):
            raise InputError(f"fold={fold} needs folds=N, with N above it. Folds are counted from 0.")

        self.study = _load_study(ratings, images, split, options)
        if not isinstance(split, Split):
            split = _make_split(self.study, split, folds, fold, test, seed)
        self.split = split
        self.validation = validation
        self.batch_size = batch_size
        self.num_workers = num_workers
        self.flip = flip
        self.seed = seed
        self.targets = as_tensors(self.study.targets)
        self.feed = Feed(Resize.of_new_model(self.study.default_size, self.study.square))  # a module sets its own

    @property
    def split(self) -> Split:
        """The rows of the study for `train`, `validation` and `test`."""
        return self._split if self.validation or self.feed.holds_out else self._split.without_validation()

    @split.setter
    def split(self, split: Split) -> None:
        self._split = split

    def train_dataloader(self) -> DataLoader[Batch]:
        """Lightning's hook for the training set.

        Returns:
            A loader that shuffles and mirrors anew in each epoch. While a frozen model is fitted, its batches hold no
            images, since the module has scored those already.
        """
        sampler = StudySampler(self.split.train, self.batch_size, self._rank_and_count, seed=self.seed, flip=self.flip)
        if self.trainer is not None:  # on resuming, workers draw before Lightning has moved on to the next epoch
            epochs = self.trainer.fit_loop.epoch_progress.current
            sampler.set_epoch(epochs.started)  # type: ignore[attr-defined]
        return self._loader(sampler, self.feed.trains_on_images)

    def val_dataloader(self) -> DataLoader[Batch]:
        """Lightning's hook for the validation set.

        Returns:
            A loader of those images, in order and not mirrored. With `validation=False`, a frozen model that is being
            fitted gets the training images, and judges each by a probe that has not seen its content.

        Raises:
            InputError: If no images were kept for validation, and that is not possible.
        """
        if len(self.split.validation):
            sampler = StudySampler(self.split.validation, self.batch_size, self._rank_and_count)
            return self._loader(sampler, self.feed.scores_images)
        if self.feed.trains_on_images:
            raise InputError("A readout that learns by epochs needs validation images. Leave out validation=False.")
        return self._loader(StudySampler(self.split.train, self.batch_size, self._rank_and_count), with_images=False)

    def test_dataloader(self) -> DataLoader[Batch]:
        """Lightning's hook for the test set.

        Returns:
            A loader of those images, in order and not mirrored.

        Raises:
            InputError: If no images were kept for testing.
        """
        if not len(self.split.test):
            raise InputError("This data module keeps no images for testing. Leave out test=False.")
        sampler = StudySampler(self.split.test, self.batch_size, self._rank_and_count)
        return self._loader(sampler, self.feed.scores_images)

    def predict_dataloader(self) -> DataLoader[Batch]:
        """Lightning's hook for `Trainer.predict`.

        Returns:
            A loader of every image of the study. Under DDP too, each comes exactly once.
        """
        rows = np.arange(len(self.study.images))
        sampler = StudySampler(rows, self.batch_size, self._rank_and_count, fill=False)
        return self._loader(sampler, self.feed.scores_images)

    def on_exception(self, exception: BaseException) -> None:
        """Lightning's hook for an error. It makes SIGTERM end the program with a failing status.

        Lightning would end with status 0, and a scheduler would then start the jobs that need the model.

        Args:
            exception: What stopped the trainer.
        """
        if isinstance(exception, SIGTERMException):
            exception.code = 128 + signal.SIGTERM

    def _rank_and_count(self) -> tuple[int, int]:
        processes = Processes.of(self.trainer)
        return processes.rank, processes.count

    def _loader(self, sampler: StudySampler, with_images: bool) -> DataLoader[Batch]:
        on_cuda = self.trainer is not None and self.trainer.strategy.root_device.type == "cuda"
        dataset = TargetDataset(self.targets)
        workers = 0
        if with_images:
            dataset = ImageDataset(self.targets, self.study.images, self.feed.resize)
            workers = self._default_workers(on_cuda) if self.num_workers is None else self.num_workers
        return DataLoader(
            dataset,
            batch_size=self.batch_size,
            sampler=sampler,
            collate_fn=collate,
            num_workers=workers,
            multiprocessing_context="fork" if workers and self.num_workers is None else None,
            persistent_workers=workers > 0,
            pin_memory=on_cuda,
            generator=Generator(),  # so that making a loader leaves the global random numbers alone
        )

    def _default_workers(self, on_cuda: bool) -> int:
        """A GPU leaves the cores free to decode. Workers that are not forked would run the user's script again."""
        if not on_cuda or sys.platform != "linux" or current_process().daemon:
            return 0
        assert self.trainer is not None
        return min(_MAX_WORKERS, suggested_max_num_workers(self.trainer.num_devices))


def _load_study(ratings: Any, images: StrPath | None, split: object, options: dict[str, Any]) -> Study:
    if isinstance(ratings, Study):
        if images or options:
            raise InputError(f"This study is already read, so {', '.join(options) or 'images'} cannot be applied.")
        return ratings
    study_names = {option.name for option in fields(StudyOptions)}
    of_study = {name: value for name, value in options.items() if name in study_names}
    of_reader = {name: value for name, value in options.items() if name not in study_names}
    split_column = split if isinstance(split, str) else None
    return read_study(ratings, images, StudyOptions(**of_study), of_reader, split_column)


def _make_split(study: Study, column: str | None, folds: int | None, fold: int, test: bool, seed: int) -> Split:
    if column is not None:
        return fixed_split(study.sets(column), study.high, study.content, seed)
    if folds is not None:
        return k_fold(study.high, study.content, folds, seed)[fold]
    split = hold_out(study.high, study.content, seed)
    if not test:
        return split
    # The first tenth becomes the test set, and a tenth of the rest is held out for validation.
    return hold_out(study.high, study.content, seed, test=split.validation)
