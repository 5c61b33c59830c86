"""VOS, its labels, and how far they can be trusted."""

import pandas as pd

from dissensus.analysis.result import Findings
from dissensus.ratings import Ratings
from dissensus.stats.vos.classes import class_difference, held_out_p_value
from dissensus.stats.vos.expected import expected_vos, shrunken_vos, sos_parameter
from dissensus.stats.vos.labels import NORMALISATIONS, Vos
from dissensus.stats.vos.new_panel import new_panel_probability
from dissensus.stats.vos.uncertainty import split_half, vos_uncertainty


def vos_findings(ratings: Ratings, vos: Vos, seed: int) -> Findings:
    expected = expected_vos(ratings, vos)
    columns = {"vos_raw": vos.raw, "vos": vos.vos, "hvos": pd.array(vos.label, "Int64")}
    if vos.n is not None:
        spread = vos_uncertainty(vos, seed=seed)
        columns |= {
            "p_hvos": spread.p_hvos,
            "p_hvos_new_panel": new_panel_probability(vos),
            "vos_low": spread.low,
            "vos_high": spread.high,
            "vos_shrunk": shrunken_vos(vos, expected, spread.sampling_variance),
        }
    columns |= {"vos_expected": expected, "vos_excess": vos.vos - expected}

    facts = {
        "variance_of": NORMALISATIONS[vos.normalisation],
        "cut": vos.cut,
        "hvos": int(vos.hvos.sum()),
        "sos_a": sos_parameter(ratings),
        "mann_whitney": _mann_whitney(vos, seed),
        "references_excluded": 0 if vos.left_out is None else int(vos.left_out.sum()),
    }
    halves = split_half(ratings, vos, seed=seed) if ratings.votes else {}
    reliability = {name: {"split_half": half.reliability, "ceiling": half.ceiling} for name, half in halves.items()}
    return Findings(columns, summary={"vos": facts, "reliability": reliability}, warnings=vos.warnings)


def _mann_whitney(vos: Vos, seed: int) -> dict[str, float]:
    paper = class_difference(vos)
    if not paper:
        return {}
    return paper | {"p_value": held_out_p_value(vos, seed), "p_value_paper": paper["p_value"]}
