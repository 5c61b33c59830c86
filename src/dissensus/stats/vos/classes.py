"""Whether the HVOS stimuli are really more disputed than the rest."""

import numpy as np

from dissensus.stats.vos.labels import Vos, high_vos
from dissensus.stats.vos.uncertainty import two_panels


def class_difference(vos: Vos) -> dict[str, float]:
    """Run the paper's Mann-Whitney test between the classes (Lou et al. 2024, section 3).

    It tests the very values that define the classes, so its p-value is tiny for any data, and no evidence.

    Args:
        vos: From `compute_vos`.

    Returns:
        `hvos_mean`, `lvos_mean`, `u` and `p_value`. Without stimuli in both classes, the result is empty.
    """
    from scipy.stats import mannwhitneyu

    high = vos.vos[vos.label == 1]
    low = vos.vos[vos.label == 0]
    if not (len(high) and len(low)):
        return {}
    test = mannwhitneyu(high, low, method="asymptotic")
    return {"hvos_mean": high.mean(), "lvos_mean": low.mean(), "u": int(test.statistic), "p_value": test.pvalue}


def held_out_p_value(vos: Vos, seed: int = 0) -> float:
    """The same test, one-sided, with labels from half of the panel and variances from the other half.

    It is NaN where the panel cannot be split.
    """
    from scipy.stats import mannwhitneyu

    if vos.scores is None:
        return np.nan
    labelling, tested = (vos.counted(half) for half in two_panels(vos, seed))
    both = np.isfinite(labelling + tested)
    if both.sum() < 2:
        return np.nan
    high = high_vos(labelling[both])
    if not high.any():
        return np.nan
    return float(mannwhitneyu(tested[both][high], tested[both][~high], alternative="greater").pvalue)
