"""A frozen backbone's features on disk: one small file an image, keyed by all that they depend on."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from dissensus.arrays import IntArray
from dissensus.data.prefetch import prefetched
from dissensus.data.preprocessing import Resize, as_batch
from dissensus.data.study import Study
from dissensus.errors import InputError
from dissensus.files import atomic
from dissensus.models.encoder import Encoder
from dissensus.models.fast import FastEncoder
from dissensus.models.network import ModelSpec
from dissensus.progress import progress
from dissensus.training.hardware import Hardware
from dissensus.training.weights import Weights, key_of

_LAYOUT = 1  # raise it whenever decoding or pooling changes, so that older features are not used

log = logging.getLogger(__name__)


def encode(encoder: Encoder, resize: Resize, images: Sequence[Path], hardware: Hardware) -> Iterator[Tensor]:
    """Each image's features, with only a few images in memory."""
    fast = FastEncoder(encoder, hardware.device, hardware.bf16)
    found = prefetched(lambda image: fast(resize(as_batch(image)))[0].cpu(), images)
    for image, features in zip(images, progress(found, "Backbone", len(images)), strict=True):
        if not features.isfinite().all():
            raise InputError(f"The backbone's features of {image} are not finite. Check its weights and model.lr.")
        yield features


class FeatureCache:
    def __init__(self, study: Study, spec: ModelSpec, weights: Weights, hardware: Hardware) -> None:
        self.study, self.spec, self.weights, self.hardware = study, spec, weights, hardware
        key = key_of(_LAYOUT, weights.identity, spec.backbone, spec.pooling, spec.resize, hardware.bf16)
        self.files = [weights.cache / "features" / key / digest[:2] / f"{digest}.npy" for digest in study.digests]

    def fill(self) -> None:
        """Compute what is missing or damaged. If nothing is, the backbone is not even built."""
        images = dict(self.hardware.share(list(dict(zip(self.files, self.study.images, strict=True)).items())))
        missing = {file: image for file, image in images.items() if not _is_whole(file)}
        log.info(f"Features: {len(images) - len(missing):,} cached, {len(missing):,} to compute")
        if missing:
            encoder = Encoder(self.weights.build(), self.spec.backbone, self.spec.pooling)
            found = encode(encoder, self.spec.resize, list(missing.values()), self.hardware)
            for file, features in zip(missing, found, strict=True):
                with atomic(file) as scratch:
                    np.save(scratch, features.numpy())
        self.hardware.gather(None)

    def load(self, rows: IntArray) -> Tensor:
        return torch.from_numpy(np.stack([np.load(self.files[row]) for row in rows]))


def _is_whole(file: Path) -> bool:
    try:
        np.load(file, mmap_mode="r")
    except (OSError, ValueError, EOFError):
        return False
    return True
