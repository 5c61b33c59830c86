"""The histogram form: votes per category, as counts or as fractions of a total."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray
from dissensus.errors import listing
from dissensus.ratings import cells, limits, names, roles
from dissensus.ratings.entries import Entries
from dissensus.ratings.table import Table

_COUNT_STEMS = ("count", "counts", "nratings", "nvotes", "votes", "freq", "frequency", "num", "cnt", "hist", "bin")
_LIKELY_COUNT_STEMS = ("c", "n")
_SCORE_STEMS = ("", "p", "score", "rating", "ratings", "vote", "star", "stars", "level", "cat", "category")


def category_columns(table: Table) -> dict[int, int] | None:
    """Map each category's score to its column, if the table is a histogram."""
    words = {cells.WORDS[name]: column for column, name in enumerate(table.keys) if name in cells.WORDS}
    if len(words) == len(cells.ACR):
        return dict(sorted(words.items()))
    for stem, columns in _numbered(table).items():
        in_a_run = max(columns) - min(columns) + 1 == len(columns) > 1
        if stem in _COUNT_STEMS and len(columns) > 1 and not in_a_run:
            raise table.error(f"the counts skip a category: {listing(map(table.name, columns.values()))}.")
        if in_a_run and (
            table.options.form == "histogram" or stem in _COUNT_STEMS or _holds_counts(table, stem, columns)
        ):
            return columns
    return None


def _numbered(table: Table) -> dict[str, dict[int, int]]:
    """Columns whose names differ only in a number, by the rest of the name."""
    stems: defaultdict[str, dict[int, int]] = defaultdict(dict)
    for column, name in enumerate(table.header):
        if parts := re.fullmatch(r"(\D*?)((?<![^\W_])-)?(\d{1,6})(?:\.0)?(\D*)", name):
            stem = names.key(parts[1] or ("count" if names.key(parts[4]) in cells.WORDS else parts[4]))
            stems[stem][int((parts[2] or "") + parts[3])] = column
    return {stem: dict(sorted(columns.items())) for stem, columns in stems.items()}


def _holds_counts(table: Table, stem: str, columns: dict[int, int]) -> bool:
    """Columns 1..5, c1..c5 or p1..p5 may be categories or raters, so their values decide."""
    if stem not in (*_LIKELY_COUNT_STEMS, *_SCORE_STEMS) or not table.is_numeric(list(columns.values())).all():
        return False
    values = np.nan_to_num(_amounts(table, list(columns.values())))
    sums, total = values.sum(axis=1), table.first(names.TOTAL)
    fractions = np.allclose(sums, 1, atol=0.03) or (total is not None and np.allclose(sums, 100, atol=1))
    zeros = bool(table.where(min(columns.values()), ["0"]).any() or table.where(max(columns.values()), ["0"]).any())
    if fractions or (len(sums) > 3 and np.ptp(sums) == 0 and np.ptp(values, axis=0).any()):
        return True
    if stem in _LIKELY_COUNT_STEMS and (zeros or values.max() > 10) and len(columns) <= 11:
        return True
    if total is not None and zeros and np.array_equal(sums, table.numbers([total])[:, 0]):
        return True
    if len(columns) <= 11 and (stem in _LIKELY_COUNT_STEMS or zeros or (not stem and values.max() > 10)):
        raise table.error(
            f"columns {listing(map(table.name, columns.values()), 3)} may count votes or hold raters' scores. "
            "Pass --form histogram or --form wide."
        )
    return False


def _amounts(table: Table, columns: list[int]) -> FloatArray:
    """Numbers, where a closing % makes a fraction."""
    percent = np.array([text.endswith("%") for text in table.texts])
    texts = np.array([text.removesuffix("%") for text in table.texts], dtype=object)
    return replace(table, texts=texts).numbers(columns) / np.where(percent[table.cells[:, columns]], 100, 1)


