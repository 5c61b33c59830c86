"""The Laplace approximation for a cumulative link model with one or two crossed random effects.

P(vote <= k) = F(tau[group, k] - sum of the vote's effects). The effects are normal, and must be integrated out. The
approximation does so around their mode b, where their Hessian is H:

    -log L = -log p(votes | b) + sum(b^2 / (2 sd^2) + log sd) + log det(H) / 2

The gradient is exact, including the change of the log-determinant with the mode, so the optimiser needs few
evaluations.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from dissensus.arrays import FloatArray, IntArray
from dissensus.stats.common.indicators import indicator_matrix
from dissensus.stats.mixed.observations import Observations
from dissensus.stats.mixed.random_effects import RandomEffects
from dissensus.stats.mixed.vote_terms import VoteTerms

_MAX_NEWTON_STEPS = 100
_STEP_LENGTHS = 0.5 ** np.arange(40)
_MODE_TOLERANCE = 1e-14  # on the gain that a step promises, for each effect
_ROUNDING = 1e-11  # the share by which the objective may seem to fall in a good step

# The relative tolerances of solving with the Hessian. A rough Newton step is mended by the next one.
_STEP_TOLERANCE = 1e-4
_COUPLING_TOLERANCE = 1e-6
_GRADIENT_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Sensitivity:
    """How the effects and the thresholds hang together at a fit."""

    tau: FloatArray  # (groups, levels - 1)
    precision: FloatArray  # of each effect's prior
    variance: FloatArray  # of each effect, given the data and the thresholds
    coupling: FloatArray  # how far each effect follows a threshold: (effects, thresholds)
    information: FloatArray  # on the thresholds, with the effects free to follow: (thresholds, thresholds)


class Laplace:
    """Minus the approximate log-likelihood, as a function of the thresholds and the effects' log SDs.

    Args:
        data: The votes.
        logistic: F is the logistic distribution function. Otherwise it is the normal one.

    Attributes:
        effects: The layout of the random effects.
        mode: Their most likely values at the last evaluation. The next search for them starts there.
    """

    def __init__(self, data: Observations, logistic: bool) -> None:
        self.data = data
        self.logistic = logistic
        self.effects = RandomEffects(data.effects)
        self.mode = np.zeros(sum(self.effects.sizes))

        # Each group's thresholds are padded with -inf and inf, and then all are flattened.
        self._padded_size = data.groups * (data.levels + 1)
        lower_end = data.group * (data.levels + 1) + data.category
        self._end_index = np.stack([lower_end, lower_end + 1])  # (2, votes)

    def evaluate(self, tau: FloatArray, log_sd: FloatArray) -> tuple[float, FloatArray]:
        """The value, and its gradient by the thresholds and then the log SDs."""
        effects = self.effects
        precision = self._precision(log_sd)
        terms = self._find_mode(tau, precision)
        mode = self.mode
        inverse = effects.inverse(terms.curvature, precision)
        value = -terms.log_likelihood + _prior_penalty(mode, precision) + log_sd @ effects.sizes
        value += inverse.log_determinant / 2

        # The parameters change the log-determinant directly, and also by moving the mode. One solve, for the adjoint,
        # gives the second part for all of them.
        determinant_by_end = inverse.predictor_variance * terms.curvature_by_end() / 2
        determinant_by_mode = -effects.by_effect(determinant_by_end.sum(axis=0))
        adjoint = effects.solve(terms.curvature, precision, determinant_by_mode, _GRADIENT_TOLERANCE)

        by_end = determinant_by_end - terms.weighted_by_end()
        by_end += effects.by_vote(adjoint) * terms.gradient_by_end()
        by_tau = self._sum_by_threshold(by_end)

        by_effect = 1 + precision * (mode * (2 * adjoint - mode) - inverse.effect_variance)
        by_log_sd = np.bincount(effects.kind, by_effect)
        return float(value), np.concatenate([by_tau, by_log_sd])

    def rough_hessian(self, tau: FloatArray, log_sd: FloatArray) -> FloatArray:
        """A cheap stand-in for the Hessian of `evaluate`, which gives the optimiser its first sense of scale."""
        precision = self._precision(log_sd)
        terms = self._find_mode(tau, precision)
        _, information = self._coupling_and_information(terms, precision)
        return linalg.block_diag(information, np.diag(self.effects.sizes))

    def sensitivity(self, tau: FloatArray, log_sd: FloatArray) -> Sensitivity:
        """What the intervals need to know of the model at these parameters."""
        precision = self._precision(log_sd)
        terms = self._find_mode(tau, precision)
        variance = self.effects.inverse(terms.curvature, precision).effect_variance
        coupling, information = self._coupling_and_information(terms, precision)
        return Sensitivity(tau, precision, variance, coupling, information)

    def unit_gradients(self, sensitivity: Sensitivity, votes: Observations, unit: IntArray) -> FloatArray:
        """Each unit's share of the gradient by the thresholds, with the effects free to follow.

        Args:
            sensitivity: That of the fit.
            votes: The single votes, before equal ones were merged.
            unit: The unit, such as the rater, that each of them is summed into.

        Returns:
            The gradients, shaped (units, thresholds).
        """
        single = Laplace(votes, self.logistic)
        terms = single._terms(sensitivity.tau, self.mode)
        direct = single._sum_by_unit_and_threshold(terms.weighted_by_end(), unit)
        sum_by_unit = indicator_matrix(unit).T
        by_effect = sum_by_unit @ sparse.diags_array(terms.gradient) @ single.effects.design
        return np.asarray(direct + by_effect @ sensitivity.coupling)

    def _precision(self, log_sd: FloatArray) -> FloatArray:
        """1 / sd^2 for each effect."""
        return np.exp(-2 * log_sd)[self.effects.kind]

    def _terms(self, tau: FloatArray, effects: FloatArray) -> VoteTerms:
        one_each_side = [(0, 0), (1, 1)]
        padded = np.pad(tau, one_each_side, constant_values=(-np.inf, np.inf))
        ends = padded.ravel()[self._end_index] - self.effects.by_vote(effects)
        return VoteTerms(ends, self.data.weight, self.logistic)

    def _find_mode(self, tau: FloatArray, precision: FloatArray) -> VoteTerms:
        """Update `mode` by Newton's method. The objective is concave, so halving a step always helps."""
        terms = self._terms(tau, self.mode)
        for _ in range(_MAX_NEWTON_STEPS):
            gradient = self.effects.by_effect(terms.gradient) - precision * self.mode
            step = self.effects.solve(terms.curvature, precision, gradient, _STEP_TOLERANCE)
            if gradient @ step < _MODE_TOLERANCE * len(step):
                return terms

            value = terms.log_likelihood - _prior_penalty(self.mode, precision)
            acceptable = value - _ROUNDING * abs(value)
            for length in _STEP_LENGTHS:
                trial = self.mode + length * step
                terms = self._terms(tau, trial)
                if terms.log_likelihood - _prior_penalty(trial, precision) >= acceptable:
                    break
            self.mode = trial
        raise ArithmeticError("The random effects of the mixed model did not converge.")

    def _coupling_and_information(self, terms: VoteTerms, precision: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Those of `Sensitivity`, without the log-determinant's part."""
        gradient_by_tau = self._votes_by_thresholds(terms.gradient_by_end())
        cross = self.effects.by_effect(gradient_by_tau).toarray()  # (effects, thresholds)
        coupling = np.column_stack(
            [self.effects.solve(terms.curvature, precision, column, _COUPLING_TOLERANCE) for column in cross.T]
        )

        # With the effects held still, a vote's information is (p' / p)^2 - p'' / p.
        slopes = self._votes_by_thresholds(terms.by_end)
        outer = (slopes.T @ sparse.diags_array(terms.weight) @ slopes).toarray()
        second = self._sum_by_threshold(terms.weighted_by_end() * terms.density_slope)
        direct = outer - np.diag(second)

        information = direct - cross.T @ coupling
        return coupling, (information + information.T) / 2

    def _sum_by_threshold(self, by_end: FloatArray) -> FloatArray:
        """Sum values at the votes' ends for each threshold. The infinite ends are left out."""
        padded = np.bincount(self._end_index.ravel(), by_end.ravel(), self._padded_size)
        padded = padded.reshape(self.data.groups, -1)
        return np.asarray(padded[:, 1:-1].ravel())

    def _sum_by_unit_and_threshold(self, by_end: FloatArray, unit: IntArray) -> FloatArray:
        """The same sums within each unit, shaped (units, thresholds)."""
        units = int(unit.max()) + 1
        places = (np.tile(unit, 2), self._end_index.ravel())
        shape = (units, self._padded_size)
        padded = sparse.coo_array((by_end.ravel(), places), shape).toarray()
        padded = padded.reshape(units, self.data.groups, -1)
        return padded[..., 1:-1].reshape(units, -1)

    def _votes_by_thresholds(self, by_end: FloatArray) -> sparse.csr_array:
        """Values at the votes' ends, as a matrix shaped (votes, thresholds). The infinite ends are left out."""
        levels = self.data.levels
        group, end = np.divmod(self._end_index, levels + 1)
        finite = (end > 0) & (end < levels)
        _, vote = np.nonzero(finite)
        threshold = (group * (levels - 1) + end - 1)[finite]
        shape = (by_end.shape[1], self.data.groups * (levels - 1))
        return sparse.csr_array((by_end[finite], (vote, threshold)), shape)


def _prior_penalty(effects: FloatArray, precision: FloatArray) -> float:
    """Minus the effects' log prior density, without its constant."""
    return float(precision @ effects**2 / 2)
