"""Intervals from resampling contents, since images of one scene are not independent."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from dissensus.arrays import IntArray
from dissensus.data.study import Targets
from dissensus.evaluation.baselines import score_as
from dissensus.evaluation.folds import take
from dissensus.evaluation.metrics import Metrics, Predictions
from dissensus.progress import progress

FEW_CONTENTS = 100  # with 30, the interval of an RMSE covers 90%
_TAIL = 0.025  # on each side of a 95% interval
_MIN_CONTENTS = 2  # which leave one degree of freedom


@dataclass(frozen=True)
class Resampled:
    """One predictor's metrics, and their values in each resample."""

    metrics: Metrics
    draws: pd.DataFrame  # (resamples, metrics)
    contents: float  # their effective number

    @property
    def _degrees_of_freedom(self) -> float:
        return self.contents - 1

    @property
    def _shrinkage(self) -> float:
        """By this factor, resamples vary less than new samples would."""
        return float(np.sqrt(self.contents / self._degrees_of_freedom))

    @property
    def _percentiles(self) -> list[float]:
        """The expanded percentiles (Hesterberg 2015). Plain ones are too narrow for few contents."""
        t_quantile = stdtrit(self._degrees_of_freedom, _TAIL)
        tail = float(ndtr(self._shrinkage * t_quantile))
        return [tail, 1 - tail]

    def intervals(self) -> dict[str, list[float]]:
        """The lower and upper end of each metric's 95% interval."""
        return {name: values.quantile(self._percentiles).tolist() for name, values in self.draws.items()}

    def minus(self, other: "Resampled") -> dict[str, dict[str, float]]:
        """The paired difference in each metric that both have, with its interval and two-sided p-value."""
        differences = {}
        for name in self.draws:
            if name not in other.draws:
                continue
            paired = (self.draws[name] - other.draws[name]).dropna()
            low, high = paired.quantile(self._percentiles)
            differences[name] = {
                "difference": self.metrics[name] - other.metrics[name],
                "low": low,
                "high": high,
                "p_value": self._p_value(paired),
            }
        return differences

    def _p_value(self, differences: pd.Series) -> float:
        """The level at which the expanded interval would just reach 0."""
        at_most_zero = (differences <= 0).sum()
        at_least_zero = (differences >= 0).sum()
        beyond_zero = min(at_most_zero, at_least_zero)
        tail = min(0.5, (1 + beyond_zero) / (1 + len(differences)))
        t_statistic = ndtri(tail) / self._shrinkage
        return float(2 * stdtr(self._degrees_of_freedom, t_statistic))


def resample(
    predictors: Mapping[str, list[Predictions]], targets: Targets, content: IntArray, resamples: int, seed: int
) -> dict[str, Resampled]:
    """Score every predictor on the same resamples of the contents, so that their differences are paired.

    Each predictor has one entry a repeat of the cross-validation. A metric is its mean over those repeats.
    """
    rng = np.random.default_rng(seed)
    all_rows = np.arange(len(content))
    content_index, _ = pd.factorize(content)
    contents = content_index.max() + 1
    equal_chances = np.full(contents, 1 / contents)

    draws = []
    for _ in progress(range(resamples), "Intervals"):
        times_drawn = rng.multinomial(contents, equal_chances)
        rows = np.repeat(all_rows, times_drawn[content_index])
        draws.append(_score_rows(predictors, targets, rows))

    results = {}
    for name, metrics in _score_rows(predictors, targets, all_rows).items():
        table = pd.DataFrame([draw[name] for draw in draws])
        results[name] = Resampled(metrics, table, _effective_number(content))
    return results


def _score_rows(predictors: Mapping[str, list[Predictions]], targets: Targets, rows: IntArray) -> dict[str, Metrics]:
    observed = targets.take(rows)
    results = {}
    for name, repeats in predictors.items():
        by_repeat = [score_as(name, take(predicted, rows), observed) for predicted in repeats]
        results[name] = _mean_over_repeats(by_repeat)
    return results


def _mean_over_repeats(repeats: list[Metrics]) -> Metrics:
    means = {}
    for name in repeats[0]:
        total = sum(metrics.get(name, np.nan) for metrics in repeats)
        means[name] = total / len(repeats)
    return means


def _effective_number(content: IntArray) -> float:
    """Kish's effective sample size: a few large contents count as fewer."""
    _, counts = np.unique(content, return_counts=True)
    sizes = counts.astype(float)
    effective = sizes.sum() ** 2 / (sizes @ sizes)
    return float(max(effective, _MIN_CONTENTS))


def few_contents_note(content: IntArray) -> str | None:
    """A caution about the intervals, if the study has too few contents for them."""
    contents = round(_effective_number(content))
    if contents >= FEW_CONTENTS:
        return None
    return (
        f"With in effect only {contents} contents, the metrics' intervals may cover less than 95%, "
        "and the p-values may be too small."
    )
