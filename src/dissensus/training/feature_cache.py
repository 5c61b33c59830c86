"""A frozen backbone's features on disk: one small file an image, keyed by all that they depend on."""

import io
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from dissensus.arrays import IntArray
from dissensus.data.study import Study
from dissensus.errors import InputError
from dissensus.files import write_bytes, writing
from dissensus.models.encoder.encoder import Encoder, View
from dissensus.models.network import build_encoder
from dissensus.models.runtime import int8
from dissensus.models.runtime.compute import Compute
from dissensus.models.runtime.extractor import Extractor
from dissensus.models.runtime.fused_encoder import as_saved
from dissensus.models.spec import ModelSpec
from dissensus.progress import progress
from dissensus.training.blueprint import Blueprint
from dissensus.training.runs.processes import Processes
from dissensus.training.weights import Weights, key_of

_LAYOUT = 2  # raise it whenever decoding or pooling changes, so that older features are not used
# The key False is not used, since older caches hold both fp32 and TF32 under it.
_PRECISION_KEYS = {"fp32": "tf32=False", "tf32": "tf32=True", "bf16": "bf16, and fp32 for flat images", "int8": "int8"}

log = logging.getLogger(__name__)


def encode(extractor: Extractor, images: Sequence[Path]) -> Iterator[Tensor]:
    """Each image's features, on the CPU. Any image without them is an error."""
    results = progress(extractor.stream(images), "Backbone", len(images))
    for image, features in zip(images, results, strict=True):
        if isinstance(features, InputError):
            raise features
        if not features.isfinite().all():
            raise InputError(f"The backbone's features of {image} are not finite. Check its weights and model.lr.")
        yield features.clone()  # a view would drag its whole batch along


def training_extractor(encoder: Encoder, spec: ModelSpec, compute: Compute, batch_size: int) -> Extractor:
    """An extractor that gives the very features that `predict` will compute with the saved model."""
    return Extractor(as_saved(encoder, compute), spec.resize, compute, batch_size)


class FeatureCache:
    """The features of a study's images. Each view has files of its own, so that adding a view computes only that."""

    def __init__(self, folder: Path, study: Study, blueprint: Blueprint, compute: Compute) -> None:
        self.folder = folder
        self.study = study
        self.blueprint = blueprint
        self.compute = compute
        self.view_compute = replace(compute, bf16=False)

        spec = blueprint.spec
        first, *further = blueprint.weights
        key = _PRECISION_KEYS[compute.precision]
        self.files = self._files(first.identity(), spec.backbone, first.view.side, spec.pooling, spec.resize, key)
        key = _PRECISION_KEYS[self.view_compute.precision]
        self.view_files = [self._files(each.identity(), each.view, spec.resize, key) for each in further]

    def _files(self, *depends_on: object) -> list[Path]:
        """One for each image. Subfolders keep a large study from putting all into one folder."""
        folder = self.folder / "features" / key_of(_LAYOUT, *depends_on)
        return [folder / digest[:2] / f"{digest}.npy" for digest in self.study.digests]

    def maps_folder(self) -> Path | None:
        """Where the inputs of a tuned copy of some blocks are kept, if the model has one."""
        spec = self.blueprint.spec
        if spec.tuned is None or not spec.tuned.forks:
            return None
        weights = self.blueprint.weights[spec.tuned.view]
        return (
            self.folder / "maps" / key_of(_LAYOUT, weights.identity(), weights.view, spec.resize, spec.tuned.blocks[0])
        )

    def fill(self, processes: Processes, batch_size: int) -> None:
        """Compute what is missing or damaged. A backbone with nothing to compute is not even built."""
        make_extractor = partial(self._first_extractor, batch_size)
        processes.on_each(partial(self._fill_share, "Features", self.files, make_extractor, processes))

        for weights, files in zip(self.blueprint.weights[1:], self.view_files, strict=True):
            label = f"Features of {weights.view.backbone.architecture}"
            make_extractor = partial(self._view_extractor, weights, batch_size)
            processes.on_each(partial(self._fill_share, label, files, make_extractor, processes))

    def _first_extractor(self, batch_size: int) -> Extractor:
        spec = self.blueprint.spec
        first_alone = replace(spec, all_views=spec.all_views[:1], tuned=None)
        encoder = build_encoder(first_alone, [self.blueprint.weights[0].build()])
        return training_extractor(encoder, spec, self.compute, batch_size)

    def _view_extractor(self, weights: Weights, batch_size: int) -> Extractor:
        spec = self.blueprint.spec
        encoder = View(weights.build(), weights.view)
        if spec.int8:
            int8.quantise(encoder)
        return Extractor(encoder, spec.resize, self.view_compute, batch_size)

    def _fill_share(
        self, label: str, files: list[Path], make_extractor: Callable[[], Extractor], processes: Processes
    ) -> None:
        image_of_file = dict(zip(files, self.study.images, strict=True))  # identical images share a file
        share = processes.share(list(image_of_file.items()))
        missing = {file: image for file, image in share if not _is_whole(file)}
        cached = len(share) - len(missing)
        log.info(f"{label}: {cached:,} cached, {len(missing):,} to compute")
        if not missing:
            return

        computed = encode(make_extractor(), list(missing.values()))
        for file, features in zip(missing, computed, strict=True):
            write_cached(self.folder, file, features)

    def load(self, rows: IntArray) -> Tensor:
        """The features of these rows of the study, shaped (rows, features), in the order of the encoder's vector."""
        features = np.empty((len(rows), self.blueprint.spec.features), dtype=np.float32)
        for vector, row in zip(features, rows, strict=True):
            of_first = np.load(self.files[row])
            of_views = [np.load(files[row]) for files in self.view_files]
            area = of_first[-1:]  # it closes the vector, behind the further views
            np.concatenate([of_first[:-1], *of_views, area], out=vector)
        return torch.from_numpy(features)


def write_cached(folder: Path, file: Path, values: Tensor) -> None:
    """Write one image's file in a cache's folder, whole or not at all."""
    buffer = io.BytesIO()
    np.save(buffer, values.numpy())
    with writing(folder, file):
        write_bytes(file, buffer.getbuffer())


def _is_whole(file: Path) -> bool:
    try:
        np.load(file, mmap_mode="r")
    except (OSError, ValueError, EOFError):
        return False
    return True
