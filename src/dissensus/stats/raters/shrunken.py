"""The rater model with each rater's bias and inconsistency drawn towards the panel's.

A dozen ratings say little about a rater. The standard's fit trusts them fully, and so adds noise to the scores.
Here the biases are normal, and the variances scaled inverse chi-squared, with both priors fitted to the panel.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dissensus.arrays import FloatArray
from dissensus.stats.raters.scores import RaterScores
from dissensus.stats.raters.standard import Estimates
from dissensus.stats.sandwich import student
from dissensus.stats.sums import mean_by, ratio

_MOST_ROUNDS = 200
_MOST_STEPS = 500
_MOST_PRIOR_RATINGS = 200  # the weight of the panel's variance, where raters do not differ in theirs
_TINY = 1e-12


class _Panel:
    """The sums over ratings that the fit needs, as sparse products."""

    def __init__(self, scores: RaterScores) -> None:
        where = scores.rater, scores.stimulus
        shape = scores.raters, scores.stimuli
        self.count = sparse.csr_array((np.ones(len(scores.score)), where), shape)
        self.total = sparse.csr_array((scores.score, where), shape)
        self.n = scores.per_rater
        self.sums = np.bincount(scores.rater, scores.score, scores.raters)
        self.squares = np.bincount(scores.rater, scores.score**2, scores.raters)

    def residual_squares(self, quality: FloatArray, bias: FloatArray) -> FloatArray:
        from_quality = self.squares - 2 * (self.total @ quality) + self.count @ quality**2
        return np.maximum(from_quality - 2 * bias * (self.sums - self.count @ quality) + self.n * bias**2, 0)


@dataclass(frozen=True)
class _Posterior:
    """The biases and qualities, given each rater's weight and the variance of the biases."""

    panel: _Panel
    weight: FloatArray
    bias_variance: float

    @property
    def precision(self) -> FloatArray:
        """Of each quality, if the biases were known."""
        return np.asarray(self.panel.count.T @ self.weight)

    @property
    def spare(self) -> FloatArray:
        """Each rater's number of ratings, less what goes into fitting the qualities."""
        return np.maximum(self.panel.n - self.weight * (self.panel.count @ (1 / self.precision)), 0)

    def pull(self, bias: FloatArray) -> FloatArray:
        """The weighted mean bias on each stimulus. `bias` is shaped (raters, columns)."""
        return np.asarray(self.panel.count.T @ (self.weight[:, None] * bias) / self.precision[:, None])

    def solve(self, right: FloatArray) -> tuple[FloatArray, bool]:
        """Conjugate gradients on each column, with the qualities eliminated."""
        weight = self.weight[:, None]
        own = weight * self.panel.n[:, None] + 1 / self.bias_variance
        solution = np.zeros_like(right)
        residual = right.copy()
        direction = residual / own
        size = first = (residual * direction).sum(axis=0)
        for _ in range(_MOST_STEPS):
            if (size <= 1e-10 * first).all():
                return solution, True
            image = own * direction - weight * (self.panel.count @ self.pull(direction))
            length = ratio(size, (direction * image).sum(axis=0), 0.0)
            solution += length * direction
            residual -= length * image
            smaller = (residual**2 / own).sum(axis=0)
            direction = residual / own + ratio(smaller, size, 0.0) * direction
            size = smaller
        return solution, False

    def mean(self) -> tuple[FloatArray, FloatArray, bool]:
        """The qualities, the biases, and whether the solver converged."""
        weighted_mos = self.panel.total.T @ self.weight / self.precision
        bias, converged = self.solve((self.weight * (self.panel.sums - self.panel.count @ weighted_mos))[:, None])
        return weighted_mos - self.pull(bias)[:, 0], bias[:, 0], converged

    def bias_errors(self, draws: int, rng: np.random.Generator) -> tuple[FloatArray, bool]:
        """Draws of the biases' joint error, shaped (raters, draws). Raters who saw the same stimuli err together."""
        count = self.panel.count
        root = np.repeat(np.sqrt(self.weight), np.diff(count.indptr))
        right = rng.normal(size=(len(self.weight), draws)) / np.sqrt(self.bias_variance)
        for column in range(draws):
            signs = 2.0 * rng.integers(0, 2, count.nnz, dtype=np.int8) - 1
            noise = sparse.csr_array((root * signs, count.indices, count.indptr), count.shape)
            right[:, column] += noise.sum(axis=1) - self.weight * (count @ (noise.sum(axis=0) / self.precision))
        errors, converged = self.solve(right)
        return errors - errors.mean(axis=0), converged


