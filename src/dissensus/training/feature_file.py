"""Features that are computed for one fit, and may not fit in memory."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile, gettempdir

import numpy as np
import torch
from torch import Tensor

from dissensus.arrays import IntArray
from dissensus.files import writing
from dissensus.fitting.ridge import LoadRows
from dissensus.models.runtime.extractor import Extractor
from dissensus.training.feature_cache import encode
from dissensus.training.runs.processes import Processes

_CHUNK = 2_048  # images, which the processes share
_BYTES_PER_FEATURE = 4  # float32


@contextmanager
def computed_features(extractor: Extractor, images: Sequence[Path], processes: Processes) -> Iterator[LoadRows]:
    """Compute the images' features into a temporary file, and give a function that loads some by their position.

    Every process computes its share. The first holds the file, and only it may call that function.
    """
    with writing(gettempdir()), TemporaryFile() as file:

        def keep(chunk: list[Tensor]) -> None:
            file.writelines(row.numpy().tobytes() for row in chunk)
            file.flush()  # so that every process hears of a full disk

        for start in range(0, len(images), _CHUNK):
            chunk = _encoded(extractor, images[start : start + _CHUNK], processes)
            processes.on_first(partial(keep, chunk))
        row_bytes = file.tell() // len(images)

        def load(positions: IntArray) -> Tensor:
            width = row_bytes // _BYTES_PER_FEATURE
            features = np.empty((len(positions), width), dtype=np.float32)
            for row, position in zip(features, positions, strict=True):
                file.seek(int(position) * row_bytes)
                file.readinto(row.data)
            return torch.from_numpy(features)

        yield load


def _encoded(extractor: Extractor, images: Sequence[Path], processes: Processes) -> list[Tensor]:
    """All the images' features in the first process, and none in the others."""
    own_features: list[Tensor] = []

    def encode_share() -> None:  # it returns nothing, since `on_each` would send that to every process
        own_features.extend(encode(extractor, processes.share(images)))

    processes.on_each(encode_share)
    return processes.collect(own_features)
