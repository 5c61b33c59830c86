"""Means and SDs of sets of ratings, and how such sets are pooled."""

from dataclasses import dataclass

import numpy as np

from dissensus.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Summary:
    """Means and SDs of sets of ratings, in arrays of one shape: (stimuli,) or (stimuli, groups).

    Attributes:
        mos: The mean of each set.
        sd: Its sample SD.
        n: Its number of ratings, where that is known.
        by_group: The same for each stimulus and group. It holds NaN where a group did not rate a stimulus.
    """

    mos: FloatArray
    sd: FloatArray
    n: FloatArray | None = None
    by_group: "Summary | None" = None

    @property
    def weights(self) -> FloatArray:
        """The number of ratings behind each mean. Where that is unknown, 1 for each mean that there is."""
        if self.n is None:
            return np.isfinite(self.mos).astype(float)
        return self.n

    def combined(self, index: IntArray, size: int) -> "Summary":
        """Pool the sets that share an index, as if their single ratings had been put together.

        Args:
            index: The pool of each set. It and this summary's arrays must be flat.
            size: The number of pools. An empty one gets NaN.
        """
        present = self.weights > 0
        index = index[present]
        weights = self.weights[present]
        means = self.mos[present]
        total = np.bincount(index, weights, size).astype(float)
        is_rated = total > 0
        mos = np.bincount(index, weights * means, size) / np.where(is_rated, total, np.nan)

        # The pool's sum of squares is that within its sets, plus that between their means.
        lost = 0 if self.n is None else 1  # the degree of freedom that a sample SD spends on its mean
        within = (weights - lost) * np.nan_to_num(self.sd[present]) ** 2
        between = weights * (means - mos[index]) ** 2
        sum_of_squares = np.bincount(index, within + between, size)
        variance = sum_of_squares / np.maximum(total - lost, 1)
        sd = np.where(is_rated, np.sqrt(variance), np.nan)
        return Summary(mos, sd, None if self.n is None else total)

    def by_cell(self, stimulus: IntArray, group: IntArray, shape: tuple[int, int]) -> "Summary":
        """Pool flat sets into a table shaped (stimuli, groups). Those of an unknown group, -1, are left out."""
        stimuli, groups = shape
        cells = stimuli * groups
        cell = np.where(group >= 0, stimulus * groups + group, cells)  # one spare cell takes the unknown groups
        flat = self.combined(cell, cells + 1)

        def as_table(values: FloatArray) -> FloatArray:
            return values[:cells].reshape(shape)

        n = None if flat.n is None else as_table(flat.n)
        return Summary(as_table(flat.mos), as_table(flat.sd), n)
