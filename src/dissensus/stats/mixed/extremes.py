"""Extreme response style: how often each group chooses an end of the scale."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from dissensus.arrays import FloatArray, IntArray, TextArray
from dissensus.errors import InputError
from dissensus.progress import progress
from dissensus.ratings import Ratings
from dissensus.stats.common.confidence import LOWER_TAIL, NORMAL_QUANTILE, UPPER_TAIL
from dissensus.stats.common.fit_warnings import NO_RATER_IDS
from dissensus.stats.common.group_limits import check_groups
from dissensus.stats.common.groups import has_one_rater
from dissensus.stats.mixed.design import Design, design_of
from dissensus.stats.mixed.laplace import Laplace
from dissensus.stats.mixed.laplace_fit import Optimum, optimise, standard_errors
from dissensus.stats.mixed.observations import Observations, merged, with_every_category
from dissensus.stats.mixed.robust import robust_errors
from dissensus.stats.thresholds.fit import ThresholdFit

_ENDS = [0, -1]  # of the scale
_FEW_VOTES = 10  # a stimulus. With 8, the intervals cover 92%
_MIN_STARTING_LOG_SD = -2  # of a refit. Nearer to an SD of 0 the gradient vanishes, and the search would stay there


def extreme_shares(ratings: Ratings, fit: ThresholdFit) -> pd.DataFrame:
    """Compare how often each group chooses the lowest or the highest score, as counted and as modelled.

    These are the shares of Saupe and Del Pin (2025, section 5.2 and table VI). The counted share depends on which
    stimuli a group saw. The modelled share is averaged over all stimuli, so it does not.

    Args:
        ratings: A study with votes and groups.
        fit: The result of `fit_thresholds` for it.

    Returns:
        One row for each of `ratings.groups`, with the columns `extreme_observed` and `extreme_model`.

    Example:
        >>> from dissensus import stats
        >>> ratings = stats.simulate_countries("nivd", stimuli=50).ratings
        >>> shares = stats.extreme_shares(ratings, stats.fit_thresholds(ratings))
        >>> shares.set_index(ratings.groups).round(2)
                extreme_observed  extreme_model
        Japan               0.13           0.13
        Brazil              0.19           0.20
        US                  0.23           0.23
        India               0.17           0.18
    """
    by_stimulus = fit.probabilities()[..., _ENDS].sum(axis=2)  # (stimuli, groups)
    return pd.DataFrame(
        {
            "extreme_observed": observed_extremes(ratings),
            "extreme_model": by_stimulus.mean(axis=0),
        }
    )


def observed_extremes(ratings: Ratings) -> FloatArray:
    """Each group's share of votes at either end of the scale."""
    counts = ratings.group_counts.sum(axis=0)  # (groups, levels)
    return counts[:, _ENDS].sum(axis=1) / counts.sum(axis=1)


@dataclass(frozen=True)
class ExtremeFit:
    """A fit of the binomial model of extreme responses.

    Attributes:
        table: One row a `group`. `probability` is that of an extreme vote on a typical stimulus, and `alpha` is its
            log-odds, with the standard error `alpha_se`. `wald_low` and `wald_high` are the probability's 95% interval,
            and `bootstrap_low` and `bootstrap_high` are that by the bootstrap. The columns with `paper` in their names
            are the same, if all ratings are independent.
        stimulus_sd: The SD of the stimuli's effects on the log-odds.
        log_likelihood: The log-likelihood, by the Laplace approximation.
        warnings: Reasons to doubt the fit, as sentences.
    """

    table: pd.DataFrame
    stimulus_sd: float
    log_likelihood: float
    warnings: list[str]


