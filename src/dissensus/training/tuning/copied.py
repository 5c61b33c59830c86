"""Which part of which view is copied to be fine-tuned."""

from functools import partial
from itertools import pairwise
from typing import Any

import torch
from torch import nn

from dissensus.errors import InputError
from dissensus.models.backbones.factory import build_backbone
from dissensus.models.encoder.tuned import TunedSpec
from dissensus.models.readout.link import SCORES
from dissensus.models.spec import ModelSpec
from dissensus.training.settings import ModuleOptions
from dissensus.training.tuning.layers import TRIAL_SIDE, first_tuned_layer, kept_taps


def tuned_spec(spec: ModelSpec, options: ModuleOptions) -> TunedSpec:
    """Copy only the blocks that learn, if they can run without the rest of their backbone. Else copy all of it."""
    views = len(spec.all_views)
    view = options.tuning["view"]
    if not -views <= view < views:
        raise InputError(f"tuning.view must be from {-views} to {views - 1} for this model's views, not {view}.")
    backbone = spec.all_views[view].backbone
    taps = kept_taps(backbone, options)
    first = first_tuned_layer(backbone, options)
    if first is None:
        return TunedSpec(view % views, taps, forks=False, scores=len(SCORES))
    built = build_backbone(backbone).eval()
    layers = [name for name, _ in built.named_modules()]
    blocks = [name for name in layers[layers.index(first) :] if name in taps]
    return TunedSpec(view % views, blocks, _is_chain(built, blocks, backbone.fixed_size or TRIAL_SIDE), len(SCORES))


def _is_chain(backbone: Any, taps: list[str], side: int) -> bool:
    """Whether each of these taps takes nothing but the output of the one before."""
    arguments: dict[str, list[Any]] = {}
    outputs = {}

    def record(name: str, block: nn.Module, given: tuple[Any, ...], named: dict[str, Any], output: Any) -> None:
        arguments[name] = [value for value in (*given, *named.values()) if value is not None and value is not False]
        outputs[name] = output

    for name in taps:
        backbone.get_submodule(name).register_forward_hook(partial(record, name), with_kwargs=True)
    with torch.no_grad():
        backbone.forward_features(torch.zeros(1, 3, side, side))

    has_weights = any(list(backbone.get_submodule(name).parameters()) for name in taps)
    takes_one_map = all(len(arguments[name]) == 1 for name in taps)
    return has_weights and takes_one_map and all(arguments[b][0] is outputs[a] for a, b in pairwise(taps))
