"""Which properties of the stimuli go with HVOS."""

from dissensus.analysis.result import Findings
from dissensus.analysis.roles import Roles
from dissensus.errors import listing
from dissensus.ratings import Ratings
from dissensus.stats.vos.factors import factor_breakdown
from dissensus.stats.vos.labels import Vos

_SIGNIFICANCE = 0.05


def factor_findings(ratings: Ratings, vos: Vos, roles: Roles, seed: int) -> Findings:
    """HVOS by each level of each attribute of the stimuli, with a test for each attribute."""
    if not ratings.attributes.size:
        return Findings()
    breakdown = factor_breakdown(vos, ratings.attributes, seed, roles.contents(ratings))

    warnings = []
    significant = [name for name, test in breakdown.tests.items() if test["p_value"] <= _SIGNIFICANCE]
    if significant and roles.content is None:
        warnings.append(
            f"The tests of {listing(significant)} take every stimulus as a scene of its own. If stimuli share "
            "scenes, these p-values are too small: name that column with --content COL."
        )
    return Findings(
        tables={"factors": breakdown.table} if len(breakdown.table) else {},
        summary={"factors": {"tests": breakdown.tests, "skipped": breakdown.skipped}},
        warnings=warnings,
    )
