"""A model's outputs, as tensors."""

import numpy as np
import torch
from torch import Tensor

from dissensus.models.columns import MEANINGS
from dissensus.models.readout.distributions import moments, rho_of, safe_sqrt
from dissensus.ratings.scale import Scale

Outputs = dict[str, Tensor]

# Positions on the scale, from 0 to 1. On five levels they lie halfway from "fair" to "poor", and to "good".
_POOR_BELOW = 0.375
_GOOD_ABOVE = 0.625


def describe_distribution(probs: Tensor, scale: Scale) -> Outputs:
    """The outputs that follow from the probabilities of the categories."""
    mean, variance = moments(probs)
    position = np.linspace(0, 1, scale.levels)
    poor_levels = int((position < _POOR_BELOW).sum())
    good_levels = int((position > _GOOD_ABOVE).sum())
    return {
        "mos": scale.low + scale.step * (mean - 1),
        "sd": scale.step * safe_sqrt(variance),
        "psi": mean,
        "rho": rho_of(mean, variance, scale.levels),
        "probs": probs,
        "poor_or_worse": probs[..., :poor_levels].sum(dim=-1),
        "good_or_better": probs[..., -good_levels:].sum(dim=-1),
    }


def as_arrays(outputs: Outputs) -> dict[str, np.ndarray]:
    """The outputs as NumPy arrays. They leave their device in one copy, since each copy waits for it."""
    joined = torch.cat([values.detach().flatten() for values in outputs.values()]).cpu()
    pieces = joined.split([values.numel() for values in outputs.values()])
    return {name: piece.view(outputs[name].shape).numpy() for name, piece in zip(outputs, pieces, strict=True)}


def in_order(outputs: Outputs) -> Outputs:
    """The public outputs, without what only the losses need."""
    return {name: outputs[name] for name in MEANINGS if name in outputs}
