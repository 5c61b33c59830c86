"""The mixed models, on the whole study or on a balanced subset of it."""

import numpy as np
import pandas as pd

from dissensus.analysis.options import AnalysisOptions
from dissensus.analysis.result import Findings
from dissensus.analysis.roles import Roles
from dissensus.arrays import TextArray
from dissensus.ratings import Ratings
from dissensus.stats.common.groups import balanced_subset, group_sizes
from dissensus.stats.mixed.bayes import fit_bayes
from dissensus.stats.mixed.extremes import fit_extremes, observed_extremes
from dissensus.stats.mixed.fit import MixedFit, fit_mixed

# The width of the robust intervals over that of the credible ones. Past this, the credible ones cover under 90%.
_MAX_WIDTH_RATIO = 1.2


def mixed_findings(ratings: Ratings, options: AnalysisOptions, roles: Roles) -> Findings:
    """What `--balanced`, `--mixed` and `--bayes` ask for."""
    findings = Findings()
    if options.balances:
        size = None if isinstance(options.balanced, bool) else options.balanced
        ratings = balanced_subset(ratings, size, options.groups_to_balance)
        findings |= _subset_findings(ratings)
    if not (options.mixed or options.bayes):
        return findings

    contents = roles.contents(ratings)
    laplace = fit_mixed(ratings, options.rater_effect, contents)  # --bayes is checked against it too
    if options.mixed:
        findings |= _fit_findings("mixed", laplace, ratings)
    if options.bayes:
        sampled = fit_bayes(ratings, options.rater_effect, seed=options.seed)
        findings |= _fit_findings("bayes", sampled, ratings)
        findings |= Findings(tables={"bayes_draws": sampled.draws}, warnings=credibility_warnings(sampled, laplace))

    has_middle_levels = ratings.scale.levels > 2
    if options.mixed and len(ratings.groups) and has_middle_levels:
        findings |= _extreme_findings(ratings, contents, options.seed)
    return findings


def _subset_findings(subset: Ratings) -> Findings:
    """Each group's size and share of extreme votes in the balanced subset, and the subset's ratings."""
    sizes = group_sizes(subset).set_index("group").astype("Int64")  # blank for the groups that are left out
    columns = {f"balanced_{name}": column for name, column in sizes.items()}
    columns["balanced_extreme_observed"] = pd.Series(observed_extremes(subset), subset.groups)
    facts = {"stimuli": len(subset.stimuli), "groups": list(subset.groups)}
    return Findings(
        group_columns=columns,
        tables={"balanced_ratings": _ratings_table(subset)},
        summary={"balanced": facts},
    )


def _ratings_table(ratings: Ratings) -> pd.DataFrame:
    """One row a rating, even if the study was read from histograms."""
    votes = ratings.require_votes()
    table = pd.DataFrame({"stimulus": ratings.stimuli[votes.stimulus]})
    if votes.rater is not None:
        table["rater"] = ratings.raters[votes.rater]
    table["group"] = ratings.groups[np.asarray(votes.group)]
    table["score"] = votes.score
    rows = table.index.repeat(votes.count)
    return table.loc[rows].reset_index(drop=True)


def _fit_findings(name: str, fit: MixedFit, ratings: Ratings) -> Findings:
    columns = {}
    if len(ratings.groups):
        columns[f"extreme_{name}"] = pd.Series(fit.extreme_share(), fit.groups)
    facts = {"sd": fit.sd, "converged": fit.converged, **fit.diagnostics}
    return Findings(
        group_columns=columns,
        tables={name: fit.table(), f"{name}_effects": fit.effects},
        summary={name: facts},
        warnings=fit.warnings,
    )


def credibility_warnings(sampled: MixedFit, laplace: MixedFit) -> list[str]:
    """Warn if the credible intervals, which assume the model, are much narrower than the Laplace fit's robust ones."""
    robust_width = laplace.tau_high - laplace.tau_low
    credible_width = sampled.tau_high - sampled.tau_low
    ratios = robust_width / credible_width
    ratios = ratios[np.isfinite(ratios)]  # a group of one rater has no robust interval
    if not len(ratios) or ratios.mean() <= _MAX_WIDTH_RATIO:
        return []
    return [
        f"The credible intervals may be too narrow: those of --mixed are {ratios.mean():.1f} times as wide, since "
        "they allow for shared scenes and for raters who differ in more than a shift."
    ]


def _extreme_findings(ratings: Ratings, contents: TextArray | None, seed: int) -> Findings:
    fit = fit_extremes(ratings, seed=seed, content=contents)
    facts = {"stimulus_sd": fit.stimulus_sd, "log_likelihood": fit.log_likelihood}
    return Findings(tables={"extremes": fit.table}, summary={"extremes": facts}, warnings=fit.warnings)
