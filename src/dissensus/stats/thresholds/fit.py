"""Fit the threshold model to a study."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray, IntArray, TextArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings
from dissensus.stats.common.confidence import NORMAL_QUANTILE
from dissensus.stats.common.fit_warnings import convergence_warnings, thin_data_warnings
from dissensus.stats.common.group_limits import check_connected, check_groups
from dissensus.stats.common.groups import has_one_rater
from dissensus.stats.common.repeats import find_repeats
from dissensus.stats.common.sandwich import Variance
from dissensus.stats.thresholds.correction import correct_bias
from dissensus.stats.thresholds.intervals import Intervals, independent_variance, threshold_intervals
from dissensus.stats.thresholds.model import LAPSE, Thresholds
from dissensus.stats.thresholds.rater_gradients import RatedVotes, variance_over_raters
from dissensus.stats.thresholds.scoring import MAX_ITERATIONS, Problem, State, aligned, alignment
from dissensus.stats.thresholds.system import System


@dataclass(frozen=True)
class ThresholdFit:
    """A fit of the threshold model, on the study's scale.

    Each set of parameters has the arrays `sigma`, `lapse` and `tau`, with one row for each group.

    Attributes:
        groups: The names of the groups.
        latent: Each stimulus's latent quality. The MOS stands in where no rating has a known group.
        model: The paper's estimates, by maximum likelihood.
        se: Their standard errors, if all ratings are independent.
        clustered_se: Their standard errors, if only the raters are independent. None without rater ids.
        log_likelihood: The log-likelihood of `model`.
        parameters: The number of free parameters, beside the latent qualities.
        converged: Whether the search for the maximum converged.
        warnings: Reasons to doubt the fit, as sentences.
        corrected: `model` without its bias. These are the estimates to report.
        intervals: The 95% limits `low` and `high` around `corrected`. They are NaN for a group of one rater.
        has_lapse: False if the lapse rate was fixed at 0.
    """

    groups: TextArray
    latent: FloatArray
    model: Thresholds
    se: Thresholds
    clustered_se: Thresholds | None
    log_likelihood: float
    parameters: int
    converged: bool
    warnings: list[str]
    corrected: Thresholds
    intervals: Intervals
    has_lapse: bool

    def probabilities(self) -> FloatArray:
        """Compute how likely each group is to give each stimulus each score, under the corrected model.

        Returns:
            The probabilities, shaped (stimuli, groups, levels). They serve as training targets.
        """
        return self.corrected.probabilities(self.latent)

    def table(self) -> pd.DataFrame:
        """List the corrected estimates with their 95% intervals, and then the paper's.

        Returns:
            One row a group, with `group` and the corrected `sigma`, `lapse`, `tau1` and so on. Each parameter comes
            again with the suffixes `_se`, `_low`, `_high`, `_clustered_se` (given rater ids), `_paper`, `_paper_low`
            and `_paper_high`.
        """
        paper = self.model.table()
        standard_error = self.se.table()
        paper_margin = NORMAL_QUANTILE * standard_error
        paper_low = paper - paper_margin
        paper_low["lapse"] = paper_low["lapse"].clip(lower=0)

        parts = {
            "": self.corrected.table(),
            "_se": standard_error,
            "_low": self.intervals.low.table(),
            "_high": self.intervals.high.table(),
        }
        if self.clustered_se is not None:
            parts["_clustered_se"] = self.clustered_se.table()
        parts["_paper"] = paper
        parts["_paper_low"] = paper_low
        parts["_paper_high"] = paper + paper_margin

        columns = {"group": self.groups}
        for suffix, part in parts.items():
            for name in part:
                columns[name + suffix] = part[name]
        return pd.DataFrame(columns)


def fit_thresholds(
    ratings: Ratings,
    shared_lapse: bool = False,
    anchored: bool = False,
    most_iterations: int = MAX_ITERATIONS,
    lapse: bool = True,
    seed: int = 0,
) -> ThresholdFit:
    """Fit how each group uses the scale: its thresholds between the categories, its noise and its lapse rate.

    Each stimulus has one latent quality for all groups. A rater perceives it with normal noise of SD `sigma`, and
    votes for the category between whose thresholds `tau` it falls. A share `lapse` of the votes is given at random.
    A strict group thus has high thresholds. The model is equation 4 of Saupe and Del Pin (2025, section 4.2).

    The paper's estimates, by maximum likelihood, make sigma too small where a stimulus has few votes. We also give
    estimates without that bias, and intervals that allow for one rater's ratings being alike.

    Args:
        ratings: A study with votes and groups.
        shared_lapse: Fit one lapse rate for all groups.
        anchored: Fix every group's outer thresholds, at 1.5 and 4.5 for five levels. Otherwise the latent
            qualities have the mean and SD of the MOS.
        most_iterations: The number of steps after which the search gives up.
        lapse: False fixes the lapse rate at 0.
        seed: The seed of the simulation that corrects the bias.

    Returns:
        A `ThresholdFit`. `corrected` holds the estimates, `intervals` their 95% limits, `model` the paper's estimates
        and `latent` each stimulus's quality. `table()` lists the groups' parameters.

    Raises:
        InputError: If there are no groups or too many, if some groups share no stimuli with the rest, or if there
            are not three stimuli that differ in MOS.

    Example:
        In this simulated study, Japan asks the most of a stimulus before it gives the top score.

        >>> from dissensus import stats
        >>> ratings = stats.simulate_countries("nivd", stimuli=50).ratings
        >>> table = stats.fit_thresholds(ratings).table().set_index("group")
        >>> table["tau4"].idxmax()
        'Japan'
        >>> table.loc["Japan", ["tau4_low", "tau4", "tau4_high"]].round(1).tolist()
        [4.6, 4.7, 4.8]
    """
    check_groups(ratings)
    counts = ratings.group_counts
    rated = np.asarray(counts.any(axis=(1, 2)))  # by a rater of known group
    check_connected(counts, ratings.groups)
    if anchored and ratings.scale.levels < 3:
        raise InputError("Fixing the outer thresholds needs a scale of three or more levels.")
    if shared_lapse and not lapse:
        raise InputError("--shared-lapse and --no-lapse exclude each other.")
    problem, state, system, converged = fit_counts(counts[rated], shared_lapse, anchored, most_iterations, lapse)

    votes = ratings.require_votes()
    design_effect = find_repeats(ratings).design_effect(votes.stimulus, len(rated))[rated]
    correction = correct_bias(problem, state, design_effect, seed)

    independent, clustered = _variances(ratings, rated, state, system)
    sampling_variance = clustered or Variance.known(independent)
    simulation_variance = Variance.known(correction.added_variance * independent)
    variance = sampling_variance + simulation_variance
    intervals = threshold_intervals(problem, state, correction.model, variance, independent)

    scale = _study_scale(ratings, rated, state, problem)
    latent = ratings.mos.copy()
    latent[rated] = scale.stretch * state.latent + scale.shift

    lone = has_one_rater(ratings)
    low = scale.estimates(intervals.low.rows, blank=lone)
    high = scale.estimates(intervals.high.rows, blank=lone)
    clustered_se = None if clustered is None else scale.errors(clustered.se, blank=lone)

    warnings = convergence_warnings(converged, correction.converged)
    warnings += thin_data_warnings(ratings, problem.counts, design_effect)
    return ThresholdFit(
        groups=ratings.groups,
        latent=latent,
        model=scale.estimates(state.model.rows),
        se=scale.errors(np.sqrt(independent)),
        clustered_se=clustered_se,
        log_likelihood=problem.log_likelihood(state),
        parameters=problem.free.shape[1],
        converged=converged,
        warnings=warnings,
        corrected=scale.estimates(correction.model.rows),
        intervals=Intervals(low, high),
        has_lapse=lapse,
    )


def fit_counts(
    counts: IntArray,
    shared_lapse: bool = False,
    anchored: bool = False,
    max_iterations: int = MAX_ITERATIONS,
    lapse: bool = True,
) -> tuple[Problem, State, System, bool]:
    """Fit counts that are shaped (stimuli, groups, levels), on the levels 1..M and with no correction.

    Returns:
        The problem, its fit, the equations at the fit, and whether the search converged.
    """
    problem = Problem(counts, shared_lapse, anchored, lapse)
    if not problem.can_be_fitted:
        raise InputError("Thresholds need three or more stimuli that differ in MOS.")
    state, system, converged = problem.maximise(max_iterations)
    return problem, state, system, converged


def _variances(ratings: Ratings, rated: BoolArray, state: State, system: System) -> tuple[FloatArray, Variance | None]:
    """The parameters' variances if all ratings are independent, and, given rater ids, if only the raters are."""
    covariance = system.covariance()
    independent = independent_variance(covariance)
    if not len(ratings.raters):
        return independent, None
    votes = RatedVotes.of(ratings, rated)
    return independent, variance_over_raters(votes, state, system, covariance)


