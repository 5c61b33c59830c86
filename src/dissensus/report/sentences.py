"""A study's and an evaluation's main findings, in plain sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dissensus.report.tables import number, with_interval
from dissensus.stats.analysis import Analysis


def p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def study_sentences(analysis: Analysis) -> list[str]:
    return [sentence for part in (_disagreement, _trust, _fit, _groups, _raters) for sentence in part(analysis)]


def _disagreement(analysis: Analysis) -> Iterator[str]:
    scale, high, size = analysis.ratings.scale, analysis.summary["vos"]["hvos"], len(analysis.stimuli)
    yield (
        f"Ratings of one stimulus typically have an SD of {np.nanmedian(analysis.ratings.sd):.2f} on the scale "
        f"{scale.low:g} to {scale.high:g}. Viewers disagree unusually much (HVOS) about {high:,} of the {size:,} "
        f"stimuli ({high / size:.0%})."
    )


def _trust(analysis: Analysis) -> Iterator[str]:
    halves, table, high = analysis.summary["reliability"], analysis.stimuli, analysis.vos.hvos
    if "vos" in halves:
        r = halves["vos"]["split_half"]
        verdict = "is reliable" if r >= 0.8 else "is fairly noisy" if r >= 0.5 else "is noisy"
        yield (
            f"VOS {verdict}: its split-half reliability is {r:.2f}, so no model can be expected to correlate with it "
            f"beyond {halves['vos']['ceiling']:.2f}."
            + (
                f" {(table['p_hvos'][high] >= 0.8).sum():,} of the HVOS labels survive four resamples in five."
                if high.any()
                else ""
            )
        )
    else:
        yield "How far the labels can be trusted is unknown: that needs more single ratings than this file has."


def _fit(analysis: Analysis) -> Iterator[str]:
    summary = analysis.summary
    name = "GSD" if summary["family"] == "gsd" else f"{summary['family']} family"
    if gof := summary.get("gof"):
        verdict = "fits this study" if gof["consistent"] else "does not fit this study"
        yield f"The {name} {verdict}: the G-test rejects it for {gof['rejected']:.1%} of the stimuli (chance: 5%)."
    elif "families" in analysis.tables:
        rejected = analysis.tables["families"].set_index("family")["rejected_chi2"][summary["family"]]
        if not np.isnan(rejected):
            yield (
                f"The {name} {'seems to fit' if rejected < 0.08 else 'may not fit'}: a quick test rejects it for "
                f"{rejected:.1%} of the stimuli (chance: 5%). Pass --gof for the G-test."
            )


def _groups(analysis: Analysis) -> Iterator[str]:
    if (fit := analysis.summary.get("thresholds")) and not np.isnan(p := fit["groups_differ"]["p_value"]):
        verdict = "use the scale differently" if p < 0.05 else "show no clear difference in their use of the scale"
        yield (
            f"The {len(analysis.ratings.groups)} groups {verdict} ({p_text(p)}, taking ratings as independent). "
            f"{fit['between_share']:.0%} of a stimulus's variance lies between groups, sampling noise included."
        )


def _raters(analysis: Analysis) -> Iterator[str]:
    if (screening := analysis.summary.get("screening")) and screening["flagged"]:
        removed, changed = len(screening["removed"]), screening["hvos_labels_changed"]
        effect = f"Removing {removed:,} changed" if removed else "None was removed; --screen would change"
        yield f"Raters flagged: {screening['flagged']:,} of {len(analysis.tables['raters']):,}." + (
            f" {effect} {changed:,} HVOS labels." if changed is not None and (removed or changed) else ""
        )
    if analysis.preferences is not None:
        clusters = analysis.preferences.overall.clusters
        yield (
            f"Raters form {clusters.k} clusters of taste ({p_text(clusters.p_value)}, "
            f"stability {clusters.stability:.2f})."
            if clusters.k > 1
            else f"Raters form no clusters of taste ({p_text(clusters.p_value)})."
        )


def model_sentences(metrics: dict[str, Any]) -> list[str]:
    pooled, model, folds = metrics["pooled"], metrics["model"], metrics["folds"]

    def result(name: str) -> str:
        ceiling = f" (noise ceiling {number(metrics['ceiling'][name], 2)})" if name in metrics["ceiling"] else ""
        return with_interval(pooled.get(name), metrics["intervals"].get(name)) + ceiling

    repeats, images = folds[-1]["repeat"] + 1, sum(fold["images"] for fold in folds if not fold["repeat"])
    design = f"in {len(folds) // repeats} folds" if len(folds) > repeats else "in one split"
    sentences = [
        f"{model['backbone']}, {'fine-tuned' if model['finetune'] else 'frozen'}, with the {model['head']} head, was "
        f"tested on {images:,} images {'as saved' if 'trained' in model else design}"
        + (f", {repeats} times over." if repeats > 1 else "."),
        f"It finds the images that viewers disagree about with an AUC of {result('hvos_auc')}. Chance is 0.5.",
    ]
    if "mos_srcc" in pooled:
        sentences.append(f"Its rank correlation is {result('vos_srcc')} for VOS, and {result('mos_srcc')} for MOS.")
    if "vos_excess_srcc" in pooled:
        sentences.append(f"For the disagreement that quality does not explain, it is {result('vos_excess_srcc')}.")
    if "mos_coverage" in pooled:
        sentences.append(f"Its 95% intervals hold the observed MOS of {pooled['mos_coverage']:.1%} of the images.")
    if (gain := metrics["gain_over_mos_only"].get("vos_srcc")) and None not in gain.values():
        verdict = "better" if gain["low"] > 0 else "worse" if gain["high"] < 0 else "not clearly better"
        sentences.append(
            f"Its VOS is {verdict} than one derived from its knowledge of quality alone: the difference in SRCC is "
            f"{with_interval(gain['difference'], (gain['low'], gain['high']))}."
        )
    return sentences
