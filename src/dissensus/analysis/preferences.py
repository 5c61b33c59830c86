"""DMOS, each rater's curve over a distortion's levels, and clusters of taste."""

import pandas as pd

from dissensus.analysis.options import AnalysisOptions
from dissensus.analysis.result import Findings
from dissensus.analysis.roles import Roles
from dissensus.arrays import IntArray
from dissensus.errors import InputError, listing
from dissensus.ratings import Ratings
from dissensus.stats.raters.differential import dmos, find_references
from dissensus.stats.raters.tastes.clustering import SIGNIFICANCE
from dissensus.stats.raters.tastes.preferences import Curves, Preferences, fit_preferences


def preference_findings(ratings: Ratings, options: AnalysisOptions, roles: Roles) -> Findings:
    """DMOS if the stimuli have references, and curves and clusters if they have levels.

    A failure is an error if the user asked for any of this. If the columns were only found by their usual names,
    the section is left out, and the summary says why.
    """
    asked_for_clusters = options.clusters is not None or options.cluster_by
    named_a_column = options.reference or options.distortion or options.level
    if asked_for_clusters and not roles.level:
        raise InputError("--clusters and --cluster-by need --level COL.")

    findings = Findings()
    try:
        references = _references(ratings, roles)
        findings |= _dmos_findings(ratings, roles, references)
        if roles.level:
            preferences = fit_preferences(
                ratings,
                level=roles.level,
                distortion=roles.distortion,
                references=references,
                seed=options.seed,
                cluster_by=options.cluster_by or "curves",
                clusters=options.clusters,
            )
            findings |= _cluster_findings(ratings, preferences)
    except InputError as error:
        if named_a_column or asked_for_clusters:
            raise
        findings |= Findings(omitted={"preferences": str(error)})
    return findings


def _references(ratings: Ratings, roles: Roles) -> IntArray | None:
    """Each stimulus's reference, or None if no stimulus has one."""
    if not roles.reference:
        return None
    references = find_references(ratings, roles.reference, marker=roles.level or roles.distortion)
    return references if (references >= 0).any() else None


def _dmos_findings(ratings: Ratings, roles: Roles, references: IntArray | None) -> Findings:
    if not roles.reference:
        return Findings()
    if references is None:
        reason = f"no stimulus has a rated reference by {roles.reference}, so curves fit the scores themselves"
        return Findings(omitted={"dmos": reason})

    warnings = []
    without_reference = (references < 0).sum()
    if without_reference:
        warnings.append(f"{without_reference:,} stimuli have no rated reference, and so no DMOS.")
    return Findings(columns={"dmos": dmos(ratings, references)}, warnings=warnings)


def _cluster_findings(ratings: Ratings, preferences: Preferences) -> Findings:
    facts = {distortion: _cluster_facts(curves) for distortion, curves in preferences.curves.items()}
    return Findings(
        tables={
            "preferences": preferences.table(),
            "clustered_ratings": _clustered_ratings(ratings, preferences.overall),
        },
        summary={"clusters": facts},
        warnings=_cluster_warnings(ratings, preferences),
        preferences=preferences,
    )


def _cluster_warnings(ratings: Ratings, preferences: Preferences) -> list[str]:
    warnings = []
    without_curve = len(ratings.raters) - len(preferences.overall.raters)
    if without_curve:
        warnings.append(f"{without_curve:,} raters saw too few levels for a preference curve, and are in no cluster.")

    imposed = []
    for distortion, curves in preferences.curves.items():
        is_one_cloud = curves.clusters.p_value > SIGNIFICANCE
        if is_one_cloud and curves.clusters.k > 1:
            imposed.append(distortion)
    if imposed:
        warnings.append(f"The data show no clusters for {listing(imposed)}. --clusters only cuts one cloud in parts.")
    return warnings


def _clustered_ratings(ratings: Ratings, curves: Curves) -> pd.DataFrame:
    """Every rating with its rater's cluster, which is blank for a rater without a curve."""
    names = [f"cluster{label}" for label in curves.clusters.kmeans]
    cluster_of_rater = pd.Series(names, index=curves.raters).reindex(ratings.raters).to_numpy()
    votes = ratings.require_votes()
    return pd.DataFrame(
        {
            "stimulus": ratings.stimuli[votes.stimulus],
            "rater": ratings.raters[votes.rater],
            "score": votes.score,
            "cluster": cluster_of_rater[votes.rater],
        }
    )


def _cluster_facts(curves: Curves) -> dict[str, float]:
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
