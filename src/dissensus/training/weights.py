"""Where a backbone's first weights come from."""

import hashlib
from dataclasses import asdict
from functools import cached_property
from pathlib import Path

import timm
import torch
from torch import nn

from dissensus.errors import InputError
from dissensus.files import file_digest, read_json, write_json
from dissensus.models.backbones import sources
from dissensus.models.backbones.factory import BackboneSpec, build_backbone, first_blocks, inspect_backbone
from dissensus.models.encoder.encoder import Encoder
from dissensus.models.encoder.views import ViewSpec, view_through
from dissensus.training.settings import BackboneSettings

_INSPECTION = 2  # raise it whenever a dry run comes to find something else, so that older findings are not used


def key_of(*parts: object) -> str:
    """A name in the cache for whatever depends on these parts. It follows from their `repr`."""
    text = repr(parts)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


class Weights:
    """A backbone's first weights: from the hub, a local file, or a seeded random start. Only `build` loads them."""

    def __init__(self, settings: BackboneSettings, seed: int, cache: Path | None) -> None:
        sources.check_name(settings.name)
        self.name = settings.name
        self.size = settings.size
        self.blocks = settings.blocks
        self.full_blocks = settings.full_blocks
        self.seed = seed
        self.cache = cache
        self.file = Path(settings.weights).expanduser() if settings.weights else None
        if self.file and not self.file.is_file():
            raise InputError(f"The weights file {self.file} does not exist.")
        if not self.file and settings.pretrained and self.name.startswith(sources.FOLDER):
            self.file = sources.weights_in_folder(self.name)
        self.from_hub = settings.pretrained and not self.file

    @cached_property
    def identity(self) -> str:
        """Says which weights these are, and how they are used, in words that hold on any machine."""
        identity = self._origin()
        if self.blocks is not None:
            identity += f", first {self.blocks} blocks"
        if self.full_blocks is not None:
            identity += f" ({self.full_blocks} with every patch)"
        if self.size is not None:
            identity += f", {self.size} pixels"
        return identity

    def _origin(self) -> str:
        name = sources.without_folders(self.name)
        if self.file:
            return f"{name}, weights with SHA-256 {file_digest(self.file)}"
        if not self.from_hub:
            return f"{name}, random weights (seed {self.seed}, timm {timm.__version__}, torch {torch.__version__})"
        if name.startswith(sources.HUB):
            return name
        architecture, _, _ = name.partition(".")
        tag = getattr(timm.models.get_pretrained_cfg(name), "tag", None)  # timm's default, if the name has none
        return f"{architecture}.{tag}" if tag else architecture

    @cached_property
    def view(self) -> ViewSpec:
        """The backbone as the settings shape it, and the square that it sees, if any."""
        spec = self._inspected()
        if self.blocks is not None or self.full_blocks is not None:
            spec = first_blocks(spec, self.blocks, self.full_blocks)
        view = ViewSpec(spec, None) if self.size is None else view_through(spec, self.size)
        if self.full_blocks is not None and not (view.class_tokens and view.backbone.fixed_size):
            raise InputError("backbone.full_blocks needs a class token, and a backbone.size of whole patches.")
        return view

    @property
    def spec(self) -> BackboneSpec:
        """The backbone's shape."""
        return self.view.backbone

    def _inspected(self) -> BackboneSpec:
        """The spec is cached, as finding it builds the network. That of a folder or a repository may change."""
        if self.cache is None or self.name.startswith((sources.FOLDER, sources.HUB)):
            return inspect_backbone(self.name)
        key = key_of(_INSPECTION, self.name, timm.__version__, *BackboneSpec.__annotations__)
        path = self.cache / "backbones" / f"{key}.json"
        try:
            return BackboneSpec(**read_json(path))
        except (FileNotFoundError, InputError):
            spec = inspect_backbone(self.name)
        write_json(path, asdict(spec))
        return spec

    def build(self, spec: BackboneSpec | None = None) -> nn.Module:
        """The timm model, with its weights loaded. A further view passes the `spec` that it has shaped."""
        hub_name = self.name if self.from_hub else None
        with torch.random.fork_rng([]):
            torch.manual_seed(self.seed)
            return build_backbone(spec or self.spec, hub_name, self.file)


class SavedWeights(Weights):
    """A backbone of a saved model, whose weights' file has this `digest`."""

    def __init__(self, encoder: Encoder, origin: str, digest: str) -> None:
        settings = BackboneSettings(encoder.spec.architecture, pretrained=False, weights=None)
        super().__init__(settings, seed=0, cache=None)
        self.view = ViewSpec(encoder.spec, encoder.side, encoder.class_tokens)
        self.identity = f"{origin}, as in the model with SHA-256 {digest[:16]}"
        self._state = encoder.backbone.state_dict()

    def build(self, spec: BackboneSpec | None = None) -> nn.Module:
        """A new timm model with the saved model's weights."""
        backbone = super().build(spec)
        backbone.load_state_dict({name: self._state[name] for name in backbone.state_dict()})
        return backbone
