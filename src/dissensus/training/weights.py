"""Where a backbone's first weights come from."""

import hashlib
from dataclasses import asdict
from functools import cached_property
from pathlib import Path

import timm
import torch
from torch import nn

from dissensus.data.study import file_digest
from dissensus.errors import InputError
from dissensus.files import read_json, write_json
from dissensus.models import sources
from dissensus.models.backbone import BackboneSpec, build_backbone, inspect_backbone
from dissensus.training.settings import BackboneSettings

_INSPECTION = 2  # raise it whenever a dry run comes to find something else, so that older findings are not used


def key_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


class Weights:
    """The hub, a local file, or a seeded random start. Only `build` reads the backbone."""

    def __init__(self, settings: BackboneSettings, seed: int, cache: Path | None) -> None:
        sources.check_name(settings.name)
        self.name = settings.name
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
        """Says which weights these are, in words that hold on any machine."""
        name = sources.without_folders(self.name)
        if self.file:
            return f"{name}, weights with SHA-256 {file_digest(self.file)}"
        if not self.from_hub:
            return f"{name}, random weights (seed {self.seed}, timm {timm.__version__}, torch {torch.__version__})"
        if name.startswith(sources.HUB):
            return name
        tag = getattr(timm.models.get_pretrained_cfg(name), "tag", None)
        return ".".join(filter(None, (name.partition(".")[0], tag)))

    @cached_property
    def spec(self) -> BackboneSpec:
        """Kept on disk, since finding it out builds the network. A folder or a repository may change, and is not."""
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

    def build(self) -> nn.Module:
        with torch.random.fork_rng([]):
            torch.manual_seed(self.seed)
            return build_backbone(self.spec, self.name if self.from_hub else None, self.file)


class SavedWeights(Weights):
    """The backbone of a saved model."""

    def __init__(self, file: Path, spec: BackboneSpec, origin: str) -> None:
        super().__init__(BackboneSettings(spec.architecture, pretrained=False, weights=str(file)), seed=0, cache=None)
        self.spec = spec
        self.identity = f"{origin}, as in the model with SHA-256 {file_digest(file)[:16]}"
