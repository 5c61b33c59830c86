"""Fisher scoring for the threshold model, on the levels 1..M.

The information matrix is diagonal in the stimuli with a small dense border for the groups, so a step costs one
pass over the counts and a Schur complement of the border's size.

Weak penalties keep estimates finite where the likelihood has no maximum: for a stimulus rated all 5, a category
that a group never used, or no lapses. Each weighs less than a tenth of one rating.
"""

from dataclasses import dataclass

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.families.latent import interval_probabilities
from dissensus.stats.groups.model import Thresholds
from dissensus.stats.histograms import log_likelihood

_PULL = 2.0  # of a latent quality to its MOS and of a threshold to k + 0.5, as a precision times (levels - 1)^2
_BARRIER = 0.02  # on the logarithms of sigma, lapse and the gaps between thresholds
MOST_LAPSE = 0.5
_NO_LAPSE = 1e-30  # keeps the logarithm of an impossible vote finite
BLOCK = 4096  # stimuli at once, which keeps the work in the processor's cache


@dataclass(frozen=True)
class State:
    latent: FloatArray
    model: Thresholds


@dataclass(frozen=True)
class System:
    """The gradient and information, with the latent qualities eliminated."""

    latent_step: FloatArray  # the step with the groups held still
    coupling: FloatArray  # (stimuli, free): how a step of the groups moves the latent qualities back
    gradient: FloatArray  # (free,)
    schur: FloatArray  # (free, free)
    latent_gain: float


