"""The results of one section of the analysis, and of all sections together."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.ratings import Ratings
from dissensus.stats.raters.tastes.preferences import Preferences
from dissensus.stats.vos.labels import Vos

# Every table that an analysis can have.
TABLES = (
    "stimuli",
    "raters",
    "families",
    "effectiveness",
    "groups",
    "group_targets",
    "group_differences",
    "balanced_ratings",
    "mixed",
    "mixed_effects",
    "bayes",
    "bayes_effects",
    "bayes_draws",
    "extremes",
    "factors",
    "preferences",
    "clustered_ratings",
)


@dataclass
class Findings:
    """One section's part of an `Analysis`. `a | b` joins two, and keeps the order of their columns and warnings."""

    columns: dict[str, Any] = field(default_factory=dict)  # of stimuli.csv
    group_columns: dict[str, pd.Series] = field(default_factory=dict)  # of groups.csv, indexed by group
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    omitted: dict[str, str] = field(default_factory=dict)  # the reason, by the names of absent columns
    preferences: Preferences | None = None

    def __or__(self, other: "Findings") -> "Findings":
        return Findings(
            columns=self.columns | other.columns,
            group_columns=self.group_columns | other.group_columns,
            tables=self.tables | other.tables,
            summary=self.summary | other.summary,
            warnings=self.warnings + other.warnings,
            omitted=self.omitted | other.omitted,
            preferences=self.preferences or other.preferences,
        )


@dataclass
class Analysis:
    """All that `analyze` found in a study.

    Attributes:
        ratings: The study, after any screening of raters and pooling of groups.
        vos: Each stimulus's VOS and HVOS label, as `stats.compute_vos` gives them.
        summary: The content of summary.json. Its `warnings` are worth reading, and `omitted` says why a column
            is absent.
        tables: The DataFrames, named as their CSV files: "stimuli", and "raters", "groups" and others where the
            study supports them.
        preferences: The raters' curves and clusters, as `stats.fit_preferences` gives them, or None without levels.
        stimuli: Short for `tables["stimuli"]`: one row a stimulus, with its `mos`, `vos`, `hvos` and more.
    """

    ratings: Ratings
    vos: Vos
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    preferences: Preferences | None = None

    @classmethod
    def of(cls, ratings: Ratings, vos: Vos, findings: Findings) -> "Analysis":
        """Put the joined findings of all sections into tables and a summary."""
        stimuli = pd.DataFrame({"stimulus": ratings.stimuli, **findings.columns})
        tables = {"stimuli": stimuli} | findings.tables
        if findings.group_columns:
            group_columns = pd.DataFrame(findings.group_columns)
            tables["groups"] = tables["groups"].join(group_columns, on="group")

        summary = ratings.describe() | {"omitted": findings.omitted} | findings.summary
        analysis = cls(ratings, vos, summary, tables, findings.preferences)
        analysis.warn(findings.warnings)
        return analysis

    @property
    def stimuli(self) -> pd.DataFrame:
        """The table with one row a stimulus."""
        return self.tables["stimuli"]

    def warn(self, warnings: list[str]) -> None:
        """Add to the summary those warnings that it does not hold yet."""
        known = self.summary["warnings"]
        for warning in warnings:
            if warning not in known:
                known.append(warning)


def probability_columns(pmf: FloatArray) -> dict[str, FloatArray]:
    """The columns p1, p2, ... of distributions shaped (rows, levels)."""
    return {f"p{level}": column for level, column in enumerate(pmf.T, 1)}
