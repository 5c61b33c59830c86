"""The flags behind a run of format 1. Such a run must end with the raters that it began with.

These rules compare every rater with the whole panel, and so flag honest raters who saw a narrow range of quality.
"""

import numpy as np
import pandas as pd

from dissensus.ratings import Ratings
from dissensus.stats.raters.model import fit_rater_model
from dissensus.stats.raters.reliability import measure_raters
from dissensus.stats.raters.scores import single_scores
from dissensus.stats.sums import variance_by


def table_of_format_1(ratings: Ratings) -> pd.DataFrame:
    """The raters' figures, with that format's `flagged`."""
    table, _ = measure_raters(ratings, fit_rater_model(ratings, shrink=False))
    scores = single_scores(ratings)
    constant = variance_by(scores.rater, scores.score, scores.raters) < 1e-12

    judged = table["n"] >= 10
    r = table["correlation"]
    typical = r[judged].median() if r[judged].notna().any() else np.nan
    at_best = np.tanh(np.arctanh(r.clip(-0.999, 0.999)) + 1.645 / np.sqrt((table["n"] - 3).clip(lower=1)))
    weak = judged & (r < 0.75 * typical)

    flagged = judged & (constant | (at_best < 0.5 * typical))
    flagged |= weak & (table["kurtosis"] > table["kurtosis"].fillna(0).median() + 1.5)
    flagged |= weak & (table.get("repeats", 0) >= 10) & (table.get("kappa", 1) < 0.05)
    flagged |= (table["bt500_rejected"] > 0) & (table["inconsistency"] > 1.3 * table["inconsistency"].median())
    return table.assign(flagged=flagged.astype(int))
