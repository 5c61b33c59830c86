"""An evaluation's main findings, in plain sentences."""

from typing import Any

from dissensus.evaluation.verdict import beats_chance, verdict
from dissensus.text import LABELS, number, with_interval

_WITH_CEILING = ("hvos_auc", "vos_srcc", "mos_srcc")


def model_sentences(metrics: dict[str, Any]) -> list[str]:
    """Word the findings in metrics.json, the verdict first. A sentence whose metric the run lacks is left out."""
    pooled = metrics["pooled"]
    sentences = [finding.text for finding in verdict(metrics)]
    if "vos_excess_srcc" in pooled:
        sentences.append(_beyond_quality(metrics))
    if "mos_coverage" in pooled:
        sentences.append(f"Its 95% intervals hold the observed MOS of {pooled['mos_coverage']:.1%} of the images.")

    gain = metrics["gain_over_mos_only"].get("vos_srcc")
    if gain and None not in gain.values() and beats_chance(metrics, "vos_srcc"):
        sentences.append(_against_mos_only(gain))
    ceiling = metrics["ceiling"]
    ceilings = [f"{LABELS[name]} {number(ceiling[name], 2)}" for name in _WITH_CEILING if name in ceiling]
    if ceilings:
        sentences.append(f"The ratings' own noise limits any model to about: {', '.join(ceilings)}.")
    return sentences


def how_it_was_tested(metrics: dict[str, Any]) -> str:
    """What was tested on what, and how far the verdict goes."""
    sentences = [
        _what_was_tested(metrics),
        "It “cannot” do a thing if the 95% interval does not lie above chance. A small study can hide a weak skill.",
    ]
    if metrics.get("intervals_note"):
        sentences.append(metrics["intervals_note"])
    return " ".join(sentences)


def _beyond_quality(metrics: dict[str, Any]) -> str:
    name = "vos_excess_srcc"
    verb = "can" if beats_chance(metrics, name) else "cannot"
    figure = with_interval(metrics["pooled"][name], metrics["intervals"][name])
    return f"It {verb} predict the disagreement that quality does not explain: SRCC {figure}."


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
        judgement = "better"
    elif gain["high"] < 0:
        judgement = "worse"
    else:
        judgement = "not clearly better"
    difference = with_interval(gain["difference"], (gain["low"], gain["high"]))
    return (
        f"Its VOS is {judgement} than one derived from its knowledge of quality alone: the difference in SRCC is "
        f"{difference}."
    )
