"""The mixed models, on the whole study or on a balanced subset of it."""

import numpy as np
import pandas as pd

from dissensus.analysis.options import AnalysisOptions
from dissensus.analysis.result import Findings
from dissensus.analysis.roles import Roles
from dissensus.arrays import TextArray
from dissensus.ratings import Ratings
from dissensus.stats.groups.bayes import fit_bayes
from dissensus.stats.groups.extremes import fit_extremes, observed_extremes
from dissensus.stats.groups.mixed import MixedFit, fit_mixed
from dissensus.stats.groups.subsets import balanced_subset, group_sizes

_MOST_WIDENING = 1.2  # of the robust intervals over the credible ones; past it, these cover under 90%


def mixed_findings(ratings: Ratings, options: AnalysisOptions, roles: Roles) -> Findings:
    findings = Findings()
    if options.balances:
        size = None if isinstance(options.balanced, bool) else options.balanced
        ratings = balanced_subset(ratings, size, options.groups_to_balance)
        findings |= _subset(ratings)
    if not (options.mixed or options.bayes):
        return findings

    scenes = roles.scenes(ratings)
    laplace = fit_mixed(ratings, options.rater_effect, scenes)
    if options.mixed:
        findings |= _model("mixed", laplace, ratings)
    if options.bayes:
        sampled = fit_bayes(ratings, options.rater_effect, seed=options.seed)
        findings |= _model("bayes", sampled, ratings)
        findings |= Findings(tables={"bayes_draws": sampled.draws}, warnings=credibility_warnings(sampled, laplace))
    if options.mixed and len(ratings.groups) and ratings.scale.levels > 2:
        findings |= _extremes(ratings, scenes, options.seed)
    return findings


def _subset(subset: Ratings) -> Findings:
    """Its half of tables III and VI, and its ratings."""
    sizes = group_sizes(subset).set_index("group").astype("Int64")
    columns = {f"balanced_{name}": column for name, column in sizes.items()}
    columns["balanced_extreme_observed"] = pd.Series(observed_extremes(subset), subset.groups)

    votes = subset.require_votes()
    table = pd.DataFrame({"stimulus": subset.stimuli[votes.stimulus]})
    if votes.rater is not None:
        table["rater"] = subset.raters[votes.rater]
    table["group"] = subset.groups[np.asarray(votes.group)]
    table["score"] = votes.score
    return Findings(
        group_columns=columns,
        tables={"balanced_ratings": table.loc[table.index.repeat(votes.count)].reset_index(drop=True)},
        summary={"balanced": {"stimuli": len(subset.stimuli), "groups": list(subset.groups)}},
    )


def _model(name: str, fit: MixedFit, ratings: Ratings) -> Findings:
    columns = {}
    if len(ratings.groups):
        columns[f"extreme_{name}"] = pd.Series(fit.extreme_share(), fit.groups)
    return Findings(
        group_columns=columns,
        tables={name: fit.table(), f"{name}_effects": fit.effects},
        summary={name: {"sd": fit.sd, "converged": fit.converged, **fit.diagnostics}},
        warnings=fit.warnings,
    )


def credibility_warnings(sampled: MixedFit, laplace: MixedFit) -> list[str]:
    """Credible intervals believe the model. The robust ones of the Laplace fit show where it is wrong."""
    widening = (laplace.tau_high - laplace.tau_low) / (sampled.tau_high - sampled.tau_low)
    widening = widening[np.isfinite(widening)]
    if not len(widening) or widening.mean() <= _MOST_WIDENING:
        return []
    return [
        f"The credible intervals may be too narrow: those of --mixed are {widening.mean():.1f} times as wide, since "
        "they allow for shared scenes and for raters who differ in more than a shift."
    ]


def _extremes(ratings: Ratings, scenes: TextArray | None, seed: int) -> Findings:
    fit = fit_extremes(ratings, seed=seed, content=scenes)
    facts = {"stimulus_sd": fit.stimulus_sd, "log_likelihood": fit.log_likelihood}
    return Findings(tables={"extremes": fit.table}, summary={"extremes": facts}, warnings=fit.warnings)
