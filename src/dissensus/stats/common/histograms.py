"""Arrays of vote counts, with the categories on the last axis."""

from math import comb
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from dissensus.arrays import FloatArray, IntArray
from dissensus.errors import InputError

MIN_PROBABILITY = 1e-300  # stands in for 0 where a logarithm must stay finite
_INT64_LIMIT = 2**63


def as_counts(counts: Any) -> IntArray:
    """Check a user's histograms, and return them as integers."""
    values = np.asarray(counts)
    has_categories = values.ndim > 0 and values.shape[-1] >= 2
    is_numeric = values.dtype.kind in "iuf"
    if not (has_categories and is_numeric):
        raise InputError(f"Counts must be numbers for two or more categories on the last axis, not {values.shape}.")

    is_whole = np.isfinite(values) & (values == np.round(values))
    if not (is_whole & (values >= 0)).all():
        raise InputError("Counts must be whole numbers, none of them negative.")

    has_votes = values.any(axis=-1)
    if not has_votes.all():
        raise InputError(f"Histogram {np.argmin(has_votes)} has no votes.")
    return values.astype(np.int64)


def distinct(counts: IntArray) -> tuple[IntArray, IntArray]:
    """Find the distinct rows, and each row's index among them. This is far quicker than `np.unique(axis=0)`."""
    # A row's key is the number that has its counts as digits.
    base = int(counts.max(initial=0)) + 1
    keys = np.zeros(len(counts), dtype=np.int64)
    key_limit = 1
    for column in counts.T:
        if key_limit * base >= _INT64_LIMIT:  # one more digit would overflow, so number the keys afresh
            keys = pd.factorize(keys)[0]
            key_limit = len(counts)
        keys = keys * base + column
        key_limit *= base

    index, distinct_keys = pd.factorize(keys)
    row_of_key = np.empty(len(distinct_keys), dtype=np.int64)
    row_of_key[index] = np.arange(len(counts))
    return counts[row_of_key], index


def number_of_histograms(n: int, levels: int) -> int:
    """Count the ways to spread `n` votes over the levels."""
    return comb(n + levels - 1, levels - 1)


def all_histograms(n: int, levels: int) -> IntArray:
    """List every way to spread `n` votes over the levels.

    Example:
        >>> all_histograms(2, 2).tolist()
        [[0, 2], [1, 1], [2, 0]]
    """
    rows = np.zeros((1, 0), dtype=np.int64)
    for _ in range(levels - 1):
        # Each row is copied once for each count, from 0 to all its remaining votes, that the next category can take.
        copies = n - rows.sum(axis=1) + 1
        first_copy = np.cumsum(copies) - copies
        next_count = np.arange(copies.sum()) - np.repeat(first_copy, copies)
        rows = np.repeat(rows, copies, axis=0)
        rows = np.column_stack([rows, next_count])
    last_count = n - rows.sum(axis=1)
    return np.column_stack([rows, last_count])


def log_multinomial_coefficient(counts: IntArray) -> FloatArray:
    """Compute log(n! / (n_1! ... n_M!)) for each histogram."""
    numerator = gammaln(counts.sum(axis=-1) + 1)
    denominator = gammaln(counts + 1).sum(axis=-1)
    return np.asarray(numerator - denominator)


def log_likelihood(counts: IntArray, pmf: FloatArray) -> FloatArray:
    """Sum n_k log p_k over the categories, where 0 log 0 is 0."""
    return np.asarray(xlogy(counts, pmf).sum(axis=-1))


def shares(counts: IntArray | FloatArray) -> FloatArray:
    """Scale each histogram to sum to 1."""
    totals = counts.sum(axis=-1, keepdims=True)
    return np.asarray(counts / totals)


def moments(pmf: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Compute the mean and the variance on the levels 1..M."""
    levels = np.arange(1, pmf.shape[-1] + 1)
    mean = pmf @ levels
    squares = (levels - mean[..., None]) ** 2
    variance = (pmf * squares).sum(axis=-1)
    return mean, variance