@dataclass(frozen=True)
class _StudyScale:
    """Takes parameters from the levels 1..M to the study's scale. The groups that `blank` marks become NaN."""

    stretch: float
    shift: float
    groups: int
    has_lapse: bool

    def estimates(self, parameters: FloatArray, blank: BoolArray | None = None) -> Thresholds:
        return self._as_model(parameters, blank).rescaled(self.stretch, self.shift)

    def errors(self, standard_errors: FloatArray, blank: BoolArray | None = None) -> Thresholds:
        return self._as_model(standard_errors, blank).rescaled(self.stretch, shift=0)

    def _as_model(self, parameters: FloatArray, blank: BoolArray | None) -> Thresholds:
        rows = parameters.reshape(self.groups, -1).copy()
        if not self.has_lapse:
            rows[:, LAPSE] = 0  # the fit itself keeps a trace, for finite logarithms
        if blank is not None:
            rows[blank] = np.nan
        return Thresholds.from_rows(rows)


def _study_scale(ratings: Ratings, rated: BoolArray, state: State, problem: Problem) -> _StudyScale:
    if problem.anchored:
        stretch = ratings.scale.step
        shift = ratings.scale.low - stretch  # takes level 1 to the lowest score
    else:
        on_study_scale = aligned(state, ratings.mos[rated])
        stretch, shift = alignment(state.latent, on_study_scale.latent)
    return _StudyScale(stretch, shift, problem.groups, problem.lapse)
