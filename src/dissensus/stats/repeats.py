"""A rater who repeats a stimulus is still one rater."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.ratings import Ratings
from dissensus.stats.sums import ratio

_ENOUGH_REPEATS = 30  # with fewer, a repeat is taken to add nothing


def _pair(ratings: Ratings, by_group: bool) -> IntArray:
    """A number for each vote, which its repeats share. Without rater ids, no vote is known to be a repeat."""
    votes = ratings.require_votes()
    if votes.rater is None:
        return np.arange(len(votes.score))
    pair = votes.stimulus * len(ratings.raters) + votes.rater
    if by_group and votes.group is not None:
        return pair * (len(ratings.groups) + 1) + votes.group + 1
    return pair


def is_first_trial(ratings: Ratings, by_group: bool = False) -> BoolArray:
    """Which votes are a rater's first on a stimulus, or with `by_group` the first within a group."""
    return np.asarray(~pd.Index(_pair(ratings, by_group)).duplicated())


def first_trials(ratings: Ratings, by_group: bool = False) -> Ratings:
    """One vote from each rater on each stimulus, so that a stimulus's votes are independent."""
    first = is_first_trial(ratings, by_group)
    if first.all():
        return ratings
    votes = ratings.require_votes().take(first)
    return Ratings(ratings.stimuli, ratings.scale, votes, raters=ratings.raters, groups=ratings.groups)


def trials(ratings: Ratings, by_group: bool = False) -> IntArray:
    """For each vote, how often its rater rated its stimulus."""
    index = pd.factorize(_pair(ratings, by_group))[0]
    return np.bincount(index)[index]


@dataclass(frozen=True)
class Repeats:
    """How much a study's repeats add."""

    trials: IntArray  # for each vote
    correlation: float  # between two trials of one rater on one stimulus

    @property
    def weight(self) -> FloatArray:
        """What each vote is worth, as a share of an independent one."""
        return 1 / (1 + self.correlation * (self.trials - 1))

    def design_effect(self, index: IntArray, size: int) -> FloatArray:
        """For each set of votes, the variance of their mean over that of as many independent ones."""
        return ratio(np.bincount(index, 1 / self.weight, size), np.bincount(index, minlength=size), 1.0)


def find_repeats(ratings: Ratings, residual: FloatArray | None = None) -> Repeats:
    """Count the repeats, and estimate how alike they are.

    Args:
        ratings: A study with votes.
        residual: What is left of each vote once its expected value is taken away. By default that is the MOS.
    """
    votes = ratings.require_votes()
    index = pd.factorize(_pair(ratings, by_group=False))[0]
    size = np.bincount(index)
    if len(index) - len(size) < _ENOUGH_REPEATS:
        return Repeats(size[index], 1.0)
    if residual is None:
        residual = votes.score - ratings.mos[votes.stimulus]
    pair_mean = np.bincount(index, residual) / size
    within = ((residual - pair_mean[index]) ** 2).sum() / (len(index) - len(size))
    total = (residual**2).mean() * len(size) / max(len(size) - len(ratings.stimuli), 1)
    correlation = 1 - within / total if total > 0 else 1.0
    return Repeats(size[index], float(np.clip(correlation, 0, 1)))
