"""A study's main findings, in plain sentences."""

from collections.abc import Iterator

import numpy as np

from dissensus.analysis import Analysis
from dissensus.analysis.distributions import DOES_NOT_FIT, FITS, TOO_FEW_VOTES
from dissensus.analysis.plan import MOST_RATERS, NAMES, Plan
from dissensus.stats.raters.clustering import SIGNIFICANCE

_FEW_RATERS = 4  # in a group. With three in each of two groups, no shuffle can give a p-value under 0.1


def p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def study_sentences(analysis: Analysis) -> list[str]:
    parts = _disagreement, _trust, _fit, _groups, _disputed, _raters, _clusters
    return [sentence for part in parts for sentence in part(analysis)]


def _disagreement(analysis: Analysis) -> Iterator[str]:
    scale, high, size = analysis.ratings.scale, analysis.summary["vos"]["hvos"], len(analysis.stimuli)
    yield (
        f"Ratings of one stimulus typically have an SD of {np.nanmedian(analysis.ratings.sd):.2f} on the scale "
        f"{scale.low:g} to {scale.high:g}. Viewers disagree unusually much (HVOS) about {high:,} of the {size:,} "
        f"stimuli ({high / size:.0%})."
    )


def _trust(analysis: Analysis) -> Iterator[str]:
    halves = analysis.summary["reliability"]
    if "vos" in halves:
        r = halves["vos"]["split_half"]
        verdict = "is reliable" if r >= 0.8 else "is fairly noisy" if r >= 0.5 else "is noisy"
        yield (
            f"VOS {verdict}: its split-half reliability is {r:.2f}, so no model can be expected to correlate with it "
            f"beyond {halves['vos']['ceiling']:.2f}."
        )
    else:
        yield "The reliability of VOS is unknown: that needs more single ratings than this file has."
    high = analysis.vos.hvos
    if high.any() and "p_hvos_new_panel" in analysis.stimuli:
        returning = analysis.stimuli["p_hvos_new_panel"][high].mean()
        yield f"A new panel of this size would repeat about {returning:.0%} of the HVOS labels."


def _fit(analysis: Analysis) -> Iterator[str]:
    summary = analysis.summary
    if "gof" not in summary and "families" in analysis.tables:
        yield f"Whether the {_family(summary['family'])} fits was not tested. Pass --gof for the G-test."
    for family, gof in summary.get("gof_by_family", {}).items():
        name = _family(family)
        if gof["verdict"] in (FITS, DOES_NOT_FIT):
            yield (
                f"The {name} {gof['verdict']} this study: the G-test rejects it for {gof['rejected']:.1%} of the "
                "stimuli (chance: up to 5%)."
            )
        elif gof["verdict"] == TOO_FEW_VOTES:
            yield (
                f"Too few votes to tell whether the {name} describes this study. If half of the stimuli split viewers "
                f"into two camps, the G-test would notice it in only {gof['power']:.0%} of such studies."
            )
        else:
            yield f"The {name} cannot be tested: on this scale it has as many parameters as a histogram."


def _family(name: str) -> str:
    return "GSD" if name == "gsd" else f"{name} family"


def _groups(analysis: Analysis) -> Iterator[str]:
    fit = analysis.summary.get("thresholds")
    if not fit or np.isnan(fit["groups_differ"]["p_value"]):
        return
    groups = analysis.tables["groups"]
    p = fit["groups_differ"]["p_value"]
    if fit["groups_differ"]["unit"] != "raters":
        yield f"Whether the {len(groups)} groups use the scale differently cannot be tested without rater ids."
    elif p <= 0.05:
        yield f"The {len(groups)} groups use the scale differently ({p_text(p)}, from shuffling the raters)."
    elif groups["raters"].nlargest(2).min() < _FEW_RATERS:
        yield f"Too few raters to tell whether the {len(groups)} groups use the scale differently ({p_text(p)})."
    else:
        yield (
            f"The {len(groups)} groups show no clear difference in their use of the scale "
            f"({p_text(p)}, from shuffling the raters)."
        )
    yield (
        f"{fit['between_share']:.0%} of a stimulus's variance lies between groups. "
        f"Random groups would give {fit['between_share_by_chance']:.0%}."
    )


def _disputed(analysis: Analysis) -> Iterator[str]:
    found = analysis.summary.get("group_differences")
    if not found or not found["tested"]:
        return
    if found["too_few_votes"] and not found["differs"]:
        yield "Too few votes a stimulus to tell which stimuli the groups rate differently."
        return
    sentence = (
        f"At a false discovery rate of 5%, the groups rate {found['differs']:,} of {found['tested']:,} stimuli "
        "differently"
    )
    if "differs_beyond_thresholds" in found:
        sentence += f", and {found['differs_beyond_thresholds']:,} once their use of the scale is allowed for"
    yield sentence + "."


def _raters(analysis: Analysis) -> Iterator[str]:
    if (screening := analysis.summary.get("screening")) and screening["flagged"]:
        removed, changed = len(screening["removed"]), screening["hvos_labels_changed"]
        effect = f"Removing {removed:,} changed" if removed else "None was removed; --screen would change"
        yield f"Raters flagged: {screening['flagged']:,} of {len(analysis.tables['raters']):,}." + (
            f" {effect} {changed:,} HVOS labels." if changed is not None and (removed or changed) else ""
        )


def _clusters(analysis: Analysis) -> Iterator[str]:
    if analysis.preferences is None:
        return
    clusters = analysis.preferences.overall.clusters
    p = p_text(clusters.p_value)
    if clusters.p_value > SIGNIFICANCE:
        asked = f" They were cut into {clusters.k}, as asked." if clusters.k > 1 else ""
        yield f"Raters form no clusters of taste that stand out from chance ({p}; the bar is {SIGNIFICANCE}).{asked}"
    elif clusters.k > 1:
        yield f"Raters form {clusters.k} clusters of taste ({p}, stability {clusters.stability:.2f})."
    else:
        yield f"Raters' tastes are not one cloud ({p}), but they were left in one cluster."


def plan_sentences(plan: Plan) -> list[str]:
    summary = plan.summary
    sentences = [
        f"The pilot has {summary['pilot_raters']:.0f} raters a stimulus. "
        f"Raters a stimulus for a reliability of {summary['reliability']:g}:"
    ]
    for name, label in NAMES.items():
        needed = summary["needed"][name]
        text = "this pilot cannot tell" if needed["raters"] is None else f"{needed['raters']:,}"
        if needed["raters"] is None and plan.table["mos_low" if name == "mos" else "vos_low"].any():
            text = f"over {MOST_RATERS:,}"
        if needed.get("low") and needed["high"]:
            text += f" (95% interval: {needed['low']:,} to {needed['high']:,})"
        elif needed.get("low"):
            text += f" (95% interval: {needed['low']:,} or more)"
        elif needed["raters"] and "low" not in needed:
            text += " (as Cohen's kappa; a rough figure)"
        sentences.append(f"  {label + ':':<12}{text}")
    return sentences
