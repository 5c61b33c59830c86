"""Which columns of a wide table hold scores, and which way round the table lies."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np

from dissensus.arrays import BoolArray, FloatArray
from dissensus.errors import listing
from dissensus.ratings import names, roles
from dissensus.ratings.table import Table

_RATER_STEMS = (*names.RATER, "s", "r", "u", "p", "o", "w", "obs", "sub", "score", "rating", "vote")
_MEDIA = re.compile(r"\.(jpe?g|png|bmp|tiff?|webp|gif|avif|mp4|avi|mkv|mov|yuv|y4m|wav|flac)$", re.IGNORECASE)
_CLEARLY = 2.0  # how much more stimuli must differ than raters, to tell them apart


def stem(label: str) -> str:
    return re.sub(r"\d+", "#", names.key(label))


def candidate_columns(table: Table, taken: Sequence[int]) -> list[int]:
    """Numeric columns whose names do not mark them as statistics or descriptions."""
    other = {*taken, *roles.attribute_columns(table).values()}
    other |= {*table.known(names.STATISTIC), *table.known(names.DESCRIPTIVE)}
    if table.header_rows and not table.header[0]:
        other.add(0)  # a saved row index
    columns = [column for column in range(len(table.header)) if column not in other]
    return [column for column, numeric in zip(columns, table.is_numeric(columns), strict=True) if numeric]


def score_columns(table: Table, candidates: list[int], labels: Sequence[str]) -> list[int]:
    """Leave out columns computed from the others, and ask about any that stand apart from the rest."""
    values = table.numbers(candidates)
    kinds = Counter(stem(labels[column]) for column in candidates)
    usual, count = kinds.most_common(1)[0]
    patterned = "#" in usual and count >= max(2, 0.5 * len(candidates))
    odd = np.array([patterned and kinds[stem(labels[column])] == 1 for column in candidates])
    fractional = (np.nan_to_num(values) % 1 != 0).mean(axis=0) > 0.3
    if fractional.mean() <= 0.4:
        odd |= fractional
    suspect = odd | np.isin([table.keys[column] for column in candidates], ["min", "max"])
    derived = np.zeros(len(candidates), dtype=bool)
    if (~suspect).sum() > 1:
        derived[suspect] = _is_statistic(values[:, suspect], values[:, ~suspect], exact=False)
    if not suspect.any() and len(candidates) > 3 and len(values) > 5:  # a closing mean or sum, however it is named
        derived[-1] = _is_statistic(values[:, -1:], values[:, :-1], exact=True)[0]
    unsure = [table.name(column) for column, flag in zip(candidates, odd & ~derived, strict=True) if flag]
    if unsure and table.options.form != "wide":
        raise table.error(
            f"{listing(unsure)} holds numbers but is unlike the other columns. "
            f"Pass --ignore '{','.join(unsure)}' if they are not ratings, or --form wide if they are."
        )
    return [column for column, flag in zip(candidates, derived, strict=True) if not flag]


def _is_statistic(columns: FloatArray, scores: FloatArray, exact: bool) -> BoolArray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # rows without scores
        found = [np.nanmean(scores, axis=1), np.nansum(scores, axis=1)]
        if not exact:
            found += [summarise(scores, axis=1) for summarise in (np.nanmin, np.nanmax, np.nanmedian)]
            found += [spread(scores, axis=1, ddof=ddof) for spread in (np.nanstd, np.nanvar) for ddof in (0, 1)]
        varied = bool((np.nanstd(scores, axis=1) > 0).any())
    close = [np.isclose(columns, statistic[:, None], atol=0.051, equal_nan=True).all(axis=0) for statistic in found]
    return np.asarray(np.any(close, axis=0) & varied)


def raters_in_rows(table: Table, corner: str, rows: Sequence[str], columns: Sequence[str], values: FloatArray) -> bool:
    """Decide by the user's word, else by the labels, else by which of rows and columns differ more."""
    options = table.options
    if options.raters_in_rows or options.form == "wide" or options.stimulus:
        return options.raters_in_rows
    if names.key(corner) in (*names.STIMULUS, *names.CONDITION, *names.SOURCE):
        return False
    if names.key(corner) in names.RATER:
        return True
    if lean := _names_stimuli(columns) - _names_stimuli(rows):
        return lean > 0
    if _spread_of_means(values) > _CLEARLY * _spread_of_means(values.T):
        table.reading.notes.append(
            "Rows were taken as stimuli, since they differ far more than the columns do. If not, pass --raters-in-rows."
        )
        return False
    raise table.error(
        "nothing shows that the rows are stimuli. Pass --raters-in-rows if each row is a rater, "
        "or --form wide if each row is a stimulus."
    )


def _names_stimuli(labels: Sequence[str]) -> int:
    """1 for names of stimuli, -1 for names of raters, 0 if they could be either."""
    sample = list(labels[:50])
    stems = {stem(label).strip("#") for label in sample}
    if sample and (all(_MEDIA.search(label) for label in sample) or stems <= set(names.STIMULUS)):
        return 1
    return -1 if sample and stems <= set(_RATER_STEMS) else 0


def _spread_of_means(values: FloatArray) -> float:
    rated = values[~np.isnan(values).all(axis=1)]
    return float(np.nanmean(rated, axis=1).var(ddof=1)) if len(rated) > 2 else np.nan
