"""VOS, its labels, and how far they can be trusted."""

import pandas as pd

from dissensus.analysis.result import Findings
from dissensus.arrays import FloatArray
from dissensus.ratings import Ratings
from dissensus.stats.vos.classes import class_difference, held_out_p_value
from dissensus.stats.vos.expected import expected_vos, shrunken_vos, sos_parameter
from dissensus.stats.vos.halves import split_half
from dissensus.stats.vos.labels import NORMALISATIONS, Vos
from dissensus.stats.vos.new_panel import new_panel_probability
from dissensus.stats.vos.uncertainty import vos_uncertainty


def vos_findings(ratings: Ratings, vos: Vos, seed: int) -> Findings:
    """Each stimulus's VOS and label with their uncertainty, and the reliability of the whole study."""
    expected = expected_vos(ratings, vos)
    columns = {
        "vos_raw": vos.raw,
        "vos": vos.vos,
        "hvos": pd.array(vos.label, "Int64"),  # blank where VOS is undefined
    }
    if vos.n is not None:
        columns |= _uncertainty_columns(vos, expected, seed)
    columns["vos_expected"] = expected
    columns["vos_excess"] = vos.vos - expected  # the older name of the next, which scripts may use
    columns["sos_excess"] = columns["vos_excess"]

    facts = {
        "variance_of": NORMALISATIONS[vos.normalisation],
        "cut": vos.cut,
        "hvos": int(vos.hvos.sum()),
        "sos_a": sos_parameter(ratings),
        "mann_whitney": _mann_whitney(vos, seed),
        "references_excluded": 0 if vos.left_out is None else int(vos.left_out.sum()),
    }
    summary = {"vos": facts, "reliability": _reliability(ratings, vos, seed)}
    return Findings(columns=columns, summary=summary, warnings=vos.warnings)


def _uncertainty_columns(vos: Vos, expected: FloatArray, seed: int) -> dict[str, FloatArray]:
    uncertainty = vos_uncertainty(vos, seed=seed)
    return {
        "p_hvos": uncertainty.p_hvos,
        "p_hvos_new_panel": new_panel_probability(vos),
        "vos_low": uncertainty.low,
        "vos_high": uncertainty.high,
        "vos_shrunk": shrunken_vos(vos, expected, uncertainty.sampling_variance),
    }


def _mann_whitney(vos: Vos, seed: int) -> dict[str, float]:
    """The paper's test between HVOS and LVOS stimuli, beside a p-value from votes that did not set the labels."""
    papers_test = class_difference(vos)
    if not papers_test:
        return {}
    return {
        **papers_test,
        "p_value": held_out_p_value(vos, seed),
        "p_value_paper": papers_test["p_value"],
    }


def _reliability(ratings: Ratings, vos: Vos, seed: int) -> dict[str, dict[str, float]]:
    """The split-half reliability of each measure, and the ceiling that it sets for a model."""
    if ratings.votes is None:
        return {}
    facts = {}
    for measure, halves in split_half(ratings, vos, seed=seed).items():
        facts[measure] = {"split_half": halves.reliability, "ceiling": halves.ceiling}
    return facts
