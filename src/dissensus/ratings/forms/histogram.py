"""The histogram form: votes per category, as counts or as fractions of a total."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray
from dissensus.ratings import limits, names
from dissensus.ratings.forms.entries import Entries
from dissensus.ratings.forms.labels import attributes, group_labels, row_labels
from dissensus.ratings.questions import Choice
from dissensus.ratings.table import Layout, Role, Table
from dissensus.ratings.table.histogram import amounts
from dissensus.ratings.table.numbers import checked_numbers

_SHARE_ROUNDING = 0.005  # a fraction with two decimals is off by at most this
_ROUGH_VOTE = 0.1  # a share of the total that is further from a whole number of votes gets a warning
_TINY = 1e-9  # keeps a row without votes from dividing by zero
_WHOLE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]000")  # 2,000 would be read as 2

# A column may be the total if it brings most shares near a whole number of votes.
_NEAR_WHOLE = 0.15
_MIN_NEAR_WHOLE_SHARE = 0.9


def read_histogram(table: Table, layout: Layout) -> Entries:
    """One entry for each row and category that has votes."""
    columns = layout.columns(Role.COUNTS)
    counts = _counts(table, columns, layout.column(Role.COUNT))  # (rows, levels)
    has_votes = counts.sum(axis=1) > 0
    table = table.leave_out(~has_votes, "stimuli without votes")
    counts = counts[has_votes]

    group = group_labels(table, layout)
    stimulus = row_labels(table, layout.columns(Role.STIMULUS), Role.STIMULUS)
    table.reading.columns["counts"] = table.listed(columns, 11)
    unused = table.columns_named(names.MEAN + names.SD)
    if unused:
        table.reading.notes.append(f"MOS and SD come from the counts, not from {table.listed(unused)}.")

    scores = _scores(table, layout.levels)
    row, category = np.nonzero(counts)
    frame = pd.DataFrame(
        {
            "row": table.lines[row],
            "score": scores[category],
            "count": counts[row, category],
            "stimulus": stimulus[row],
        }
    )
    if group is not None:
        frame["group"] = group[row]
    return Entries(
        source=table.source,
        frame=frame,
        attributes=attributes(table, layout, stimulus),
        scale=(scores[0], scores[-1]),
        levels=len(scores),
    )


def _scores(table: Table, levels: Sequence[float]) -> FloatArray:
    """The score of each category. They span the user's scale, unless they are numbered within it."""
    if not table.options.scale:
        return np.array(levels)
    low, high = table.options.scale
    whole_scores = high - low + 1
    are_positions = list(levels) == list(range(1, len(levels) + 1))
    in_finer_steps = are_positions and bool(table.options.counts) and len(levels) > whole_scores
    if len(levels) == whole_scores or in_finer_steps:
        return np.linspace(low, high, len(levels))
    return np.array(levels)


def _refuse_rows(table: Table, rows: BoolArray | np.bool_, problem: str, choices: Sequence[Choice] = ()) -> None:
    """Refuse the table at the first of these rows, if there is any."""
    if rows.any():
        raise table.ask(problem, choices, int(rows.argmax()))


def _counts(table: Table, columns: list[int], total_column: int | None) -> FloatArray:
    """Whole votes, shaped (rows, levels), from counts or from shares of a total."""
    values = amounts(table, columns)
    blanks = np.isnan(values).sum()
    if blanks:
        table.reading.notes.append(f"{blanks:,} blank counts were read as no votes.")
    values = np.nan_to_num(values)
    _refuse_negative(table, values)

    if total_column is None:
        _refuse_other_than_counts(table, columns, values)
    else:
        totals = checked_numbers(table, [total_column])[:, 0]
        if _are_shares(values, totals):
            return _votes_from_shares(table, values, totals, table.name(total_column))
        _refuse_other_than_counts(table, columns, values)
        _refuse_other_total(table, values.sum(axis=1), totals, table.name(total_column))
    limits.check(table.source, "the largest count", values.max(), limits.VOTES_IN_A_CELL)
    return values


