"""Fit the threshold model to a study, with standard errors and a test of whether groups differ."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc

from dissensus.arrays import FloatArray, IntArray, TextArray
from dissensus.errors import InputError, listing
from dissensus.ratings import Ratings
from dissensus.stats.groups.model import Thresholds
from dissensus.stats.groups.scoring import BLOCK, Problem, State, System, aligned, derivatives

FEW_RATINGS = 20  # a stimulus; below this, sigma is underestimated by some 3% or more


@dataclass(frozen=True)
class ThresholdFit:
    """On the study's scale. `se` treats all ratings as independent; `clustered_se` only all raters."""

    groups: TextArray
    latent: FloatArray
    model: Thresholds
    se: Thresholds
    clustered_se: Thresholds | None
    log_likelihood: float
    parameters: int  # free ones, beside the latent qualities
    converged: bool
    warnings: list[str]

    def probabilities(self) -> FloatArray:
        """The training targets: (stimuli, groups, levels)."""
        return self.model.probabilities(self.latent)

    def table(self) -> pd.DataFrame:
        """Estimates with their standard errors and 95% intervals."""
        estimates, se = self.model.table(), self.se.table()
        parts = {"": estimates, "_se": se, "_low": estimates - 1.96 * se, "_high": estimates + 1.96 * se}
        parts["_low"]["lapse"] = parts["_low"]["lapse"].clip(lower=0)
        if self.clustered_se is not None:
            parts["_clustered_se"] = self.clustered_se.table()
        columns = {name + suffix: part[name] for suffix, part in parts.items() for name in estimates}
        return pd.DataFrame({"group": self.groups, **columns})


def fit_thresholds(
    ratings: Ratings, shared_lapse: bool = False, anchored: bool = False, most_iterations: int = 500
) -> ThresholdFit:
    """Maximum likelihood for equation 4.

    `shared_lapse` fits one lapse rate for all groups. `anchored` fixes every group's outer thresholds (at 1.5 and
    4.5 for five levels); otherwise the latent qualities have the mean and SD of the MOS.
    """
    counts, scale = ratings.group_counts, ratings.scale
    rated = np.asarray(counts.any(axis=(1, 2)))
    check_connected(counts, ratings.groups)
    if anchored and scale.levels < 3:
        raise InputError("Fixing the outer thresholds needs a scale of three or more levels.")
    problem, state, system, converged = maximise(counts[rated], shared_lapse, anchored, most_iterations)
    if anchored:
        final = State(
            scale.low + scale.step * (state.latent - 1), state.model.rescaled(scale.step, scale.low - scale.step)
        )
    else:
        final = aligned(state, ratings.mos[rated])
    latent = ratings.mos.copy()  # which stands in where no rating has a known group
    latent[rated] = final.latent
    spread = problem.free @ np.linalg.inv(system.schur)  # (all, free)

    def errors(variances: FloatArray) -> Thresholds:
        rows = np.sqrt(np.maximum(variances, 0)).reshape(len(ratings.groups), -1)
        return Thresholds.from_rows(rows).rescaled(float(final.model.sigma[0] / state.model.sigma[0]), 0)

    clustered = None
    if len(ratings.raters) > 1:
        influence = _rater_scores(ratings, rated, problem, state, system) @ spread.T
        clustered = errors((influence**2).sum(axis=0) * len(influence) / (len(influence) - 1))
    se, warnings = errors((spread * problem.free).sum(axis=1)), _warnings(ratings, counts[rated], converged)
    value, free = problem.log_likelihood(state), problem.free.shape[1]
    return ThresholdFit(ratings.groups, latent, final.model, se, clustered, value, free, converged, warnings)


def maximise(
    counts: IntArray, shared_lapse: bool = False, anchored: bool = False, most_iterations: int = 500
) -> tuple[Problem, State, System, bool]:
    problem = Problem(counts, shared_lapse, anchored)
    if len(counts) < 3 or np.ptp(problem.mos) < 1e-9:
        raise InputError("Thresholds need three or more stimuli that differ in MOS.")
    return problem, *problem.maximise(most_iterations)


