"""How many raters a study needs, as a table and a summary."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings
from dissensus.stats.planning import Curve, reliability_curves
from dissensus.stats.vos.labels import compute_vos

MOST_RATERS = 5000
NAMES = {"mos": "MOS", "vos": "VOS", "hvos": "HVOS label"}
_RATERS = np.concatenate([np.arange(2, 200), np.arange(200, 1000, 10), np.arange(1000, MOST_RATERS + 1, 100)])


@dataclass(frozen=True)
class Plan:
    """`table` is plan.csv, and `summary` is plan.json."""

    table: pd.DataFrame
    summary: dict[str, Any]


def make_plan(ratings: Ratings, reliability: float, normalise: str, seed: int) -> Plan:
    if not 0 < reliability < 1:
        raise InputError(f"--reliability must lie between 0 and 1, not {reliability:g}.")
    if seed < 0:
        raise InputError("The seed must not be negative.")
    if normalise == "bias" and not len(ratings.raters):
        raise InputError("--normalise bias needs rater ids.")
    vos = compute_vos(ratings, normalise)
    curves = reliability_curves(ratings, vos, _RATERS * 1.0, seed)

    table = pd.DataFrame({"raters": _RATERS})
    for name, curve in curves.items():
        table[name] = curve.estimate
        if curve.low is not None:
            table[f"{name}_low"] = curve.low
            table[f"{name}_high"] = curve.high

    needed = {name: _needed(curve, reliability) for name, curve in curves.items()}
    warnings = list(vos.warnings)
    for name, affected in (("mos", ["mos"]), ("vos", ["vos", "hvos"])):
        if not table[f"{name}_low"].any():
            warnings.append(f"The pilot does not show that its stimuli differ in {NAMES[name]} by more than chance.")
            for each in affected:
                needed[each]["raters"] = None
    if not len(ratings.raters):
        warnings.append("Without rater ids, the raters' biases count as noise, so the plan may ask for too many.")
    if ratings.summary:
        warnings.append("A summary table has no votes, so they are taken as normal. The plan for VOS is a rough one.")

    summary = ratings.describe()
    summary["warnings"] += warnings
    pilot = float(np.mean(np.asarray(vos.n)))
    return Plan(table, summary | {"pilot_raters": pilot, "reliability": reliability, "needed": needed})


def _needed(curve: Curve, reliability: float) -> dict[str, int | None]:
    """None where even the largest panel falls short."""

    def first(values: FloatArray) -> int | None:
        enough = _RATERS[values >= reliability]
        return int(enough[0]) if len(enough) else None

    needed = {"raters": first(curve.estimate)}
    if curve.low is not None and curve.high is not None:
        needed |= {"low": first(curve.high), "high": first(curve.low)}
    return needed
