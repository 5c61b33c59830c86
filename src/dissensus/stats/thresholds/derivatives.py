"""The threshold model's probabilities and their derivatives, for a list of cells.

A cell is a stimulus as one group rates it. With z_k = (tau_k - latent) / sigma, its probability of category k is

    P_k = (1 - lapse) (Phi(z_k) - Phi(z_(k-1))) + lapse / levels.
"""

from typing import NamedTuple

import numpy as np

from dissensus.arrays import FloatArray
from dissensus.stats.families.latent import interval_probabilities
from dissensus.stats.thresholds.model import FIRST_TAU, LAPSE, SIGMA, with_lapses


class Derivatives(NamedTuple):
    """The probabilities P of some cells, and how they change."""

    probability: FloatArray  # (cells, levels)
    by_latent: FloatArray  # dP / d latent: (cells, levels)
    by_latent_twice: FloatArray  # d2P / d latent2: (cells, levels)
    by_parameter: FloatArray  # dP / d(sigma, lapse, tau): (cells, levels, levels + 1)


def cell_probabilities(latent: FloatArray, rows: FloatArray) -> FloatArray:
    """P, shaped (cells, levels), from a latent quality and a row of parameters for each cell."""
    z = _standardised_thresholds(latent, rows)
    lapse = rows[..., LAPSE, None]
    return with_lapses(interval_probabilities(z), lapse)


def derivatives(latent: FloatArray, rows: FloatArray) -> Derivatives:
    """P and its derivatives. `rows` is one group's row of parameters, or a row of them for each cell."""
    sigma = rows[..., SIGMA, None]
    lapse = rows[..., LAPSE, None]
    z = _standardised_thresholds(latent, rows)
    cells, thresholds = z.shape
    levels = thresholds + 1
    attentive = interval_probabilities(z)

    bell = np.exp(-z * z / 2)
    normaliser = np.sqrt(2 * np.pi) * sigma
    density = (1 - lapse) * bell / normaliser  # at each threshold: (cells, thresholds)
    # Raising a threshold adds to the category below it, and takes as much from the one above.
    sides = np.eye(thresholds, levels) - np.eye(thresholds, levels, 1)

    by_parameter = np.empty((cells, levels, levels + 1))
    by_parameter[..., SIGMA] = -(density * z) @ sides
    by_parameter[..., LAPSE] = 1 / levels - attentive
    by_parameter[..., FIRST_TAU:] = density[:, None] * sides.T
    return Derivatives(
        probability=with_lapses(attentive, lapse),
        by_latent=-density @ sides,
        by_latent_twice=by_parameter[..., SIGMA] / sigma,  # an identity of the normal distribution
        by_parameter=by_parameter,
    )


def _standardised_thresholds(latent: FloatArray, rows: FloatArray) -> FloatArray:
    tau = rows[..., FIRST_TAU:]
    sigma = rows[..., SIGMA, None]
    return (tau - latent[:, None]) / sigma
