"""How countries, labs or panels use the scale, and which stimuli they rate differently."""

import numpy as np
import pandas as pd

from dissensus.analysis.options import AnalysisOptions
from dissensus.analysis.result import Findings, probability_columns
from dissensus.arrays import FloatArray
from dissensus.ratings import Ratings
from dissensus.stats.common.groups import between_share_by_chance, group_sizes, split_variance
from dissensus.stats.group_tests.difference import group_difference_test
from dissensus.stats.group_tests.disputed import stimulus_differences, too_few_votes
from dissensus.stats.mixed.extremes import extreme_shares
from dissensus.stats.thresholds.fit import ThresholdFit, fit_thresholds

_NOTE_ON_ERRORS = (
    "The _low and _high columns and p_value take raters as what was sampled, if there are rater ids. The _se and "
    "_paper columns and p_value_paper take all ratings as independent, which overstates their precision."
)


def group_findings(ratings: Ratings, options: AnalysisOptions) -> Findings:
    """Each group's thresholds and targets, and the stimuli on which the groups differ."""
    if not len(ratings.groups):
        return Findings(omitted={"latent": "no group column was named"})
    if ratings.summary:
        return _summary_targets(ratings) | _stimulus_differences(ratings, None, options.seed)

    fit = fit_thresholds(ratings, options.shared_lapse, options.anchored, lapse=not options.no_lapse, seed=options.seed)
    return _thresholds(ratings, fit, options) | _stimulus_differences(ratings, fit, options.seed)


def _thresholds(ratings: Ratings, fit: ThresholdFit, options: AnalysisOptions) -> Findings:
    within, between = split_variance(ratings)

    groups = group_sizes(ratings)
    groups = groups.join(fit.table().drop(columns="group"))
    groups = groups.join(extreme_shares(ratings, fit))

    targets = _fitted_targets(ratings, fit)
    facts = {
        "log_likelihood": fit.log_likelihood,
        "converged": fit.converged,
        "groups_differ": group_difference_test(ratings, fit, options.anchored, options.seed),
        "between_share": _between_share(within, between),
        "between_share_by_chance": between_share_by_chance(ratings),
        "standard_errors": _NOTE_ON_ERRORS,
    }
    return Findings(
        columns={"latent": fit.latent, "variance_within": within, "variance_between": between},
        tables={"groups": groups, "group_targets": targets},
        summary={"thresholds": facts},
        warnings=fit.warnings,
    )


def _between_share(within: FloatArray, between: FloatArray) -> float:
    """The share of all stimuli's variance that lies between the groups."""
    total = float(np.nansum(within + between))
    if not total:
        return 0.0
    return float(np.nansum(between)) / total


def _stimulus_group_pairs(ratings: Ratings) -> pd.DataFrame:
    """One row for each stimulus and group, in the order of a flattened (stimuli, groups) array."""
    pairs = pd.MultiIndex.from_product([ratings.stimuli, ratings.groups], names=["stimulus", "group"])
    return pairs.to_frame(index=False)


def _fitted_targets(ratings: Ratings, fit: ThresholdFit) -> pd.DataFrame:
    """The distribution of scores that the fit expects from each group for each stimulus."""
    pairs = _stimulus_group_pairs(ratings)
    pmf = fit.probabilities().reshape(len(pairs), -1)  # (stimuli x groups, levels)
    return pairs.assign(**probability_columns(pmf))


def _summary_targets(ratings: Ratings) -> Findings:
    """A summary table gives no thresholds, so each group's own MOS and SD are its targets."""
    summary = ratings.group_summary
    targets = _stimulus_group_pairs(ratings)
    targets["mos"] = summary.mos.ravel()
    targets["sd"] = summary.sd.ravel()
    if summary.n is not None:
        targets["n"] = summary.n.ravel().astype(np.int64)
    omitted = {"latent": "thresholds need votes, which a summary table lacks"}
    return Findings(tables={"group_targets": targets}, omitted=omitted)


def _stimulus_differences(ratings: Ratings, fit: ThresholdFit | None, seed: int) -> Findings:
    if len(ratings.groups) < 2:
        return Findings(omitted={"group_differences": "there is only one group"})
    if ratings.n is None:
        return Findings(omitted={"group_differences": "the summary table gives no number of ratings"})

    table = stimulus_differences(ratings, fit, seed)
    facts = {
        "tested": int(table["p_value"].notna().sum()),
        "too_few_votes": too_few_votes(ratings),
    }
    for column in table:
        if column.startswith("differs"):
            facts[column] = int(table[column].sum())

    warnings = []
    if fit is not None and "differs_beyond_thresholds" not in table:
        warnings.append("Stimuli were not tested beyond the groups' thresholds, since that fit did not converge.")
    return Findings(tables={"group_differences": table}, summary={"group_differences": facts}, warnings=warnings)
