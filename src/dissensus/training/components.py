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
from dissensus.imports import import_object
from dissensus.training.losses import Loss
from dissensus.training.settings import Settings, check_choice

_LOGGER_EXTRAS = {"TensorBoardLogger": "tensorboard", "WandbLogger": "wandb"}
_SET_BY_THE_RUN = {"dirpath", "filename", "save_top_k", "save_last"}


def _factory(key: str, node: Any) -> Callable[..., Any]:
    """What builds the node's object, given any further arguments."""
    if not isinstance(node, dict) or not node.get("_target_"):
        raise InputError(f"{key} needs a _target_, as in +{key}._target_=MODULE.CLASS.")
    import_object(node["_target_"])  # Hydra does not look in the working folder

    def build(*arguments: Any, **named: Any) -> Any:
        try:
            return instantiate(node, _partial_=True, _convert_="all")(*arguments, **named)
        except InputError:
            raise
        except (HydraException, TypeError, ValueError, MisconfigurationException) as error:
            raise InputError(f"{key} cannot be built: {' '.join(str(error).split())}") from error

    return build


def module_arguments(settings: Settings) -> dict[str, Any]:
    """The keywords of a `DisagreementModule`."""
    arguments = settings.module_options() | {"loss": _loss(settings.model.loss)}
    arguments["optimizer"] = _factory("optimizer", settings.optimizer)
    if any(value is not None for value in settings.scheduler.values()):
        arguments["scheduler"] = _factory("scheduler", settings.scheduler)
    return arguments


def _loss(node: Any) -> Loss | None:
    if node is None:
        return None
    found = import_object(node) if isinstance(node, str) else _factory("model.loss", node)()
    if isinstance(found, type):
        found = _factory("model.loss", {"_target_": node})()
    if not callable(found):
        raise InputError(f"model.loss must name a function of (outputs, targets), which {node} is not.")
    return found  # type: ignore[no-any-return]


def build_callbacks(settings: Settings) -> dict[str, Callback]:
    """New ones for each fit, since they hold its state."""
    nodes = {name: node for name, node in settings.callbacks.items() if node is not None}
    if taken := _SET_BY_THE_RUN & set(nodes.get("checkpoint", ())):
        raise InputError(
            f"callbacks.checkpoint.{listing(taken)} is set by the run. For checkpoints of your own, add "
            "+callbacks.NAME._target_=lightning.pytorch.callbacks.ModelCheckpoint."
        )
    callbacks = {name: _factory(f"callbacks.{name}", node)() for name, node in nodes.items()}
    for name, callback in callbacks.items():
        if not isinstance(callback, Callback):
            raise InputError(f"callbacks.{name} is a {type(callback).__name__}, and not a Lightning callback.")
    return callbacks


def build_logger(settings: Settings, folder: Path, name: str) -> Logger:
    folder.mkdir(parents=True, exist_ok=True)
    return _factory("logger", settings.logger)(save_dir=str(folder), name=name)  # type: ignore[no-any-return]


def check_components(settings: Settings) -> None:
    """Build each once, so that a wrong setting is refused before any training."""
    extra = _LOGGER_EXTRAS.get(str(settings.logger.get("_target_")).rpartition(".")[2])
    if extra and find_spec(extra) is None:
        raise InputError(f"This logger needs an extra: pip install '.[{extra}]'.")
    _factory("logger", settings.logger)
    arguments = module_arguments(settings)
    optimizer = arguments["optimizer"]([torch.zeros(2, 2, requires_grad=True)])
    if "scheduler" in arguments:
        arguments["scheduler"](optimizer)
    logged = ["train/loss", "val/loss", "val/hvos_auc"]
    if settings.model.head != "classifier":
        logged += ["val/mos_srcc", "val/vos_srcc"]
    callbacks = build_callbacks(settings)
    if callbacks.keys() <= {"early_stopping", "checkpoint"}:  # a further callback may log a metric of its own
        for name, callback in callbacks.items():
            check_choice(f"callbacks.{name}.monitor", getattr(callback, "monitor", logged[0]), tuple(logged))
