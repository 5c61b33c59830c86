"""From any score for HVOS to a probability and a decision."""

import numpy as np
from scipy.special import expit

from dissensus.arrays import FloatArray

LOGITS_PER_SD = 2  # of VOS: a first guess, which Platt's calibration corrects

# For the slope and the offset. The prior leaves a logit as it is, so that a few labels cannot overturn it.
_PRIOR_MEAN = np.array([1.0, 0.0])
_PRIOR_PRECISION = np.array([2.0, 0.5])
_MIN_SLOPE = 0.05  # calibration never reverses a ranking
_MIN_ODDS_RATIO = 1.4  # of a flagged image to the usual one


def platt(logit: FloatArray, label: FloatArray) -> tuple[float, float]:
    """Fit the slope and offset that calibrate `logit`, by logistic regression. Labels that are NaN are skipped."""
    from scipy.optimize import minimize

    known = ~np.isnan(label)
    label = label[known]
    design = np.column_stack([logit[known], np.ones(len(label))])

    def loss_and_gradient(weights: FloatArray) -> tuple[float, FloatArray]:
        calibrated = design @ weights
        cross_entropy = np.logaddexp(0, calibrated) - label * calibrated
        from_prior = weights - _PRIOR_MEAN
        prior_gradient = _PRIOR_PRECISION * from_prior
        loss = cross_entropy.sum() + prior_gradient @ from_prior / 2
        gradient = design.T @ (expit(calibrated) - label) + prior_gradient
        return loss, gradient

    bounds = [(_MIN_SLOPE, None), (None, None)]
    slope, offset = minimize(loss_and_gradient, _PRIOR_MEAN, jac=True, bounds=bounds).x
    return float(slope), float(offset)


def hvos_threshold(p: FloatArray) -> float:
    """Find the probability above which an image is called HVOS, from the calibrated `p` of held-out images.

    It is the cut with the best expected F1, but always clearly above the usual share. Where `p` hardly varies, F1
    alone is best served by flagging every image.
    """
    usual = p.mean()
    raised = _MIN_ODDS_RATIO * usual
    return max(f1_threshold(p), float(raised / (raised + 1 - usual)))


def f1_threshold(p: FloatArray) -> float:
    """Find the cut with the best expected F1, if the probabilities `p` are calibrated. That cut is half of this F1.

    Unlike weighting the rare class, this finds HVOS images without moving their probabilities.
    """
    ranked = np.sort(p)[::-1]
    flagged = np.arange(1, len(p) + 1)
    true_positives = np.cumsum(ranked)
    positives = ranked.sum()
    half_f1 = true_positives / (flagged + positives)
    return float(half_f1.max())
