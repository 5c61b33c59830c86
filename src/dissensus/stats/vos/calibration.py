"""From any score for HVOS to a probability and a decision."""

import numpy as np
from scipy.special import expit

from dissensus.arrays import FloatArray

_PRIOR_PRECISION = np.array([2.0, 0.5])  # about slope 1 and offset 0, so that a few labels cannot overturn a logit
_LEAST_SLOPE = 0.05  # calibration never reverses a ranking


def platt(logit: FloatArray, label: FloatArray) -> tuple[float, float]:
    """The slope and offset that calibrate `logit`. Labels that are NaN are passed over."""
    from scipy.optimize import minimize

    known, start = ~np.isnan(label), np.array([1.0, 0.0])
    design, label = np.column_stack([logit[known], np.ones(known.sum())]), label[known]

    def loss(point: FloatArray) -> tuple[float, FloatArray]:
        z, pull = design @ point, _PRIOR_PRECISION * (point - start)
        return (np.logaddexp(0, z) - label * z).sum() + pull @ (point - start) / 2, design.T @ (expit(z) - label) + pull

    slope, offset = minimize(loss, start, jac=True, bounds=[(_LEAST_SLOPE, None), (None, None)]).x
    return float(slope), float(offset)


def f1_threshold(p: FloatArray) -> float:
    """The cut with the best expected F1, if `p` is calibrated. That cut is half of this F1.

    Unlike weighting the rare class, this finds HVOS images without moving their probabilities.
    """
    ranked = np.sort(p)[::-1]
    return float((np.cumsum(ranked) / (np.arange(1, len(p) + 1) + ranked.sum())).max())
