"""A study's main findings, in plain sentences."""

from collections.abc import Iterator

import numpy as np

from dissensus.analysis import Analysis
from dissensus.analysis.distributions import DOES_NOT_FIT, FITS, TOO_FEW_VOTES
from dissensus.stats.raters.tastes.clustering import SIGNIFICANCE

# The split-half reliabilities from which VOS is called reliable, and only fairly noisy.
_RELIABLE = 0.8
_FAIRLY_NOISY = 0.5

_GROUP_SIGNIFICANCE = 0.05
_MIN_RATERS_PER_GROUP = 4  # with three in each of two groups, no shuffle can give a p-value under 0.1


def p_text(p_value: float) -> str:
    """Write a p-value to three decimals, and never as 0."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def study_sentences(analysis: Analysis) -> list[str]:
    """Word the findings of an analysis, for the terminal and the top of the report."""
    return [
        *_disagreement(analysis),
        *_reliability(analysis),
        *_goodness_of_fit(analysis),
        *_use_of_the_scale(analysis),
        *_group_differences(analysis),
        *_flagged_raters(analysis),
        *_clusters(analysis),
    ]


def _disagreement(analysis: Analysis) -> Iterator[str]:
    scale = analysis.ratings.scale
    typical_sd = np.nanmedian(analysis.ratings.sd)
    disputed = analysis.summary["vos"]["hvos"]
    stimuli = len(analysis.stimuli)
    yield (
        f"Ratings of one stimulus typically have an SD of {typical_sd:.2f} "
        f"on the scale {scale.low:g} to {scale.high:g}. "
        f"Viewers disagree unusually much (HVOS) about {disputed:,} of the {stimuli:,} stimuli "
        f"({disputed / stimuli:.0%})."
    )


def _reliability(analysis: Analysis) -> Iterator[str]:
    reliability = analysis.summary["reliability"]
    if "vos" in reliability:
        split_half = reliability["vos"]["split_half"]
        ceiling = reliability["vos"]["ceiling"]
        yield (
            f"VOS is {_reliability_verdict(split_half)}: its split-half reliability is {split_half:.2f}, "
            f"so no model can be expected to correlate with it beyond {ceiling:.2f}."
        )
    else:
        yield "The reliability of VOS is unknown: that needs more single ratings than this file has."

    is_hvos = analysis.vos.hvos
    if is_hvos.any() and "p_hvos_new_panel" in analysis.stimuli:
        repeated = analysis.stimuli["p_hvos_new_panel"][is_hvos].mean()
        yield f"A new panel of this size would repeat about {repeated:.0%} of the HVOS labels."


def _reliability_verdict(split_half: float) -> str:
    if split_half >= _RELIABLE:
        return "reliable"
    if split_half >= _FAIRLY_NOISY:
        return "fairly noisy"
    return "noisy"


def _goodness_of_fit(analysis: Analysis) -> Iterator[str]:
    summary = analysis.summary
    if "gof" not in summary and "families" in analysis.tables:
        yield f"Whether the {_family_name(summary['family'])} fits was not tested. Pass --gof for the G-test."
    for family, test in summary.get("gof_by_family", {}).items():
        name = _family_name(family)
        verdict = test["verdict"]
        if verdict in (FITS, DOES_NOT_FIT):
            yield (
                f"The {name} {verdict} this study: the G-test rejects it for {test['rejected']:.1%} of the "
                "stimuli (chance: up to 5%)."
            )
        elif verdict == TOO_FEW_VOTES:
            yield (
                f"Too few votes to tell whether the {name} describes this study. If half of the stimuli split viewers "
                f"into two camps, the G-test would notice it in only {test['power']:.0%} of such studies."
            )
        else:
            yield f"The {name} cannot be tested: on this scale it has as many parameters as a histogram."


def _family_name(family: str) -> str:
    return "GSD" if family == "gsd" else f"{family} family"


def _use_of_the_scale(analysis: Analysis) -> Iterator[str]:
    fit = analysis.summary.get("thresholds")
    if not fit:
        return
    test = fit["groups_differ"]
    if np.isnan(test["p_value"]):
        return
    groups = analysis.tables["groups"]
    count = len(groups)
    p = p_text(test["p_value"])

    if test["unit"] != "raters":
        yield f"Whether the {count} groups use the scale differently cannot be tested without rater ids."
    elif test["p_value"] <= _GROUP_SIGNIFICANCE:
        yield f"The {count} groups use the scale differently ({p}, from shuffling the raters)."
    elif groups["raters"].nlargest(2).min() < _MIN_RATERS_PER_GROUP:
        yield f"Too few raters to tell whether the {count} groups use the scale differently ({p})."
    else:
        yield f"The {count} groups show no clear difference in their use of the scale ({p}, from shuffling the raters)."
    yield (
        f"{fit['between_share']:.0%} of a stimulus's variance lies between groups. "
        f"Random groups would give {fit['between_share_by_chance']:.0%}."
    )


def _group_differences(analysis: Analysis) -> Iterator[str]:
    counts = analysis.summary.get("group_differences")
    if not counts or not counts["tested"]:
        return
    if counts["too_few_votes"] and not counts["differs"]:
        yield "Too few votes a stimulus to tell which stimuli the groups rate differently."
        return
    sentence = (
        f"At a false discovery rate of 5%, the groups rate {counts['differs']:,} of {counts['tested']:,} stimuli "
        "differently"
    )
    if "differs_beyond_thresholds" in counts:
        sentence += f", and {counts['differs_beyond_thresholds']:,} once their use of the scale is allowed for"
    yield sentence + "."


def _flagged_raters(analysis: Analysis) -> Iterator[str]:
    screening = analysis.summary.get("screening")
    if not screening or not screening["flagged"]:
        return
    raters = len(analysis.tables["raters"])
    removed = len(screening["removed"])
    changed = screening["hvos_labels_changed"]

    sentence = f"Raters flagged: {screening['flagged']:,} of {raters:,}."
    if removed and changed is not None:
        sentence += f" Removing {removed:,} changed {changed:,} HVOS labels."
    elif changed:
        sentence += f" None was removed; --screen would change {changed:,} HVOS labels."
    yield sentence


def _clusters(analysis: Analysis) -> Iterator[str]:
    if analysis.preferences is None:
        return
    clusters = analysis.preferences.overall.clusters
    p = p_text(clusters.p_value)
    if clusters.p_value > SIGNIFICANCE:
        sentence = f"Raters form no clusters of taste that stand out from chance ({p}; the bar is {SIGNIFICANCE})."
        if clusters.k > 1:
            sentence += f" They were cut into {clusters.k}, as asked."
        yield sentence
    elif clusters.k > 1:
        yield f"Raters form {clusters.k} clusters of taste ({p}, stability {clusters.stability:.2f})."
    else:
        yield f"Raters' tastes are not one cloud ({p}), but they were left in one cluster."
