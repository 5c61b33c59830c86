"""The equations of one scoring step for the threshold model.

    | D  B^T | | latent step |   | latent gradient |
    | B  A   | | step        | = | gradient        |

The information D on the stimuli is diagonal, and the information A on the groups is block-diagonal. The border B
joins a stimulus to the groups that rated it. The stimuli are eliminated, which leaves the Schur complement
A - B D^-1 B^T in the groups' parameters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from dissensus.arrays import FloatArray

MAX_DIRECT = 120  # free parameters. Past this, a step is found without forming the Schur complement
_TOLERANCE = 1e-11


@dataclass(frozen=True)
class System:
    """The gradient and information at one state."""

    latent_gradient: FloatArray  # (stimuli,)
    latent_information: FloatArray  # the diagonal of D: (stimuli,)
    constraints: FloatArray | None  # a step of the latent qualities must be orthogonal to these: (stimuli, 2)
    gradient: FloatArray  # (parameters,)
    information: sparse.bsr_array  # A: (parameters, parameters)
    border: sparse.bsr_array  # B: (parameters, stimuli)
    free: sparse.csr_array  # (parameters, free)

    def steps(self) -> tuple[FloatArray, FloatArray, float]:
        """The step of the latent qualities, that of the free parameters, and twice the gain that they promise."""
        latent_only = self._solve_latent(self.latent_gradient)  # the step with the groups held still
        gradient = (self.gradient - self.border @ latent_only) @ self.free

        step = None
        if len(gradient) > MAX_DIRECT:
            step = self._solve_iteratively(gradient)
        if step is None:
            step = np.linalg.solve(self._schur(), gradient)

        latent_step = latent_only - self.absorbed(self.free @ step)
        gain = self.latent_gradient @ latent_only + gradient @ step
        return latent_step, step, float(gain)

    def absorbed(self, moves: FloatArray) -> FloatArray:
        """How far the latent qualities move back for a move of the parameters, or for each column of moves."""
        return self._solve_latent(self._border_transposed @ moves)

    def covariance(self) -> FloatArray:
        """The parameters' covariance if all ratings are independent, shaped (parameters, parameters)."""
        return np.asarray(self.free @ np.linalg.inv(self._schur()) @ self.free.T)

    @cached_property
    def _border_transposed(self) -> sparse.bsr_array:
        return self.border.T

    def _solve_latent(self, right: FloatArray) -> FloatArray:
        """D^-1 right, among the steps that the constraints allow."""
        solution = (right.T / self.latent_information).T
        constraints = self.constraints
        if constraints is not None:
            scaled = constraints / self.latent_information[:, None]
            multipliers = np.linalg.solve(constraints.T @ scaled, constraints.T @ solution)
            solution -= scaled @ multipliers
        return solution

    def _schur(self) -> FloatArray:
        """The Schur complement, shaped (free, free)."""
        border = self.border.toarray()
        schur = self.information.toarray()
        schur -= border @ self._solve_latent(border.T)
        return np.asarray(self.free.T @ schur @ self.free)

    def _solve_iteratively(self, gradient: FloatArray) -> FloatArray | None:
        """Conjugate gradients, or None if they fail. Many groups hardly interact, so few iterations are needed."""
        to_free = self.free.T

        def times_schur(step: FloatArray) -> FloatArray:
            move = self.free @ step
            through_stimuli = self.border @ self.absorbed(move)
            return np.asarray(to_free @ (self.information @ move - through_stimuli))

        groups_alone = splu(sparse.csc_array(to_free @ self.information @ self.free))
        schur = LinearOperator(groups_alone.shape, times_schur, dtype=float)
        preconditioner = LinearOperator(groups_alone.shape, groups_alone.solve, dtype=float)
        step, failed = cg(schur, gradient, rtol=_TOLERANCE, maxiter=len(gradient), M=preconditioner)
        return None if failed else step
