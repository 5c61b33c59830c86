"""A study's scores as flat arrays, with the stimulus and the rater of each."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings
from dissensus.stats.common.sums import mean_by


@dataclass(frozen=True)
class RaterScores:
    """Scores whose raters are known.

    Attributes:
        stimulus: Each score's stimulus, as an index into the study's `stimuli`.
        rater: Each score's rater, as an index into the study's `raters`.
        score: The scores.
        stimuli: The number of stimuli in the study.
        raters: The number of raters in the study.
    """

    stimulus: IntArray
    rater: IntArray
    score: FloatArray
    stimuli: int
    raters: int

    def take(self, keep: BoolArray) -> "RaterScores":
        """The scores where `keep` is true. Stimuli and raters keep their indices."""
        return replace(self, stimulus=self.stimulus[keep], rater=self.rater[keep], score=self.score[keep])

    @property
    def per_rater(self) -> IntArray:
        """The number of scores that each rater gave."""
        return np.bincount(self.rater, minlength=self.raters)

    @property
    def pair(self) -> IntArray:
        """For each score, a number that identifies its pair of stimulus and rater."""
        return self.stimulus * self.raters + self.rater


def single_scores(ratings: Ratings) -> RaterScores:
    """Every rating, in the order of the file."""
    votes = ratings.votes
    if votes is None or votes.rater is None:
        raise InputError("This needs to know who gave each rating, and these ratings have no rater ids.")
    return RaterScores(
        stimulus=votes.stimulus,
        rater=votes.rater,
        score=votes.score,
        stimuli=len(ratings.stimuli),
        raters=len(ratings.raters),
    )


def averaged_scores(ratings: Ratings) -> RaterScores:
    """One score for each pair of stimulus and rater: the mean of that rater's repeats."""
    scores = single_scores(ratings)
    pair_index, pairs = pd.factorize(scores.pair)
    stimulus, rater = np.divmod(pairs, scores.raters)
    means = mean_by(pair_index, scores.score, len(pairs))
    return replace(scores, stimulus=stimulus, rater=rater, score=means)
