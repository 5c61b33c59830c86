"""A variance from few votes is noisy, and so passes the HVOS cut more often than one from many."""

import numpy as np
from scipy.special import gammaincc

from dissensus.arrays import FloatArray

_FEW_AND_MANY = [0.05, 0.95]  # the quantiles of the number of votes that are compared
_MAX_RATIO = 1.5  # between the chances of the label, for stimuli that differ only in their number of votes


def uneven_votes_warning(raw: FloatArray, n: FloatArray, cut: float) -> list[str]:
    """Warn if the number of votes sways the HVOS label.

    Args:
        raw: Each stimulus's variance with divisor N, and NaN where there is no VOS.
        n: Each stimulus's number of votes.
        cut: The HVOS cut, on the scale of `raw`.

    Returns:
        One warning, or none.
    """
    known = np.isfinite(raw)
    n = n[known]
    panel_sizes = np.quantile(n, _FEW_AND_MANY, method="nearest")
    few, many = panel_sizes
    if few == many or cut <= 0:
        return []
    chances = _chance_above(cut, panel_sizes, raw[known], n)
    with_few, with_many = chances
    if max(chances) <= _MAX_RATIO * min(chances):
        return []
    return [
        "Stimuli have uneven numbers of votes, and that alone sways the HVOS label: "
        f"expect it for {with_few:.0%} of those with {few:.0f} votes, "
        f"and for {with_many:.0%} of those with {many:.0f}. Compare stimuli by vos_shrunk."
    ]


def _chance_above(cut: float, panel_sizes: FloatArray, raw: FloatArray, n: FloatArray) -> FloatArray:
    """The share of the stimuli that would pass the cut at each panel size, if their variances are gamma-distributed."""
    unbiased = raw * n / (n - 1)
    mean = unbiased.mean()

    # For normal votes, the mean square of measured variances is that of the true ones times (n + 1) / (n - 1).
    true_mean_square = np.mean(unbiased**2 * (n - 1) / (n + 1))
    true_mean_square = max(true_mean_square, mean**2)
    measured_mean_square = true_mean_square * (panel_sizes + 1) / (panel_sizes - 1)

    shape = mean**2 / (measured_mean_square - mean**2)
    standard_cut = shape * cut * panel_sizes / (panel_sizes - 1) / mean
    return np.asarray(gammaincc(shape, standard_cut))
