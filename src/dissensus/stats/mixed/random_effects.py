"""A mixed model's random effects, and their Hessian: Z^T diag(curvature) Z + diag(precision).

Z says which stimulus and which rater each vote belongs to. With stimuli alone, the Hessian is diagonal. With both, it
has a diagonal block for each kind, and the votes join the two.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from dissensus.arrays import FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.stats.common.indicators import indicator_matrix

MAX_DENSE = 15_000  # members of the smaller kind of effect, whose Schur complement is dense
_MAX_COVARIANCES = 2_000_000  # between stimuli and raters, in memory at once


class Inverse(NamedTuple):
    """What the Laplace approximation needs of the inverse Hessian, which is too large to form."""

    log_determinant: float  # of the Hessian itself
    effect_variance: FloatArray  # (effects,)
    predictor_variance: FloatArray  # of the sum of each vote's effects: (votes,)


class RandomEffects:
    """The effects of the stimuli and then of the raters, as one vector.

    Args:
        members: For each kind of effect, the member that each vote belongs to.

    Attributes:
        sizes: The number of members of each kind.
        kind: Each effect's kind: 0 for a stimulus, 1 for a rater.
        design: Z, shaped (votes, effects).
    """

    def __init__(self, members: tuple[IntArray, ...]) -> None:
        self.members = members
        self.sizes = [int(index.max()) + 1 for index in members]
        self.crossed = len(members) > 1
        if self.crossed and min(self.sizes) > MAX_DENSE:
            raise InputError(
                f"The mixed model takes up to {MAX_DENSE:,} stimuli or up to as many raters. Pass --no-rater-effect."
            )
        self.kind = np.repeat(np.arange(len(members)), self.sizes)
        self.design = sparse.hstack([indicator_matrix(index) for index in members]).tocsr()
        self._transposed = self.design.T.tocsr()

    def by_vote(self, effects: FloatArray) -> FloatArray:
        """For each vote, the sum of its effects."""
        return self.design @ effects

    def by_effect(self, values: Any) -> Any:
        """For each effect, the sum of its votes' values, which are an array or a sparse matrix."""
        return self._transposed @ values

    def solve(self, curvature: FloatArray, precision: FloatArray, right: FloatArray, tolerance: float) -> FloatArray:
        """The inverse Hessian times `right`."""
        diagonal = self.by_effect(curvature) + precision
        if not self.crossed:
            return right / diagonal

        def times_hessian(effects: FloatArray) -> FloatArray:
            return self.by_effect(curvature * self.by_vote(effects)) + precision * effects

        size = len(right)
        hessian = LinearOperator((size, size), times_hessian, dtype=float)
        preconditioner = sparse.diags_array(1 / diagonal)
        solution, _ = cg(hessian, right, rtol=tolerance, M=preconditioner)
        return solution

    def inverse(self, curvature: FloatArray, precision: FloatArray) -> Inverse:
        """The Hessian's log-determinant, and the variances that its inverse gives."""
        diagonal = self.by_effect(curvature) + precision
        if self.crossed:
            return self._crossed_inverse(curvature, diagonal)
        variance = 1 / diagonal
        log_determinant = float(np.log(diagonal).sum())
        return Inverse(log_determinant, variance, self.by_vote(variance))

    def _crossed_inverse(self, curvature: FloatArray, diagonal: FloatArray) -> Inverse:
        """The kind with many members is eliminated, which leaves a dense Schur complement in the kind with few."""
        few, many = np.argsort(self.sizes)
        is_few = self.kind == few
        is_many = self.kind == many
        many_diagonal = diagonal[is_many]
        row = self.members[many]
        column = self.members[few]

        shape = (self.sizes[many], self.sizes[few])
        cross = sparse.csr_array((curvature, (row, column)), shape)
        scaled = sparse.diags_array(1 / many_diagonal) @ cross
        # The Schur complement gets no name, so that its memory is freed at once.
        factor = linalg.cholesky(np.diag(diagonal[is_few]) - (cross.T @ scaled).toarray(), lower=True)
        log_determinant = np.log(many_diagonal).sum() + 2 * np.log(np.diag(factor)).sum()

        few_covariance = _inverse_from_cholesky(factor)
        covariance = _cross_covariance(scaled, few_covariance, row, column)
        explained = np.bincount(row, curvature * covariance, len(many_diagonal))
        variance = np.empty(len(diagonal))
        variance[is_few] = np.diag(few_covariance)
        variance[is_many] = (1 - explained) / many_diagonal  # since the Hessian times its inverse has a unit diagonal

        predictor_variance = self.by_vote(variance) + 2 * covariance
        return Inverse(float(log_determinant), variance, predictor_variance)


def _inverse_from_cholesky(factor: FloatArray) -> FloatArray:
    lower_half, _ = linalg.lapack.dpotri(factor, lower=True)
    return np.ascontiguousarray(lower_half + np.tril(lower_half, -1).T)


def _cross_covariance(
    scaled: sparse.csr_array, few_covariance: FloatArray, row: IntArray, column: IntArray
) -> FloatArray:
    """The covariance of each vote's two effects: its entry of -scaled @ few_covariance, which is built in blocks."""
    covariance = np.empty(len(row))
    block_rows = max(1, _MAX_COVARIANCES // len(few_covariance))
    for start in range(0, scaled.shape[0], block_rows):
        stop = start + block_rows
        votes = np.flatnonzero((row >= start) & (row < stop))
        places = (row[votes] - start, column[votes])
        covariance[votes] = -(scaled[start:stop] @ few_covariance)[places]
    return covariance
