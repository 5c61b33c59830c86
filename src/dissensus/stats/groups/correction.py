"""Take the bias out of a threshold fit, by fitting studies that are simulated from it.

Each latent quality is fitted to its own few votes, and absorbs some of their noise. That makes sigma too small by
about 1 / (2n) for n votes a stimulus, and bends the thresholds. More stimuli do not help.
"""

from dataclasses import dataclass

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.groups.model import Thresholds
from dissensus.stats.groups.scoring import MOST_LAPSE, Problem, State, aligned
from dissensus.stats.histograms import shares

_CELLS = 100_000  # pairs of stimulus and group in a simulated study, which is several copies of the real design
_MOST_COPIES = 12
_MOST_ITERATIONS = 100
_ROUNDS = ((15, 4), (50, 2))  # under so many votes a stimulus, the correction is repeated so often
_DAMPING = 0.6
_LEAST_RELIABILITY = 0.25  # of the latent qualities


@dataclass(frozen=True)
class Correction:
    model: Thresholds
    added_variance: float  # by the simulation's own noise, as a share of the estimates' variance
    converged: bool


def correct_bias(problem: Problem, state: State, design_effect: FloatArray, seed: int) -> Correction:
    """Find the model whose simulated studies, once fitted, give the estimates of the real one.

    Args:
        problem: The real study's counts and constraints.
        state: Its fit.
        design_effect: For each stimulus, how many of its votes are worth one independent vote.
        seed: Of the simulation.
    """
    rng = np.random.default_rng(seed)
    votes = problem.counts.sum(axis=2) / design_effect[:, None]
    copies = int(np.clip(_CELLS // votes.size, 1, _MOST_COPIES))
    typical = 1 / np.mean(1 / votes.sum(axis=1))
    rounds = next((rounds for limit, rounds in _ROUNDS if typical < limit), 1)

    fitted = State(np.tile(state.latent, copies), state.model)
    votes = np.tile(votes, (copies, 1))
    truth = State(_without_noise(fitted, votes), state.model)
    converged = True
    for done in range(rounds):
        simulated = problem.with_counts(_draw(truth, votes, rng))
        if np.ptp(simulated.mos) < 1e-9:
            return Correction(state.model, 0.0, False)
        start = truth if problem.anchored else aligned(truth, simulated.mos)
        refit, _, converged = simulated.maximise(_MOST_ITERATIONS, start)
        if problem.anchored:
            truth = State(_matched(truth.latent, refit.latent, fitted.latent), truth.model)
        else:
            refit = aligned(refit, fitted.latent)
            truth = _on_the_scale_of(refit, truth)
        proposed = _less_bias(state.model, refit.model, truth.model).rows
        step = _DAMPING if done else 1  # sigma and the lapse rate stand in for each other, and full steps would swing
        truth = State(truth.latent, Thresholds.from_rows(step * proposed + (1 - step) * truth.model.rows))
    return Correction(truth.model, 1 / copies, converged)


def _without_noise(fitted: State, votes: FloatArray) -> FloatArray:
    """The latent qualities, drawn in until they vary only as much as the true ones do."""
    noise = np.mean(1 / (votes @ (1 / (fitted.model.sigma**2 + 1 / 12))))  # rounding to a category adds 1/12
    reliability = max(1 - noise / fitted.latent.var(), _LEAST_RELIABILITY)
    centre = fitted.latent.mean()
    return np.asarray(centre + np.sqrt(reliability) * (fitted.latent - centre))


def _draw(truth: State, votes: FloatArray, rng: np.random.Generator) -> IntArray:
    whole = np.floor(votes + rng.random(votes.shape)).astype(np.int64)
    empty = np.flatnonzero(~whole.any(axis=1))
    whole[empty, votes[empty].argmax(axis=1)] = 1
    return rng.multinomial(whole, shares(truth.model.probabilities(truth.latent)))


def _on_the_scale_of(refit: State, truth: State) -> State:
    """The same truth, on the scale on which the fitted latent qualities are right on average."""
    stretch, shift = np.polyfit(truth.latent, refit.latent, 1)
    stretch = float(np.clip(stretch, 0.5, 2))
    return State(stretch * truth.latent + shift, truth.model.rescaled(stretch, shift))


def _matched(true: FloatArray, refitted: FloatArray, fitted: FloatArray) -> FloatArray:
    """True latent qualities whose refits vary as much as the real fit's do."""
    return np.asarray(true.mean() + (true - true.mean()) * fitted.std() / refitted.std())


def _less_bias(estimate: Thresholds, refit: Thresholds, truth: Thresholds) -> Thresholds:
    """Sigma is corrected by a factor, which keeps it positive."""
    sigma = estimate.sigma * np.clip(truth.sigma / refit.sigma, 0.5, 2)
    lapse = np.clip(estimate.lapse + truth.lapse - refit.lapse, estimate.lapse / 4, 0.99 * MOST_LAPSE)
    tau = estimate.tau + truth.tau - refit.tau
    disordered = (np.diff(tau) <= 0).any(axis=1)  # a category that a group hardly used
    tau[disordered] = estimate.tau[disordered]
    return Thresholds(sigma, lapse, tau)
