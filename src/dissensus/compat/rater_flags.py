"""The flags behind an unfinished run of format 1. Such a run must end with the raters that it began with.

These rules compare every rater with the whole panel, and so flag honest raters who saw a narrow range of quality.
They must not follow a change to `flags.py`, so they share none of its constants.
"""

import numpy as np
import pandas as pd

from dissensus.ratings import Ratings
from dissensus.stats.common.sums import variance_by
from dissensus.stats.raters.bt500 import bt500_rejected
from dissensus.stats.raters.measures import measure_raters
from dissensus.stats.raters.model import fit_rater_model
from dissensus.stats.raters.scores import single_scores


def table_of_format_1(ratings: Ratings) -> pd.DataFrame:
    """The raters' figures, with that format's `bt500_rejected` and `flagged`."""
    table, _ = measure_raters(ratings, fit_rater_model(ratings, shrink=False))
    scores = single_scores(ratings)
    table["bt500_rejected"] = bt500_rejected(scores, tolerance=0).astype(int)  # rounding decided a score on a limit
    constant = variance_by(scores.rater, scores.score, scores.raters) < 1e-12
    judged = table["n"] >= 10

    correlation = table["correlation"]
    known = correlation[judged].dropna()
    typical = known.median() if len(known) else np.nan
    weak = judged & (correlation < 0.75 * typical)
    unrelated = _upper_95_bound(correlation, table["n"]) < 0.5 * typical

    kurtosis = table["kurtosis"]
    peaked = kurtosis > kurtosis.fillna(0).median() + 1.5
    enough_repeats = table.get("repeats", 0) >= 10
    agrees_by_chance = table.get("kappa", 1) < 0.05
    rejected = table["bt500_rejected"] > 0
    inconsistency = table["inconsistency"]
    inconsistent = inconsistency > 1.3 * inconsistency.median()

    flagged = judged & (constant | unrelated)
    flagged |= weak & peaked
    flagged |= weak & enough_repeats & agrees_by_chance
    flagged |= rejected & inconsistent
    return table.assign(flagged=flagged.astype(int))


def _upper_95_bound(correlation: pd.Series, n: pd.Series) -> pd.Series:
    fisher_z = np.arctanh(correlation.clip(-0.999, 0.999))
    margin = 1.645 / np.sqrt((n - 3).clip(lower=1))
    return np.tanh(fisher_z + margin)