def derivatives(latent: FloatArray, row: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """For one group: P (stimuli, levels), dP/d latent, d2P/d latent2, and dP/d(sigma, lapse, tau) on a third axis."""
    sigma, lapse, tau = row[0], row[1], row[2:]
    z, levels = (tau - latent[:, None]) / sigma, len(tau) + 1
    attentive, density = interval_probabilities(z), (1 - lapse) * np.exp(-z * z / 2) / (np.sqrt(2 * np.pi) * sigma)
    sides = np.eye(levels - 1, levels) - np.eye(levels - 1, levels, 1)  # a threshold adds below and takes from above
    by_group = np.empty((len(latent), levels, len(row)))
    by_group[..., 0], by_group[..., 1] = -(density * z) @ sides, 1 / levels - attentive
    by_group[..., 2:] = density[:, None] * sides.T
    return (1 - lapse) * attentive + lapse / levels, -density @ sides, by_group[..., 0] / sigma, by_group


class Problem:
    """One fit's data and constraints. Unless anchored, the latent qualities keep the mean and SD of the MOS."""

    def __init__(self, counts: IntArray, shared_lapse: bool, anchored: bool, lapse: bool = True) -> None:
        self.counts = counts
        self.shared_lapse = shared_lapse
        self.anchored = anchored
        self.lapse = lapse
        _, groups, levels = counts.shape
        self.mos = counts.sum(axis=1) @ np.arange(1, levels + 1) / counts.sum(axis=(1, 2))
        self.even, self.pull = np.arange(1.5, levels), _PULL / (levels - 1) ** 2
        owner = np.arange(groups * (levels + 1)).reshape(groups, -1)
        if shared_lapse:
            owner[:, 1] = owner[0, 1]
        if not lapse:
            owner[:, 1] = -1
        if anchored:
            owner[:, [2, -1]] = -1
        self.free = (owner.reshape(-1, 1) == np.unique(owner[owner >= 0])) * 1.0  # all parameters from the free ones

    def with_counts(self, counts: IntArray) -> "Problem":
        return Problem(counts, self.shared_lapse, self.anchored, self.lapse)

    def start(self) -> State:
        groups, levels = self.counts.shape[1:]
        spread = np.sqrt(np.average((np.arange(1, levels + 1) - self.mos[:, None]) ** 2, weights=self.counts.sum(1)))
        rows = np.tile([max(spread, 0.3), 0.01 if self.lapse else _NO_LAPSE, *self.even], (groups, 1))
        return State(self.mos, Thresholds.from_rows(rows))

    def log_likelihood(self, state: State) -> float:
        blocks = (slice(at, at + BLOCK) for at in range(0, len(self.mos), BLOCK))
        return float(
            sum(log_likelihood(self.counts[b], state.model.probabilities(state.latent[b])).sum() for b in blocks)
        )

    def objective(self, state: State) -> float:
        model = state.model
        positive = np.column_stack([model.sigma, model.lapse, MOST_LAPSE - model.lapse, np.diff(model.tau)])
        if not (positive > 0).all():
            return -np.inf
        distance = (
            ((state.latent - self.mos) ** 2).sum() + ((model.tau - self.even) ** 2).sum() + model.sigma @ model.sigma
        )
        return float(self.log_likelihood(state) + _BARRIER * np.log(positive).sum() - self.pull * distance / 2)

    def _penalty(self, row: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The gradient and information that the penalties give one group."""
        unit = np.eye(len(row))
        directions = np.vstack([unit[0], unit[1], -unit[1], np.diff(unit[2:], axis=0)])
        positive = directions @ row + MOST_LAPSE * (np.arange(len(directions)) == 2)
        pull = self.pull * (np.arange(len(row)) != 1)
        gradient = _BARRIER * directions.T @ (1 / positive) - pull * (row - [0, 0, *self.even])
        return gradient, _BARRIER * (directions.T / positive**2) @ directions + np.diag(pull)

    def system(self, state: State) -> System:
        rows, stimuli = state.model.rows, len(self.mos)
        score, expected, observed = -self.pull * (state.latent - self.mos), np.zeros(stimuli), np.zeros(stimuli)
        border, gradient = np.empty((stimuli, *rows.shape)), np.empty(rows.shape)
        information = np.zeros((*rows.shape, *rows.shape))
        for group, row in enumerate(rows):
            gradient[group], information[group, :, group] = self._penalty(row)
            for block in (slice(at, at + BLOCK) for at in range(0, stimuli, BLOCK)):
                counts = self.counts[block, group]
                p, slope, bend, by_group = derivatives(state.latent[block], row)
                seen, weight = counts / p, counts.sum(axis=1, keepdims=True) / p
                score[block] += (seen * slope).sum(axis=1)
                expected[block] += (weight * slope**2).sum(axis=1)
                observed[block] += (seen * (slope**2 / p - bend)).sum(axis=1)
                border[block, group] = np.einsum("sk,skp->sp", weight * slope, by_group)
                flat = by_group.reshape(-1, len(row))
                gradient[group] += seen.ravel() @ flat
                information[group, :, group] += flat.T @ (flat * weight.reshape(-1, 1))
        # Where a stimulus's likelihood bends more sharply than expected, plain scoring would overshoot for ever.
        diagonal = np.where(observed > 1.5 * expected, observed, expected) + self.pull
        border = border.reshape(stimuli, -1) @ self.free
        solved = self._solve(diagonal, state.latent, np.column_stack([score, border]))
        step, coupling = solved[:, 0], solved[:, 1:]
        schur = self.free.T @ information.reshape(rows.size, -1) @ self.free - border.T @ coupling
        return System(step, coupling, gradient.ravel() @ self.free - border.T @ step, schur, float(score @ step))

    def _solve(self, diagonal: FloatArray, latent: FloatArray, right: FloatArray) -> FloatArray:
        """Divide by the diagonal, among the steps that keep the mean and SD."""
        plain = right / diagonal[:, None]
        if self.anchored:
            return plain
        kept = np.column_stack([np.ones(len(latent)), latent - latent.mean()])
        scaled = kept / diagonal[:, None]
        return plain - scaled @ np.linalg.solve(kept.T @ scaled, kept.T @ plain)

    def moved(self, state: State, latent_step: FloatArray, step: FloatArray) -> State:
        rows, reach = state.model.rows, len(self.even) / 4
        new = rows + (self.free @ step).reshape(rows.shape)
        # A parameter that heads for its bound may go most of the way, without holding the others back.
        new[:, :2] = np.maximum(new[:, :2], rows[:, :2] / 5)
        if not self.anchored:
            new[:, 3:] = new[:, 2:3] + np.cumsum(np.maximum(np.diff(new[:, 2:]), np.diff(rows[:, 2:]) / 5), axis=1)
        state = State(state.latent + np.clip(latent_step, -reach, reach), Thresholds.from_rows(new))
        return state if self.anchored else aligned(state, self.mos)

    def maximise(self, most_iterations: int, start: State | None = None) -> tuple[State, System, bool]:
        state = start or self.start()
        value, system = self.objective(state), self.system(state)
        for _ in range(most_iterations):
            step = np.linalg.solve(system.schur, system.gradient)
            if system.latent_gain + system.gradient @ step < 1e-6 + 1e-7 * len(self.mos):
                return state, system, True
            for length in 0.5 ** np.arange(30):
                trial = self.moved(state, length * (system.latent_step - system.coupling @ step), length * step)
                if (trial_value := self.objective(trial)) > value:
                    break
            else:
                break
            state, value, system = trial, trial_value, self.system(trial)
        return state, system, False


def aligned(state: State, mos: FloatArray) -> State:
    """Shift and stretch the model so that its latent qualities have the mean and SD of `mos`."""
    stretch = float(mos.std() / state.latent.std())
    shift = float(mos.mean() - stretch * state.latent.mean())
    return State(stretch * state.latent + shift, state.model.rescaled(stretch, shift))
