"""How many raters a study needs, as a table and a summary."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings
from dissensus.stats.vos.labels import compute_vos
from dissensus.stats.vos.planning import Curve, reliability_curves

MAX_RATERS = 5000
MEASURE_NAMES = {"mos": "MOS", "vos": "VOS", "hvos": "HVOS label"}

# The rows of the table, in ever wider steps.
_PANEL_SIZES = np.concatenate(
    [
        np.arange(2, 200),
        np.arange(200, 1000, 10),
        np.arange(1000, MAX_RATERS + 1, 100),
    ]
)
# If the stimuli do not differ in the first, the plan gives no number of raters for these.
_DEPENDENT_MEASURES = {"mos": ["mos"], "vos": ["vos", "hvos"]}


@dataclass(frozen=True)
class Plan:
    """How reliable a study's targets become with each number of raters a stimulus.

    Attributes:
        table: The content of plan.csv. For each number of `raters`, the reliability of `mos`, `vos` and `hvos`, with
            95% intervals in the `_low` and `_high` columns.
        summary: The content of plan.json. `summary["needed"]["vos"]["raters"]` is the number of raters that VOS needs,
            and likewise for "mos" and "hvos". It is None if the pilot cannot tell, or if 5,000 are too few.
    """

    table: pd.DataFrame
    summary: dict[str, Any]


def make_plan(ratings: Ratings, reliability: float, normalise: str, seed: int) -> Plan:
    """Plan a study from the pilot `ratings`. `dissensus.plan` explains the arguments."""
    if not 0 < reliability < 1:
        raise InputError(f"--reliability must lie between 0 and 1, not {reliability:g}.")
    if seed < 0:
        raise InputError("The seed must not be negative.")
    if normalise == "bias" and not len(ratings.raters):
        raise InputError("--normalise bias needs rater ids.")

    vos = compute_vos(ratings, normalise)
    curves = reliability_curves(ratings, vos, _PANEL_SIZES.astype(float), seed)
    table = _table_of(curves)
    needed = {measure: _raters_needed(curve, reliability) for measure, curve in curves.items()}

    warnings = list(vos.warnings)
    for measure, dependents in _DEPENDENT_MEASURES.items():
        stimuli_differ = table[f"{measure}_low"].any()
        if not stimuli_differ:
            warnings.append(
                f"The pilot does not show that its stimuli differ in {MEASURE_NAMES[measure]} by more than chance."
            )
            for dependent in dependents:
                needed[dependent]["raters"] = None
    if not len(ratings.raters):
        warnings.append("Without rater ids, the raters' biases count as noise, so the plan may ask for too many.")
    if ratings.summary:
        warnings.append("A summary table has no votes, so they are taken as normal. The plan for VOS is a rough one.")

    summary = ratings.describe()
    summary["warnings"] += warnings
    summary["pilot_raters"] = float(np.mean(np.asarray(vos.n)))
    summary["reliability"] = reliability
    summary["needed"] = needed
    return Plan(table, summary)


def _table_of(curves: dict[str, Curve]) -> pd.DataFrame:
    table = pd.DataFrame({"raters": _PANEL_SIZES})
    for measure, curve in curves.items():
        table[measure] = curve.estimate
        if curve.low is not None:
            table[f"{measure}_low"] = curve.low
            table[f"{measure}_high"] = curve.high
    return table


def _raters_needed(curve: Curve, reliability: float) -> dict[str, int | None]:
    """The smallest panel that reaches the aim, with its interval. None where even the largest falls short."""

    def smallest_panel(reliabilities: FloatArray) -> int | None:
        enough = _PANEL_SIZES[reliabilities >= reliability]
        return int(enough[0]) if len(enough) else None

    needed = {"raters": smallest_panel(curve.estimate)}
    if curve.low is not None and curve.high is not None:
        # The higher the reliability, the fewer raters it takes.
        needed["low"] = smallest_panel(curve.high)
        needed["high"] = smallest_panel(curve.low)
    return needed
