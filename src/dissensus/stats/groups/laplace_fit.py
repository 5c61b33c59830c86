"""Maximise the Laplace approximation, and find the model's own standard errors."""

from collections.abc import Callable

import numpy as np
from scipy.special import logit, ndtri

from dissensus.arrays import FloatArray
from dissensus.stats.groups.laplace import Laplace, Observations
from dissensus.stats.groups.observations import group_totals
from dissensus.stats.histograms import shares

_LOG_SD_RANGE = (-9, 4)
Tick = Callable[[], object]  # called once an evaluation


def starting_point(data: Observations, logistic: bool) -> tuple[FloatArray, FloatArray]:
    """Each group's marginal thresholds, widened by the spread that the effects are assumed to add."""
    sd = np.array([1.0, 0.5][: len(data.effects)])
    below = np.cumsum(shares(group_totals(data)), axis=1)[:, :-1]
    return (logit(below) if logistic else ndtri(below) * np.sqrt(1 + sd @ sd)), np.log(sd)


def optimise(
    laplace: Laplace, start: tuple[FloatArray, FloatArray] | None = None, tick: Tick = lambda: None
) -> tuple[FloatArray, FloatArray, float, bool]:
    """BFGS over each group's first threshold and log gaps, which keeps thresholds in order."""
    from scipy.optimize import minimize

    tau, log_sd = start or starting_point(laplace.data, laplace.logistic)
    first = np.append(np.column_stack([tau[:, 0], np.log(np.diff(tau))]), log_sd)

    def unpack(point: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        raw: np.ndarray = point[: tau.size].reshape(tau.shape)
        steps = np.column_stack([np.ones(len(raw)), np.exp(raw[:, 1:].clip(-20, 4))])
        jacobian = np.eye(len(point))
        jacobian[: tau.size, : tau.size] = np.kron(np.eye(len(raw)), np.tri(raw.shape[1])) * steps.ravel()
        return raw[:, :1] - 1 + np.cumsum(steps, axis=1), point[tau.size :].clip(*_LOG_SD_RANGE), jacobian

    # In these coordinates one unit is about one standard error, which gives the tolerance a meaning.
    jacobian = unpack(first)[2]
    values, vectors = np.linalg.eigh(jacobian.T @ laplace.rough_hessian(tau, log_sd) @ jacobian)
    whiten = vectors / np.sqrt(np.maximum(values, 1.0))

    def objective(position: FloatArray) -> tuple[float, FloatArray]:
        tick()
        thresholds, log_sds, jacobian = unpack(first + whiten @ position)
        value, gradient = laplace.evaluate(thresholds, log_sds)
        return value, whiten.T @ jacobian.T @ gradient

    result = minimize(objective, np.zeros(len(first)), jac=True, method="BFGS", options={"gtol": 1e-3})
    return *unpack(first + whiten @ result.x)[:2], float(result.fun), bool(np.abs(result.jac).max() < 1e-2)


def standard_errors(laplace: Laplace, tau: FloatArray, log_sd: FloatArray, tick: Tick = lambda: None) -> FloatArray:
    """Of the thresholds, from differences of the exact gradient."""
    point, step = np.append(tau, log_sd), min(1e-3, float(np.diff(tau).min(initial=1)) / 10)

    def gradient(at: FloatArray) -> FloatArray:
        tick()
        return laplace.evaluate(at[: tau.size].reshape(tau.shape), at[tau.size :])[1]

    centre = gradient(point)
    hessian = np.array([gradient(point + step * unit) - centre for unit in np.eye(len(point))]) / step
    hessian[tau.size :, tau.size :] += 1e-3 * np.eye(len(log_sd))  # an SD of zero leaves its logarithm undetermined
    return np.sqrt(np.abs(np.diag(np.linalg.inv((hessian + hessian.T) / 2))[: tau.size])).reshape(tau.shape)
