"""Repeated trials: a rater who rates a stimulus several times is still one rater."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.ratings import Ratings, Votes
from dissensus.stats.common.sums import ratio
from dissensus.stats.raters.scores import averaged_scores

_MIN_REPEATS = 30  # fewer cannot show how alike two trials are, so a repeat is then taken to add nothing


def _pair_keys(ratings: Ratings, by_group: bool) -> IntArray:
    """A number for each vote, which its repeats share. Without rater ids, no vote is known to be a repeat."""
    votes = ratings.require_votes()
    if votes.rater is None:
        return np.arange(len(votes.score))
    keys = votes.stimulus * len(ratings.raters) + votes.rater
    if by_group and votes.group is not None:
        group_codes = len(ratings.groups) + 1  # with -1, for an unknown group
        return keys * group_codes + votes.group + 1
    return keys


def is_first_trial(ratings: Ratings, by_group: bool = False) -> BoolArray:
    """Mark the votes that are a rater's first on a stimulus, or with `by_group` the first within a group."""
    keys = pd.Index(_pair_keys(ratings, by_group))
    return np.asarray(~keys.duplicated())


def first_trials(ratings: Ratings, by_group: bool = False) -> Ratings:
    """Keep one vote from each rater on each stimulus, so that a stimulus's votes are independent."""
    first = is_first_trial(ratings, by_group)
    if first.all():
        return ratings
    votes = ratings.require_votes().take(first)
    return Ratings(ratings.stimuli, ratings.scale, votes, raters=ratings.raters, groups=ratings.groups)


def averaged_trials(ratings: Ratings) -> Votes:
    """Replace each rater's trials on a stimulus by one vote, their mean. This needs rater ids."""
    scores = averaged_scores(ratings)
    count = np.ones(len(scores.score), dtype=np.int64)
    return Votes(scores.stimulus, scores.score, count, scores.rater)


def trials(ratings: Ratings, by_group: bool = False) -> IntArray:
    """Count, for each vote, how often its rater rated its stimulus."""
    pair, _ = pd.factorize(_pair_keys(ratings, by_group))
    return np.bincount(pair)[pair]


@dataclass(frozen=True)
class Repeats:
    """How much a study's repeats add.

    Attributes:
        trials: For each vote, how often its rater rated its stimulus.
        correlation: Between two trials of one rater on one stimulus. At 1, a repeat adds nothing.
    """

    trials: IntArray
    correlation: float

    @property
    def weight(self) -> FloatArray:
        """What each vote is worth, as a share of an independent one."""
        return 1 / (1 + self.correlation * (self.trials - 1))

    def design_effect(self, index: IntArray, size: int) -> FloatArray:
        """For the votes that share each index, divide their mean's variance by that of as many independent votes."""
        inflated = np.bincount(index, 1 / self.weight, size)
        votes = np.bincount(index, minlength=size)
        return ratio(inflated, votes, otherwise=1.0)


def find_repeats(ratings: Ratings, residual: FloatArray | None = None) -> Repeats:
    """Count the repeats, and estimate how alike they are.

    Args:
        ratings: A study with votes.
        residual: What is left of each vote once its expected value is taken away. By default that is the MOS.

    Returns:
        The number of trials behind each vote, and their intraclass correlation.
    """
    votes = ratings.require_votes()
    pair, _ = pd.factorize(_pair_keys(ratings, by_group=False))
    pair_trials = np.bincount(pair)
    pairs = len(pair_trials)
    repeats = len(pair) - pairs
    if repeats < _MIN_REPEATS:
        return Repeats(pair_trials[pair], correlation=1.0)

    if residual is None:
        residual = votes.score - ratings.mos[votes.stimulus]
    pair_mean = np.bincount(pair, residual) / pair_trials
    within_variance = ((residual - pair_mean[pair]) ** 2).sum() / repeats
    degrees_of_freedom = max(pairs - len(ratings.stimuli), 1)  # each stimulus's expected value has taken one
    total_variance = (residual**2).mean() * pairs / degrees_of_freedom
    correlation = 1 - within_variance / total_variance if total_variance > 0 else 1.0
    return Repeats(pair_trials[pair], float(np.clip(correlation, 0, 1)))
