"""The report of `analyze`. A section that the data cannot support is left out."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dissensus.analysis import Analysis
from dissensus.arrays import FloatArray
from dissensus.ratings import Ratings
from dissensus.report.page import Card, Section, both_ends, render
from dissensus.report.study import distribution_figures, group_figures, rater_figures, vos_figures
from dissensus.report.study.sentences import p_text, study_sentences
from dissensus.stats.common.histograms import shares
from dissensus.stats.raters.tastes.regression import JOINT

# The page stays short. The CSV files beside it have everything.
_MAX_FACTORS = 8
_MAX_DISTORTIONS = 6
_MAX_DIFFERENCES = 20

_MIXED_MODEL_TITLES = {
    "mixed": "Mixed model",
    "bayes": "Bayesian mixed model",
    "extremes": "Mixed model of extreme responses",
}
_FAMILY_HEADINGS = ["Family", "Log-likelihood", "AIC", "Mean G", "Rejected (chi-squared)"]
_RATER_COLUMNS = ["rater", "n", "bias", "inconsistency", "correlation", "reasons"]


def study_page(analysis: Analysis, images: list[Path | None] | None = None) -> str:
    """Make the HTML of a study's report. `images` has each stimulus's file, or None where it has none."""
    possible = [
        _disagreement(analysis),
        _galleries(analysis, images),
        _factors(analysis),
        _distributions(analysis),
        _groups(analysis),
        *_mixed_models(analysis),
        _raters(analysis),
        _preferences(analysis),
        _what_was_read(analysis),
    ]
    return render(
        title="How much viewers disagree",
        sentences=study_sentences(analysis),
        notes=analysis.summary["warnings"],
        sections=[section for section in possible if section is not None],
        scale=analysis.ratings.scale.values,
    )


def _disagreement(analysis: Analysis) -> Section:
    vos = analysis.summary["vos"]
    text = f"VOS is the variance of a stimulus's {vos['variance_of']}, mapped so that the study spans 0 to 1."
    histogram = vos_figures.vos_histogram(analysis)
    scatter = vos_figures.vos_against_mos(analysis)
    figures = [
        (histogram, "A stimulus is HVOS if its VOS lies over one SD above the mean."),
        (scatter, f"What lies above the curve is the SOS excess. The SOS parameter a is {vos['sos_a']:.3f}."),
    ]
    return Section("Disagreement", text, figures)


def _galleries(analysis: Analysis, images: list[Path | None] | None) -> Section | None:
    if not images:
        return None
    vos = analysis.vos.vos
    ranked = []
    for row in np.argsort(-vos, kind="stable"):
        if images[row] and not np.isnan(vos[row]):
            ranked.append(row)
    if not ranked:
        return None

    most, least = both_ends(ranked)
    galleries = {
        "Most disputed": [_card(analysis.ratings, vos, images, row) for row in most],
        "Least disputed": [_card(analysis.ratings, vos, images, row) for row in least],
    }
    return Section("Images", galleries=galleries)


def _card(ratings: Ratings, vos: FloatArray, images: list[Path | None], row: int) -> Card:
    mos = ratings.mos[row]
    sd = ratings.sd[row]
    return Card(
        image=images[row] or Path(),
        name=ratings.stimuli[row],
        facts=f"VOS {vos[row]:.2f}, MOS {mos:.2f}, SD {sd:.2f}",
        observed=shares(ratings.counts[row]) if ratings.votes else None,
    )


def _factors(analysis: Analysis) -> Section | None:
    tests = analysis.summary.get("factors", {}).get("tests")
    if not tests:
        return None
    clearest_first = sorted(tests, key=lambda factor: tests[factor]["p_value"])
    figures = []
    for factor in clearest_first[:_MAX_FACTORS]:
        figure = vos_figures.factor_shares(analysis, factor)
        figures.append((figure, _association_caption(factor, tests)))
    return Section("Factors", "factors.csv has every factor and level.", figures)


def _association_caption(factor: str, tests: dict[str, dict[str, Any]]) -> str:
    test = tests[factor]
    caption = (
        f"Association of {factor} with HVOS: Cramér's V {test['cramers_v']:.2f}, "
        f"{p_text(test['p_value'])} from shuffling {test['unit']}."
    )
    if len(tests) > 1:
        caption += f" Allowing for the {len(tests)} factors tested, {p_text(test['p_value_holm'])}."
    return caption


def _distributions(analysis: Analysis) -> Section:
    figure = distribution_figures.psi_against_rho(analysis)
    figures = [(figure, "The GSD fit of each stimulus.")]
    if "gof" in analysis.summary:
        figure = distribution_figures.p_value_plot(analysis)
        figures.append((figure, "A family that fits stays below the line."))
    if "effectiveness" in analysis.tables:
        figure = distribution_figures.effectiveness_histogram(analysis)
        caption = "Above 0, the family's fit to a small panel describes the whole panel better than its votes do."
        figures.append((figure, caption))
    if "families" not in analysis.tables:
        return Section("Distributions", figures=figures)

    text = (
        f"The family with the lowest AIC is {analysis.summary['best_family']}. That is a ranking and no test, "
        "and the chi-squared share is a rough one. The G-test (--gof) gives the verdict."
    )
    families = analysis.tables["families"].set_axis(_FAMILY_HEADINGS, axis=1)
    return Section("Distributions", text, figures, [families])


def _groups(analysis: Analysis) -> Section | None:
    text = ""
    figures = []
    tables = []
    if "groups" in analysis.tables:
        text += "Each group turns the same latent quality into a category by its own thresholds. "
        has_rater_ids = len(analysis.ratings.raters) > 0
        kind = "that allow for raters" if has_rater_ids else "that take ratings as independent"
        figures = [
            (group_figures.group_thresholds(analysis), f"Thresholds, with 95% intervals {kind}."),
            (group_figures.extreme_responses(analysis), "Extreme response style."),
        ]
        groups = analysis.tables["groups"]
        is_detail = groups.columns.str.endswith(("_se", "_low", "_high", "_paper"))
        tables.append(groups.loc[:, ~is_detail])

    clearest = _clearest_differences(analysis)
    if len(clearest):
        text += "The last table has the stimuli that a group most clearly rates above or below the others."
        tables.append(clearest)
    if not tables:
        return None
    return Section("Groups", text, figures, tables)


def _clearest_differences(analysis: Analysis) -> pd.DataFrame:
    """Of the stimuli on which either test finds the groups to differ, those with the smallest p-values."""
    table = analysis.tables.get("group_differences")
    if table is None:
        return pd.DataFrame()
    verdicts = table.filter(like="differs").fillna(0)
    differing = table[verdicts.any(axis=1)]
    smaller_p_value = differing.filter(like="p_value").min(axis=1)
    rows = smaller_p_value.nsmallest(_MAX_DIFFERENCES).index
    is_detail = table.columns.str.startswith(("p_value", "differs"))
    return differing.loc[rows, ~is_detail]


def _mixed_models(analysis: Analysis) -> list[Section]:
    subset = analysis.summary.get("balanced")
    text = f"Fitted to a balanced subset of {subset['stimuli']:,} stimuli." if subset else ""
    sections = []
    for name, title in _MIXED_MODEL_TITLES.items():
        if name in analysis.tables:
            table = analysis.tables[name]
            is_detail = table.columns.str.contains("_se$|_paper")
            estimates = table.loc[:, ~is_detail]
            sections.append(Section(title, text, tables=[estimates]))
    return sections


def _raters(analysis: Analysis) -> Section | None:
    raters = analysis.tables.get("raters")
    if raters is None:
        return None
    text = "A flag is a reason to look, and no proof: removing raters who merely differ erases what VOS measures."
    figures = [(rater_figures.rater_scatter(analysis), "The rater model of ITU-T P.910 and P.913.")]
    flagged = raters.loc[raters["flagged"] > 0, _RATER_COLUMNS]
    tables = [flagged] if len(flagged) else []
    return Section("Raters", text, figures, tables)


def _preferences(analysis: Analysis) -> Section | None:
    preferences = analysis.preferences
    if preferences is None:
        return None
    distortions = [name for name in preferences.curves if name != JOINT]
    figures = []
    for distortion in distortions[:_MAX_DISTORTIONS]:
        curves = rater_figures.preference_curves(analysis, distortion)
        coefficients = rater_figures.coefficient_scatter(analysis, distortion)
        figures.append((curves, f"Each rater's curve over {distortion}."))
        figures.append((coefficients, "Their normalised coefficients."))
    if preferences.overall.clusters.tree is not None:
        tree = rater_figures.dendrogram(analysis)
        figures.append((tree, "A tree always has branches; p_value says if they are real."))

    clusters = analysis.summary["clusters"]
    table = pd.DataFrame({"distortion": name, **facts} for name, facts in clusters.items())
    return Section("Preferences", "k is the number of clusters, and 1 means none.", figures, [table])


def _what_was_read(analysis: Analysis) -> Section:
    rows = []
    for line in str(analysis.ratings).splitlines():
        label, colon, value = line.partition(":")
        label = label.strip()
        if colon and label != "Warning":  # warnings stand at the top of the page
            rows.append([label, value.strip()])
    for columns, reason in analysis.summary["omitted"].items():
        rows.append(["Not computed", f"{columns}: {reason}"])
    table = pd.DataFrame(rows, columns=["", " "])  # two headings that differ, and both look empty
    return Section("What was read", tables=[table])
