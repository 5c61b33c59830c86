"""Take the bias out of a threshold fit, by fitting studies that are simulated from it.

Each latent quality is fitted to its own few votes, and absorbs some of their noise. That makes sigma too small by
about 1 / (2n) for n votes a stimulus, and bends the thresholds. More stimuli do not help.

Three models meet here. The `estimate` is the fit of the real study. The `truth` is our guess at the model behind that
study. The `refit` is the fit of a study simulated from the truth, so refit - truth measures the bias.
"""

from dataclasses import dataclass

import numpy as np

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.common.histograms import shares
from dissensus.stats.thresholds.model import Thresholds
from dissensus.stats.thresholds.scoring import MAX_LAPSE, Problem, State, aligned

_SIMULATED_CELLS = 100_000  # pairs of stimulus and group. The real design is copied to reach about so many
_MAX_COPIES = 12
_MAX_ITERATIONS = 100
_ROUNDS_UNDER = {15: 4, 50: 2}  # under so many votes a stimulus, the correction is made so many times
_DAMPING = 0.6  # sigma and the lapse rate stand in for each other, and full steps would swing between them
_MIN_RELIABILITY = 0.25  # of the latent qualities
_ROUNDING_VARIANCE = 1 / 12  # what rounding to a category adds

# One noisy simulation must not carry the estimates far away.
_FACTOR_RANGE = (0.5, 2)  # on sigma, and on the latent scale
_MAX_LAPSE_SHRINKAGE = 4
_HIGHEST_LAPSE = 0.99 * MAX_LAPSE


@dataclass(frozen=True)
class Correction:
    """A threshold model without its bias."""

    model: Thresholds
    added_variance: float  # by the simulation's own noise, as a share of the estimates' variance
    converged: bool


def correct_bias(problem: Problem, state: State, design_effect: FloatArray, seed: int) -> Correction:
    """Find the model whose simulated studies, once fitted, give the estimates of the real one.

    Args:
        problem: The real study's counts and constraints.
        state: Its fit.
        design_effect: For each stimulus, how many of its votes are worth one independent vote.
        seed: The seed of the simulation.
    """
    rng = np.random.default_rng(seed)
    votes = problem.counts.sum(axis=2) / design_effect[:, None]  # independent ones: (stimuli, groups)
    copies = int(np.clip(_SIMULATED_CELLS // votes.size, 1, _MAX_COPIES))
    rounds = _number_of_rounds(votes)

    votes = np.tile(votes, (copies, 1))
    estimate = State(np.tile(state.latent, copies), state.model)
    truth = State(_without_noise(estimate, votes), state.model)
    converged = True
    for round_number in range(rounds):
        simulated = problem.with_counts(_draw_counts(truth, votes, rng))
        if not simulated.can_be_fitted:
            return Correction(state.model, added_variance=0.0, converged=False)
        start = truth if problem.anchored else aligned(truth, simulated.mos)
        refit, _, converged = simulated.maximise(_MAX_ITERATIONS, start)

        if problem.anchored:
            truth = _with_matching_spread(truth, refit, estimate)
        else:
            refit = aligned(refit, estimate.latent)
            truth = _on_the_scale_of(refit, truth)

        proposal = _subtract_bias(estimate.model, refit.model, truth.model)
        step = 1 if round_number == 0 else _DAMPING
        rows = step * proposal.rows + (1 - step) * truth.model.rows
        truth = State(truth.latent, Thresholds.from_rows(rows))
    return Correction(truth.model, added_variance=1 / copies, converged=converged)


def _number_of_rounds(votes: FloatArray) -> int:
    """The bias goes with 1 / n, so it is the harmonic mean of the votes a stimulus that counts."""
    harmonic_mean = 1 / np.mean(1 / votes.sum(axis=1))
    for limit, rounds in _ROUNDS_UNDER.items():
        if harmonic_mean < limit:
            return rounds
    return 1


def _without_noise(estimate: State, votes: FloatArray) -> FloatArray:
    """The latent qualities, drawn in until they vary only as much as the true ones do."""
    vote_variance = estimate.model.sigma**2 + _ROUNDING_VARIANCE  # (groups,)
    precision = votes @ (1 / vote_variance)  # (stimuli,)
    noise = np.mean(1 / precision)

    latent = estimate.latent
    reliability = max(1 - noise / latent.var(), _MIN_RELIABILITY)
    centre = latent.mean()
    return centre + np.sqrt(reliability) * (latent - centre)


def _draw_counts(truth: State, votes: FloatArray, rng: np.random.Generator) -> IntArray:
    """Simulate a study. Fractions of a vote are rounded at random, and every stimulus gets at least one vote."""
    whole_votes = np.floor(votes + rng.random(votes.shape)).astype(np.int64)
    unrated = np.flatnonzero(~whole_votes.any(axis=1))
    likeliest_group = votes[unrated].argmax(axis=1)
    whole_votes[unrated, likeliest_group] = 1
    probabilities = shares(truth.model.probabilities(truth.latent))
    return rng.multinomial(whole_votes, probabilities)


def _on_the_scale_of(refit: State, truth: State) -> State:
    """The same truth, on the scale on which the refitted latent qualities are right on average."""
    stretch, shift = np.polyfit(truth.latent, refit.latent, 1)
    stretch = float(np.clip(stretch, *_FACTOR_RANGE))
    latent = stretch * truth.latent + shift
    return State(latent, truth.model.rescaled(stretch, shift))


def _with_matching_spread(truth: State, refit: State, estimate: State) -> State:
    """The truth, with latent qualities whose refits would vary as much as the real study's estimates do."""
    centre = truth.latent.mean()
    deviation = truth.latent - centre
    latent = centre + deviation * estimate.latent.std() / refit.latent.std()
    return State(latent, truth.model)


def _subtract_bias(estimate: Thresholds, refit: Thresholds, truth: Thresholds) -> Thresholds:
    """The estimate less the bias, refit - truth. Sigma is corrected by a factor, which keeps it positive."""
    sigma_factor = np.clip(truth.sigma / refit.sigma, *_FACTOR_RANGE)
    sigma = estimate.sigma * sigma_factor

    lapse = estimate.lapse + truth.lapse - refit.lapse
    lapse = np.clip(lapse, estimate.lapse / _MAX_LAPSE_SHRINKAGE, _HIGHEST_LAPSE)

    tau = estimate.tau + truth.tau - refit.tau
    disordered = (np.diff(tau) <= 0).any(axis=1)  # around a category that a group hardly used
    tau[disordered] = estimate.tau[disordered]
    return Thresholds(sigma, lapse, tau)
