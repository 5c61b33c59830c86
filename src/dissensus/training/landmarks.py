"""Each part's features -> their coordinates in the span of a few thousand images (Nyström's method)."""

from collections import defaultdict

import torch
from torch import Tensor

_RANK_TOLERANCE = 1e-6  # of the largest eigenvalue. Below it lies the rounding of fp32


class Landmarks:
    """The coordinates are orthonormal, so a penalty on their weights is the penalty on the features' weights."""

    def __init__(self, x: Tensor, columns: list[Tensor]) -> None:
        """`x` holds the landmarks' standardised features, and `columns` those of each part."""
        self.features = x.shape[1]
        self.columns = columns
        self.pieces = _pieces(columns, self.features)
        self.of_piece = [x[:, own] for own in self.pieces.values()]
        self.whiteners = [_whitener(kernel) for kernel in self._kernels(x)]

    @property
    def widths(self) -> list[int]:
        """Those of `coordinates`."""
        return [whitener.shape[1] + 1 for whitener in self.whiteners]

    def _kernels(self, x: Tensor) -> list[Tensor]:
        """Parts overlap, so the products of the features that they share are computed once."""
        kernels = [x.new_zeros(len(x), len(self.of_piece[0])) for _ in self.columns]
        for (parts, own), landmarks in zip(self.pieces.items(), self.of_piece, strict=True):
            products = x[:, own] @ landmarks.T
            for part in parts:
                kernels[part] += products
        return kernels

    def coordinates(self, x: Tensor) -> list[Tensor]:
        """For each part, with a closing 1 for the intercept."""
        pairs = zip(self._kernels(x), self.whiteners, strict=True)
        return [torch.column_stack([kernel @ whitener, x.new_ones(len(x))]) for kernel, whitener in pairs]

    def on_features(self, part: int, weights: Tensor) -> Tensor:
        """Weights (width, outputs) of a part's coordinates, as those of its features. The intercept stays last."""
        of_landmarks = self.whiteners[part] @ weights[:-1]
        of_features = weights.new_zeros(self.features, weights.shape[1])
        for (parts, own), landmarks in zip(self.pieces.items(), self.of_piece, strict=True):
            if part in parts:
                of_features[own] = landmarks.T @ of_landmarks
        return torch.cat([of_features[self.columns[part]], weights[-1:]])


def _pieces(columns: list[Tensor], features: int) -> dict[tuple[int, ...], Tensor]:
    """The features, sorted by the parts that they are in."""
    members = [set(own.tolist()) for own in columns]
    pieces = defaultdict(list)
    for feature in range(features):
        pieces[tuple(part for part, own in enumerate(members) if feature in own)].append(feature)
    return {parts: torch.tensor(own) for parts, own in pieces.items() if parts}


def _whitener(kernel: Tensor) -> Tensor:
    values, vectors = torch.linalg.eigh(kernel.double())
    kept = values > _RANK_TOLERANCE * values[-1]
    return (vectors[:, kept] / values[kept].sqrt()).float()