def read_histogram(table: Table, categories: dict[int, int]) -> Entries:
    limits.check(table.source, "the number of levels", len(categories), limits.LEVELS)
    counts = _counts(table, list(categories.values()))
    voted = counts.sum(axis=1) > 0
    table, counts = table.leave_out(~voted, "stimuli without votes"), counts[voted]
    groups = roles.group_labels(table)
    within = [table.column(table.reading.columns["group"])] if groups else []
    stimulus = roles.one_row_each(table, roles.required_stimulus(table), within)
    table.reading.columns["counts"] = listing(map(table.name, categories.values()), 11)
    if unused := table.known((*names.MEAN, *names.SD)):
        table.reading.notes.append(f"MOS and SD come from the counts, not from {listing(map(table.name, unused))}.")
    scores = _scores(table, list(categories))
    row, category = np.nonzero(counts)
    frame = pd.DataFrame({"row": table.lines[row], "score": scores[category], "count": counts[row, category]})
    frame = frame.assign(**{name: labels[row] for name, labels in ({"stimulus": stimulus} | groups).items()})
    return Entries(table.source, frame, roles.attributes(table, stimulus), (scores[0], scores[-1]))


def _scores(table: Table, levels: list[int]) -> FloatArray:
    """The categories span the user's scale, unless they are numbered within it."""
    scale = table.options.scale
    if scale and scale[1] - scale[0] + 1 == len(levels):
        return np.linspace(scale[0], scale[1], len(levels))
    return np.array(levels, dtype=float)


def _counts(table: Table, columns: list[int]) -> FloatArray:
    def refuse(rows: BoolArray | np.bool_, problem: str) -> None:
        if rows.any():
            raise table.error(problem, int(rows.argmax()))

    values, total_column = _amounts(table, columns), table.first(names.TOTAL)
    total = None if total_column is None else table.numbers([total_column])[:, 0]
    blank = np.isnan(values)
    values = np.nan_to_num(values)
    sums = values.sum(axis=1)
    if blank.any():
        table.reading.notes.append(f"{blank.sum():,} blank counts were read as no votes.")
    refuse((values < 0).any(axis=1), "a count is negative. Correct it, or pass --missing VALUE if it marks no votes.")
    whole = (values == np.round(values)).all(axis=1)
    for unit in (1, 100):
        shares = np.abs(sums - unit) <= 0.005 * unit * len(columns)
        if total is not None and (shares | (sums == 0)).all() and not (whole.all() and np.array_equal(sums, total)):
            refuse(~(total >= 0) | (total != np.round(total)), "the total must be a whole number of votes.")
            table.reading.columns["total"] = table.name(total_column or 0)
            return _apportion(table, values / np.maximum(sums, 1e-9)[:, None] * total[:, None])
    refuse(~whole, "these are not whole counts. Fractions must sum to 1 and need a column 'total' of votes.")
    grouped = np.array([bool(re.fullmatch(r"[1-9]\d{0,2}[.,]000", text)) for text in table.texts])
    refuse(grouped[table.cells[:, columns]].any(axis=1), "a count may have a thousands separator. Remove it.")
    if total is not None:
        refuse(~np.isnan(total) & (sums != total), f"the counts do not add up to {table.name(total_column or 0)}.")
    limits.check(table.source, "the largest count", values.max(), limits.VOTES_IN_A_CELL)
    return values


def _apportion(table: Table, votes: FloatArray) -> FloatArray:
    """Round to whole votes that keep each total: the largest remainders round up."""
    limits.check(table.source, "the largest count", votes.max(), limits.VOTES_IN_A_CELL)
    floor = np.floor(votes)
    rank = np.argsort(np.argsort(floor - votes, axis=1), axis=1)
    counts = floor + (rank < np.round((votes - floor).sum(axis=1))[:, None])
    if rough := int((np.abs(counts - votes) > 0.1).any(axis=1).sum()):
        table.reading.warnings.append(f"In {rough:,} rows the fractions give no whole votes, and were rounded.")
    return np.asarray(counts)