def fit_shrunken(scores: RaterScores) -> Estimates:
    """`scores` holds one score for each rater and stimulus. The biases average zero, as in the standard."""
    panel = _Panel(scores)
    mos = mean_by(scores.stimulus, scores.score, scores.stimuli)
    within = panel.residual_squares(mos, np.zeros(scores.raters)).sum() / max(len(scores.score) - scores.stimuli, 1)
    within = max(within, _TINY)
    posterior = _Posterior(panel, np.full(scores.raters, 1 / within), within / 4)

    quality = mos
    converged = False
    for _ in range(_MOST_ROUNDS):
        previous = quality
        quality, bias, solved = posterior.mean()
        before = posterior
        posterior = _refitted_priors(posterior, quality, bias, within)
        settled = np.abs(np.log(posterior.weight / before.weight)).max() < 1e-2
        if settled and np.abs(quality - previous).max() < 1e-3 * np.sqrt(within):
            converged = solved
            break

    draws = int(np.clip(10_000_000 // len(scores.score), 10, 200))
    errors, solved = posterior.bias_errors(draws, np.random.default_rng(0))
    score_variance = 1 / posterior.precision + (posterior.pull(errors) ** 2).mean(axis=1)
    widening = student(np.asarray(len(scores.score) - scores.stimuli - scores.raters + 1.0)) / 1.96
    return Estimates(
        score=quality + bias.mean(),
        score_se=widening * np.sqrt(score_variance),
        bias=bias - bias.mean(),
        bias_se=widening * np.sqrt(_bias_variance(posterior, errors)),
        inconsistency=1 / np.sqrt(posterior.weight),
        converged=converged and solved,
    )


def _bias_variance(posterior: _Posterior, errors: FloatArray) -> FloatArray:
    """A rater's own part is known exactly. Only what the other raters' errors add is taken from the draws."""
    own = posterior.weight * posterior.spare + 1 / posterior.bias_variance
    return 1 / own + max(float(np.mean(errors**2) - np.mean(1 / own)), 0)


def _refitted_priors(posterior: _Posterior, quality: FloatArray, bias: FloatArray, within: float) -> _Posterior:
    information = posterior.weight * posterior.spare
    learnt = information / (information + 1 / posterior.bias_variance)  # the share of each bias that the data settle
    bias_variance = float(bias @ bias / max(learnt.sum(), _TINY))
    freedom = posterior.spare * (1 - learnt / posterior.panel.n)
    variance = _moderated(posterior.panel.residual_squares(quality, bias), freedom)
    return _Posterior(posterior.panel, 1 / np.maximum(variance, 1e-4 * within), max(bias_variance, 1e-4 * within))


def _moderated(squares: FloatArray, freedom: FloatArray) -> FloatArray:
    """Each rater's expected variance, under a prior that is fitted to all raters by moments."""
    total = max(freedom.sum(), _TINY)
    typical = squares.sum() / total
    scatter = ratio((squares - freedom * typical) ** 2, freedom, 0.0).sum()
    raters = (freedom > 0).sum()
    # Each rater adds 2 typical^2 to the scatter by chance, and (freedom + 2) times the true variance of variances.
    true_scatter = max(scatter - 2 * raters * typical**2, 0) / (total + 2 * raters)
    prior = min(2 + 2 * typical**2 / max(true_scatter, _TINY**2), _MOST_PRIOR_RATINGS)
    return np.asarray((prior * typical + squares) / (prior + freedom))
