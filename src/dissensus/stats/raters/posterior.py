"""The normal posterior of the rater model's qualities and biases, for known variances.

The qualities have a flat prior, and the biases a normal one. Each quality is a weighted mean of score - bias, so the
qualities can be eliminated. That leaves one linear system with a row for each rater, which is never formed as a matrix.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dissensus.arrays import FloatArray
from dissensus.stats.common.sums import ratio
from dissensus.stats.raters.scores import RaterScores
from dissensus.stats.raters.standard import rater_by_stimulus

_MAX_SOLVER_STEPS = 500
_SOLVER_TOLERANCE = 1e-10  # on the residual's squared norm, as a share of the first one


class Panel:
    """The sums over ratings that the fit needs."""

    def __init__(self, scores: RaterScores) -> None:
        self.count, self.total = rater_by_stimulus(scores)  # (raters, stimuli)
        self.n = scores.per_rater
        self.sums = np.bincount(scores.rater, scores.score, scores.raters)
        self.squares = np.bincount(scores.rater, scores.score**2, scores.raters)

    def residual_squares(self, quality: FloatArray, bias: FloatArray) -> FloatArray:
        """Each rater's sum of (score - quality - bias)^2, with the square multiplied out."""
        score_times_quality = self.total @ quality
        gap_squares = self.squares - 2 * score_times_quality + self.count @ quality**2  # gap = score - quality
        gap_sums = self.sums - self.count @ quality
        squares = gap_squares - 2 * bias * gap_sums + self.n * bias**2
        return np.maximum(squares, 0)


@dataclass(frozen=True)
class Posterior:
    """The biases and qualities, given each rater's weight and the variance of the biases."""

    panel: Panel
    weight: FloatArray  # (raters,): 1 / inconsistency^2
    bias_variance: float

    @property
    def quality_precision(self) -> FloatArray:
        """The inverse variance of each quality, if the biases were known."""
        return np.asarray(self.panel.count.T @ self.weight)

    @property
    def spare_ratings(self) -> FloatArray:
        """Each rater's number of ratings, less the degrees of freedom that go into fitting the qualities."""
        leverage = self.weight * (self.panel.count @ (1 / self.quality_precision))
        return np.maximum(self.panel.n - leverage, 0)

    def mean_bias_by_stimulus(self, bias: FloatArray) -> FloatArray:
        """The weighted mean bias of each stimulus's raters: (raters, columns) -> (stimuli, columns)."""
        weighted = self.weight[:, None] * bias
        return np.asarray(self.panel.count.T @ weighted / self.quality_precision[:, None])

    def mean(self) -> tuple[FloatArray, FloatArray, bool]:
        """The qualities, the biases, and whether the solver converged."""
        panel = self.panel
        weighted_mos = panel.total.T @ self.weight / self.quality_precision
        right_side = self.weight * (panel.sums - panel.count @ weighted_mos)
        bias, converged = self._solve(right_side[:, None])
        quality = weighted_mos - self.mean_bias_by_stimulus(bias)[:, 0]
        return quality, bias[:, 0], converged

    def bias_errors(self, draws: int, rng: np.random.Generator) -> tuple[FloatArray, bool]:
        """Draws of the biases' joint error, shaped (raters, draws), and whether the solver converged.

        Raters who saw the same stimuli err together. If the right side of the system has the system's matrix as its
        covariance, the solution has the posterior's. Such a right side is noise from the prior and from each rating.
        """
        count = self.panel.count
        raters = len(self.weight)
        root_weight = np.repeat(np.sqrt(self.weight), np.diff(count.indptr))  # of each rating

        right_side = rng.normal(size=(raters, draws)) / np.sqrt(self.bias_variance)
        for draw in range(draws):
            signs = 2.0 * rng.integers(0, 2, count.nnz, dtype=np.int8) - 1
            noise = sparse.csr_array((root_weight * signs, count.indices, count.indptr), count.shape)
            quality_shift = noise.sum(axis=0) / self.quality_precision
            absorbed = self.weight * (count @ quality_shift)
            right_side[:, draw] += noise.sum(axis=1) - absorbed

        errors, converged = self._solve(right_side)
        return errors - errors.mean(axis=0), converged

    def _solve(self, right_side: FloatArray) -> tuple[FloatArray, bool]:
        """Solve the biases' system for each column of (raters, columns), by preconditioned conjugate gradients."""
        weight = self.weight[:, None]
        # Each bias's precision, if the qualities were known. It is also the preconditioner.
        diagonal = weight * self.panel.n[:, None] + 1 / self.bias_variance

        solution = np.zeros_like(right_side)
        residual = right_side.copy()
        direction = residual / diagonal
        norm = (residual * direction).sum(axis=0)  # squared, for each column
        tolerance = _SOLVER_TOLERANCE * norm
        for _ in range(_MAX_SOLVER_STEPS):
            if (norm <= tolerance).all():
                return solution, True
            absorbed = self.panel.count @ self.mean_bias_by_stimulus(direction)
            product = diagonal * direction - weight * absorbed  # the system's matrix times the direction
            curvature = (direction * product).sum(axis=0)
            step = ratio(norm, curvature, 0.0)
            solution += step * direction
            residual -= step * product

            new_norm = (residual**2 / diagonal).sum(axis=0)
            direction = residual / diagonal + ratio(new_norm, norm, 0.0) * direction
            norm = new_norm
        return solution, False
