"""A model's outputs, as tensors."""

import numpy as np
from torch import Tensor

from dissensus.models.columns import MEANINGS
from dissensus.models.distributions import moments, rho_of, root
from dissensus.ratings.value import Scale

Outputs = dict[str, Tensor]


def describe_distribution(probs: Tensor, scale: Scale) -> Outputs:
    """The outputs that follow from the probabilities of the categories."""
    mean, variance = moments(probs)
    position = np.linspace(0, 1, scale.levels)
    return {
        "mos": scale.low + scale.step * (mean - 1),
        "sd": scale.step * root(variance),
        "psi": mean,
        "rho": rho_of(mean, variance, scale.levels),
        "probs": probs,
        "poor_or_worse": probs[..., : int((position < 0.375).sum())].sum(dim=-1),
        "good_or_better": probs[..., -int((position > 0.625).sum()) :].sum(dim=-1),
    }


def as_arrays(outputs: Outputs) -> dict[str, np.ndarray]:
    return {name: values.detach().cpu().numpy() for name, values in outputs.items()}


def in_order(outputs: Outputs) -> Outputs:
    """The public outputs, without what only the losses need."""
    return {name: outputs[name] for name in MEANINGS if name in outputs}
