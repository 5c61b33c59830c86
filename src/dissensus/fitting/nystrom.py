"""Each part's features -> their coordinates in the span of a few thousand images (Nyström's method)."""

from collections import defaultdict
from dataclasses import dataclass

import torch
from torch import Tensor

_RANK_TOLERANCE = 1e-6  # of the largest eigenvalue. Below it lies the rounding of fp32


@dataclass(frozen=True)
class _Piece:
    """The features that belong to exactly these parts. Parts overlap, and a piece's products are computed once."""

    parts: tuple[int, ...]
    columns: Tensor
    landmarks: Tensor  # (landmarks, columns)


class Landmarks:
    """A few images, whose span stands in for all the features.

    The coordinates are orthonormal, so a penalty on their weights is the same penalty on the features' weights.

    Args:
        features: The landmarks' standardised features, shaped (landmarks, features).
        columns: For each part of the probe, the positions of its features.
    """

    def __init__(self, features: Tensor, columns: list[Tensor]) -> None:
        self.count, self.feature_count = features.shape
        self.columns = columns
        self.pieces = _pieces(features, columns)
        self.whiteners = [_whitener(kernel) for kernel in self._kernels(features)]

    @property
    def widths(self) -> list[int]:
        """The number of columns in each part's `coordinates`."""
        return [whitener.shape[1] + 1 for whitener in self.whiteners]

    def _kernels(self, features: Tensor) -> list[Tensor]:
        """For each part, the inner products of the images with the landmarks, shaped (images, landmarks)."""
        kernels = [features.new_zeros(len(features), self.count) for _ in self.columns]
        for piece in self.pieces:
            products = features[:, piece.columns] @ piece.landmarks.T
            for part in piece.parts:
                kernels[part] += products
        return kernels

    def coordinates(self, features: Tensor) -> list[Tensor]:
        """For each part, the images' coordinates in the span, and a last column of ones for the intercept."""
        ones = features.new_ones(len(features))
        coordinates = []
        for kernel, whitener in zip(self._kernels(features), self.whiteners, strict=True):
            coordinates.append(torch.column_stack([kernel @ whitener, ones]))
        return coordinates

    def on_features(self, part: int, weights: Tensor) -> Tensor:
        """Turn weights (width, outputs) of a part's coordinates into weights of its features, the intercept last."""
        intercept = weights[-1:]
        of_landmarks = self.whiteners[part] @ weights[:-1]
        of_features = weights.new_zeros(self.feature_count, weights.shape[1])
        for piece in self.pieces:
            if part in piece.parts:
                of_features[piece.columns] = piece.landmarks.T @ of_landmarks
        return torch.cat([of_features[self.columns[part]], intercept])


def _pieces(features: Tensor, columns: list[Tensor]) -> list[_Piece]:
    members_by_part = [set(of_part.tolist()) for of_part in columns]
    columns_by_parts = defaultdict(list)
    for column in range(features.shape[1]):
        parts = tuple(part for part, members in enumerate(members_by_part) if column in members)
        if parts:
            columns_by_parts[parts].append(column)

    pieces = []
    for parts, positions in columns_by_parts.items():
        piece_columns = torch.tensor(positions)
        pieces.append(_Piece(parts, piece_columns, features[:, piece_columns]))
    return pieces


def _whitener(kernel: Tensor) -> Tensor:
    """V / sqrt(eigenvalues), for the landmarks' kernel V diag(eigenvalues) V'. It is shaped (landmarks, rank)."""
    eigenvalues, eigenvectors = torch.linalg.eigh(kernel.double())
    kept = eigenvalues > _RANK_TOLERANCE * eigenvalues[-1]
    whitener = eigenvectors[:, kept] / eigenvalues[kept].sqrt()
    return whitener.float()
