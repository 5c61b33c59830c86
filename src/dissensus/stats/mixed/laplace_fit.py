"""Maximise the Laplace approximation, and find the model's own standard errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logit, ndtri

from dissensus.arrays import FloatArray
from dissensus.stats.common.histograms import shares
from dissensus.stats.mixed.laplace import Laplace
from dissensus.stats.mixed.observations import Observations, group_totals

_STARTING_SDS = (1.0, 0.5)  # of the stimuli and of the raters
_LOG_SD_RANGE = (-9, 4)  # with the next, keeps a wild trial step from overflowing
_LOG_GAP_RANGE = (-20, 4)

# On the gradient, in units of about one standard error
_TOLERANCE = 1e-3  # what the search aims for
_CONVERGED = 1e-2  # what is good enough, if rounding stops it sooner

_DIFFERENCE_STEP = 1e-3
_LOG_SD_RIDGE = 1e-3  # an SD of zero leaves its logarithm undetermined

Tick = Callable[[], object]  # called once an evaluation


@dataclass(frozen=True)
class Optimum:
    """Where the search ended."""

    tau: FloatArray  # (groups, levels - 1)
    log_sd: FloatArray  # of each kind of effect
    log_likelihood: float
    converged: bool


def starting_point(data: Observations, logistic: bool) -> tuple[FloatArray, FloatArray]:
    """Each group's marginal thresholds, and the log SDs. Probit thresholds are widened by the effects' spread."""
    sd = np.array(_STARTING_SDS[: len(data.effects)])
    cumulative = np.cumsum(shares(group_totals(data)), axis=1)
    below = cumulative[:, :-1]  # the share of the votes below each threshold
    if logistic:
        return logit(below), np.log(sd)
    total_sd = np.sqrt(1 + sd @ sd)
    return ndtri(below) * total_sd, np.log(sd)


def optimise(
    laplace: Laplace, start: tuple[FloatArray, FloatArray] | None = None, tick: Tick = lambda: None
) -> Optimum:
    """Search by BFGS, from the thresholds and log SDs in `start` if they are given."""
    from scipy.optimize import minimize

    start_tau, start_log_sd = start or starting_point(laplace.data, laplace.logistic)
    groups, thresholds = start_tau.shape
    origin = _pack(start_tau, start_log_sd)

    # In whitened coordinates one unit is about one standard error, which gives the tolerance a meaning.
    _, _, jacobian = _unpack(origin, groups, thresholds)
    hessian = jacobian.T @ laplace.rough_hessian(start_tau, start_log_sd) @ jacobian
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    whitening = eigenvectors / np.sqrt(np.maximum(eigenvalues, 1.0))

    def objective(position: FloatArray) -> tuple[float, FloatArray]:
        tick()
        point = origin + whitening @ position
        tau, log_sd, jacobian = _unpack(point, groups, thresholds)
        value, gradient = laplace.evaluate(tau, log_sd)
        return value, whitening.T @ jacobian.T @ gradient

    options = {"gtol": _TOLERANCE}
    result = minimize(objective, np.zeros(len(origin)), jac=True, method="BFGS", options=options)
    best = origin + whitening @ result.x
    tau, log_sd, _ = _unpack(best, groups, thresholds)
    converged = bool(np.abs(result.jac).max() < _CONVERGED)
    return Optimum(tau, log_sd, -float(result.fun), converged)


def _pack(tau: FloatArray, log_sd: FloatArray) -> FloatArray:
    """One vector of each group's first threshold and log gaps, and then the log SDs. Any such vector is in order."""
    log_gaps = np.log(np.diff(tau))
    by_group = np.column_stack([tau[:, 0], log_gaps])
    return np.append(by_group, log_sd)


def _unpack(point: FloatArray, groups: int, thresholds: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Undo `_pack`. Returns the thresholds, the log SDs, and the Jacobian of both by the point."""
    size = groups * thresholds
    by_group: np.ndarray = point[:size].reshape(groups, thresholds)
    first_tau = by_group[:, :1]
    gaps = np.exp(by_group[:, 1:].clip(*_LOG_GAP_RANGE))
    log_sd = point[size:].clip(*_LOG_SD_RANGE)

    # Each coordinate raises its own threshold and all later ones: the first by 1, and a log gap by the gap.
    slopes = np.column_stack([np.ones(groups), gaps])
    tau = first_tau - 1 + np.cumsum(slopes, axis=1)
    raises = np.kron(np.eye(groups), np.tri(thresholds))
    jacobian = np.eye(len(point))
    jacobian[:size, :size] = raises * slopes.ravel()
    return tau, log_sd, jacobian


def standard_errors(laplace: Laplace, optimum: Optimum, tick: Tick = lambda: None) -> FloatArray:
    """The thresholds' standard errors if the model is right, from differences of the exact gradient."""
    shape = optimum.tau.shape
    size = optimum.tau.size
    point = np.append(optimum.tau, optimum.log_sd)
    smallest_gap = float(np.diff(optimum.tau).min(initial=1))
    step = min(_DIFFERENCE_STEP, smallest_gap / 10)  # which keeps the thresholds in order

    def gradient_at(parameters: FloatArray) -> FloatArray:
        tick()
        tau = parameters[:size].reshape(shape)
        _, gradient = laplace.evaluate(tau, parameters[size:])
        return gradient

    centre = gradient_at(point)
    changes = [gradient_at(point + step * unit) - centre for unit in np.eye(len(point))]
    hessian = np.array(changes) / step
    hessian[size:, size:] += _LOG_SD_RIDGE * np.eye(len(optimum.log_sd))

    covariance = np.linalg.inv((hessian + hessian.T) / 2)
    variance = np.abs(np.diag(covariance)[:size])
    return np.sqrt(variance).reshape(shape)
