"""Fisher scoring for the threshold model, on the levels 1..M.

Only the cells count, which are the pairs of a stimulus and a group that rated it. A step costs one pass over them,
however many groups there are.

Weak penalties keep estimates finite where the likelihood has no maximum: for a stimulus rated all 5, a category
that a group never used, or no lapses. Each weighs less than a tenth of one rating. There are two kinds:

- A ridge draws each latent quality to its MOS, threshold k to k + 0.5, and sigma to 0.
- A log barrier keeps sigma and the gaps between thresholds positive, and the lapse rate between 0 and `MAX_LAPSE`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.common.histograms import log_likelihood
from dissensus.stats.thresholds.cells import Cells
from dissensus.stats.thresholds.derivatives import cell_probabilities, derivatives
from dissensus.stats.thresholds.model import FIRST_TAU, LAPSE, SIGMA, Thresholds
from dissensus.stats.thresholds.system import System

MAX_LAPSE = 0.5
MAX_ITERATIONS = 500
_RIDGE = 2.0  # a precision, for a scale whose ends lie 1 apart
_BARRIER = 0.02

_MIN_STARTING_SIGMA = 0.3
_STARTING_LAPSE = 0.01
_NO_LAPSE = 1e-30  # keeps the logarithm of an impossible vote finite

_TOLERANCE = 1e-6  # on the gain that a step promises
_TOLERANCE_PER_STIMULUS = 1e-7
_STEP_LENGTHS = 0.5 ** np.arange(30)  # a step is halved until it improves the fit
_MAX_SHRINKAGE = 5  # the factor by which a positive parameter may fall in one step
_MAX_OBSERVED_OVER_EXPECTED = 1.5  # information on a stimulus. At 2, scoring would overshoot for ever

_MIN_STIMULI = 3
_MIN_MOS_RANGE = 1e-9
_FIXED = -1  # in place of the number of a free parameter


@dataclass(frozen=True)
class State:
    """Everything that a fit estimates."""

    latent: FloatArray  # (stimuli,)
    model: Thresholds


class _LikelihoodTerms(NamedTuple):
    """The gradient and information, in the parts that `System` is built from."""

    gradient: FloatArray  # of the groups' parameters, with their penalties: (groups, levels + 1)
    information: FloatArray  # likewise: (groups, levels + 1, levels + 1)
    border: FloatArray  # the information between a cell's latent quality and its group: (cells, levels + 1)
    latent_gradient: FloatArray  # (cells,)
    latent_expected: FloatArray  # the expected information: (cells,)
    latent_observed: FloatArray  # the observed information: (cells,)


class Problem:
    """One fit's data and constraints.

    The likelihood does not change if the latent scale is shifted or stretched, so something must fix that scale.

    Args:
        counts: The votes, shaped (stimuli, groups, levels). Every stimulus must have some.
        shared_lapse: All groups have the same lapse rate.
        anchored: The outer thresholds fix the scale. Otherwise the latent qualities keep the mean and SD of the MOS.
        lapse: False fixes the lapse rate at 0.
    """

    def __init__(self, counts: IntArray, shared_lapse: bool, anchored: bool, lapse: bool = True) -> None:
        self.counts = counts
        self.cells = Cells.of(counts)
        self.shared_lapse = shared_lapse
        self.anchored = anchored
        self.lapse = lapse

        self.stimuli, self.groups, self.levels = counts.shape
        self.scores = np.arange(1, self.levels + 1)
        score_sums = counts.sum(axis=1) @ self.scores
        self.mos = score_sums / counts.sum(axis=(1, 2))
        self.even_thresholds = np.arange(1.5, self.levels)
        self.ridge = _RIDGE / (self.levels - 1) ** 2
        self.free = self._free_parameters()

    def _free_parameters(self) -> sparse.csr_array:
        """The matrix of 0 and 1 that turns a step of the free parameters into one of all: (parameters, free)."""
        parameters = self.groups * (self.levels + 1)
        label = np.arange(parameters).reshape(self.groups, -1)  # parameters with one label move together
        if self.shared_lapse:
            label[:, LAPSE] = label[0, LAPSE]
        if not self.lapse:
            label[:, LAPSE] = _FIXED
        if self.anchored:
            label[:, [FIRST_TAU, -1]] = _FIXED

        moving = np.flatnonzero(label != _FIXED)
        labels, column = np.unique(label.flat[moving], return_inverse=True)
        ones = np.ones(len(moving))
        shape = (parameters, len(labels))
        return sparse.csr_array((ones, (moving, column)), shape)

    @property
    def can_be_fitted(self) -> bool:
        """Whether there are enough stimuli, and they differ in MOS."""
        return self.stimuli >= _MIN_STIMULI and bool(np.ptp(self.mos) >= _MIN_MOS_RANGE)

    def with_counts(self, counts: IntArray) -> "Problem":
        """The same constraints on other votes."""
        return Problem(counts, self.shared_lapse, self.anchored, self.lapse)

    def start(self) -> State:
        """The MOS as latent qualities, with evenly spaced thresholds for every group."""
        deviation = self.scores - self.mos[:, None]  # (stimuli, levels)
        variance = np.average(deviation**2, weights=self.counts.sum(axis=1))
        sigma = max(np.sqrt(variance), _MIN_STARTING_SIGMA)
        lapse = _STARTING_LAPSE if self.lapse else _NO_LAPSE
        row = [sigma, lapse, *self.even_thresholds]
        rows = np.tile(row, (self.groups, 1))
        return State(self.mos, Thresholds.from_rows(rows))

    def log_likelihood(self, state: State) -> float:
        """The log-likelihood of all votes, without the penalties."""
        cells = self.cells
        rows = state.model.rows
        total = 0.0
        for block in cells.blocks():
            latent = state.latent[cells.stimulus[block]]
            probability = cell_probabilities(latent, rows[cells.group[block]])
            total += log_likelihood(cells.counts[block], probability).sum()
        return float(total)

    def objective(self, state: State) -> float:
        """The log-likelihood with the penalties. It is minus infinity outside the parameters' bounds."""
        model = state.model
        gaps = np.diff(model.tau)
        slack = np.column_stack([model.sigma, model.lapse, MAX_LAPSE - model.lapse, gaps])
        if not (slack > 0).all():
            return -np.inf
        barrier = _BARRIER * np.log(slack).sum()

        latent_distance = ((state.latent - self.mos) ** 2).sum()
        tau_distance = ((model.tau - self.even_thresholds) ** 2).sum()
        sigma_distance = model.sigma @ model.sigma
        ridge = self.ridge * (latent_distance + tau_distance + sigma_distance) / 2
        return float(self.log_likelihood(state) + barrier - ridge)

    def _penalty_terms(self, rows: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The gradient and information that the penalties give each group's parameters."""
        width = rows.shape[1]
        unit = np.eye(width)

        # The slack of `objective` is linear in the parameters: rows @ bounds.T + offset.
        gaps = np.diff(unit[FIRST_TAU:], axis=0)
        bounds = np.vstack([unit[SIGMA], unit[LAPSE], -unit[LAPSE], gaps])
        offset = np.array([0, 0, MAX_LAPSE, *np.zeros(len(gaps))])
        slack = rows @ bounds.T + offset  # (groups, bounds)
        barrier_gradient = _BARRIER * (1 / slack) @ bounds
        barrier_information = _BARRIER * (bounds.T / slack[:, None] ** 2) @ bounds

        ridge = np.full(width, self.ridge)
        ridge[LAPSE] = 0
        centre = [0, 0, *self.even_thresholds]
        gradient = barrier_gradient - ridge * (rows - centre)
        information = barrier_information + np.diag(ridge)
        return gradient, information

    def _likelihood_terms(self, state: State) -> _LikelihoodTerms:
        """Make one pass over the cells.

        With n_k of a cell's n votes in category k, and ' for a derivative, these are summed over the categories:

        - the gradient, n_k P_k' / P_k;
        - the expected information, n P_k' P_k' / P_k;
        - the observed information, n_k (P_k' P_k' / P_k - P_k'') / P_k.
        """
        cells = self.cells
        rows = state.model.rows
        width = rows.shape[1]
        gradient, information = self._penalty_terms(rows)
        latent_gradient, expected, observed = np.empty((3, len(cells.group)))
        border = np.empty((len(cells.group), width))

        for block in cells.blocks():
            counts = cells.counts[block]
            latent = state.latent[cells.stimulus[block]]
            probability, slope, second, by_parameter = derivatives(latent, rows[cells.group[block]])
            count_weight = counts / probability  # (cells, levels)
            total_weight = counts.sum(axis=1, keepdims=True) / probability

            latent_gradient[block] = _row_dot(count_weight, slope)
            expected[block] = _row_dot(total_weight, slope**2)
            observed[block] = _row_dot(count_weight, slope**2 / probability - second)
            border[block] = np.einsum("ck,ckp->cp", total_weight * slope, by_parameter)

            for group, run in cells.runs(block):
                jacobian = by_parameter[run].reshape(-1, width)  # (cells * levels, levels + 1)
                weight = total_weight[run].reshape(-1, 1)
                gradient[group] += count_weight[run].ravel() @ jacobian
                information[group] += jacobian.T @ (jacobian * weight)
        return _LikelihoodTerms(gradient, information, border, latent_gradient, expected, observed)

    def system(self, state: State) -> System:
        """The equations of the scoring step from `state`."""
        cells = self.cells
        terms = self._likelihood_terms(state)
        latent_gradient = np.bincount(cells.stimulus, terms.latent_gradient, self.stimuli)
        expected = np.bincount(cells.stimulus, terms.latent_expected, self.stimuli)
        observed = np.bincount(cells.stimulus, terms.latent_observed, self.stimuli)
        would_overshoot = observed > _MAX_OBSERVED_OVER_EXPECTED * expected

        constraints = None
        if not self.anchored:
            centred = state.latent - state.latent.mean()
            constraints = np.column_stack([np.ones(self.stimuli), centred])  # these would change the mean and the SD

        # A block-sparse matrix is given by its blocks, each block's column, and where each row of blocks starts.
        parameters = terms.gradient.size
        edges = np.arange(self.groups + 1)
        first_cells = np.searchsorted(cells.group, edges)
        information_blocks = (terms.information, edges[:-1], edges)
        border_blocks = (terms.border[..., None], cells.stimulus, first_cells)
        return System(
            latent_gradient=latent_gradient - self.ridge * (state.latent - self.mos),
            latent_information=np.where(would_overshoot, observed, expected) + self.ridge,
            constraints=constraints,
            gradient=terms.gradient.ravel(),
            information=sparse.bsr_array(information_blocks, (parameters, parameters)),
            border=sparse.bsr_array(border_blocks, (parameters, self.stimuli)),
            free=self.free,
        )

    def _moved(self, state: State, latent_step: FloatArray, step: FloatArray) -> State:
        """Take a step. A parameter that heads for its bound goes most of the way, and holds no other back."""
        old = state.model.rows
        new = old + (self.free @ step).reshape(old.shape)
        floor = old[:, :FIRST_TAU] / _MAX_SHRINKAGE  # of sigma and the lapse rate
        new[:, :FIRST_TAU] = np.maximum(new[:, :FIRST_TAU], floor)
        if not self.anchored:
            min_gaps = np.diff(old[:, FIRST_TAU:]) / _MAX_SHRINKAGE
            gaps = np.maximum(np.diff(new[:, FIRST_TAU:]), min_gaps)
            first_tau = new[:, FIRST_TAU, None]
            new[:, FIRST_TAU + 1 :] = first_tau + np.cumsum(gaps, axis=1)

        quarter_scale = (self.levels - 1) / 4
        latent = state.latent + np.clip(latent_step, -quarter_scale, quarter_scale)
        moved = State(latent, Thresholds.from_rows(new))
        return moved if self.anchored else aligned(moved, self.mos)

    def maximise(self, max_iterations: int, start: State | None = None) -> tuple[State, System, bool]:
        """Search for the maximum. Returns the last state, the equations there, and whether the search converged."""
        tolerance = _TOLERANCE + _TOLERANCE_PER_STIMULUS * self.stimuli
        state = start or self.start()
        value = self.objective(state)
        system = self.system(state)
        for _ in range(max_iterations):
            latent_step, step, gain = system.steps()
            if gain < tolerance:
                return state, system, True
            improved = self._line_search(state, value, latent_step, step)
            if improved is None:
                break
            state, value = improved
            system = self.system(state)
        return state, system, False

    def _line_search(
        self, state: State, value: float, latent_step: FloatArray, step: FloatArray
    ) -> tuple[State, float] | None:
        """The first state along the step whose objective beats `value`, with that objective. None if there is none."""
        for length in _STEP_LENGTHS:
            trial = self._moved(state, length * latent_step, length * step)
            trial_value = self.objective(trial)
            if trial_value > value:
                return trial, trial_value
        return None


def aligned(state: State, mos: FloatArray) -> State:
    """Shift and stretch the model so that its latent qualities have the mean and SD of `mos`."""
    stretch, shift = alignment(state.latent, mos)
    latent = stretch * state.latent + shift
    return State(latent, state.model.rescaled(stretch, shift))


def alignment(latent: FloatArray, target: FloatArray) -> tuple[float, float]:
    """The stretch and shift that give `latent` the mean and SD of `target`."""
    stretch = float(target.std() / latent.std())
    shift = float(target.mean() - stretch * latent.mean())
    return stretch, shift


def _row_dot(left: FloatArray, right: FloatArray) -> FloatArray:
    return np.einsum("ck,ck->c", left, right)