def fit_extremes(ratings: Ratings, bootstrap: int = 200, seed: int = 0, content: TextArray | None = None) -> ExtremeFit:
    """Estimate how likely each group is to choose an end of the scale, allowing for which stimuli it saw.

    The log-odds of an extreme vote are the group's `alpha` plus a normal effect of the stimulus. This is the binomial
    model of Saupe and Del Pin's slides ("National differences in IQA", VQEG 2023). The estimates are those of R's
    `lme4::glmer` for `extreme ~ -1 + group + (1 | stimulus)`.

    Some raters use the ends of the scale far more than others. Our errors and intervals allow for that, whatever
    form it takes. Those whose names hold `paper` take all ratings as independent.

    Args:
        ratings: A study with votes and groups, on three or more levels.
        bootstrap: The number of refits in the paper's parametric bootstrap. With 0, there are no bootstrap intervals
            of either kind.
        seed: The seed of the bootstraps.
        content: Each stimulus's content, such as its scene. Stimuli that share one are not taken as independent.

    Returns:
        An `ExtremeFit`. Its `table` has each group's `probability` of an extreme vote on a typical stimulus, with the
        95% interval from `wald_low` to `wald_high`.

    Raises:
        InputError: If there are no groups or too many, or if the scale has only two levels.

    Example:
        >>> from dissensus import stats
        >>> ratings = stats.simulate_countries("nivd", stimuli=50).ratings
        >>> table = stats.fit_extremes(ratings, bootstrap=0).table.set_index("group")
        >>> table.loc["Japan", ["wald_low", "probability", "wald_high"]].round(2).tolist()
        [0.08, 0.11, 0.13]
        >>> table.loc["US", ["wald_low", "probability", "wald_high"]].round(2).tolist()
        [0.17, 0.2, 0.24]
    """
    check_groups(ratings, mixed=True)
    if ratings.group_counts.shape[2] < 3:
        raise InputError("On a scale of two levels every rating is extreme.")
    design = design_of(ratings, rater_effect=False)
    votes = _extreme_or_not(design.votes)
    laplace = _binomial_model(votes)
    optimum = optimise(laplace)
    alpha = _alpha(optimum)
    paper_se = standard_errors(laplace, optimum)[:, 0]
    paper_margin = NORMAL_QUANTILE * paper_se

    sensitivity = laplace.sensitivity(optimum.tau, optimum.log_sd)
    errors = robust_errors(laplace, sensitivity, votes, design.rater, design.contents(content))
    lone = has_one_rater(ratings)
    variance = errors.variance
    margin = np.where(lone, np.nan, variance.margin)
    columns = {
        "alpha": alpha,
        "alpha_se": np.where(lone, np.nan, variance.se),
        "probability": expit(alpha),
        "wald_low": expit(alpha - margin),
        "wald_high": expit(alpha + margin),
    }
    paper_columns = {
        "alpha_paper_se": paper_se,
        "wald_paper_low": expit(alpha - paper_margin),
        "wald_paper_high": expit(alpha + paper_margin),
    }
    warnings = _warnings(design, optimum.converged)

    if bootstrap:
        rng = np.random.default_rng(seed)
        lowest, highest = np.where(lone, np.nan, errors.bootstrap(rng))  # errors of tau, which is -alpha
        columns["bootstrap_low"] = expit(alpha - highest)
        columns["bootstrap_high"] = expit(alpha - lowest)

        probabilities, failed = _parametric_bootstrap(votes, optimum, bootstrap, rng)
        low, high = np.quantile(probabilities, [LOWER_TAIL, UPPER_TAIL], axis=0)
        paper_columns["bootstrap_paper_low"] = low
        paper_columns["bootstrap_paper_high"] = high
        if failed:
            warnings.append(f"{failed} of the {bootstrap} bootstrap fits of extreme responses did not converge.")

    return ExtremeFit(
        table=pd.DataFrame({"group": ratings.groups, **columns, **paper_columns}),
        stimulus_sd=_stimulus_sd(optimum),
        log_likelihood=optimum.log_likelihood,
        warnings=warnings,
    )


def _extreme_or_not(votes: Observations) -> Observations:
    """The same votes on two levels: 1 for an end of the scale, and 0 for the rest."""
    is_extreme = np.isin(votes.category, (0, votes.levels - 1))
    return replace(votes, category=is_extreme.astype(np.int64), levels=2)


def _binomial_model(votes: Observations) -> Laplace:
    """A binomial logit model is a cumulative one with two levels."""
    data, _ = with_every_category(merged(votes))
    return Laplace(data, logistic=True)


def _alpha(optimum: Optimum) -> FloatArray:
    """Each group's log-odds of an extreme vote. The one threshold is the log-odds of a vote that is not."""
    return -optimum.tau[:, 0]


def _stimulus_sd(optimum: Optimum) -> float:
    return float(np.exp(optimum.log_sd[0]))


def _warnings(design: Design, converged: bool) -> list[str]:
    warnings = []
    if not converged:
        warnings.append("The model of extreme responses did not converge.")
    if design.rater is None:
        warnings.append(NO_RATER_IDS)
    votes_per_stimulus = design.votes.weight.sum() / len(design.stimuli)
    if votes_per_stimulus < _FEW_VOTES:
        warnings.append(
            f"With fewer than {_FEW_VOTES} ratings a stimulus, the intervals of extreme responses may be too narrow."
        )
    return warnings


def _parametric_bootstrap(
    votes: Observations, optimum: Optimum, refits: int, rng: np.random.Generator
) -> tuple[list[FloatArray], int]:
    """Each group's probability in refits of simulated independent votes, and how many of those failed."""
    stimulus = votes.effects[0]
    weight = np.zeros((stimulus.max() + 1, votes.groups))
    np.add.at(weight, (stimulus, votes.group), votes.weight)
    cell_sizes = np.rint(weight).astype(np.int64)

    start = (optimum.tau, np.maximum(optimum.log_sd, _MIN_STARTING_LOG_SD))
    probabilities = []
    failed = 0
    for _ in progress(range(refits), "Bootstrap of extreme responses"):
        simulated = _simulate(cell_sizes, optimum, rng)
        refit = optimise(_binomial_model(simulated), start)
        probabilities.append(expit(_alpha(refit)))
        if not refit.converged:
            failed += 1
    return probabilities, failed


def _simulate(cell_sizes: IntArray, optimum: Optimum, rng: np.random.Generator) -> Observations:
    """Draw new stimuli and votes from the fit. `cell_sizes` is the number of votes, shaped (stimuli, groups)."""
    stimuli, groups = cell_sizes.shape
    stimulus_effect = rng.normal(0, _stimulus_sd(optimum), (stimuli, 1))
    probability = expit(stimulus_effect + _alpha(optimum))
    extreme = rng.binomial(cell_sizes, probability)
    counts = np.stack([cell_sizes - extreme, extreme], axis=-1)

    stimulus, group, category = np.nonzero(counts)
    weight = counts[stimulus, group, category].astype(float)
    return Observations(group, category, weight, effects=(stimulus,), groups=groups, levels=2)
