"""Arrays of vote counts, with the categories on the last axis."""

from math import comb
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from dissensus.arrays import FloatArray, IntArray
from dissensus.errors import InputError


def as_counts(counts: Any) -> IntArray:
    values = np.asarray(counts)
    if values.ndim == 0 or values.shape[-1] < 2 or values.dtype.kind not in "iuf":
        raise InputError(f"Counts must be numbers for two or more categories on the last axis, not {values.shape}.")
    if not ((values >= 0) & (values == np.round(values)) & np.isfinite(values)).all():
        raise InputError("Counts must be whole numbers, none of them negative.")
    if not values.any(axis=-1).all():
        raise InputError(f"Histogram {np.argmin(values.any(axis=-1))} has no votes.")
    return values.astype(np.int64)


def distinct(counts: IntArray) -> tuple[IntArray, IntArray]:
    """The distinct rows, and each row's index among them. Far quicker than `np.unique(axis=0)`."""
    base, keys, room = int(counts.max(initial=0)) + 1, np.zeros(len(counts), dtype=np.int64), 1
    for column in counts.T:
        if room * base >= 2**63:
            keys, room = pd.factorize(keys)[0], len(counts)
        keys, room = keys * base + column, room * base
    index, unique = pd.factorize(keys)
    first = np.empty(len(unique), dtype=np.int64)
    first[index] = np.arange(len(counts))
    return counts[first], index


def number_of_histograms(n: int, levels: int) -> int:
    return comb(n + levels - 1, levels - 1)


def all_histograms(n: int, levels: int) -> IntArray:
    """Every way to spread `n` votes.

    >>> all_histograms(2, 2).tolist()
    [[0, 2], [1, 1], [2, 0]]
    """
    rows = np.zeros((1, 0), dtype=np.int64)
    for _ in range(levels - 1):
        choices = n - rows.sum(axis=1) + 1
        votes = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        rows = np.column_stack([np.repeat(rows, choices, axis=0), votes])
    return np.column_stack([rows, n - rows.sum(axis=1)])


def log_multinomial_coefficient(counts: IntArray) -> FloatArray:
    return np.asarray(gammaln(counts.sum(axis=-1) + 1) - gammaln(counts + 1).sum(axis=-1))


def log_likelihood(counts: IntArray, pmf: FloatArray) -> FloatArray:
    """Sum of n_k log p_k, in which 0 log 0 is 0."""
    return np.asarray(xlogy(counts, pmf).sum(axis=-1))


def shares(counts: IntArray | FloatArray) -> FloatArray:
    return np.asarray(counts / counts.sum(axis=-1, keepdims=True))


def moments(pmf: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Mean and variance on the levels 1..M."""
    levels = np.arange(1, pmf.shape[-1] + 1)
    mean = pmf @ levels
    return mean, (pmf * (levels - mean[..., None]) ** 2).sum(axis=-1)
