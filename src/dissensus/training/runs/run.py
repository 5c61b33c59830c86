"""What all fits of one command share, and what each gives."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer
from torch import Tensor

from dissensus.arrays import IntArray
from dissensus.data.splits import Split
from dissensus.data.study import Study
from dissensus.files import writing
from dissensus.models.runtime.compute import IN_INT8, Compute
from dissensus.models.outputs import Outputs
from dissensus.training.blueprint import Blueprint
from dissensus.training.feature_cache import FeatureCache, encode, training_extractor
from dissensus.training.runs.components import build_logger, module_arguments
from dissensus.training.data_module import StudyDataModule
from dissensus.training.runs.hardware import Hardware
from dissensus.fitting.link import Curve
from dissensus.training.metrics import ImageMetrics, scalars
from dissensus.training.module import DisagreementModule
from dissensus.training.settings import Settings
from dissensus.training.runs.work_folder import Unfinished


@dataclass(frozen=True)
class Fitted:
    """What a recipe's `fit` gives."""

    module: DisagreementModule  # on the CPU, with its best weights
    rows: IntArray  # of the held-out images: the validation side, or for a frozen probe, each content in turn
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
    work: Unfinished

    @property
    def compute(self) -> Compute:
        """How features are computed. An int8 model is trained on int8 features, whatever the trainer's precision."""
        return IN_INT8 if self.blueprint.spec.int8 else self.hardware.compute

    @cached_property
    def cache(self) -> FeatureCache:
        """The features of the study's images under the first weights."""
        folder = Path(self.settings.cache).expanduser()
        return FeatureCache(folder, self.study, self.blueprint, self.compute)

    def fill_cache(self) -> None:
        """Compute the features that the cache lacks."""
        self.cache.fill(self.hardware.processes, self.settings.data.batch_size)

    def data(self, split: Split, seed: int) -> StudyDataModule:
        """A data module for one split of the study."""
        settings = self.settings
        return StudyDataModule(
            self.study,
            split=split,
            batch_size=settings.data.batch_size,
            num_workers=settings.data.num_workers,
            flip=settings.model.flip,
            seed=seed,
        )

    def module(self, seed: int, features_only: bool) -> DisagreementModule:
        """A new module with the first weights. With `features_only` it has no backbone."""
        arguments = module_arguments(self.settings)
        module = DisagreementModule._from_blueprint(self.blueprint, seed, features_only, **arguments)
        module.writes_to_logger = False
        return module

    @contextmanager
    def trainer(self, name: str, **arguments: Any) -> Iterator[Trainer]:
        """A trainer that logs under `name`. Its root folder is its own, so it finds no stray `hpc_ckpt_*.ckpt`."""
        logs = self.work.folder / "logs"
        logger = build_logger(self.settings, logs, name)
        root = self.work.folder / "checkpoints"
        with writing(logs), torch.random.fork_rng([]):  # all else that a trainer writes names its own file
            yield self.hardware.trainer(logger=logger, default_root_dir=root, **arguments)
            logger.finalize("success")
        if self.hardware.processes.first:
            experiment: Any = getattr(logger, "experiment", None)
            if hasattr(experiment, "finish"):  # W&B would otherwise log every fold to one run
                experiment.finish()

    @torch.no_grad()
    def outputs(self, module: DisagreementModule, rows: IntArray) -> Outputs:
        """The outputs for these rows, as `predict` would give them with the saved model. The processes share them."""

        def predict_share(share: IntArray) -> list[Outputs]:
            return [module.readout(features[None]) for features in self._features(module, share)]

        by_image = self.hardware.processes.map(predict_share, rows)
        joined = {}
        for name in by_image[0]:
            joined[name] = torch.cat([outputs[name] for outputs in by_image])
        return joined

    def _features(self, module: DisagreementModule, rows: IntArray) -> Iterator[Tensor]:
        if module.encoder is None:
            return (self.cache.load(one_row)[0] for one_row in rows[:, None])
        extractor = training_extractor(module.encoder, module.spec, self.compute, self.settings.data.batch_size)
        return encode(extractor, [self.study.images[row] for row in rows])


@torch.no_grad()
def measure(module: DisagreementModule, data: StudyDataModule, rows: IntArray, outputs: Outputs) -> dict[str, float]:
    """The module's validation metrics, for outputs that are at hand."""
    targets = data._targets_of(rows)
    losses = module.losses(outputs, targets)
    metrics = ImageMetrics(ranks_scores="mos" in outputs, sync_on_compute=False)
    metrics.update(torch.as_tensor(rows), losses, outputs, targets)
    figures = scalars(metrics.compute())
    return {f"val/{name}": float(value) for name, value in figures.items()}
