"""What removing raters does, or would do, to the HVOS labels."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from dissensus.arrays import TextArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings
from dissensus.stats.raters.model import RaterModel, fit_rater_model
from dissensus.stats.raters.reliability import rater_table, removed_by, screen
from dissensus.stats.vos.labels import Vos, compute_vos


@dataclass(frozen=True)
class Screening:
    """`table` has every rater. The rest is without those who were removed."""

    table: pd.DataFrame
    facts: dict[str, Any]
    ratings: Ratings
    vos: Vos
    model: RaterModel


def judge_raters(
    ratings: Ratings, rule: str | bool | None, normalise: str, references: TextArray | None = None
) -> Screening:
    """Without a `rule` nobody is removed, and the changed labels are those that removing the flagged would bring.

    `references` names the stimuli that have no say in the map and the cut of VOS.
    """

    def labels(of: Ratings) -> Vos:
        return compute_vos(of, normalise, None if references is None else pd.Index(of.stimuli).isin(references))

    vos = labels(ratings)
    model = fit_rater_model(ratings)
    table = rater_table(ratings, model)
    removed = removed_by(rule or True, table)
    facts: dict[str, Any] = {"flagged": int(table["flagged"].sum()), "removed": [], "hvos_labels_changed": 0}
    whole = Screening(table.assign(removed=removed.astype(int)) if rule else table, facts, ratings, vos, model)
    if not removed.any():
        return whole
    try:
        rest = screen(ratings, rule or True, table)
        rest_vos = labels(rest)
    except InputError:  # the other raters alone give no VOS
        if rule:
            raise
        facts["hvos_labels_changed"] = None
        return whole
    facts["hvos_labels_changed"] = len(set(ratings.stimuli[vos.hvos]) ^ set(rest.stimuli[rest_vos.hvos]))
    if not rule:
        return whole
    return Screening(
        whole.table, facts | {"removed": list(ratings.raters[removed])}, rest, rest_vos, fit_rater_model(rest)
    )
