"""One factory for every timm backbone, and the description from which one is built again."""

from dataclasses import dataclass, replace
from inspect import signature
from pathlib import Path
from typing import Any

import timm
from torch import nn

from dissensus.errors import InputError
from dissensus.models.backbones.dry_run import channels_of, dry_run, find_last_stage, find_taps
from dissensus.models.backbones.hub_files import fetch
from dissensus.models.backbones.local_weights import load_local_weights
from dissensus.models.backbones.published import pinned_files, unpinned_file
from dissensus.models.backbones.shortening import check_shortening, shorten
from dissensus.models.backbones.sources import Source, check_room_for_download, current_name, first_line, resolve
from dissensus.models.runtime.seeding import own_random_numbers, seeded

_CLASSIFIER_PARTS = ("pre_logits", "conv_head", "norm_head", "head", "classifier", "fc")
_TRIED_SHAPES = ((32, 32), (75, 131))  # a backbone that takes these is held to take any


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
    blocks: int | None = None  # how many of a transformer's blocks are kept, if not all
    full_blocks: int | None = None  # how many of those see every patch, if not all
    attention_pool: bool = False  # the output of its attention pool is one more block of features


def inspect_backbone(name: str) -> BackboneSpec:
    """Build the backbone with random weights, and watch a blank image pass through it."""
    source = resolve(name)
    with own_random_numbers():
        model, arguments = _for_any_size(source)
    config = model.pretrained_cfg | source.preprocessing
    side = config.get("input_size", (3, 224, 224))[-1]
    run = dry_run(model, side, side)
    if run is None:
        raise InputError(
            f"The backbone '{name}' cannot be used: it gives no single feature map for an RGB image of {side}x{side}."
        )
    channels_last = getattr(model, "output_fmt", "") == "NHWC"
    taps = find_taps(model, run, channels_last)
    width = channels_of(run.last, channels_last)

    def gives_same_channels(shape: tuple[int, int]) -> bool:
        other = dry_run(model, *shape)
        if other is None or not taps.keys() <= other.maps.keys():
            return False
        other_taps = {tap: channels_of(other.maps[tap], channels_last) for tap in taps}
        other_width = channels_of(other.last, channels_last)
        return other_taps == taps and other_width == width

    claims_any_size = not config.get("fixed_input_size") or "dynamic_img_pad" in arguments
    takes_any_size = claims_any_size and all(map(gives_same_channels, _TRIED_SHAPES))
    classifier_parts = [part for part in _CLASSIFIER_PARTS if isinstance(getattr(model, part, None), nn.Module)]
    return BackboneSpec(
        architecture=source.architecture,
        arguments=arguments,
        mean=list(config["mean"]),
        std=list(config["std"]),
        fixed_size=None if takes_any_size else side,
        channels_last=channels_last,
        taps=taps,
        width=width,
        last_stage=find_last_stage(model),
        unused=[part for part in classifier_parts if part not in run.called],
        attention_pool=source.attention_pool,
    )


def first_blocks(spec: BackboneSpec, blocks: int | None, full_blocks: int | None) -> BackboneSpec:
    """A vision transformer without its later blocks."""
    check_shortening(spec.architecture, list(spec.taps), blocks, full_blocks)
    kept = list(spec.taps)[:blocks]
    taps = {name: spec.taps[name] for name in kept}
    pools = spec.attention_pool and taps == spec.taps  # the pool has learnt to read the last block only
    return replace(spec, blocks=blocks, full_blocks=full_blocks, taps=taps, last_stage=kept[-1], attention_pool=pools)


def _for_any_size(source: Source) -> tuple[Any, dict[str, Any]]:
    """The model and its arguments. A vision transformer is built with those that let it take any size."""
    try:
        model = timm.create_model(source.name, num_classes=0, **source.arguments)
    except (AssertionError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"timm cannot build '{source.name}' without its classifier: {first_line(error)}") from error
    accepted = signature(type(model)).parameters
    if "dynamic_img_pad" not in accepted:
        return model.eval(), source.arguments

    arguments: dict[str, Any] = source.arguments | {"dynamic_img_pad": True}
    if "dynamic_img_size" in accepted:
        arguments = {"dynamic_img_size": True} | arguments
    model = timm.create_model(source.name, num_classes=0, **arguments)
    return model.eval(), arguments


def build_backbone(
    spec: BackboneSpec, pretrained: str | None = None, weights: Path | None = None, seed: int = 0
) -> nn.Module:
    """Build timm's model, with the weights in the file `weights`, or the hub's `pretrained`, or the seed's."""
    if pretrained and weights is None and pinned_files(pretrained):
        (weights,) = fetch([pinned_files(pretrained)])
    model: Any
    with seeded(seed):
        if pretrained and weights is None:
            model = _loaded_by_timm(pretrained, spec.arguments)
        else:
            model = timm.create_model(current_name(spec.architecture), num_classes=0, **spec.arguments)
    for part in spec.unused:
        setattr(model, part, nn.Identity())
    if spec.blocks is not None:
        shorten(model, spec.blocks, spec.full_blocks)
    if weights is not None:
        load_local_weights(model, weights, spec.architecture)
    return model


def _loaded_by_timm(name: str, arguments: dict[str, Any]) -> nn.Module:
    """A model whose weights are not pinned. timm is handed the very file whose hash the feature cache knows."""
    file = unpinned_file(name)
    overlay = {"source": "", "file": str(file), "custom_load": False} if file else None
    try:
        return timm.create_model(
            current_name(name), pretrained=True, pretrained_cfg_overlay=overlay, num_classes=0, **arguments
        )
    except Exception as error:  # whatever the hub's client raises
        check_room_for_download(error)
        raise InputError(
            f"The pretrained weights of '{name}' could not be loaded ({first_line(error)}). "
            "Check the network, or pass backbone.weights=FILE."
        ) from error
