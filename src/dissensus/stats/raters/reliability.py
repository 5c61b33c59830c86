"""The table of raters, and a study without its careless ones."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings
from dissensus.stats.raters.flags import reasons_for_flags, stands_still
from dissensus.stats.raters.measures import measure_raters
from dissensus.stats.raters.model import RaterModel, fit_rater_model
from dissensus.stats.raters.scores import single_scores


def rater_table(ratings: Ratings, model: RaterModel | None = None) -> pd.DataFrame:
    """Measure how reliable each rater is, and flag those who look careless.

    The measures are those of Cherepkova et al. 2022 ("Intra- and inter-observer variability"), with the screening of
    ITU-R BT.500. The paper weighs them by eye. Our flags follow fixed rules, which take one extreme sign or two signs
    together, since taste alone lowers a correlation. In BT.500, we count nobody as straying on a unanimous stimulus.

    Args:
        ratings: A study with rater ids.
        model: The result of `fit_rater_model` for these ratings, to save fitting it again.

    Returns:
        One row a rater. A figure that a rater's data cannot define is 0, and never a reason for a flag.

        - `rater`, `n`, `completion`: the id, the number of ratings, and the share of the stimuli rated.
        - `bias`, `bias_se`, `inconsistency`: from the rater model.
        - `kurtosis`: the excess kurtosis of the scores. It is high for a rater who favours one category.
        - `correlation`: Pearson's r with the median of the other raters' scores.
        - `repeats`, `kappa`, `agreement`, `mean_difference`, if the study has repeats: their number, Cohen's kappa,
          the share in the same category as the trial before, and the mean absolute difference from it.
        - `bt500_rejected`, `flagged`: 1 or 0.
        - `reasons`: why the rater is flagged, or "none".

    Raises:
        InputError: If the ratings have no rater ids.

    Example:
        >>> import pandas as pd
        >>> from dissensus import read_ratings, stats
        >>> scores = [1, 2, 3, 4, 5] * 4
        >>> table = pd.DataFrame({"rater1": scores, "rater2": scores, "rater3": scores, "rater4": 3})
        >>> table["stimulus"] = [f"img{i}" for i in range(20)]
        >>> stats.rater_table(read_ratings(table))[["rater", "correlation", "flagged", "reasons"]].round(2)
            rater  correlation  flagged   reasons
        0  rater1          1.0        0      none
        1  rater2          1.0        0      none
        2  rater3          1.0        0      none
        3  rater4          0.0        1  constant
    """
    table, peer_correlation = measure_raters(ratings, model or fit_rater_model(ratings))
    stimuli_seen = np.rint(table["completion"].to_numpy() * len(ratings.stimuli))
    is_constant = stands_still(single_scores(ratings), ratings.scale)
    reasons = reasons_for_flags(table, stimuli_seen, peer_correlation, is_constant)

    flagged = reasons.any(axis=1).astype(int)
    texts = ["; ".join(reasons.columns[applies]) or "none" for applies in reasons.to_numpy()]
    return table.fillna(0).assign(flagged=flagged, reasons=texts)


def screen(ratings: Ratings, rule: str | bool = "flagged", table: pd.DataFrame | None = None) -> Ratings:
    """Remove the ratings of careless raters from a study.

    Use it with care: removing raters who merely differ erases the disagreement that VOS measures.

    Args:
        ratings: A study with rater ids.
        rule: "flagged" or True removes those whom `rater_table` flags, and "bt500" those whom ITU-R BT.500 rejects.
        table: The result of `rater_table` for these ratings, to save computing it again.

    Returns:
        A new study without those raters, and without any stimuli that only they rated.

    Raises:
        InputError: If the ratings have no rater ids, the rule is unknown, or no rater would be left.

    Example:
        >>> import pandas as pd
        >>> from dissensus import read_ratings, stats
        >>> scores = [1, 2, 3, 4, 5] * 4
        >>> table = pd.DataFrame({"rater1": scores, "rater2": scores, "rater3": scores, "rater4": 3})
        >>> table["stimulus"] = [f"img{i}" for i in range(20)]
        >>> stats.screen(read_ratings(table)).raters.tolist()
        ['rater1', 'rater2', 'rater3']
    """
    if table is None:
        table = rater_table(ratings)
    removed = removed_by(rule, table)
    if removed.all():
        raise InputError("Screening would remove every rater. Leave out --screen.")

    is_dropped = removed[single_scores(ratings).rater]  # of each rating
    screened = replace(ratings.select(~is_dropped), reading=deepcopy(ratings.reading))
    lost_stimuli = len(ratings.stimuli) - len(screened.stimuli)
    screened.reading.drop(f"ratings of {removed.sum()} raters removed by screening", int(is_dropped.sum()))
    screened.reading.drop("stimuli that only they rated", lost_stimuli)
    return screened


def removed_by(rule: str | bool, table: pd.DataFrame) -> BoolArray:
    """Which raters of a `rater_table` a rule of `screen` removes."""
    columns = {"flagged": "flagged", "bt500": "bt500_rejected"}
    name = "flagged" if rule is True else str(rule)
    if name not in columns:
        raise InputError(f"Unknown screening '{name}'. Choose from {', '.join(columns)}.")
    return np.asarray(table[columns[name]], dtype=bool)
