"""The settings under `backbone.` -> each view, and where its first weights come from."""

import hashlib
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import timm
import torch
from torch import nn

from dissensus.errors import InputError, listing
from dissensus.files import file_digest, read_json, write_json
from dissensus.models.backbones import sources
from dissensus.models.backbones.factory import BackboneSpec, build_backbone, first_blocks, inspect_backbone
from dissensus.models.backbones.hub_files import Interchangeable
from dissensus.models.backbones.published import pinned_files, published_digest
from dissensus.models.encoder.encoder import Encoder
from dissensus.models.encoder.views import ViewSpec, view_through
from dissensus.models.spec import ModelSpec
from dissensus.training.settings import AUTO, DEFAULT_BACKBONE, DEFAULT_VIEWS, BackboneSettings, timm_name

_INSPECTION = 2  # raise it whenever a dry run comes to find something else, so that older findings are not used
_VIEW_KEYS = ("name", "size", "weights", "pretrained", "optional")
_MIN_SIDE = 32  # pixels
_MAX_SIDE = 4096


@dataclass(frozen=True)
class Weights:
    """One view's first weights. Only `build` loads them."""

    view: ViewSpec
    origin: str  # says which weights these are, in words that hold on any machine
    build: Callable[[], nn.Module]
    published: str | None = None  # the name under which they are fetched, if they are

    @property
    def files(self) -> Interchangeable:
        """Their files on the hub, if they are pinned."""
        return pinned_files(self.published) if self.published else []

    def identity(self) -> tuple[str, str | None]:
        """What tells these weights from all others. An origin holds a local file's hash, but not a published one's."""
        return self.origin, published_digest(self.published) if self.published else None


def key_of(*parts: object) -> str:
    """A name in the cache for whatever depends on these parts. It follows from their `repr`."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _view_name(origin: str, view: ViewSpec) -> str:
    """A further view in words."""
    return f"{origin} at {view.side} pixels" if view.side else f"{origin} at full size"


def backbones_name(origins: list[str], spec: ModelSpec) -> str:
    """All of a model's first weights in one sentence, for people to read."""
    further = [_view_name(origin, view) for origin, view in zip(origins[1:], spec.views, strict=True)]
    name = " + ".join([origins[0], *further])
    return f"{name}, in int8" if spec.int8 else name


def first_view(backbone: BackboneSettings, seed: int, cache: Path | None) -> Weights:
    """The backbone as the settings shape it."""
    file = _weights_file(backbone)
    spec = _inspected(backbone.name, cache)
    origin = _origin(backbone, file, seed)
    if backbone.blocks is not None or backbone.full_blocks is not None:
        spec = first_blocks(spec, backbone.blocks, backbone.full_blocks)
        origin += f", first {backbone.blocks} blocks"
    if backbone.full_blocks is not None:
        origin += f" ({backbone.full_blocks} with every patch)"

    view = ViewSpec(spec, None)
    if backbone.size is not None:
        view = view_through(spec, backbone.size)
        origin += f", {backbone.size} pixels"
    if backbone.full_blocks is not None and not (view.class_tokens and view.backbone.fixed_size):
        raise InputError("backbone.full_blocks needs a class token, and a backbone.size of whole patches.")
    return _weights(view, origin, backbone, file, seed)


def view_entries(backbone: BackboneSettings) -> tuple[list[Any], list[Any]]:
    """The optional entries of `backbone.views`, with `auto` spelt out, and then those that the model must have."""
    if not isinstance(backbone.views, list):
        raise InputError(f"backbone.views must be a list, such as [dinov2], not {backbone.views}.")
    optional: list[Any] = []
    required = []
    for entry in backbone.views:
        if entry == AUTO:
            optional += DEFAULT_VIEWS
        elif isinstance(entry, dict) and entry.get("optional"):
            optional.append(entry)
        else:
            required.append(entry)
    return optional, required


def takes_optional_views(backbone: BackboneSettings) -> bool:
    """Whether the backbone is the default one from the hub. Whoever changes it gets no download unasked."""
    return backbone.name == DEFAULT_BACKBONE and backbone.pretrained and not backbone.weights


def saved_view(encoder: Encoder, origin: str, digest: str) -> Weights:
    """A view of a saved model, whose file of weights has this `digest`."""
    state = encoder.backbone.state_dict()

    def build() -> nn.Module:
        backbone = build_backbone(encoder.spec)
        backbone.load_state_dict({name: state[name] for name in backbone.state_dict()})
        return backbone

    view = ViewSpec(encoder.spec, encoder.side, encoder.class_tokens)
    return Weights(view, f"{origin}, as in the model with SHA-256 {digest[:16]}", build)


def further_view(entry: Any, pretrained: bool, seed: int, cache: Path | None) -> Weights:
    """One entry of `backbone.views`. Unless it says otherwise, it is `pretrained` as the backbone is."""
    given = entry if isinstance(entry, dict) else {"name": entry}
    if given.keys() - _VIEW_KEYS or not isinstance(given.get("name"), str):
        raise InputError(f"A view is a backbone's name, or has the keys {listing(_VIEW_KEYS)}. {entry} is neither.")
    size = given.get("size", "auto")
    is_side = isinstance(size, int) and _MIN_SIDE <= size <= _MAX_SIDE
    if size not in ("auto", "full") and not is_side:
        raise InputError(f"A view's size is auto, full, or a side of {_MIN_SIDE} to {_MAX_SIDE} pixels, not {size}.")

    name = timm_name(given["name"])
    backbone = BackboneSettings(name, given.get("pretrained", pretrained), given.get("weights"))
    file = _weights_file(backbone)
    view = view_through(_inspected(name, cache), size)
    return _weights(view, _origin(backbone, file, seed), backbone, file, seed)


def _weights_file(backbone: BackboneSettings) -> Path | None:
    sources.check_name(backbone.name)
    if backbone.weights:
        file = Path(backbone.weights).expanduser()
        if not file.is_file():
            raise InputError(f"The weights file {file} does not exist.")
        return file
    if backbone.pretrained and backbone.name.startswith(sources.FOLDER):
        return sources.weights_in_folder(backbone.name)
    return None


def _weights(view: ViewSpec, origin: str, backbone: BackboneSettings, file: Path | None, seed: int) -> Weights:
    published = backbone.name if backbone.pretrained and not file else None
    return Weights(view, origin, partial(build_backbone, view.backbone, published, file, seed), published)


def _origin(backbone: BackboneSettings, file: Path | None, seed: int) -> str:
    name = sources.without_folders(backbone.name)
    if file:
        return f"{name}, weights with SHA-256 {file_digest(file)}"
    if not backbone.pretrained:
        return f"{name}, random weights (seed {seed}, timm {timm.__version__}, torch {torch.__version__})"
    return sources.tagged_name(name)


def _inspected(name: str, cache: Path | None) -> BackboneSpec:
    """The spec is cached, as finding it builds the network. That of a folder or a repository may change."""
    if cache is None or name.startswith((sources.FOLDER, sources.HUB)):
        return inspect_backbone(name)
    key = key_of(_INSPECTION, name, timm.__version__, *BackboneSpec.__annotations__)
    path = cache / "backbones" / f"{key}.json"
    try:
        return BackboneSpec(**read_json(path))
    except (FileNotFoundError, InputError):
        spec = inspect_backbone(name)
    write_json(path, asdict(spec))
    return spec
