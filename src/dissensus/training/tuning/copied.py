"""Which part of which view is copied to be fine-tuned."""

from functools import partial
from itertools import pairwise
from typing import Any

import torch
from torch import nn

from dissensus.errors import InputError
from dissensus.models.backbones.factory import BackboneSpec, build_backbone
from dissensus.models.encoder.tuned import TunedSpec
from dissensus.models.readout.link import SCORES
from dissensus.models.spec import ModelSpec
from dissensus.training.settings import ModuleOptions
from dissensus.training.tuning.layers import TRIAL_SIDE, first_tuned_layer


def tuned_spec(spec: ModelSpec, options: ModuleOptions) -> TunedSpec:
    """Copy only the blocks that learn, if they can run without the rest of their backbone. Else copy all of it."""
    views = len(spec.all_views)
    view = options.tuning["view"]
    if not -views <= view < views:
        raise InputError(f"tuning.view must be from {-views} to {views - 1} for this model's views, not {view}.")
    backbone = spec.all_views[view].backbone
    first = first_tuned_layer(backbone, options)
    blocks = [] if first is None else _chain_from(first, backbone)
    return TunedSpec(view % views, blocks, len(SCORES))


def _chain_from(first: str, spec: BackboneSpec) -> list[str]:
    """The taps from the layer `first` on, if each takes nothing but the output of the one before."""
    backbone: Any = build_backbone(spec).eval()
    layers = [name for name, _ in backbone.named_modules()]
    taps = [name for name in layers[layers.index(first) :] if name in spec.taps]
    arguments: dict[str, list[Any]] = {}
    outputs = {}

    def record(name: str, block: nn.Module, given: tuple[Any, ...], named: dict[str, Any], output: Any) -> None:
        arguments[name] = [value for value in (*given, *named.values()) if value is not None and value is not False]
        outputs[name] = output

    for name in taps:
        backbone.get_submodule(name).register_forward_hook(partial(record, name), with_kwargs=True)
    side = spec.fixed_size or TRIAL_SIDE
    with torch.no_grad():
        backbone.forward_features(torch.zeros(1, 3, side, side))

    has_weights = any(list(backbone.get_submodule(name).parameters()) for name in taps)
    takes_one_map = all(len(arguments[name]) == 1 for name in taps)
    is_chain = takes_one_map and all(arguments[later][0] is outputs[earlier] for earlier, later in pairwise(taps))
    return taps if has_weights and is_chain else []
