"""One factory for every timm backbone, and what a dry run finds out about it."""

import difflib
from dataclasses import dataclass
from inspect import signature
from itertools import pairwise
from pathlib import Path
from typing import Any

import timm
import torch
from torch import Tensor, nn

from dissensus.errors import InputError, listing

_CLASSIFIER_PARTS = ("pre_logits", "conv_head", "norm_head", "head", "classifier", "fc")


@dataclass(frozen=True)
class BackboneSpec:
    """All that is needed to build the backbone again, without its weights or a network."""

    architecture: str
    arguments: dict[str, Any]
    mean: list[float]
    std: list[float]
    fixed_size: int | None  # the only side it takes, if any
    channels_last: bool  # of its four-dimensional maps
    taps: dict[str, int]  # the modules whose outputs are pooled, and their channels
    width: int  # of the last map
    last_stage: str  # the first module of it
    unused: list[str]  # the classifier's parts


def check_name(name: str) -> None:
    architecture, _, tag = name.partition(".")
    if not timm.is_model(architecture) or (tag and name not in timm.list_pretrained(f"{architecture}.*")):
        close = difflib.get_close_matches(name, timm.list_models() + timm.list_pretrained(f"{architecture}.*"), 4)
        raise InputError(
            f"Unknown backbone '{name}'. Use a timm model's name" + (f", such as {listing(close)}." if close else ".")
        )


def inspect_backbone(name: str) -> BackboneSpec:
    check_name(name)
    with torch.random.fork_rng([]):
        model, arguments = _flexible(name)
    config, stages = model.pretrained_cfg, [stage["module"] for stage in getattr(model, "feature_info", [])]
    side, channels_last = config.get("input_size", (3, 224, 224))[-1], getattr(model, "output_fmt", "") == "NHWC"
    maps: dict[str, Tensor | None] = {}
    for module_name, module in model.named_modules():
        module.register_forward_hook(
            lambda _, __, out, at=module_name: maps.update({at: out if isinstance(out, Tensor) else None})
        )
    last = _dry_run(model, side, side)
    if last is None:
        raise InputError(f"The backbone '{name}' gives no single feature map, so it cannot be used.")

    def width(features: Tensor) -> int:
        return features.shape[-1 if channels_last or features.ndim == 3 else 1]

    blocks = [block for stage in stages for block in _blocks(model, stage)]
    taps = {block: width(found) for block in blocks if (found := maps.get(block)) is not None and found.ndim > 2}
    unused = [
        part for part in _CLASSIFIER_PARTS if isinstance(getattr(model, part, None), nn.Module) and part not in maps
    ]
    flexible = not config.get("fixed_input_size") or bool(arguments)
    flexible = flexible and all(_dry_run(model, *shape) is not None for shape in ((32, 32), (75, 131)))
    return BackboneSpec(
        name.partition(".")[0], arguments, list(config["mean"]), list(config["std"]), None if flexible else side,
        channels_last, taps, width(last), _last_stage(model, stages), unused,
    )  # fmt: skip


def _flexible(name: str) -> tuple[Any, dict[str, Any]]:
    """Vision transformers take any size once asked to."""
    model = timm.create_model(name, num_classes=0)
    arguments: dict[str, Any] = {}
    if "dynamic_img_pad" in signature(type(model)).parameters:
        arguments = {"dynamic_img_size": True, "dynamic_img_pad": True}
        model = timm.create_model(name, num_classes=0, **arguments)
    return model.eval(), arguments


def _last_stage(model: nn.Module, stages: list[str]) -> str:
    """The first module behind the last boundary that has weights before the next one (VGG ends in a bare pool)."""
    modules = dict(model.named_modules())
    names = list(modules)
    ends = [
        max(at for at, name in enumerate(names) if f"{name}.".startswith(f"{stage}."))
        for stage in stages
        if stage in modules
    ]
    for start, end in reversed(list(pairwise(ends))):
        if any(list(modules[name].parameters(recurse=False)) for name in names[start + 1 : end + 1]):
            return names[start + 1]
    return names[1]


def _dry_run(model: Any, height: int, width: int) -> Tensor | None:
    try:
        with torch.no_grad():
            features = model.forward_features(torch.zeros(1, 3, height, width))
    except (AssertionError, RuntimeError, ValueError):  # each architecture refuses a size in its own way
        return None
    return features if isinstance(features, Tensor) else None


def _blocks(model: nn.Module, stage: str) -> list[str]:
    """A stage's repeated blocks, or the stage itself."""
    modules = dict(model.named_modules())
    for name in (f"{stage}.blocks", stage):
        container = modules.get(name)
        if isinstance(container, nn.Sequential | nn.ModuleList) and all(list(block.children()) for block in container):
            return [f"{name}.{child}" for child, _ in container.named_children()]
    return [stage]


def build_backbone(spec: BackboneSpec, pretrained: str | None = None, weights: Path | None = None) -> nn.Module:
    """With the hub's weights of that name, those in a local file, or random ones."""
    try:
        download = bool(pretrained) and weights is None
        model = timm.create_model(pretrained or spec.architecture, pretrained=download, num_classes=0, **spec.arguments)
    except Exception as error:  # whatever the hub's client raises
        raise InputError(
            f"The pretrained weights of '{pretrained}' could not be loaded ({str(error).splitlines()[0]}). "
            "Check the network, or pass backbone.weights=FILE."
        ) from error
    for part in spec.unused:
        setattr(model, part, nn.Identity())
    if weights is not None:
        _load_local(model, weights, spec.architecture)
    return model


def _load_local(model: nn.Module, path: Path, architecture: str) -> None:
    """Every tensor that the backbone needs must be there. A classifier's are passed over."""
    state: Any
    try:
        if path.suffix == ".safetensors":
            from safetensors.torch import load_file

            state = load_file(path)
        else:
            state = torch.load(path, map_location="cpu", weights_only=True)
        state = next((state[key] for key in ("state_dict", "model") if isinstance(state.get(key), dict)), state)
    except Exception as error:  # a damaged file raises almost anything
        raise InputError(f"{path} is not a safetensors file or a plain PyTorch state dict.") from error
    needed = {name: tensor for name, tensor in model.state_dict().items() if "num_batches_tracked" not in name}
    first = next(iter(needed))
    prefix = min((key.removesuffix(first) for key in state if key.endswith(first)), key=len, default="")
    if wrong := [
        name for name, tensor in needed.items() if getattr(state.get(prefix + name), "shape", None) != tensor.shape
    ]:
        raise InputError(
            f"{path} does not hold weights for {architecture}. Missing or of another shape: {listing(wrong, 3)}."
        )
    model.load_state_dict({name: state[prefix + name] for name in needed}, strict=False)
