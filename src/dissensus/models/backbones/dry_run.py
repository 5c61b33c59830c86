"""Pass a blank image through a timm model, to learn which of its modules give feature maps that can be pooled."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn


@dataclass(frozen=True)
class DryRun:
    """What one pass showed.

    Attributes:
        last: The shape of the last feature map.
        maps: The shape that each module gave, for those that ran once and gave a feature map.
        called: The names of all modules that ran.
    """

    last: torch.Size
    maps: dict[str, torch.Size]
    called: set[str]


def dry_run(model: Any, height: int, width: int) -> DryRun | None:
    """Pass a blank image. The result is None if the model refuses this size, or does not end in one feature map."""
    outputs: dict[str, list[torch.Size | None]] = defaultdict(list)

    def record(name: str, module: nn.Module, inputs: Any, output: Any) -> None:
        outputs[name].append(_shape_of_map(output))

    hooks = []
    for name, module in model.named_modules():
        hooks.append(module.register_forward_hook(partial(record, name)))
    try:
        with torch.no_grad():
            blank = torch.zeros(1, 3, height, width)
            last = _shape_of_map(model.forward_features(blank))
    except (AssertionError, RuntimeError, ValueError):  # each architecture refuses a size in its own way
        return None
    finally:
        for hook in hooks:
            hook.remove()
    if last is None:
        return None

    maps = {}
    for name, shapes in outputs.items():
        if len(shapes) == 1 and shapes[0] is not None:
            maps[name] = shapes[0]
    return DryRun(last, maps, set(outputs))


def channels_of(shape: torch.Size, channels_last: bool) -> int:
    """The number of channels of a feature map, or of a transformer's tokens."""
    is_tokens = len(shape) == 3
    if channels_last or is_tokens:
        return shape[-1]
    return shape[1]


def find_taps(model: Any, run: DryRun, channels_last: bool) -> dict[str, int]:
    """The modules whose outputs are to be pooled, and their channels.

    They are each stage's blocks. Where those lay their maps out otherwise than the model does, the stage stands in.
    """
    declared_channels = {stage["num_chs"] for stage in getattr(model, "feature_info", [])}

    def is_usable(name: str) -> bool:
        shape = run.maps.get(name)
        if shape is None or shape[0] != 1:  # some fold their windows into the batch
            return False
        if channels_of(shape, channels_last) in declared_channels:
            return True
        is_transposed = shape[1] in declared_channels or shape[-1] in declared_channels
        return not is_transposed

    names = []
    for stage in _stages(model):
        blocks = [block for block in _blocks(model, stage) if is_usable(block)]
        if blocks:
            names += blocks
        elif is_usable(stage):
            names.append(stage)
    return {name: channels_of(run.maps[name], channels_last) for name in names}


def find_last_stage(model: nn.Module) -> str:
    """The name of the first module of the last stage that has weights. VGG, for one, ends in a bare pool."""
    modules = dict(model.named_modules())
    names = list(modules)
    ends = [_end_of(stage, names) for stage in _stages(model) if stage in modules]
    for start, end in reversed(list(pairwise(ends))):
        of_stage = names[start:end]
        if any(_has_own_weights(modules[name]) for name in of_stage):
            return of_stage[0]
    return names[1]  # the first is the model itself


def _shape_of_map(output: Any) -> torch.Size | None:
    if isinstance(output, Tensor) and output.ndim in (3, 4):
        return output.shape
    return None


def _stages(model: nn.Module) -> list[str]:
    return [stage["module"] for stage in getattr(model, "feature_info", [])]


def _end_of(stage: str, names: list[str]) -> int:
    """The position in `names` behind a stage and all its submodules."""
    end = 0
    for position, name in enumerate(names):
        if name == stage or name.startswith(f"{stage}."):
            end = position + 1
    return end


def _has_own_weights(module: nn.Module) -> bool:
    return bool(list(module.parameters(recurse=False)))


def _blocks(model: nn.Module, stage: str) -> list[str]:
    """A stage's repeated blocks, or the stage itself."""
    modules = dict(model.named_modules())
    for name in (f"{stage}.blocks", stage):
        container = modules.get(name)
        if not isinstance(container, nn.Sequential | nn.ModuleList):
            continue
        holds_no_bare_layer = all(list(block.children()) for block in container)
        if holds_no_bare_layer:
            return [f"{name}.{child}" for child, _ in container.named_children()]
    return [stage]
