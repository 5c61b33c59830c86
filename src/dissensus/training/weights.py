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
from dissensus.models.backbone import BackboneSpec, build_backbone, check_name, inspect_backbone
from dissensus.training.settings import BackboneSettings


def key_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


class Weights:
    """The hub, a local file, or a seeded random start. Only `build` reads the backbone."""

    def __init__(self, settings: BackboneSettings, seed: int, cache: Path) -> None:
        check_name(settings.name)
        self.name, self.seed, self.cache = settings.name, seed, cache
        self.file = Path(settings.weights).expanduser() if settings.weights else None
        if self.file and not self.file.is_file():
            raise InputError(f"The weights file {self.file} does not exist.")
        self.from_hub = settings.pretrained and not self.file

    @cached_property
    def identity(self) -> str:
        if self.file:
            return f"{self.name}, weights with SHA-256 {file_digest(self.file)}"
        if self.from_hub:
            tag = getattr(timm.models.get_pretrained_cfg(self.name), "tag", None)
            return ".".join(filter(None, (self.name.partition(".")[0], tag)))
        return f"{self.name}, random weights (seed {self.seed}, timm {timm.__version__}, torch {torch.__version__})"

    @cached_property
    def spec(self) -> BackboneSpec:
        """Kept on disk, since finding it out builds the network."""
        path = self.cache / "backbones" / f"{key_of(self.name, timm.__version__, *BackboneSpec.__annotations__)}.json"
        try:
            return BackboneSpec(**read_json(path))
        except (FileNotFoundError, InputError):
            write_json(path, asdict(spec := inspect_backbone(self.name)))
            return spec

    def build(self) -> nn.Module:
        with torch.random.fork_rng([]):
            torch.manual_seed(self.seed)
            return build_backbone(self.spec, self.name if self.from_hub else None, self.file)
