"""Each stimulus's undistorted reference, and the scores relative to it (Cherepkova et al. 2022, equation 1)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray, IntArray, TextArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings
from dissensus.ratings.stimuli import match_names
from dissensus.stats.common.sums import mean_by
from dissensus.stats.raters.scores import RaterScores, averaged_scores

_UNDISTORTED = ("0", "0.0", "", "none", "ref", "reference", "original", "pristine", "src", "hrc00")
_NO_REFERENCE = -1


def is_undistorted(ratings: Ratings, marker: str) -> BoolArray:
    """Which stimuli have 0, "original" or the like in the column `marker`."""
    return np.array([value.casefold() in _UNDISTORTED for value in ratings.attribute(marker)])


def find_references(ratings: Ratings, reference: str, marker: str | None = None) -> IntArray:
    """Find the undistorted original of each stimulus among the rated stimuli.

    Args:
        ratings: A study whose stimuli have attributes.
        reference: The attribute that names each stimulus's reference. It may name a content instead, given `marker`.
        marker: An attribute, such as the level, that is 0, blank, "original" or the like for each content's reference.

    Returns:
        The index of each stimulus's reference in `ratings.stimuli`, or -1 if it has none. A reference is its own.

    Raises:
        InputError: If an attribute is missing, or a content has several undistorted stimuli.

    Example:
        >>> import pandas as pd
        >>> from dissensus import read_ratings, stats
        >>> names = ["cat", "cat_blur", "dog", "dog_blur"]
        >>> table = pd.DataFrame({"stimulus": names, "rater1": [5, 2, 4, 3], "rater2": [4, 1, 5, 3]})
        >>> stimuli = pd.DataFrame({"stimulus": names, "scene": ["a", "a", "b", "b"], "level": [0, 1, 0, 1]})
        >>> ratings = read_ratings(table, stimuli=stimuli)
        >>> stats.find_references(ratings, "scene", marker="level").tolist()
        [0, 0, 2, 2]
    """
    named = ratings.attribute(reference)
    distinct, index = np.unique(named, return_inverse=True)
    references = match_names(distinct, ratings.stimuli, "rated stimulus")[index]

    some_unmatched = (references[named != ""] < 0).any()
    if some_unmatched and marker is not None:
        by_content = _references_by_content(ratings, named, reference, marker)
        if (by_content >= 0).sum() >= (references >= 0).sum():
            references = by_content

    originals = np.unique(references[references >= 0])
    references[originals] = originals
    return references


def _references_by_content(ratings: Ratings, content: TextArray, reference: str, marker: str) -> IntArray:
    """The undistorted stimulus of each stimulus's content. `reference` is the name of the contents' column."""
    undistorted = np.flatnonzero(is_undistorted(ratings, marker))
    their_contents = pd.Index(content[undistorted])
    if their_contents.has_duplicates:
        ambiguous = their_contents[their_contents.duplicated()][0]
        raise InputError(f"{reference} '{ambiguous}' has several stimuli with {marker} 0.")
    position = their_contents.get_indexer(content)  # -1 for a content without one, which picks the last entry
    return np.asarray(np.append(undistorted, _NO_REFERENCE)[position])


def differential_scores(ratings: Ratings, references: IntArray) -> RaterScores:
    """Subtract each score from the same rater's score for the reference, so that higher is worse.

    This is equation 1 of Cherepkova et al. 2022. As there, a rater's repeats are averaged first.

    Args:
        ratings: A study with rater ids.
        references: Each stimulus's reference, from `find_references`.

    Returns:
        The arrays `stimulus`, `rater` and `score`, with an entry wherever a rater rated both a stimulus and its
        reference. The first two are indices into `ratings.stimuli` and `ratings.raters`.

    Raises:
        InputError: If the ratings have no rater ids.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> from dissensus import read_ratings, stats
        >>> table = pd.DataFrame({"stimulus": ["cat", "cat_blur"], "rater1": [5, 1], "rater2": [4, 3]})
        >>> scores = stats.differential_scores(read_ratings(table), references=np.array([0, 0]))
        >>> scores.score[scores.stimulus == 1].tolist()
        [4.0, 1.0]
    """
    scores = averaged_scores(ratings)
    of_reference = replace(scores, stimulus=references[scores.stimulus])
    reference_row = pd.Index(scores.pair).get_indexer(of_reference.pair)  # -1 if the rater did not rate it
    difference = scores.score[reference_row] - scores.score
    return replace(scores, score=difference).take(reference_row >= 0)


def dmos(ratings: Ratings, references: IntArray) -> FloatArray:
    """Compute the differential mean opinion score: how much worse each stimulus is rated than its reference.

    It is the mean of the differential scores (Cherepkova et al. 2022, equation 1) of the raters who rated both.
    Without rater ids, it is the difference of the two MOS.

    Args:
        ratings: Any study.
        references: Each stimulus's reference, from `find_references`.

    Returns:
        The DMOS, shaped (stimuli,). It is 0 for a reference, and NaN for a stimulus that has none.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> from dissensus import read_ratings, stats
        >>> table = pd.DataFrame({"stimulus": ["cat", "cat_blur"], "rater1": [5, 1], "rater2": [4, 3]})
        >>> stats.dmos(read_ratings(table), references=np.array([0, 0])).tolist()
        [0.0, 2.5]
    """
    if not len(ratings.raters):
        difference = ratings.mos[references] - ratings.mos
        return np.where(references >= 0, difference, np.nan)
    scores = differential_scores(ratings, references)
    return mean_by(scores.stimulus, scores.score, scores.stimuli)
