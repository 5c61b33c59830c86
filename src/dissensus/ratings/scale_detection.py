"""Settle the rating scale, and check every score against it."""

from collections.abc import Callable, Sequence

import numpy as np

from dissensus.arrays import FloatArray
from dissensus.ratings.questions import Choice, Question
from dissensus.ratings.reading import Reading
from dissensus.ratings.scale import SLIDER_LEVELS, Scale

MAX_LEVELS = 25  # whole scores on a longer scale are a slider's
USUAL_SCALES = (
    (1, 5),
    (0, 4),
    (1, 7),
    (1, 9),
    (1, 10),
    (0, 10),
    (1, 11),
    (-1, 1),
    (-2, 2),
    (-3, 3),
    (-4, 4),
    (-5, 5),
)
MARKERS = (-1, -9, -99, -999, -9999, 0, 9, 88, 98, 99, 999, 9999)  # usual codes for no answer

_MAX_HISTOGRAM_RANGE = 100  # a histogram may count each score of 0..100 apart
_FEW_RATINGS = 100  # among fewer, an end of the scale may well go unused
_MAX_MARKS = 3  # more different values outside the scale are no marks for no answer
_STRAY_SHARE = 0.05  # if fewer scores lie between the levels, they may be typing errors

Place = Callable[[float], str]  # where a value first stands


def settle_scale(scores: FloatArray, ends: Sequence[float] | None, form: str, place: Place, reading: Reading) -> Scale:
    """Find the scale with the given ends, or else the one that the scores leave no doubt about.

    Args:
        scores: All scores, or the means of a summary table.
        ends: The lowest and the highest possible score, if the user or the file gives them.
        form: The form of the table.
        place: Names the file and the row of a score, for messages.
        reading: It gets a note if the scale was inferred.
    """
    values = np.unique(scores)
    if ends is None:
        if form == "summary":
            ends = _infer_from_means(values, place)
        else:
            ends = _infer_from_scores(values, len(scores), place, reading)
        reading.notes.append(f"The scale {_range_text(*ends)} was inferred. If it is wrong, pass --scale MIN MAX.")
    low, high = map(float, ends)
    _refuse_scores_outside(values, low, high, place)

    slider = Scale(low, high, SLIDER_LEVELS, slider=True)
    if form == "summary":
        return slider
    span = high - low
    is_short = span < MAX_LEVELS
    fits_histogram = form == "histogram" and span <= _MAX_HISTOGRAM_RANGE
    in_whole_steps = _are_whole(np.append(values, high) - low)
    if in_whole_steps and (is_short or fits_histogram):
        return Scale(low, high, int(span) + 1)
    if is_short:
        _warn_of_stray_fractions(scores, low, place, reading)
    return slider


def any_scale(scores: FloatArray, condition: str = "") -> Choice:
    """The choice to pass `--scale`. Only the user knows the ends, so it is tried with room for all scores and SDs."""
    low = np.floor(scores.min()) - 1
    high = np.ceil(scores.max()) + 1
    return Choice({"scale": (low, high)}, condition)


def _range_text(low: float, high: float) -> str:
    return f"{low:g}..{high:g}"


def _as_marks(values: FloatArray) -> Choice:
    marks = [f"{value:g}" for value in values]
    return Choice({"missing": marks}, "if it marks no answer")


def _are_whole(values: FloatArray) -> bool:
    return not (values % 1).any()


def _refuse_scores_outside(values: FloatArray, low: float, high: float, place: Place) -> None:
    if not low < high:
        problem = f"{place(values[0])}: the declared scale {_range_text(low, high)} is empty."
        raise Question(problem, [any_scale(values)])
    outside = values[(values < low) | (values > high)]
    if not len(outside):
        return
    choices = [_as_marks(outside)] if len(outside) <= _MAX_MARKS else []
    choices.append(any_scale(values, "if the scale is wider"))
    first = outside[0]
    problem = f"{place(first)}: score {first:g} is outside the scale {_range_text(low, high)}."
    raise Question(problem, choices)


def _warn_of_stray_fractions(scores: FloatArray, low: float, place: Place, reading: Reading) -> None:
    between_levels = (scores - low) % 1 != 0
    if 0 < np.mean(between_levels) < _STRAY_SHARE:
        stray = scores[between_levels].min()
        reading.warnings.append(f"{place(stray)}: score {stray:g} lies between levels, so the scale is a slider.")


def _infer_from_scores(values: FloatArray, count: int, place: Place, reading: Reading) -> tuple[float, float]:
    """The ends of the scale, from the sorted distinct `values` of `count` scores."""
    low = values[0]
    high = values[-1]
    whole = _are_whole(values)
    if low >= 1 and high <= 5:
        reaches_top = high == 5 if whole else high > 4.5
        if reaches_top:
            return 1, 5
        if whole and count < _FEW_RATINGS:
            reading.warnings.append(f"No score is above {high:g}, but so few ratings may well miss the top of 1..5.")
            return 1, 5
    if (low, high) in USUAL_SCALES:
        levels = high - low + 1
        fills_scale = len(values) == levels if whole else len(values) > levels + 1
        if fills_scale:
            return low, high
    _ask_about_marker(values, place)
    # Many different scores that reach well past the middle of 0..100 fit no other usual scale.
    if low >= 0 and 60 < high <= 100 and len(values) > 10:
        return 0, 100
    problem = f"{place(high)}: the scores run from {low:g} to {high:g}, which does not settle the scale."
    raise Question(problem, [any_scale(values)])


def _infer_from_means(values: FloatArray, place: Place) -> tuple[float, float]:
    """Means seldom reach the ends of their scale, so it is enough that they pass its middle."""
    low = values[0]
    high = values[-1]
    if low >= 1 and 3 < high <= 5:
        return 1, 5
    _ask_about_marker(values, place)
    if low >= 0 and 50 < high <= 100 and np.median(values) > 10:
        return 0, 100
    problem = f"{place(high)}: the means run from {low:g} to {high:g}, which does not settle the scale."
    raise Question(problem, [any_scale(values)])


def _ask_about_marker(values: FloatArray, place: Place) -> None:
    """Refuse the highest or the lowest value if it stands apart from the others like a mark for no answer."""
    if len(values) < 2:
        return
    for end in (-1, 0):
        value = values[end]
        others = np.delete(values, end)
        low = others[0]
        high = others[-1]
        if _looks_like_marker(value, low, high):
            choices = [_as_marks(np.array([value])), any_scale(values, "if it is a score")]
            if _is_more_likely_a_score(value, high):
                choices.reverse()
            problem = f"is {value:g} a score? The others run from {low:g} to {high:g}."
            raise Question(f"{place(value)}: {problem}", choices)


def _looks_like_marker(value: float, low: float, high: float) -> bool:
    """Whether a value may stand for no answer, beside scores from `low` to `high`."""
    if value % 1 != 0:
        return False
    wide_gap = max(1, (high - low) / 2)
    if value > 1.5 * high and value - high > wide_gap:  # such as 99 beside 1..7
        return True
    if value > 5:  # such as 6 for "cannot tell" beside 1..5
        return low >= 1 and high == 5
    if value not in MARKERS or value >= low:
        return False
    if value == 0:  # beside 1..5
        return high == 5
    return value < 0 <= low  # such as -1 beside 0..10


def _is_more_likely_a_score(value: float, high: float) -> bool:
    """Whether a value above the other scores, which reach `high`, rather belongs to a longer scale."""
    is_next_level = 5 < value == high + 1
    fits_seven_levels = 5 < value <= 7 and 0 < high < 5
    return is_next_level or fits_seven_levels
