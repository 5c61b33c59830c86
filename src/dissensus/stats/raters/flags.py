"""Which raters look careless. A rater is compared with the others on the same stimuli."""

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray
from dissensus.ratings import Scale
from dissensus.stats.raters.scores import RaterScores
from dissensus.stats.sums import mean_by, ratio, variance_by

_ENOUGH = 10  # stimuli or repeats, before a rater is judged on them


def reasons_for_flags(
    table: pd.DataFrame, stimuli_seen: FloatArray, peers: FloatArray, stands_still: BoolArray
) -> pd.DataFrame:
    """As in the paper, no one sign is enough, except the extreme ones: taste alone lowers a correlation.

    Args:
        table: The raters' figures.
        stimuli_seen: By each rater.
        peers: The correlation that everybody's votes reach on each rater's stimuli. A narrow range lowers it.
        stands_still: Who gives one score throughout, where the others do not.

    Returns:
        One column of booleans for each reason.
    """
    r = table["correlation"]
    judged = pd.Series(stimuli_seen >= _ENOUGH)
    expected = _expected_correlation(r.to_numpy(), peers, judged.to_numpy())

    def at_best(z: float) -> pd.Series:
        return np.tanh(np.arctanh(r.clip(-0.999, 0.999)) + z / np.sqrt(np.maximum(stimuli_seen - 3, 1)))

    weak = judged & (r < 0.75 * expected) & (at_best(2.326) < expected)
    inconsistency = table["inconsistency"]  # BT.500 alone rejects some raters even of a panel that is all alike
    reasons = {
        "constant": judged & stands_still,
        "unrelated to the others": weak & (at_best(1.645) < 0.5 * expected),
        "favours one category": weak & (table["kurtosis"] > table["kurtosis"].fillna(0).median() + 1.5),
        "repeats agree by chance": weak & (table.get("repeats", 0) >= _ENOUGH) & (table.get("kappa", 1) < 0.05),
        "BT.500 and inconsistent": (table["bt500_rejected"] > 0) & (inconsistency > 1.3 * inconsistency.median()),
    }
    return pd.DataFrame(reasons)


def _expected_correlation(r: FloatArray, peers: FloatArray, judged: BoolArray) -> FloatArray:
    """The panel's median correlation, scaled to the range that each rater saw."""
    known = judged & np.isfinite(r + peers)
    if not known.any() or np.median(peers[known]) <= 0:
        return np.full(len(r), np.nan)
    return np.minimum(peers * np.median(r[known]) / np.median(peers[known]), np.maximum(peers, np.median(r[known])))


def stands_still(scores: RaterScores, scale: Scale) -> BoolArray:
    """Raters with one score throughout, unless most of the others' votes on their stimuli are that score too."""
    constant = variance_by(scores.rater, scores.score, scores.raters) < 1e-12
    if not constant.any():
        return constant
    cell = scores.stimulus * scale.levels + scale.category(scores.score)
    agreeing = np.bincount(cell)[cell] - 1
    others = np.bincount(scores.stimulus)[scores.stimulus] - 1
    return constant & (mean_by(scores.rater, ratio(agreeing, others, 0.0), scores.raters) <= 0.5)
