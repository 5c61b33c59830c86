"""Sparse matrices of 0 and 1 that say which stimulus, rater or group each row belongs to."""

import numpy as np
from scipy import sparse

from dissensus.arrays import IntArray


def indicator_matrix(index: IntArray) -> sparse.csr_array:
    """The matrix whose row i has a 1 in column `index[i]`."""
    ones = np.ones(len(index))
    rows = np.arange(len(index))
    return sparse.csr_array((ones, (rows, index)))


def summing_matrix(index: IntArray) -> sparse.csr_array:
    """The transpose of that. Multiplying by it sums the rows that share an index."""
    ones = np.ones(len(index))
    columns = np.arange(len(index))
    return sparse.csr_array((ones, (index, columns)))
