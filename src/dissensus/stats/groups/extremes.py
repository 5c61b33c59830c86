"""Extreme response style: how often each group chooses an end of the scale."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from dissensus.arrays import FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.progress import progress
from dissensus.ratings import Ratings
from dissensus.stats.groups.laplace import Laplace, Observations
from dissensus.stats.groups.mixed import optimise, standard_errors, with_every_category
from dissensus.stats.groups.thresholds import ThresholdFit


def extreme_shares(ratings: Ratings, fit: ThresholdFit) -> pd.DataFrame:
    """Table VI: the observed share, and the model's share averaged over all stimuli."""
    counts = ratings.group_counts.sum(axis=0)
    observed, modelled = counts[:, [0, -1]].sum(axis=1) / counts.sum(axis=1), fit.probabilities()[..., [0, -1]]
    return pd.DataFrame({"extreme_observed": observed, "extreme_model": modelled.sum(axis=2).mean(axis=0)})


@dataclass(frozen=True)
class ExtremeFit:
    """`table` has each group's log-odds `alpha`, and its probability for a typical stimulus with 95% intervals."""

    table: pd.DataFrame
    stimulus_sd: float
    log_likelihood: float
    warnings: list[str]


def fit_extremes(ratings: Ratings, bootstrap: int = 200, seed: int = 0) -> ExtremeFit:
    """The binomial model `extreme ~ -1 + group + (1 | stimulus)`, with Wald and parametric bootstrap intervals."""
    counts = ratings.group_counts[ratings.group_counts.any(axis=(1, 2))]
    if counts.shape[2] < 3:
        raise InputError("On a scale of two levels every rating is extreme.")
    n = counts.sum(axis=2)
    laplace = _model(counts[..., 0] + counts[..., -1], n)
    tau, log_sd, value, converged = optimise(laplace)
    alpha, se, sd = -tau[:, 0], standard_errors(laplace, tau, log_sd)[:, 0], float(np.exp(log_sd[0]))
    table = pd.DataFrame({"group": ratings.groups, "alpha": alpha, "alpha_se": se, "probability": expit(alpha)})
    table["wald_low"], table["wald_high"] = expit(alpha - 1.96 * se), expit(alpha + 1.96 * se)
    rng, refits, failed = np.random.default_rng(seed), [], 0
    for _ in progress(range(bootstrap), "Bootstrap of extreme responses"):
        extreme = rng.binomial(n, expit(alpha + rng.normal(0, sd, (len(n), 1))))
        refit, _, _, ended = optimise(_model(extreme, n), (tau, np.maximum(log_sd, -2)))
        refits.append(expit(-refit[:, 0]))
        failed += not ended
    if refits:
        table["bootstrap_low"], table["bootstrap_high"] = np.quantile(refits, [0.025, 0.975], axis=0)
    warnings = [] if converged else ["The model of extreme responses did not converge."]
    warnings += [f"{failed} of its {bootstrap} bootstrap fits did not converge."] if failed else []
    return ExtremeFit(table, sd, -value, warnings)


def _model(extreme: IntArray, n: IntArray) -> Laplace:
    """A binomial logit model is a cumulative one with two levels."""
    counts: FloatArray = np.stack([n - extreme, extreme], axis=-1) * 1.0
    stimulus, group, category = np.nonzero(counts)
    data = Observations(group, category, counts[stimulus, group, category], (stimulus,), n.shape[1], 2)
    return Laplace(with_every_category(data)[0], logistic=True)
