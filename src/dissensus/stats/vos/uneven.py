"""A variance from few votes is noisy, and so passes the HVOS cut more often than one from many."""

import numpy as np
from scipy.special import gammaincc

from dissensus.arrays import FloatArray

_MOST_RATIO = 1.5  # between the chances of the label, for stimuli that differ only in their number of votes


def uneven_votes_warning(raw: FloatArray, n: FloatArray, cut: float) -> list[str]:
    """A warning if the number of votes sways the label. `raw` has divisor N, and NaN where there is no VOS."""
    known = np.isfinite(raw)
    n = n[known]
    ends = np.quantile(n, [0.05, 0.95], method="nearest")
    if ends[0] == ends[1] or cut <= 0:
        return []
    variance = raw[known] * n / (n - 1)
    # For normal votes, the mean of variance^2 is that of the true ones times (n + 1) / (n - 1).
    true_square = max(np.mean(variance**2 * (n - 1) / (n + 1)), variance.mean() ** 2)
    spread = true_square * (ends + 1) / (ends - 1) - variance.mean() ** 2
    shape = variance.mean() ** 2 / spread
    few, many = gammaincc(shape, shape * cut * ends / (ends - 1) / variance.mean())
    if max(few, many) <= _MOST_RATIO * min(few, many):
        return []
    return [
        f"Stimuli have uneven numbers of votes, and that alone sways the HVOS label: expect it for {few:.0%} of those "
        f"with {ends[0]:.0f} votes, and for {many:.0%} of those with {ends[1]:.0f}. Compare stimuli by vos_shrunk."
    ]