def check_connected(counts: IntArray, groups: TextArray) -> None:
    """Without shared stimuli, a group's strictness cannot be told from the quality of what it saw."""
    saw = np.asarray(counts.any(axis=2), dtype=float)
    parts, part = connected_components(saw.T @ saw > 0)
    if parts > 1:
        raise InputError(
            f"The groups {listing(groups[part == part[0]])} share no stimuli with {listing(groups[part != part[0]])}, "
            "so their thresholds cannot be compared. Analyse them apart (--where), or leave out --group."
        )


def _rater_scores(ratings: Ratings, rated: np.ndarray, problem: Problem, state: State, system: System) -> FloatArray:
    """Each rater's share of the gradient, net of what the latent qualities absorb: (raters, free)."""
    votes, rows, levels = ratings.require_votes(), state.model.rows, ratings.scale.levels
    position, raters, groups = np.cumsum(rated) - 1, len(ratings.raters), np.asarray(votes.group)
    direct, absorbed = np.zeros((raters, *rows.shape)), np.zeros((raters, problem.free.shape[1]))
    # Votes are sorted into one run for each block of stimuli and group, so that the work stays in the cache.
    runs = np.where(groups < 0, 0, 1 + position[votes.stimulus] // BLOCK * len(rows) + groups)
    order = np.argsort(runs.astype(np.min_scalar_type(runs.max())), kind="stable")
    for run, own in enumerate(np.split(order, np.bincount(runs).cumsum()[:-1])[1:]):
        start, group = run // len(rows) * BLOCK, run % len(rows)
        p, slope, _, by_group = derivatives(state.latent[start : start + BLOCK], rows[group])
        stimulus, rater = position[votes.stimulus[own]] - start, np.asarray(votes.rater)[own]
        cell = stimulus * levels + ratings.scale.category(votes.score[own])
        direct[:, group] += sparse.coo_array((1 / p.flat[cell], (rater, cell)), (raters, p.size)) @ by_group.reshape(
            p.size, -1
        )
        by_latent = sparse.coo_array(((slope / p).flat[cell], (rater, stimulus)), (raters, len(p)))
        absorbed += by_latent @ system.coupling[start : start + BLOCK]
    return np.asarray(direct.reshape(raters, -1) @ problem.free - absorbed)


def _warnings(ratings: Ratings, counts: IntArray, converged: bool) -> list[str]:
    warnings = [] if converged else ["The threshold fit did not converge. Pool small groups, or share the lapse rate."]
    if (typical := np.median(counts.sum(axis=(1, 2)))) < FEW_RATINGS:
        warnings.append(
            f"With about {typical:.0f} ratings a stimulus, the threshold fit is biased: sigma comes out too small, "
            "and so do the intervals. The mixed model (--mixed) does not have this bias."
        )
    for group, category in np.argwhere(counts.sum(axis=0) == 0):
        warnings.append(
            f"{ratings.groups[group]} never chose {ratings.scale.values[category]:g}, so the data do not settle "
            "the thresholds around it."
        )
    return warnings


def group_difference_test(ratings: Ratings, fit: ThresholdFit, anchored: bool = False) -> dict[str, float]:
    """The likelihood-ratio test against one set of parameters for all groups. It takes ratings as independent."""
    counts = ratings.group_counts.sum(axis=1, keepdims=True)
    problem, state, _, converged = maximise(counts[counts.any(axis=(1, 2))], anchored=anchored)
    statistic, freedom = (
        max(2 * (fit.log_likelihood - problem.log_likelihood(state)), 0),
        fit.parameters - problem.free.shape[1],
    )
    p_value = chdtrc(freedom, statistic) if freedom else np.nan
    return {"statistic": statistic, "df": freedom, "p_value": p_value, "converged": converged and fit.converged}
