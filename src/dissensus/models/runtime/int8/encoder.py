"""An encoder's features, computed in int8."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from dissensus.models.encoder.encoder import Encoder, View
from dissensus.models.runtime.int8.graph import Graph
from dissensus.models.runtime.int8.scales import family_of


class Int8Encoder:
    """An encoder for inference in int8. Threads may share it.

    Each image passes alone and on one core, so its result depends on no other.
    """

    def __init__(self, encoder: Encoder) -> None:
        self._views = [_Int8View(view) for view in encoder.with_views()]
        self._ends_with_area = not isinstance(encoder, View)

    def __call__(self, images: Tensor) -> Tensor:
        """The features (N, features) of images (N, 3, H, W) in [0, 1]."""
        rows = []
        for image in images.cpu().split(1):
            features = [view(image) for view in self._views]
            if self._ends_with_area:
                height, width = image.shape[2:]
                log_area = math.log(height * width)
                features.append(np.array([log_area], np.float32))
            rows.append(np.concatenate(features))
        return torch.from_numpy(np.stack(rows))


class _Int8View:
    """One backbone as a session of ONNX Runtime, with the pooling of its outputs."""

    @torch.no_grad()
    def __init__(self, encoder: Encoder) -> None:
        graph = Graph()
        outputs, self._pool = family_of(encoder).write(graph)
        self._session = graph.session(outputs)
        self._side = encoder.side
        self._mean = encoder.mean
        self._std = encoder.std

    def __call__(self, image: Tensor) -> np.ndarray:
        if self._side is not None:  # as `squeezed` does, and faster
            square = (self._side, self._side)
            image = F.interpolate(image, square, mode="bicubic", antialias=True).clamp(0, 1)
        normalised = (image.contiguous() - self._mean) / self._std
        maps = self._session.run(None, {Graph.image: normalised.numpy()})
        return self._pool(maps)
