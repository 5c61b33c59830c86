"""Cumulative link mixed models (section 4.3): thresholds per group, random stimulus, random rater."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import logit, ndtri

from dissensus.arrays import FloatArray, TextArray
from dissensus.progress import progress
from dissensus.ratings import Ratings
from dissensus.stats.groups.laplace import Laplace, Observations
from dissensus.stats.groups.model import tau_names
from dissensus.stats.groups.thresholds import check_connected
from dissensus.stats.histograms import distinct, shares

EFFECTS = ("stimulus", "rater")
_LOG_SD_RANGE = (-9, 4)
Tick = Callable[[], object]  # called once an evaluation


@dataclass(frozen=True)
class MixedFit:
    """On the probit scale, on which a single rating's own noise has SD 1."""

    groups: TextArray
    tau: FloatArray  # (groups, levels - 1)
    tau_se: FloatArray
    sd: dict[str, float]  # of each random effect
    converged: bool
    diagnostics: dict[str, float]  # log_likelihood; for MCMC, r_hat, ess and divergences
    warnings: list[str] = field(default_factory=list)

    def table(self) -> pd.DataFrame:
        names = tau_names(self.tau)
        table = pd.DataFrame(np.hstack([self.tau, self.tau_se]), columns=names + [f"{name}_se" for name in names])
        table.insert(0, "group", self.groups)
        return table.assign(**{f"{effect}_sd": sd for effect, sd in self.sd.items()})


def observations(ratings: Ratings, rater_effect: bool) -> tuple[Observations, TextArray, list[str]]:
    """Distinct votes with their counts, the groups ("all" if there are none), and warnings."""
    votes, groups = ratings.require_votes(), ratings.groups
    if votes.group is None:
        votes, groups = replace(votes, group=np.zeros_like(votes.stimulus)), np.array(["all"], dtype=object)
    else:
        check_connected(ratings.group_counts, groups)
        votes = votes.take(votes.group >= 0)
    effects = [votes.stimulus] + ([votes.rater] if rater_effect and votes.rater is not None else [])
    numbered = [np.unique(index, return_inverse=True)[1] for index in effects]
    rows, index = distinct(np.column_stack([np.asarray(votes.group), ratings.scale.category(votes.score), *numbered]))
    data = Observations(
        rows[:, 0],
        rows[:, 1],
        np.bincount(index, votes.count) * 1.0,
        tuple(rows[:, 2:].T),
        len(groups),
        ratings.scale.levels,
    )
    data, unused = with_every_category(data)
    warnings = [f"{groups[g]} never chose {ratings.scale.values[k]:g}; half a vote was added there." for g, k in unused]
    return data, groups, warnings


def _group_totals(data: Observations) -> FloatArray:
    totals = np.bincount(data.group * data.levels + data.category, data.weight, data.groups * data.levels)
    return totals.reshape(data.groups, -1) * 1.0


def with_every_category(data: Observations) -> tuple[Observations, np.ndarray]:
    """Give an unused category half a vote, beside the group's nearest one, or its thresholds would be infinite."""
    unused = np.argwhere(_group_totals(data) == 0)
    nearest = np.array(
        [np.where(data.group == g, np.abs(data.category - k), np.inf).argmin() for g, k in unused], dtype=int
    )
    return replace(
        data,
        group=np.append(data.group, unused[:, 0]),
        category=np.append(data.category, unused[:, 1]),
        weight=np.append(data.weight, np.full(len(unused), 0.5)),
        effects=tuple(np.append(index, index[nearest]) for index in data.effects),
    ), unused


def fit_mixed(ratings: Ratings, rater_effect: bool = True) -> MixedFit:
    """Probit, by the Laplace approximation, as R's `ordinal::clmm` fits it."""
    data, groups, warnings = observations(ratings, rater_effect)
    laplace = Laplace(data, logistic=False)
    with progress(None, "Mixed model") as bar:
        tau, log_sd, value, converged = optimise(laplace, tick=bar.update)
        se = standard_errors(laplace, tau, log_sd, bar.update)
    if not converged:
        warnings.append("The mixed model did not converge.")
    if len(data.effects) == 1:
        warnings.append(
            "The mixed model has no rater effect. It takes one rater's ratings as independent, "
            "so its standard errors are too small."
        )
    sd = dict(zip(EFFECTS, np.exp(log_sd).tolist(), strict=False))
    return MixedFit(groups, tau, se, sd, converged, {"log_likelihood": -value}, warnings)


def starting_point(data: Observations, logistic: bool) -> tuple[FloatArray, FloatArray]:
    """Each group's marginal thresholds, widened by the spread that the effects are assumed to add."""
    sd = np.array([1.0, 0.5][: len(data.effects)])
    below = np.cumsum(shares(_group_totals(data)), axis=1)[:, :-1]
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
