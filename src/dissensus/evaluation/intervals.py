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


@dataclass(frozen=True)
class Resampled:
    """One predictor's metrics, and their values in each resample."""

    metrics: Metrics
    draws: pd.DataFrame
    contents: float  # their effective number

    @property
    def _ends(self) -> list[float]:
        """The expanded percentiles (Hesterberg 2015). Plain ones are too narrow for few contents."""
        tail = float(ndtr(self._shrinkage * stdtrit(self.contents - 1, 0.025)))
        return [tail, 1 - tail]

    @property
    def _shrinkage(self) -> float:
        """By this factor, resamples vary less than new samples would."""
        return float(np.sqrt(self.contents / (self.contents - 1)))

    def intervals(self) -> dict[str, list[float]]:
        """95% intervals."""
        return {name: values.quantile(self._ends).tolist() for name, values in self.draws.items()}

    def minus(self, other: "Resampled") -> dict[str, dict[str, float]]:
        """Paired differences, each with its interval and two-sided p-value."""
        found = {}
        for name in (name for name in self.draws if name in other.draws):
            gaps = (self.draws[name] - other.draws[name]).dropna()
            low, high = gaps.quantile(self._ends)
            tail = min(0.5, (1 + min((gaps <= 0).sum(), (gaps >= 0).sum())) / (1 + len(gaps)))
            p_value = float(2 * stdtr(self.contents - 1, ndtri(tail) / self._shrinkage))
            found[name] = {
                "difference": self.metrics[name] - other.metrics[name],
                "low": low,
                "high": high,
                "p_value": p_value,
            }
        return found


def resample(
    predictors: Mapping[str, list[Predictions]], targets: Targets, content: IntArray, resamples: int, seed: int
) -> dict[str, Resampled]:
    """Every predictor meets the same resamples. A metric is its mean over the predictor's repeats."""

    def scores(rows: IntArray) -> dict[str, Metrics]:
        chosen, found = targets.take(rows), {}
        for name, repeats in predictors.items():
            each = [score_as(name, take(predicted, rows), chosen) for predicted in repeats]
            found[name] = {key: sum(metrics.get(key, np.nan) for metrics in each) / len(each) for key in each[0]}
        return found

    rng, every, index = np.random.default_rng(seed), np.arange(len(content)), pd.factorize(content)[0]
    contents = index.max() + 1
    draws = [
        scores(np.repeat(every, rng.multinomial(contents, np.full(contents, 1 / contents))[index]))
        for _ in progress(range(resamples), "Intervals")
    ]
    return {
        name: Resampled(metrics, pd.DataFrame([draw[name] for draw in draws]), _effective_number(content))
        for name, metrics in scores(every).items()
    }


def _effective_number(content: IntArray) -> float:
    """Kish's: a few large contents count as fewer."""
    size = np.unique(content, return_counts=True)[1] * 1.0
    return float(max(size.sum() ** 2 / (size @ size), 2))


def few_contents_note(content: IntArray) -> str | None:
    contents = round(_effective_number(content))
    if contents >= FEW_CONTENTS:
        return None
    return (
        f"With in effect only {contents} contents, the metrics' intervals may cover less than 95%, "
        "and the p-values may be too small."
    )
