"""What a section finds, and all sections together."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.ratings import Ratings
from dissensus.stats.raters.preferences import Preferences
from dissensus.stats.vos.labels import Vos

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
    """One section's part of an `Analysis`."""

    columns: dict[str, Any] = field(default_factory=dict)  # of stimuli.csv
    group_columns: dict[str, pd.Series] = field(default_factory=dict)  # of groups.csv, indexed by group
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    omitted: dict[str, str] = field(default_factory=dict)  # why these columns are absent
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
    """`tables` are named as their CSV files, and `summary` is summary.json."""

    ratings: Ratings  # after any screening and pooling of groups
    vos: Vos
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    preferences: Preferences | None = None

    @classmethod
    def of(cls, ratings: Ratings, vos: Vos, findings: Findings) -> "Analysis":
        tables = {"stimuli": pd.DataFrame({"stimulus": ratings.stimuli, **findings.columns})} | findings.tables
        if findings.group_columns:
            tables["groups"] = tables["groups"].join(pd.DataFrame(findings.group_columns), on="group")
        summary = ratings.describe() | {"omitted": findings.omitted} | findings.summary
        analysis = cls(ratings, vos, summary, tables, findings.preferences)
        analysis.warn(findings.warnings)
        return analysis

    @property
    def stimuli(self) -> pd.DataFrame:
        return self.tables["stimuli"]

    def warn(self, warnings: list[str]) -> None:
        """Add the warnings that are new."""
        known = self.summary["warnings"]
        known.extend([warning for warning in dict.fromkeys(warnings) if warning not in known])


def probability_columns(pmf: FloatArray) -> dict[str, FloatArray]:
    return {f"p{level}": column for level, column in enumerate(pmf.T, 1)}
