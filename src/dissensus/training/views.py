"""The setting `backbone.views` -> the further views of a model, and their weights."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from torch import nn

from dissensus.errors import InputError, listing
from dissensus.models.backbones import dinov2
from dissensus.models.encoder.views import ViewSpec, view_through
from dissensus.training.settings import AUTO, DEFAULT_BACKBONE, BackboneSettings, timm_name
from dissensus.training.weights import Weights

_KEYS = ("name", "size", "weights", "pretrained")
_MIN_SIDE = 32  # pixels
_MAX_SIDE = 4096


@dataclass(frozen=True)
class ViewWeights:
    """A further backbone, and the size at which it sees the image."""

    weights: Weights
    size: int | str = "auto"
    saved: ViewSpec | None = None  # as a saved model has it

    @cached_property
    def spec(self) -> ViewSpec:
        """The view's shape, as saved or as `size` asks."""
        return self.saved or view_through(self.weights.spec, self.size)

    @property
    def identity(self) -> str:
        """Says which weights these are and at what size, in words that hold on any machine."""
        size = f"{self.spec.side} pixels" if self.spec.side else "full size"
        return f"{self.weights.identity} at {size}"

    def build(self) -> nn.Module:
        """The timm model, with its weights loaded."""
        return self.weights.build(self.spec.backbone)


def named_views(backbone: BackboneSettings, seed: int, cache: Path | None) -> list[ViewWeights]:
    """The views that the user named. They are random if the backbone is, so that nothing is downloaded."""
    if not isinstance(backbone.views, list):
        raise InputError(f"backbone.views must be a list, such as [dinov2], not {backbone.views}.")
    return [_view(entry, backbone.pretrained, seed, cache) for entry in backbone.views if entry != AUTO]


def default_view(backbone: BackboneSettings, seed: int, cache: Path | None) -> ViewWeights | None:
    """What `auto` stands for: DINOv2, as long as the backbone is the default one from the hub."""
    is_default = backbone.name == DEFAULT_BACKBONE and backbone.pretrained and not backbone.weights
    if not is_default or AUTO not in backbone.views:
        return None
    return _view(dinov2.NAME, pretrained=True, seed=seed, cache=cache)


def _view(entry: Any, pretrained: bool, seed: int, cache: Path | None) -> ViewWeights:
    given = entry if isinstance(entry, dict) else {"name": entry}
    if given.keys() - _KEYS or not isinstance(given.get("name"), str):
        raise InputError(f"A view is a backbone's name, or has the keys {listing(_KEYS)}. {entry} is neither.")
    size = given.get("size", "auto")
    is_side = isinstance(size, int) and _MIN_SIDE <= size <= _MAX_SIDE
    if size not in ("auto", "full") and not is_side:
        raise InputError(f"A view's size is auto, full, or a side of {_MIN_SIDE} to {_MAX_SIDE} pixels, not {size}.")

    name = dinov2.NAME if given["name"] == "dinov2" else timm_name(given["name"])
    settings = BackboneSettings(name, given.get("pretrained", pretrained), given.get("weights"))
    return ViewWeights(Weights(settings, seed, cache), size)