def _refuse_negative(table: Table, values: FloatArray) -> None:
    negative = values < 0
    marks = np.unique(values[negative])
    choices = []
    if len(marks) == 1:
        choices.append(Choice({"missing": f"{marks[0]:g}"}, "if it marks no votes"))
    _refuse_rows(table, negative.any(axis=1), "a count is negative.", choices)


def _are_shares(values: FloatArray, totals: FloatArray) -> bool:
    """Whether all rows with votes sum to 1, or all to 100, and are not just counts with that total."""
    sums = values.sum(axis=1)
    are_whole = (values == np.round(values)).all()
    if are_whole and np.array_equal(sums, totals):
        return False
    levels = values.shape[1]
    for unit in (1, 100):
        sums_to_unit = np.abs(sums - unit) <= _SHARE_ROUNDING * unit * levels
        if (sums_to_unit | (sums == 0)).all():
            return True
    return False


def _as_fractions(values: FloatArray) -> FloatArray:
    sums = values.sum(axis=1, keepdims=True)
    return values / np.maximum(sums, _TINY)


def _votes_from_shares(table: Table, shares: FloatArray, totals: FloatArray, total_name: str) -> FloatArray:
    is_valid = (totals >= 0) & (totals == np.round(totals))
    _refuse_rows(table, ~is_valid, "the total must be a whole number of votes.")
    table.reading.columns["total"] = total_name
    votes = _as_fractions(shares) * totals[:, None]
    limits.check(table.source, "the largest count", votes.max(), limits.VOTES_IN_A_CELL)

    counts = _apportion(votes)
    is_rough = np.abs(counts - votes) > _ROUGH_VOTE
    rough_rows = int(is_rough.any(axis=1).sum())
    if rough_rows:
        table.reading.warnings.append(f"In {rough_rows:,} rows the fractions give no whole votes, and were rounded.")
    return counts


def _apportion(votes: FloatArray) -> FloatArray:
    """Round to whole votes that keep each row's total: the largest remainders round up."""
    whole_votes = np.floor(votes)
    remainders = votes - whole_votes
    votes_left = np.round(remainders.sum(axis=1))
    largest_first = np.argsort(-remainders, axis=1)
    rank = np.argsort(largest_first, axis=1)
    rounds_up = rank < votes_left[:, None]
    return np.where(rounds_up, whole_votes + 1, whole_votes)


def _refuse_other_than_counts(table: Table, columns: list[int], values: FloatArray) -> None:
    """Refuse fractions, and counts that a thousands separator would make a thousand times too small."""
    fractional_rows = (values != np.round(values)).any(axis=1)
    if fractional_rows.any():
        problem = "these are not whole counts. Fractions must sum to 1, and need a column with the number of votes."
        _refuse_rows(table, fractional_rows, problem, _possible_totals(table, columns, values))

    cells = table.cells[:, columns]
    suspect_codes = [code for code in np.unique(cells) if _WHOLE_THOUSANDS.fullmatch(table.texts[code])]
    suspect_rows = np.isin(cells, suspect_codes).any(axis=1)
    _refuse_rows(table, suspect_rows, "a count may have a thousands separator. Remove it.")


def _refuse_other_total(table: Table, sums: FloatArray, totals: FloatArray, total_name: str) -> None:
    choices = []
    if (sums <= totals).all():
        choices.append(Choice({"ignore": total_name}, "if it also counts answers that are no scores"))
    differs = ~np.isnan(totals) & (sums != totals)
    _refuse_rows(table, differs, f"the counts do not add up to {total_name}.", choices)


def _possible_totals(table: Table, columns: list[int], shares: FloatArray) -> list[Choice]:
    """The columns that turn the shares into whole votes."""
    fractions = _as_fractions(shares)
    choices = []
    for column in table.free:
        if column in columns or not table.holds_numbers(column) or table.fractional[column]:
            continue
        votes = fractions * table.values([column])
        is_near_whole = np.abs(votes - votes.round()) < _NEAR_WHOLE
        has_several_votes = np.median(votes.sum(axis=1)) > 1
        if has_several_votes and np.mean(is_near_whole[fractions > 0]) > _MIN_NEAR_WHOLE_SHARE:
            choices.append(Choice({"count": table.name(column)}, "if it is the number of votes"))
    return choices
