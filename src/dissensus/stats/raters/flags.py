"""Which raters look careless. A rater is compared with the others on the same stimuli."""

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray
from dissensus.ratings import Scale
from dissensus.stats.common.sums import mean_by, ratio, variance_by
from dissensus.stats.raters.scores import RaterScores

_MIN_STIMULI = 10  # before a rater is judged on them
_MIN_REPEATS = 10

_WEAK_SHARE = 0.75  # of the expected correlation
_UNRELATED_SHARE = 0.5
_PEAKED_KURTOSIS = 1.5  # above the panel's median
_CHANCE_KAPPA = 0.05
_INCONSISTENT = 1.3  # times the panel's median

_Z_95 = 1.645  # one-sided
_Z_99 = 2.326
_MAX_CORRELATION = 0.999  # keeps Fisher's z finite
_NO_VARIANCE = 1e-12  # below this, a variance is only rounding error


def reasons_for_flags(
    table: pd.DataFrame, stimuli_seen: FloatArray, peer_correlation: FloatArray, is_constant: BoolArray
) -> pd.DataFrame:
    """Apply the rules for a flag. Only an extreme sign is enough by itself, since taste alone lowers a correlation.

    Args:
        table: The raters' figures, from `measure_raters`.
        stimuli_seen: The number of stimuli that each rater rated.
        peer_correlation: The correlation that everybody's votes reach on each rater's stimuli.
            It is low if those stimuli span a narrow range of quality.
        is_constant: Who gives one score throughout, where the others do not.

    Returns:
        One row a rater, and one column of booleans for each reason.
    """
    judged = pd.Series(stimuli_seen >= _MIN_STIMULI)
    correlation = table["correlation"]
    expected = _expected_correlation(correlation.to_numpy(), peer_correlation, judged.to_numpy())

    well_below = correlation < _WEAK_SHARE * expected
    significantly_below = _upper_bound(correlation, stimuli_seen, _Z_99) < expected
    weak = judged & well_below & significantly_below
    unrelated = _upper_bound(correlation, stimuli_seen, _Z_95) < _UNRELATED_SHARE * expected

    kurtosis = table["kurtosis"]
    peaked = kurtosis > kurtosis.fillna(0).median() + _PEAKED_KURTOSIS

    # A study without repeats has neither column.
    enough_repeats = table.get("repeats", 0) >= _MIN_REPEATS
    agrees_by_chance = table.get("kappa", 1) < _CHANCE_KAPPA

    # BT.500 alone rejects some raters even of a panel that is all alike.
    rejected = table["bt500_rejected"] > 0
    inconsistency = table["inconsistency"]
    inconsistent = inconsistency > _INCONSISTENT * inconsistency.median()

    reasons = {
        "constant": judged & is_constant,
        "unrelated to the others": weak & unrelated,
        "favours one category": weak & peaked,
        "repeats agree by chance": weak & enough_repeats & agrees_by_chance,
        "BT.500 and inconsistent": rejected & inconsistent,
    }
    return pd.DataFrame(reasons)


def _upper_bound(correlation: pd.Series, n: FloatArray, z: float) -> pd.Series:
    """The upper confidence bound of a correlation of n pairs. Fisher's z has the variance 1 / (n - 3)."""
    fisher_z = np.arctanh(correlation.clip(-_MAX_CORRELATION, _MAX_CORRELATION))
    margin = z / np.sqrt(np.maximum(n - 3, 1))
    return np.tanh(fisher_z + margin)


def _expected_correlation(correlation: FloatArray, peer_correlation: FloatArray, judged: BoolArray) -> FloatArray:
    """The panel's median correlation, scaled to the range of quality that each rater saw."""
    unknown = np.full(len(correlation), np.nan)
    usable = judged & np.isfinite(correlation) & np.isfinite(peer_correlation)
    if not usable.any():
        return unknown
    median = np.median(correlation[usable])
    peer_median = np.median(peer_correlation[usable])
    if peer_median <= 0:
        return unknown

    scaled = peer_correlation * median / peer_median
    ceiling = np.maximum(peer_correlation, median)  # scaling alone could pass 1
    return np.minimum(scaled, ceiling)


def stands_still(scores: RaterScores, scale: Scale) -> BoolArray:
    """Raters with one score throughout, unless most of the others' votes on their stimuli are that score too."""
    constant = variance_by(scores.rater, scores.score, scores.raters) < _NO_VARIANCE
    if not constant.any():
        return constant

    cell = scores.stimulus * scale.levels + scale.category(scores.score)
    agreeing_votes = np.bincount(cell)[cell] - 1
    other_votes = np.bincount(scores.stimulus)[scores.stimulus] - 1
    agreeing_share = ratio(agreeing_votes, other_votes, 0.0)
    in_the_minority = mean_by(scores.rater, agreeing_share, scores.raters) <= 0.5
    return constant & in_the_minority
