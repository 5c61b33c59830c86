"""A frozen backbone's features on disk: one small file an image, keyed by all that they depend on."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from dissensus.arrays import IntArray
from dissensus.data.study import Study
from dissensus.errors import InputError
from dissensus.files import atomic
from dissensus.models.compute import Compute
from dissensus.models.encoder import Encoder
from dissensus.models.extractor import Extractor
from dissensus.models.fast import as_saved
from dissensus.models.network import ModelSpec
from dissensus.progress import progress
from dissensus.training.processes import Processes
from dissensus.training.weights import Weights, key_of

_LAYOUT = 1  # raise it whenever decoding or pooling changes, so that older features are not used

log = logging.getLogger(__name__)


def encode(extractor: Extractor, images: Sequence[Path]) -> Iterator[Tensor]:
    """Each image's features, on the CPU. Any image without them is an error."""
    results = progress(extractor.stream(images), "Backbone", len(images))
    for image, features in zip(images, results, strict=True):
        if isinstance(features, InputError):
            raise features
        if not features.isfinite().all():
            raise InputError(f"The backbone's features of {image} are not finite. Check its weights and model.lr.")
        yield features.to("cpu", copy=True)  # a view would drag its whole batch along


def training_extractor(encoder: Encoder, spec: ModelSpec, compute: Compute, batch_size: int) -> Extractor:
    """It gives the features that `predict` will compute with the saved model."""
    return Extractor(as_saved(encoder, compute), spec.resize, compute, batch_size)


class FeatureCache:
    def __init__(self, folder: Path, study: Study, spec: ModelSpec, weights: Weights, compute: Compute) -> None:
        self.study = study
        self.spec = spec
        self.weights = weights
        self.compute = compute
        key = key_of(_LAYOUT, weights.identity, spec.backbone, spec.pooling, spec.resize, compute.cache_key)
        self.files = [folder / "features" / key / digest[:2] / f"{digest}.npy" for digest in study.digests]

    def fill(self, processes: Processes, batch_size: int) -> None:
        """Compute what is missing or damaged. If nothing is, the backbone is not even built."""
        distinct = dict(zip(self.files, self.study.images, strict=True))
        own = dict(processes.share(list(distinct.items())))
        processes.on_each(lambda: self._fill(own, batch_size))

    def _fill(self, images: dict[Path, Path], batch_size: int) -> None:
        missing = {file: image for file, image in images.items() if not _is_whole(file)}
        log.info(f"Features: {len(images) - len(missing):,} cached, {len(missing):,} to compute")
        if not missing:
            return
        encoder = Encoder(self.weights.build(), self.spec.backbone, self.spec.pooling)
        extractor = training_extractor(encoder, self.spec, self.compute, batch_size)
        for file, features in zip(missing, encode(extractor, list(missing.values())), strict=True):
            with atomic(file) as scratch:
                np.save(scratch, features.numpy())

    def load(self, rows: IntArray) -> Tensor:
        return torch.from_numpy(np.stack([np.load(self.files[row]) for row in rows]))


def _is_whole(file: Path) -> bool:
    try:
        np.load(file, mmap_mode="r")
    except (OSError, ValueError, EOFError):
        return False
    return True
