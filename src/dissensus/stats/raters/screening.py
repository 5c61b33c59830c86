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
    """A study after its raters were judged.

    Attributes:
        table: One row for every rater, also for those who were removed.
        facts: `flagged`, `removed` and `hvos_labels_changed`, for the summary.
        ratings: The study without the removed raters.
        vos: The VOS of that study.
        model: The rater model of that study.
    """

    table: pd.DataFrame
    facts: dict[str, Any]
    ratings: Ratings
    vos: Vos
    model: RaterModel


def judge_raters(
    ratings: Ratings, rule: str | bool | None, normalise: str, references: TextArray | None = None
) -> Screening:
    """Judge the raters, remove those that the rule names, and count the HVOS labels that this changes.

    Args:
        ratings: A study with rater ids.
        rule: As for `screen`. Without one nobody is removed, and the changed labels are those that removing the
            flagged raters would bring.
        normalise: As for `compute_vos`.
        references: The names of the stimuli that have no say in the map and the cut of VOS.

    Returns:
        The raters' table, and the study that is left.
    """
    vos = _vos_of(ratings, normalise, references)
    model = fit_rater_model(ratings)
    table = rater_table(ratings, model)
    applied_rule = rule or True  # True names the flagged raters
    removed = removed_by(applied_rule, table)
    shown_table = table.assign(removed=removed.astype(int)) if rule else table

    def nobody_removed(labels_changed: int | None) -> Screening:
        facts = _facts(table, [], labels_changed)
        return Screening(shown_table, facts, ratings, vos, model)

    if not removed.any():
        return nobody_removed(labels_changed=0)
    try:
        kept = screen(ratings, applied_rule, table)
        kept_vos = _vos_of(kept, normalise, references)
    except InputError:  # the other raters alone give no VOS
        if rule:
            raise
        return nobody_removed(labels_changed=None)

    hvos_before = set(ratings.stimuli[vos.hvos])
    hvos_after = set(kept.stimuli[kept_vos.hvos])
    labels_changed = len(hvos_before ^ hvos_after)
    if not rule:
        return nobody_removed(labels_changed)
    facts = _facts(table, list(ratings.raters[removed]), labels_changed)
    return Screening(shown_table, facts, kept, kept_vos, fit_rater_model(kept))


def _vos_of(ratings: Ratings, normalise: str, references: TextArray | None) -> Vos:
    if references is None:
        return compute_vos(ratings, normalise)
    is_reference = pd.Index(ratings.stimuli).isin(references)
    return compute_vos(ratings, normalise, left_out=is_reference)


def _facts(table: pd.DataFrame, removed: list[str], labels_changed: int | None) -> dict[str, Any]:
    return {
        "flagged": int(table["flagged"].sum()),
        "removed": removed,
        "hvos_labels_changed": labels_changed,
    }
