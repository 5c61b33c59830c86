"""Train by AdamW with early stopping: a whole network on images, or a classifier on cached features."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lightning as L
import numpy as np
import torch
from lightning.pytorch.plugins import TorchCheckpointIO
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.utils.data import DataLoader

from dissensus.arrays import IntArray
from dissensus.data.folds import Split
from dissensus.errors import InputError
from dissensus.files import atomic, check_version
from dissensus.models.encoder import Encoder
from dissensus.progress import progress
from dissensus.training.hardware import Hardware
from dissensus.training.losses import Objective, Tensors
from dissensus.training.settings import Settings

CHECKPOINT_VERSION = 1
Batch = list[tuple[int, Tensor]]  # rows and their inputs, which need not have one shape

log = logging.getLogger(__name__)


class Inputs(torch.utils.data.Dataset[tuple[int, Tensor]]):
    def __init__(self, load: Callable[[int], Tensor]) -> None:
        self.load = load

    def __getitem__(self, row: int) -> tuple[int, Tensor]:
        return row, self.load(row)


class AtomicCheckpoints(TorchCheckpointIO):
    """Lightning's own writer copies from the temporary folder, and a kill can cut that copy short."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with atomic(Path(path)) as scratch, scratch.open("wb") as file:
            torch.save(checkpoint, file)


class Learner(L.LightningModule):
    """Keeps the weights with the least validation loss."""

    def __init__(
        self, encoder: Encoder | None, readout: nn.Module, objective: Objective, inputs: Inputs, targets: Tensors,
        split: Split, settings: Settings, hardware: Hardware, seed: int,
    ) -> None:  # fmt: skip
        super().__init__()
        self.encoder, self.readout, self.objective = encoder, readout, objective
        self.inputs, self.targets, self.split = inputs, targets, split
        self.settings, self.hardware, self.seed = settings, hardware, seed
        self.encode: Callable[[Tensor], Tensor] = (nn.Identity() if encoder is None else encoder).forward
        if settings.trainer["compile"]:
            self.encode = torch.compile(self.encode)
        self.curve: list[dict[str, float]] = []
        self.best: Tensors = {}
        self.epochs = 0  # finished ones. Order and noise follow from it, so that a resumed run equals an unbroken one
        self.losses: dict[str, dict[int, float]] = {"train_loss": {}, "validation_loss": {}}

    def _loader(self, rows: IntArray) -> DataLoader[Any]:
        """Processes need equally many batches, so the last rows repeat the first. Losses are kept by row."""
        processes, data = self.trainer.world_size, self.settings.data
        own = self.hardware.share(np.resize(rows, math.ceil(len(rows) / processes) * processes)).tolist()
        return DataLoader(
            self.inputs, data.batch_size, sampler=own, num_workers=data.num_workers, collate_fn=list,
            pin_memory=self.device.type == "cuda", generator=torch.Generator(),
        )  # fmt: skip

    def train_dataloader(self) -> DataLoader[Any]:
        return self._loader(np.random.default_rng([self.seed, self.epochs]).permutation(self.split.train))

    def val_dataloader(self) -> DataLoader[Any]:
        return self._loader(self.split.validation)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        trained, model = [parameter for parameter in self.parameters() if parameter.requires_grad], self.settings.model
        return torch.optim.AdamW(trained, model.lr, weight_decay=model.weight_decay)

    def _loss(self, batch: Batch, name: str) -> Tensor:
        """Images of one shape pass together, so that none is stretched or padded."""
        by_shape = defaultdict(list)
        for row, image in batch:
            by_shape[image.shape].append((row, image))
        rows = [row for same in by_shape.values() for row, _ in same]
        features = torch.cat([self._features([image for _, image in same]) for same in by_shape.values()])
        with torch.autocast(self.device.type, enabled=False):
            targets = {key: values[rows].to(self.device) for key, values in self.targets.items()}
            losses = self.objective(self.readout(features.float()), targets)
        self.losses[name].update(zip(rows, losses.tolist(), strict=True))
        return losses.mean()

    def _features(self, inputs: list[Tensor]) -> Tensor:
        if self.encoder is None:
            return torch.stack(inputs)
        if self.training and self.settings.model.flip:
            inputs = [image.flip(-1) if torch.rand(()) < 0.5 else image for image in inputs]
        return self.encode(torch.stack(inputs).contiguous(memory_format=torch.channels_last))

    def training_step(self, batch: Batch, _: int) -> Tensor:
        self.bar.update()
        return self._loss(batch, "train_loss")

    def validation_step(self, batch: Batch, _: int) -> None:
        self._loss(batch, "validation_loss")

    def on_train_epoch_start(self) -> None:
        torch.manual_seed(int(np.random.SeedSequence([self.seed, self.epochs, self.global_rank]).generate_state(1)[0]))
        self.bar = progress(None, f"Epoch {self.epochs + 1}", int(self.trainer.num_training_batches))
        self.train()
        for module in self.modules():
            if isinstance(module, _BatchNorm) and not any(weight.requires_grad for weight in module.parameters()):
                module.eval()

    def on_train_epoch_end(self) -> None:
        self.bar.close()
        self.epochs += 1
        self.record()
        figures = ", ".join(f"{name.replace('_', ' ')} {value:.4f}" for name, value in list(self.curve[-1].items())[1:])
        log.info(f"  epoch {self.epochs}: {figures}")

    def record(self) -> None:
        """Close an epoch: average each image's loss once, keep the best weights, and stop when patience ends."""
        point: dict[str, float] = {"epoch": self.epochs}
        for name, own in self.losses.items():
            if losses := {row: loss for part in self.hardware.gather(own) for row, loss in part.items()}:
                point[name] = float(np.mean(list(losses.values())))
            own.clear()
        if not np.isfinite(list(point.values())).all():
            raise InputError(f"The loss stopped being finite in epoch {self.epochs}. Lower model.lr.")
        self.curve.append(point)
        for logger in self.loggers:
            logger.log_metrics(point, self.epochs)
        if self.best_epoch == self.epochs:
            self.best = {name: tensor.detach().cpu().clone() for name, tensor in self.state_dict().items()}
        self.trainer.should_stop |= self.out_of_patience

    @property
    def best_epoch(self) -> int:
        return int(min(self.curve, key=lambda point: point.get("validation_loss", math.inf))["epoch"])

    @property
    def out_of_patience(self) -> bool:
        return self.epochs - self.best_epoch >= self.settings.model.patience

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["dissensus"] = {"format_version": CHECKPOINT_VERSION, "curve": self.curve, "best": self.best}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        saved = checkpoint.get("dissensus", {})
        check_version(Path(str(self.trainer.ckpt_path)), saved, CHECKPOINT_VERSION)
        self.curve, self.best, self.epochs = saved["curve"], saved["best"], saved["curve"][-1]["epoch"]
        self.trainer.should_stop = self.out_of_patience


def choose_trained_weights(encoder: Encoder, settings: Settings) -> None:
    """Freeze what is not to be fine-tuned, and what does not reach the features, which DDP would wait for."""
    reached = settings.model.finetune != "last"
    for name, module in encoder.backbone.named_modules():
        reached = reached or name == encoder.spec.last_stage
        frozen_norm = settings.model.freeze_batch_norm and isinstance(module, _BatchNorm)
        for weight in module.parameters(recurse=False):
            weight.requires_grad_(reached and not frozen_norm)
    side = encoder.spec.fixed_size or 64
    encoder.eval()(torch.zeros(1, 3, side, side)).sum().backward()
    for weight in encoder.parameters():
        weight.requires_grad_(weight.grad is not None)
        weight.grad = None
