"""What a model can and cannot predict, in plain words. `train`, `evaluate`, the card and the report all say this."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from dissensus.evaluation.baselines import CONSTANT, lost_to_constant
from dissensus.evaluation.groups import group_warnings
from dissensus.evaluation.metrics import chance
from dissensus.stats.common.conformal import LEVEL
from dissensus.text import number, with_interval

_RANKED = {
    "vos": "how much viewers disagree (VOS)",
    "sd": "the SD of their ratings",
    "mos": "their mean rating (MOS)",
}


@dataclass(frozen=True)
class Finding:
    """Whether one output beats chance, and the sentence that says so."""

    has_skill: bool
    text: str


def verdict(summary: dict[str, Any]) -> list[Finding]:
    """One finding for each output that was tested. `summary` is what `summarise` gives, or metrics.json holds."""
    pooled = summary["pooled"]
    findings = []
    if pd.notna(pooled.get("hvos_auc")):
        findings.append(_of_hvos(summary))
    for output in _RANKED:
        if f"{output}_srcc" in pooled:
            findings.append(_of_ranked(summary, output))
    return findings


def beats_chance(summary: dict[str, Any], name: str) -> bool:
    """Whether the whole 95% interval of an AUC or a correlation lies above chance."""
    low, _ = summary["intervals"][name]
    return bool(pd.notna(low) and low > chance(name))


def result_warnings(summary: dict[str, Any]) -> list[str]:
    """Warnings for what the model cannot predict, where it loses to the constant, and for too narrow MOS intervals."""
    pooled = summary["pooled"]
    warnings = [finding.text for finding in verdict(summary) if not finding.has_skill]
    warnings += lost_to_constant(pooled, summary["baselines"][CONSTANT])
    warnings += group_warnings(summary.get("groups", {}))
    if "mos_coverage" in pooled:
        _, highest_coverage = summary["intervals"]["mos_coverage"]
        if highest_coverage < LEVEL:
            warnings.append(f"The 95% intervals hold the MOS of only {pooled['mos_coverage']:.0%} of these images.")
    return warnings


def _of_hvos(summary: dict[str, Any]) -> Finding:
    has_skill = beats_chance(summary, "hvos_auc")
    text = _claim(has_skill, "tell which images are disputed", f"AUC {_figure(summary, 'hvos_auc')}, and chance is 0.5")
    if "hvos_flagged" in summary["pooled"]:
        flagged = summary["pooled"]["hvos_flagged"]
        usual = summary["baselines"][CONSTANT]["hvos_ap"]  # a constant's precision is the share of HVOS images
        text += f" It calls {flagged:.0%} of the images HVOS, where {usual:.0%} are."
        if not has_skill and flagged < usual:
            text += " That is because it flags an image only if it finds it clearly likelier to be disputed than usual."
    return Finding(has_skill, text)


def _of_ranked(summary: dict[str, Any], output: str) -> Finding:
    has_skill = beats_chance(summary, f"{output}_srcc")
    evidence = f"SRCC {_figure(summary, f'{output}_srcc')}"
    error = summary["pooled"].get(f"{output}_rmse")
    constant_error = summary["baselines"].get(CONSTANT, {}).get(f"{output}_rmse")
    if pd.isna(error) or pd.isna(constant_error):
        return Finding(has_skill, _claim(has_skill, f"predict {_RANKED[output]}", evidence))

    evidence += f", and an RMSE of {number(error)} where a constant has {number(constant_error)}"
    ranks_only = has_skill and error > constant_error
    task = f"only rank the images by {_RANKED[output]}" if ranks_only else f"predict {_RANKED[output]}"
    return Finding(has_skill, _claim(has_skill, task, evidence))


def _claim(has_skill: bool, task: str, evidence: str) -> str:
    return f"The model {'can' if has_skill else 'cannot'} {task}: {evidence}."


def _figure(summary: dict[str, Any], name: str) -> str:
    return with_interval(summary["pooled"][name], summary["intervals"][name])
