"""The report of `analyze`. A section that the data cannot support is left out."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dissensus.analysis import Analysis
from dissensus.report import rater_figures, study_figures
from dissensus.report.page import GALLERY, Card, Section, render
from dissensus.report.study_sentences import p_text, study_sentences
from dissensus.stats.histograms import shares
from dissensus.stats.raters.preferences import JOINT

_MOST_FACTORS = 8
_MOST_DISTORTIONS = 6
_MOST_DIFFERENCES = 20


def study_page(analysis: Analysis, images: list[Path | None] | None = None) -> str:
    sections = [
        _disagreement(analysis),
        *(_galleries(analysis, images) if images else ()),
        *_factors(analysis),
        _distributions(analysis),
        *_groups(analysis),
        *_mixed_models(analysis),
        *_raters(analysis),
        *_preferences(analysis),
        _reading(analysis),
    ]
    notes = analysis.summary["warnings"]
    return render(
        "How much viewers disagree", study_sentences(analysis), notes, sections, analysis.ratings.scale.values
    )


def _disagreement(analysis: Analysis) -> Section:
    vos = analysis.summary["vos"]
    return Section(
        "Disagreement",
        f"VOS is the variance of a stimulus's {vos['variance_of']}, mapped so that the study spans 0 to 1.",
        [
            (study_figures.vos_histogram(analysis), "A stimulus is HVOS if its VOS lies over one SD above the mean."),
            (
                study_figures.vos_against_mos(analysis),
                f"What lies above the curve is excess VOS. The SOS parameter a is {vos['sos_a']:.3f}.",
            ),
        ],
    )


def _galleries(analysis: Analysis, images: list[Path | None]) -> Iterator[Section]:
    ratings, vos = analysis.ratings, analysis.vos.vos

    def card(row: int) -> Card:
        observed = shares(ratings.counts[row]) if ratings.votes else None
        facts = f"VOS {vos[row]:.2f}, MOS {ratings.mos[row]:.2f}, SD {ratings.sd[row]:.2f}"
        return Card(images[row] or Path(), ratings.stimuli[row], facts, observed)

    if ranked := [row for row in np.argsort(-vos, kind="stable") if images[row] and not np.isnan(vos[row])]:
        size = min(GALLERY, (len(ranked) + 1) // 2)
        ends = {"Most disputed": ranked[:size], "Least disputed": ranked[size:][::-1][:size]}
        yield Section("Images", galleries={name: list(map(card, rows)) for name, rows in ends.items()})


def _factors(analysis: Analysis) -> Iterator[Section]:
    tests = analysis.summary.get("factors", {}).get("tests")
    if tests:
        strongest = sorted(tests, key=lambda name: tests[name]["p_value"])[:_MOST_FACTORS]
        figures = [(study_figures.factor_shares(analysis, name), _association(name, tests)) for name in strongest]
        yield Section("Factors", "factors.csv has every factor and level.", figures)


def _association(name: str, tests: dict[str, dict[str, Any]]) -> str:
    test = tests[name]
    caption = (
        f"Association of {name} with HVOS: Cramér's V {test['cramers_v']:.2f}, "
        f"{p_text(test['p_value'])} from shuffling {test['unit']}."
    )
    if len(tests) > 1:
        caption += f" Allowing for the {len(tests)} factors tested, {p_text(test['p_value_holm'])}."
    return caption


def _distributions(analysis: Analysis) -> Section:
    section = Section(
        "Distributions", figures=[(study_figures.psi_against_rho(analysis), "The GSD fit of each stimulus.")]
    )
    if "gof" in analysis.summary:
        section.figures.append((study_figures.p_value_plot(analysis), "A family that fits stays below the line."))
    if "effectiveness" in analysis.tables:
        caption = "Above 0, the family's fit to a small panel describes the whole panel better than its votes do."
        section.figures.append((study_figures.effectiveness_histogram(analysis), caption))
    if "families" in analysis.tables:
        section.text = (
            f"The family with the lowest AIC is {analysis.summary['best_family']}. That is a ranking and no test, "
            "and the chi-squared share is a rough one. The G-test (--gof) gives the verdict."
        )
        names = ["Family", "Log-likelihood", "AIC", "Mean G", "Rejected (chi-squared)"]
        section.tables.append(analysis.tables["families"].set_axis(names, axis=1))
    return section


def _estimates(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, ~table.columns.str.endswith(("_se", "_low", "_high", "_paper"))]


def _groups(analysis: Analysis) -> Iterator[Section]:
    section = Section("Groups")
    if "groups" in analysis.tables:
        errors = "that allow for raters" if len(analysis.ratings.raters) else "that take ratings as independent"
        section.text = "Each group turns the same latent quality into a category by its own thresholds. "
        section.figures = [
            (study_figures.group_thresholds(analysis), f"Thresholds, with 95% intervals {errors}."),
            (study_figures.extreme_responses(analysis), "Extreme response style."),
        ]
        section.tables.append(_estimates(analysis.tables["groups"]))
    clearest = _clearest_differences(analysis)
    if len(clearest):
        section.text += "The last table has the stimuli that a group most clearly rates above or below the others."
        section.tables.append(clearest)
    if section.tables:
        yield section


def _clearest_differences(analysis: Analysis) -> pd.DataFrame:
    table = analysis.tables.get("group_differences")
    if table is None:
        return pd.DataFrame()
    found = table[table.filter(like="differs").fillna(0).any(axis=1)]
    rows = found.filter(like="p_value").min(axis=1).nsmallest(_MOST_DIFFERENCES).index
    return found.loc[rows, ~table.columns.str.startswith(("p_value", "differs"))]


def _mixed_models(analysis: Analysis) -> Iterator[Section]:
    titles = {"mixed": "Mixed model", "bayes": "Bayesian mixed model", "extremes": "Mixed model of extreme responses"}
    subset = analysis.summary.get("balanced")
    text = f"Fitted to a balanced subset of {subset['stimuli']:,} stimuli." if subset else ""
    for name, title in titles.items():
        if name in analysis.tables:
            table = analysis.tables[name]
            yield Section(title, text, tables=[table.loc[:, ~table.columns.str.contains("_se$|_paper")]])


def _raters(analysis: Analysis) -> Iterator[Section]:
    if (table := analysis.tables.get("raters")) is not None:
        flagged = table.loc[table["flagged"] > 0, ["rater", "n", "bias", "inconsistency", "correlation", "reasons"]]
        yield Section(
            "Raters",
            "A flag is a reason to look, and no proof: removing raters who merely differ erases what VOS measures.",
            [(rater_figures.rater_scatter(analysis), "The rater model of ITU-T P.910 and P.913.")],
            [flagged] if len(flagged) else [],
        )


def _preferences(analysis: Analysis) -> Iterator[Section]:
    if analysis.preferences is not None:
        figures = []
        for name in [name for name in analysis.preferences.curves if name != JOINT][:_MOST_DISTORTIONS]:
            figures.append((rater_figures.preference_curves(analysis, name), f"Each rater's curve over {name}."))
            figures.append((rater_figures.coefficient_scatter(analysis, name), "Their normalised coefficients."))
        if analysis.preferences.overall.clusters.tree is not None:
            figures.append(
                (rater_figures.dendrogram(analysis), "A tree always has branches; p_value says if they are real.")
            )
        table = pd.DataFrame({"distortion": name, **facts} for name, facts in analysis.summary["clusters"].items())
        yield Section("Preferences", "k is the number of clusters, and 1 means none.", figures, [table])


def _reading(analysis: Analysis) -> Section:
    rows = [[part.strip() for part in line.split(":", 1)] for line in str(analysis.ratings).splitlines() if ":" in line]
    rows += [["Not computed", f"{columns}: {reason}"] for columns, reason in analysis.summary["omitted"].items()]
    return Section(
        "What was read", tables=[pd.DataFrame([row for row in rows if row[0] != "Warning"], columns=["", " "])]
    )
