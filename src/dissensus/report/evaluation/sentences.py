"""An evaluation's main findings, in plain sentences."""

from typing import Any

from dissensus.report.tables import with_interval
from dissensus.text import number


def model_sentences(metrics: dict[str, Any]) -> list[str]:
    """Word the findings in metrics.json. A sentence whose metric the run lacks is left out."""
    pooled = metrics["pooled"]
    auc = _result(metrics, "hvos_auc")
    sentences = [
        _what_was_tested(metrics),
        f"It finds the images that viewers disagree about with an AUC of {auc}. Chance is 0.5.",
    ]
    if "mos_srcc" in pooled:
        for_vos = _result(metrics, "vos_srcc")
        for_mos = _result(metrics, "mos_srcc")
        sentences.append(f"Its rank correlation is {for_vos} for VOS, and {for_mos} for MOS.")
    if "vos_excess_srcc" in pooled:
        for_excess = _result(metrics, "vos_excess_srcc")
        sentences.append(f"For the disagreement that quality does not explain, it is {for_excess}.")
    if "mos_coverage" in pooled:
        sentences.append(f"Its 95% intervals hold the observed MOS of {pooled['mos_coverage']:.1%} of the images.")

    gain = metrics["gain_over_mos_only"].get("vos_srcc")
    if gain and None not in gain.values():
        sentences.append(_against_mos_only(gain))
    if metrics.get("intervals_note"):
        sentences.append(metrics["intervals_note"])
    return sentences


def _result(metrics: dict[str, Any], name: str) -> str:
    """A metric with its interval, and its noise ceiling if it has one."""
    value = metrics["pooled"].get(name)
    text = with_interval(value, metrics["intervals"].get(name))
    if name in metrics["ceiling"]:
        ceiling = number(metrics["ceiling"][name], 2)
        text += f" (noise ceiling {ceiling})"
    return text


def _what_was_tested(metrics: dict[str, Any]) -> str:
    model = metrics["model"]
    folds = metrics["folds"]  # of all repeats, which count from 0
    repeats = folds[-1]["repeat"] + 1
    images = sum(fold["images"] for fold in folds if fold["repeat"] == 0)

    if "trained" in model:
        design = "as saved"
    elif len(folds) > repeats:
        design = f"in {len(folds) // repeats} folds"
    else:
        design = "in one split"
    if repeats > 1:
        design += f", {repeats} times over"
    training = "fine-tuned" if model["finetune"] else "frozen"
    subject = f"{model['backbone']}, {training}, with the {model['head']} head"
    return f"{subject}, was tested on {images:,} images {design}."


def _against_mos_only(gain: dict[str, float]) -> str:
    if gain["low"] > 0:
        verdict = "better"
    elif gain["high"] < 0:
        verdict = "worse"
    else:
        verdict = "not clearly better"
    difference = with_interval(gain["difference"], (gain["low"], gain["high"]))
    return (
        f"Its VOS is {verdict} than one derived from its knowledge of quality alone: the difference in SRCC is "
        f"{difference}."
    )
