"""How countries, labs or panels use the scale, and which stimuli they rate differently."""

import numpy as np
import pandas as pd

from dissensus.analysis.options import AnalysisOptions
from dissensus.analysis.result import Findings, probability_columns
from dissensus.ratings import Ratings
from dissensus.stats.groups.difference import group_difference_test
from dissensus.stats.groups.disputed import stimulus_differences, too_few_votes
from dissensus.stats.groups.extremes import extreme_shares
from dissensus.stats.groups.subsets import between_share_by_chance, group_sizes, split_variance
from dissensus.stats.groups.thresholds import ThresholdFit, fit_thresholds

_ERRORS = (
    "The _low and _high columns and p_value take raters as what was sampled, if there are rater ids. The _se and "
    "_paper columns and p_value_paper take all ratings as independent, which overstates their precision."
)


def group_findings(ratings: Ratings, options: AnalysisOptions) -> Findings:
    if not len(ratings.groups):
        return Findings(omitted={"latent": "no group column was named"})
    if ratings.summary:
        return _of_summaries(ratings) | _differences(ratings, None, options.seed)

    fit = fit_thresholds(ratings, options.shared_lapse, options.anchored, lapse=not options.no_lapse, seed=options.seed)
    within, between = split_variance(ratings)
    groups = group_sizes(ratings).join(fit.table().drop(columns="group")).join(extreme_shares(ratings, fit))
    pairs = _pairs(ratings)
    targets = pairs.assign(**probability_columns(fit.probabilities().reshape(len(pairs), -1)))
    total_variance = float(np.nansum(within + between))
    facts = {
        "log_likelihood": fit.log_likelihood,
        "converged": fit.converged,
        "groups_differ": group_difference_test(ratings, fit, options.anchored, options.seed),
        "between_share": float(np.nansum(between)) / total_variance if total_variance else 0.0,
        "between_share_by_chance": between_share_by_chance(ratings),
        "standard_errors": _ERRORS,
    }
    findings = Findings(
        columns={"latent": fit.latent, "variance_within": within, "variance_between": between},
        tables={"groups": groups, "group_targets": targets},
        summary={"thresholds": facts},
        warnings=fit.warnings,
    )
    return findings | _differences(ratings, fit, options.seed)


def _pairs(ratings: Ratings) -> pd.DataFrame:
    pairs = pd.MultiIndex.from_product([ratings.stimuli, ratings.groups], names=["stimulus", "group"])
    return pairs.to_frame(index=False)


def _of_summaries(ratings: Ratings) -> Findings:
    cells = ratings.group_summary
    targets = _pairs(ratings).assign(mos=cells.mos.ravel(), sd=cells.sd.ravel())
    if cells.n is not None:
        targets["n"] = cells.n.ravel().astype(np.int64)
    omitted = {"latent": "thresholds need votes, which a summary table lacks"}
    return Findings(tables={"group_targets": targets}, omitted=omitted)


def _differences(ratings: Ratings, fit: ThresholdFit | None, seed: int) -> Findings:
    if len(ratings.groups) < 2:
        return Findings(omitted={"group_differences": "there is only one group"})
    if ratings.n is None:
        return Findings(omitted={"group_differences": "the summary table gives no number of ratings"})
    table = stimulus_differences(ratings, fit, seed)
    facts = {"tested": int(table["p_value"].notna().sum()), "too_few_votes": too_few_votes(ratings)}
    facts |= {name: int(table[name].sum()) for name in table if name.startswith("differs")}
    warnings = []
    if fit and "differs_beyond_thresholds" not in table:
        warnings.append("Stimuli were not tested beyond the groups' thresholds, since that fit did not converge.")
    return Findings(tables={"group_differences": table}, summary={"group_differences": facts}, warnings=warnings)
