"""The processes and devices of a run, and the Lightning trainers that use them."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from inspect import signature
from typing import Any, TypeVar

import lightning as L
import torch
from lightning.fabric.plugins.environments import LightningEnvironment
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.fabric.utilities.warnings import PossibleUserWarning

from dissensus.errors import InputError, listing
from dissensus.models.fast import has_bf16

Item = TypeVar("Item")
_OURS: dict[str, Any] = {
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "log_every_n_steps": 1,
}
_NOT_SETTABLE = {
    "self",
    "logger",
    "callbacks",
    "plugins",
    "use_distributed_sampler",
    "reload_dataloaders_every_n_epochs",
}


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide its banners, and its hints about what is deliberate here."""
    loggers = [logging.getLogger(name) for name in ("lightning", "lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", ".*(LeafSpec|exists and is not empty|GPU available but not used)")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


class Hardware:
    """Under DDP every process runs the whole workflow. They share the images out, and only the first writes."""

    def __init__(self, trainer: dict[str, Any]) -> None:
        self.arguments = {name: value for name, value in trainer.items() if name != "compile"}
        if trainer["accelerator"] == "auto" and not torch.cuda.is_available():
            self.arguments["accelerator"] = "cpu"  # Apple's GPU backend cannot take several threads' images at once
        if unknown := self.arguments.keys() - (signature(L.Trainer.__init__).parameters.keys() - _NOT_SETTABLE):
            raise InputError(f"trainer.{listing(unknown)} is not a setting of the trainer.")
        if any(kind in str(trainer["strategy"]) for kind in ("spawn", "fork", "notebook")):
            raise InputError(f"trainer.strategy={trainer['strategy']} is not supported. Use trainer=ddp.")
        try:
            with quiet_lightning():
                self._fabric = L.Fabric(
                    **{name: self.arguments[name] for name in ("accelerator", "devices", "num_nodes")}
                )
                if trainer["precision"] == "auto":
                    self.arguments["precision"] = _best_precision(self._fabric.device)
                self.trainer(logger=False, enable_checkpointing=False)  # so that it refuses its arguments now
        except (MisconfigurationException, RuntimeError, ValueError, TypeError) as error:
            raise InputError(f"The trainer cannot be used on this machine: {' '.join(str(error).split())}") from error
        if str(self.arguments["precision"]).endswith("-true") and self.arguments["precision"] != "32-true":
            raise InputError("trainer.precision must be auto, 32, bf16-mixed or 16-mixed.")
        self.bf16 = str(self.arguments["precision"]).startswith("bf16")

    def __str__(self) -> str:
        return f"{self.device.type}, {self.arguments['precision']}"

    def launch(self) -> None:
        """Start the other processes, each of which runs the same command."""
        with quiet_lightning():
            self._fabric.launch()

    @property
    def device(self) -> torch.device:
        return self._fabric.device

    @property
    def first(self) -> bool:
        return self._fabric.is_global_zero

    def share(self, items: Any) -> Any:
        """This process's part. Every item is in exactly one."""
        return items[self._fabric.global_rank :: self._fabric.world_size]

    def gather(self, item: Item) -> list[Item]:
        """Every process's item, in order. It also makes them wait for one another."""
        items = [item] * self._fabric.world_size
        if len(items) > 1:
            torch.distributed.all_gather_object(items, item)
        return items

    def trainer(self, **arguments: Any) -> L.Trainer:
        return L.Trainer(**_OURS | self.arguments | arguments)

    def local_trainer(self, **arguments: Any) -> L.Trainer:
        """For a fit too small to share: this process alone, on the CPU."""
        return L.Trainer(**_OURS | arguments, accelerator="cpu", devices=1, plugins=[LightningEnvironment()])


def _best_precision(device: torch.device) -> str:
    return "bf16-mixed" if has_bf16(device) else "16-mixed" if device.type == "cuda" else "32-true"
