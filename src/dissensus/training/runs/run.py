"""What all fits of one command share, and what each gives."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer

from dissensus.arrays import IntArray
from dissensus.data.datasets import as_tensors
from dissensus.data.splits import Split
from dissensus.data.study import Study
from dissensus.files import writing
from dissensus.fitting.link import Curve
from dissensus.fitting.readout import Validated
from dissensus.models.outputs import Outputs
from dissensus.models.readout.base import Readout
from dissensus.models.runtime.compute import IN_INT8, Compute
from dissensus.models.runtime.seeding import own_random_numbers
from dissensus.training.blueprint import Blueprint
from dissensus.training.data_module import StudyDataModule
from dissensus.training.feature_cache import FeatureCache, encode, training_extractor
from dissensus.training.metrics import ImageMetrics
from dissensus.training.module import DisagreementModule, new_module
from dissensus.training.runs.components import build_logger, module_arguments
from dissensus.training.runs.hardware import Hardware
from dissensus.training.runs.processes import Processes
from dissensus.training.runs.work_folder import WorkFolder
from dissensus.training.settings import Settings
from dissensus.training.tuning.member import TunedMember

_CHUNK = 64  # images that pass a readout together


@dataclass(frozen=True)
class Fitted:
    """What one fit gives."""

    module: DisagreementModule  # on the CPU, with its best weights
    rows: IntArray  # of the held-out images: the validation set, or for a frozen model, each content in turn
    held_out: Outputs
    metrics: dict[str, float]  # of those, under val/
    curve: Curve
    warnings: list[str]


@dataclass(frozen=True)
class Run:
    """The study, the network, the settings and the hardware of one command, and its folder of unfinished work."""

    study: Study
    blueprint: Blueprint
    settings: Settings
    hardware: Hardware
    work: WorkFolder

    @property
    def compute(self) -> Compute:
        """How features are computed. An int8 model is trained on int8 features, whatever the trainer's precision."""
        return IN_INT8 if self.blueprint.spec.int8 else self.hardware.compute

    @cached_property
    def cache(self) -> FeatureCache:
        """The features of the study's images under the first weights."""
        return FeatureCache(Path(self.settings.cache).expanduser(), self.study, self.blueprint, self.compute)

    def data(self, split: Split, seed: int, batch_size: int | None = None) -> StudyDataModule:
        """A data module for one split of the study."""
        settings = self.settings
        return StudyDataModule(
            self.study,
            split=split,
            validation=not self.blueprint.tunes_member,
            batch_size=batch_size or settings.data.batch_size,
            num_workers=settings.data.num_workers,
            flip=settings.model.flip,
            seed=seed,
        )

    def module(self, seed: int) -> DisagreementModule:
        """A new module that reads the cache. A backbone that stays frozen is not even built."""
        features_only = not self.settings.model.finetune
        module: DisagreementModule = new_module(self.blueprint, seed, features_only, **module_arguments(self.settings))
        module.cached_features = self.cache.load
        module.cached_maps = self.cache.maps_folder()
        module.writes_to_logger = False
        return module

    @contextmanager
    def trainer(self, name: str | None, **arguments: Any) -> Iterator[Trainer]:
        """A trainer that logs under `name`, if any. In a root folder of its own it finds no stray `hpc_ckpt_*.ckpt`."""
        logs = self.work.folder / "logs"
        logger = False if name is None else build_logger(self.settings, logs, name)
        root = self.work.folder / "checkpoints"
        with writing(logs), own_random_numbers(self.hardware.compute.device):  # all else names its own file
            trainer = self.hardware.trainer(logger=logger, default_root_dir=root, **arguments)
            yield trainer
            for each in trainer.loggers:
                each.finalize("success")
        if self.hardware.processes.first:
            experiment: Any = getattr(logger, "experiment", None)
            if hasattr(experiment, "finish"):  # W&B would otherwise log every fold to one run
                experiment.finish()

    def outputs(self, module: DisagreementModule, rows: IntArray) -> Outputs:
        """The outputs for these rows, as `predict` would give them with the saved model. The processes share them."""

        def features(share: IntArray) -> Iterator[torch.Tensor]:
            if module.member is not None:
                return _with_tuned_scores(self.cache, module.member, share, self.compute.device)
            if module.encoder is None:
                return (self.cache.load(one_row)[0] for one_row in share[:, None])
            extractor = training_extractor(module.encoder, module.spec, self.compute, self.settings.data.batch_size)
            return encode(extractor, [self.study.images[row] for row in share])

        return shared_outputs(module.readout, features, rows, self.hardware.processes)

    @torch.no_grad()
    def measure(
        self, module: DisagreementModule, rows: IntArray, outputs: Outputs
    ) -> tuple[dict[str, float], Validated]:
        """The module's validation metrics for outputs that are at hand, and what calibration needs of those."""
        targets = as_tensors(self.study.targets.take(rows))
        metrics = ImageMetrics(module.spec.readout.has_probe, sync_on_compute=False)
        metrics.update(torch.as_tensor(rows), module.losses(outputs, targets), outputs, targets)
        figures, validated = metrics.take_results()
        return {f"val/{name}": value for name, value in figures.items()}, validated


def _with_tuned_scores(
    cache: FeatureCache, member: TunedMember, rows: IntArray, device: torch.device
) -> Iterator[torch.Tensor]:
    """The encoder's vectors. The views are frozen, so their part is in the cache."""
    member.encoder.to(device)
    scores = member.scores(rows)
    member.encoder.cpu()
    return (torch.cat([cache.load(row)[0], tuned]) for row, tuned in zip(rows[:, None], scores, strict=True))


@torch.no_grad()
def shared_outputs(
    readout: Readout, features: Callable[[IntArray], Iterator[torch.Tensor]], rows: IntArray, processes: Processes
) -> Outputs:
    """A readout's outputs for some rows, on the CPU. Each process takes the `features` of its share."""

    def predict_share() -> list[Outputs]:
        remaining = features(processes.share(rows))
        return [readout(torch.stack(chunk)) for chunk in iter(lambda: list(islice(remaining, _CHUNK)), [])]

    chunks = [chunk for of_process in processes.on_each(predict_share) for chunk in of_process]
    order = processes.order_of_shares(len(rows))
    return {name: torch.cat([chunk[name] for chunk in chunks])[order] for name in chunks[0]}
