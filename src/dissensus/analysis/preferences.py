"""DMOS, each rater's curve over a distortion's levels, and clusters of taste."""

import pandas as pd

from dissensus.analysis.options import AnalysisOptions
from dissensus.analysis.result import Findings
from dissensus.analysis.roles import Roles
from dissensus.arrays import IntArray
from dissensus.errors import InputError, listing
from dissensus.ratings import Ratings
from dissensus.stats.raters.clustering import SIGNIFICANCE
from dissensus.stats.raters.preferences import Curves, Preferences, dmos, find_references, fit_preferences


def preference_findings(ratings: Ratings, options: AnalysisOptions, roles: Roles) -> Findings:
    """What the user asked for must work. Columns that were found by their usual names may turn out not to."""
    asks_for_clusters = options.clusters is not None or options.cluster_by
    if asks_for_clusters and not roles.level:
        raise InputError("--clusters and --cluster-by need --level COL.")
    findings = Findings()
    try:
        references = _references(ratings, roles)
        findings |= _dmos(ratings, roles, references)
        if roles.level:
            by = options.cluster_by or "curves"
            fit = fit_preferences(
                ratings, roles.level, roles.distortion, references, options.seed, by, options.clusters
            )
            findings |= _clusters(ratings, fit)
    except InputError as error:
        if options.reference or options.distortion or options.level or asks_for_clusters:
            raise
        findings |= Findings(omitted={"preferences": str(error)})
    return findings


def _references(ratings: Ratings, roles: Roles) -> IntArray | None:
    if not roles.reference:
        return None
    found = find_references(ratings, roles.reference, roles.level or roles.distortion)
    return found if (found >= 0).any() else None


def _dmos(ratings: Ratings, roles: Roles, references: IntArray | None) -> Findings:
    if not roles.reference:
        return Findings()
    if references is None:
        reason = f"no stimulus has a rated reference by {roles.reference}, so curves fit the scores themselves"
        return Findings(omitted={"dmos": reason})
    without = (references < 0).sum()
    warnings = [f"{without:,} stimuli have no rated reference, and so no DMOS."] if without else []
    return Findings({"dmos": dmos(ratings, references)}, warnings=warnings)


def _clusters(ratings: Ratings, preferences: Preferences) -> Findings:
    overall = preferences.overall
    warnings = []
    unfitted = len(ratings.raters) - len(overall.raters)
    if unfitted:
        warnings.append(f"{unfitted:,} raters saw too few levels for a preference curve, and are in no cluster.")
    imposed = [
        name
        for name, curves in preferences.curves.items()
        if curves.clusters.k > 1 and curves.clusters.p_value > SIGNIFICANCE
    ]
    if imposed:
        warnings.append(f"The data show no clusters for {listing(imposed)}. --clusters only cuts one cloud in parts.")

    votes = ratings.require_votes()
    labels = pd.Series([f"cluster{k}" for k in overall.clusters.kmeans], overall.raters)
    clustered = {
        "stimulus": ratings.stimuli[votes.stimulus],
        "rater": ratings.raters[votes.rater],
        "score": votes.score,
        "cluster": labels.reindex(ratings.raters).to_numpy()[votes.rater],
    }
    return Findings(
        tables={"preferences": preferences.table(), "clustered_ratings": pd.DataFrame(clustered)},
        summary={"clusters": {name: _facts(curves) for name, curves in preferences.curves.items()}},
        warnings=warnings,
        preferences=preferences,
    )


def _facts(curves: Curves) -> dict[str, float]:
    clusters = curves.clusters
    return {
        "raters": len(curves.raters),
        "outliers": int(clusters.outlier.sum()),
        "k": clusters.k,
        "p_value": clusters.p_value,
        "silhouette": clusters.silhouette,
        "stability": clusters.stability,
        "agreement": clusters.agreement,
    }
