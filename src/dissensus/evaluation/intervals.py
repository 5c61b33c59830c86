"""Intervals from resampling contents, since images of one scene are not independent.

Resampling holds the predictions fixed. In a cross-validation they are not: each fold's ratings train the models of
the other folds. `CrossValidated` adds what that does to a metric of order.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from dissensus.arrays import IntArray
from dissensus.data.study import Targets
from dissensus.evaluation.baselines import score_as
from dissensus.evaluation.folds import take
from dissensus.evaluation.metrics import Metrics, Predictions, chance
from dissensus.progress import progress

FEW_CONTENTS = 100  # with 30, the interval of an RMSE covers 90%
_TAIL = 0.025  # on each side of a 95% interval
_MIN_CONTENTS = 2  # which leave one degree of freedom
_ORDERED_OUTPUTS = ("mos", "sd", "vos", "vos_excess", "p_hvos")
_FITTED_WEIGHTS = 30  # about a readout's degrees of freedom. Only the fading of a correction depends on it
# The calibration error is a mean of absolute gaps. Noise raises it, and a resample adds noise, so that the resamples
# of a calibrated model all lie above its true error of 0.
_WITHOUT_INTERVAL = ("hvos_ece",)


@dataclass(frozen=True)
class CrossValidated:
    """What the interval of a metric of order needs to know, if the predictions are pooled over folds."""

    chance: float
    within_folds: float  # the metric, once every fold's predictions have the same mean

    def widened(self, value: float, low: float, high: float, standard_error: float) -> list[float]:
        """The ends of the interval, given those of the resamples.

        A fold with high ratings leaves low ones to train on, and so gets low predictions. That lowers the pooled
        value, most of all for a model that is nearly constant. The upper end is raised by as much.

        And as far as the predictions are fitted noise, two images agree by luck twice: each when the other is tested.
        That doubles the variance at chance, and fades as skill outgrows the noise. Such luck is lopsided: a slope
        that is 0 in the whole study is wrong in every fold. So the upper end allows for three times the variance.
        """
        if not standard_error > 0:
            return [low, high]
        skill = max(value - self.chance, 0) / standard_error
        noise_share = _FITTED_WEIGHTS / (_FITTED_WEIGHTS + skill**2)
        below = np.sqrt(1 + noise_share) * (value - low)
        above = np.sqrt(1 + 2 * noise_share) * (high - value)
        unbiased = np.fmax(value, self.within_folds)

        least = 0 if self.chance else -1  # of an area, and of a correlation
        return [float(max(value - below, least)), float(min(unbiased + above, 1))]


@dataclass(frozen=True)
class Resampled:
    """One predictor's metrics, and their values in each resample."""

    metrics: Metrics
    draws: pd.DataFrame  # (resamples, metrics)
    contents: float  # their effective number
    cross_validated: dict[str, CrossValidated] = field(default_factory=dict)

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
        """The lower and upper end of each metric's 95% interval. They are NaN where none can be given."""
        intervals = {}
        for name in self.draws:
            draws = self.draws[name]
            low, high = draws.quantile(self._percentiles)
            if name in self.cross_validated:
                low, high = self.cross_validated[name].widened(self.metrics[name], low, high, draws.std())
            intervals[name] = [np.nan, np.nan] if name in _WITHOUT_INTERVAL else [low, high]
        return intervals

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
        cross_validated = _cross_validated(name, predictors[name], targets)
        results[name] = Resampled(metrics, table, _effective_number(content), cross_validated)
    return results


def _cross_validated(predictor: str, repeats: list[Predictions], targets: Targets) -> dict[str, CrossValidated]:
    """For each metric of order. There is none if a single model made all predictions."""
    if not np.ptp(repeats[0].get("fold", 0)):
        return {}
    by_repeat = [score_as(predictor, _centred_in_folds(predicted), targets) for predicted in repeats]
    prevalence = float(np.nanmean(targets.hvos))

    results = {}
    for name, within_folds in _mean_over_repeats(by_repeat).items():
        by_chance = chance(name, prevalence)
        if by_chance is not None:
            results[name] = CrossValidated(by_chance, within_folds)
    return results


def _centred_in_folds(predicted: Predictions) -> Predictions:
    _, fold = np.unique(predicted["fold"], return_inverse=True)
    centred = {}
    for name in predicted.keys() & _ORDERED_OUTPUTS:
        fold_means = np.bincount(fold, predicted[name]) / np.bincount(fold)
        centred[name] = predicted[name] - fold_means[fold]
    return predicted | centred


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
