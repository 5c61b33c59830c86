"""One score for each rater and stimulus."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings
from dissensus.stats.sums import mean_by


@dataclass(frozen=True)
class RaterScores:
    stimulus: IntArray
    rater: IntArray
    score: FloatArray
    stimuli: int
    raters: int

    def take(self, keep: BoolArray) -> "RaterScores":
        return RaterScores(self.stimulus[keep], self.rater[keep], self.score[keep], self.stimuli, self.raters)

    @property
    def per_rater(self) -> IntArray:
        return np.bincount(self.rater, minlength=self.raters)

    @property
    def pair(self) -> IntArray:
        """A number for each pair of stimulus and rater."""
        return self.stimulus * self.raters + self.rater


def single_scores(ratings: Ratings) -> RaterScores:
    """Every rating, in the order of the file."""
    votes = ratings.votes
    if votes is None or votes.rater is None:
        raise InputError("This needs to know who gave each rating, and these ratings have no rater ids.")
    return RaterScores(votes.stimulus, votes.rater, votes.score, len(ratings.stimuli), len(ratings.raters))


def averaged_scores(ratings: Ratings) -> RaterScores:
    """With one rater's repeats of a stimulus averaged."""
    scores = single_scores(ratings)
    index, pairs = pd.factorize(scores.pair)
    stimulus, rater = np.divmod(pairs, scores.raters)
    return RaterScores(stimulus, rater, mean_by(index, scores.score, len(pairs)), scores.stimuli, scores.raters)
