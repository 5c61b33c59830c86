"""The `_target_` nodes of the config -> an optimiser, a scheduler, a loss, callbacks and a logger."""

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
from hydra.errors import HydraException
from hydra.utils import instantiate
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback
from lightning.pytorch.loggers import Logger

from dissensus.errors import InputError, listing
from dissensus.fitting.losses import Loss
from dissensus.imports import import_object
from dissensus.models.network import readout_for
from dissensus.training.settings import Settings, check_choice

_LOGGER_EXTRAS = {"TensorBoardLogger": "tensorboard", "WandbLogger": "wandb"}
_SET_BY_THE_RUN = {"dirpath", "filename", "save_top_k", "save_last"}
EPOCH_CALLBACKS = {"early_stopping", "checkpoint"}  # the keys of the default ones


def _factory(key: str, node: Any) -> Callable[..., Any]:
    """A function that builds the node's object from any further arguments. `key` names the node in messages."""
    if not isinstance(node, dict) or not node.get("_target_"):
        raise InputError(f"{key} needs a _target_, as in +{key}._target_=MODULE.CLASS.")
    import_object(node["_target_"])  # Hydra does not look in the working folder

    def build(*arguments: Any, **named: Any) -> Any:
        try:
            constructor = instantiate(node, _partial_=True, _convert_="all")
            return constructor(*arguments, **named)
        except InputError:
            raise
        except (HydraException, TypeError, ValueError, MisconfigurationException) as error:
            cause = " ".join(str(error).split())
            raise InputError(f"{key} cannot be built: {cause}") from error

    return build


def module_arguments(settings: Settings) -> dict[str, Any]:
    """The keywords of a `DisagreementModule`."""
    arguments = settings.module_options()
    arguments["loss"] = _loss(settings.model.loss)
    arguments["optimizer"] = _factory("optimizer", settings.optimizer)
    if any(value is not None for value in settings.scheduler.values()):
        arguments["scheduler"] = _factory("scheduler", settings.scheduler)
    return arguments


def _loss(node: Any) -> Loss | None:
    """`model.loss` is the dotted name of a function or of a class, or a node with a `_target_`."""
    if node is None:
        return None
    loss = import_object(node) if isinstance(node, str) else _factory("model.loss", node)()
    if isinstance(loss, type):
        loss = _factory("model.loss", {"_target_": node})()
    if not callable(loss):
        raise InputError(f"model.loss must name a function of (outputs, targets), which {node} is not.")
    return loss  # type: ignore[no-any-return]


def build_callbacks(settings: Settings) -> dict[str, Callback]:
    """The config's callbacks by name. Each fit needs new ones, since they hold its state."""
    nodes = {name: node for name, node in settings.callbacks.items() if node is not None}
    reserved = _SET_BY_THE_RUN & set(nodes.get("checkpoint", ()))
    if reserved:
        raise InputError(
            f"callbacks.checkpoint.{listing(reserved)} is set by the run. For checkpoints of your own, add "
            "+callbacks.NAME._target_=lightning.pytorch.callbacks.ModelCheckpoint."
        )
    callbacks = {name: _factory(f"callbacks.{name}", node)() for name, node in nodes.items()}
    for name, callback in callbacks.items():
        if not isinstance(callback, Callback):
            raise InputError(f"callbacks.{name} is a {type(callback).__name__}, and not a Lightning callback.")
    return callbacks


def build_logger(settings: Settings, folder: Path, name: str) -> Logger:
    """The config's logger, writing to `folder`/`name`."""
    folder.mkdir(parents=True, exist_ok=True)
    make_logger = _factory("logger", settings.logger)
    return make_logger(save_dir=str(folder), name=name)  # type: ignore[no-any-return]


def check_components(settings: Settings) -> None:
    """Build each part once, so that a wrong setting is refused before any training."""
    _check_logger(settings.logger)

    arguments = module_arguments(settings)
    stand_in = torch.zeros(2, 2, requires_grad=True)
    optimizer = arguments["optimizer"]([stand_in])
    if "scheduler" in arguments:
        arguments["scheduler"](optimizer)

    _check_monitors(build_callbacks(settings), readout_for(settings.model.head).has_probe)


def _check_logger(node: dict[str, Any]) -> None:
    _, _, class_name = str(node.get("_target_")).rpartition(".")
    extra = _LOGGER_EXTRAS.get(class_name)
    if extra and find_spec(extra) is None:
        raise InputError(f"This logger needs an extra: pip install '.[{extra}]'.")
    _factory("logger", node)  # imports its class, without building it


def _check_monitors(callbacks: dict[str, Callback], ranks_scores: bool) -> None:
    if callbacks.keys() - EPOCH_CALLBACKS:  # a further callback may log a metric of its own
        return
    logged = ["train/loss", "val/loss", "val/hvos_auc"]
    if ranks_scores:
        logged += ["val/mos_srcc", "val/vos_srcc"]
    for name, callback in callbacks.items():
        monitor = getattr(callback, "monitor", "train/loss")
        check_choice(f"callbacks.{name}.monitor", monitor, tuple(logged))
