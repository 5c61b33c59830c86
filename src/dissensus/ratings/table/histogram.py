"""The roles in a table of votes per category."""

from collections.abc import Sequence

import numpy as np

from dissensus.arrays import FloatArray
from dissensus.ratings import cells, limits, names
from dissensus.ratings.options import as_list
from dissensus.ratings.questions import Choice
from dissensus.ratings.table import evidence, identity
from dissensus.ratings.table.count_runs import count_choices
from dissensus.ratings.table.derived import ROUNDING
from dissensus.ratings.table.layout import NAMED, Finding, Layout, Role, columns_of
from dissensus.ratings.table.numbered_columns import (
    Categories,
    are_evenly_spaced,
    could_be_a_scale,
    numbered_names,
    numbered_sets,
)
from dissensus.ratings.table.numbers import checked_numbers
from dissensus.ratings.table.selection import one_column, selected_columns, selection_of
from dissensus.ratings.table.statistic_names import COUNT, clear_kind
from dissensus.ratings.table.table import MAX_LEVELS, Table

# What is left of a numbered name, from the surest sign of counts to the weakest.
_COUNT_STEMS = ("count", "counts", "nratings", "nvotes", "votes", "freq", "frequency", "num", "cnt", "hist", "bin")
_LIKELY_COUNT_STEMS = ("c", "n")
_SCORE_STEMS = ("", "p", "score", "rating", "ratings", "vote", "star", "stars", "level", "cat", "category")

_MAX_FIRST_LEVEL = 20  # numbers that start higher are ids
_MAX_VOTE = 10  # on a scale of categories; a larger number is a count
_MAX_OFFERED = 8  # sets of counts


def histogram_layout(table: Table) -> Layout:
    """Find the column that counts each score, and the columns of the total, the stimulus and the group."""
    if as_list(table.options.counts):
        categories = _named_categories(table)
        reason = NAMED
    else:
        categories = category_columns(table)
        reason = "it is named by a score, and its values are counts or shares"
    if not categories:
        raise table.ask("no columns are named by the score that they count.", count_choices(table))
    limits.check(table.source, "the number of levels", len(categories), limits.LEVELS)

    counts = Finding(list(categories.values()), reason)
    total = _total(table, counts.columns)
    group = identity.group_column(table)
    has_votes = np.nansum(amounts(table, counts.columns), axis=1) > 0
    taken = columns_of(counts, total)
    stimulus = identity.stimulus_of_each_row(table.take(has_votes), taken, group.columns)
    roles = {
        Role.STIMULUS: stimulus,
        Role.COUNTS: counts,
        Role.COUNT: total,
        Role.GROUP: group,
    }
    return Layout("histogram", roles, levels=list(categories))


def amounts(table: Table, columns: Sequence[int]) -> FloatArray:
    """The numbers in some columns, shaped (rows, columns). A cell such as 25% is read as 0.25."""
    codes = table.cells[:, columns]
    used_codes = np.unique(codes)
    is_percent = [text.endswith("%") for text in table.texts[used_codes]]
    if not any(is_percent):
        return checked_numbers(table, columns)
    for column in columns:
        bare = [text.removesuffix("%") for text in table.text(column)]
        table = table.with_column("", bare, column)
    divisors = np.where(np.isin(codes, used_codes[is_percent]), 100, 1)
    return checked_numbers(table, columns) / divisors


def category_columns(table: Table) -> Categories:
    """The column that counts each score, by the columns' names. Empty, unless the table is a histogram."""
    by_term = {}
    for column in table.free:
        key = table.keys[column]
        if key in cells.WORDS:
            by_term[float(cells.WORDS[key])] = column
    if len(by_term) == len(cells.ACR):
        return dict(sorted(by_term.items()))

    histograms = []
    for stem, categories in numbered_sets(table, table.free).items():
        if are_evenly_spaced(list(categories)):
            if table.options.form == "histogram" or _holds_counts(table, stem, categories):
                histograms.append(categories)
        elif stem in _COUNT_STEMS and len(categories) > 1:
            raise table.error(f"the counts skip a category: {table.listed(categories.values())}.")
    if len(histograms) > 1:
        sets = [sorted(categories.values()) for categories in histograms]
        choices = [Choice({"counts": selection_of(table, columns)}) for columns in sets[:_MAX_OFFERED]]
        firsts = table.listed(columns[0] for columns in sets)
        raise table.ask(f"there are several sets of counts, from {firsts}.", choices)
    return histograms[0] if histograms else {}


def _holds_counts(table: Table, stem: str, categories: Categories) -> bool:
    """Columns 1..5, c1..c5 or p1..p5 may be categories or raters. Their values decide, or else the user is asked."""
    columns = list(categories.values())
    if stem in _COUNT_STEMS and not (stem == "votes" and _are_single_votes(table, columns)):
        return True
    if not _may_be_categories(table, categories):
        return False
    values = np.nan_to_num(amounts(table, columns))
    name_fits = stem in (*_LIKELY_COUNT_STEMS, *_SCORE_STEMS)
    if _add_up(table, categories, values, name_fits):
        return True
    could_be_counts = not (values % 1).any() and not (values < 0).any()
    if len(columns) > MAX_LEVELS or not could_be_counts:
        return False

    if name_fits:
        return _judge_by_zeros_and_size(table, stem, columns, values)
    if evidence.looks_like_counts(values) and could_be_a_scale(list(categories)):
        selection = selection_of(table, sorted(columns))
        choice = Choice({"counts": selection}, "if they count the votes for each score")
        raise table.ask(f"the columns {table.listed(columns, 3)} look like counts of votes.", [choice])
    return False


def _may_be_categories(table: Table, categories: Categories) -> bool:
    """Whether numbered columns hold amounts, and are not numbered or named as raters would be."""
    columns = list(categories.values())
    if table.hints(columns[0], names.RATER_WORDS):
        return False
    if len(columns) > limits.LEVELS or min(categories) > _MAX_FIRST_LEVEL:
        return False
    of_text = [column for column in columns if not table.numeric[column]]
    return all(table.distinct(column, 1)[0].endswith("%") for column in of_text)


def _judge_by_zeros_and_size(table: Table, stem: str, columns: list[int], values: FloatArray) -> bool:
    """Counts have zeros at the ends of the scale, or are large. That settles c1..c5, and raises a doubt for others."""
    ends = (min(columns), max(columns))
    has_zeros = any(table.where(column, ["0"]).any() for column in ends)
    are_large = values.max() > _MAX_VOTE
    if stem in _LIKELY_COUNT_STEMS:
        if has_zeros or are_large:
            return True
    elif not has_zeros and not (stem == "" and are_large):
        return False

    as_counts = Choice({"form": "histogram"}, "if they count votes")
    as_raters = Choice({"form": "wide"}, "if they are raters")
    choices = [as_counts] if evidence.looks_like_counts(values) else [as_raters, as_counts]
    raise table.ask(f"columns {table.listed(columns, 3)} may count votes or hold raters' scores.", choices)


def _are_single_votes(table: Table, columns: list[int]) -> bool:
    """Counts have zeros or large numbers among them. Votes on a short scale have neither."""
    values = table.values(columns)
    lowest = np.nanmin(values, initial=np.inf)
    highest = np.nanmax(values, initial=0)
    return bool(len(table) > 5 and lowest >= 1 and highest <= 7)


def _add_up(table: Table, categories: Categories, values: FloatArray, name_fits: bool) -> bool:
    """Whether the rows add up to 1, to one number or to a column's total, or give the mean that a column states."""
    rows_differ = np.ptp(values, axis=0).any()
    if (values < 0).any() or not rows_differ:
        return False
    if len(categories) < 3 and not name_fits:
        return False

    total = _total(table, list(categories.values()))
    sums = values.sum(axis=1)
    are_percentages = total and np.allclose(sums, 100, atol=1)
    if evidence.are_shares(values) or are_percentages:
        return True
    rows_needed = 4 if name_fits else 6
    if len(sums) >= rows_needed and np.ptp(sums) == 0:
        return True
    if total and (values == 0).any():  # without zeros, they may be votes beside their sum
        totals = table.column_values(total.columns[0])
        if np.array_equal(sums, totals):
            return True

    means = values @ list(categories) / np.maximum(sums, 1e-9)
    stated_means = table.values(table.columns_named(names.MEAN))  # (rows, columns called like a mean)
    matches = np.abs(stated_means - means[:, None]) <= ROUNDING
    return len(sums) > 3 and bool(matches.all(axis=0).any())


def _named_categories(table: Table) -> Categories:
    """The score that each of the user's `counts` columns counts. Unless their names say, they go from 1 upwards."""
    selected = selected_columns(table, table.options.counts)
    columns = [column for column in selected if column in table.free]
    totals = [column for column in columns if _is_called_a_total(table, column)]
    if 0 < len(totals) < len(columns) - 1:  # a pattern such as c* reaches c_total too
        columns = [column for column in columns if column not in totals]

    levels = _levels_by_name(table, columns)
    if not levels:
        if table.header_rows:
            table.reading.notes.append("The columns of counts were taken from the lowest score to the highest.")
        return {float(level): column for level, column in enumerate(columns, 1)}
    if not are_evenly_spaced(sorted(levels)) or len(set(levels)) < len(levels):
        raise table.error(f"the counts skip or repeat a category: {table.listed(columns, 12)}.")
    return dict(sorted(zip(levels, columns, strict=True)))


def _is_called_a_total(table: Table, column: int) -> bool:
    return table.keys[column] in names.TOTAL or table.hints(column, ("total", "sum"))


def _levels_by_name(table: Table, columns: list[int]) -> list[float]:
    """The number or the standard term in each column's name. Empty, unless all have one."""
    numbered = numbered_names(table, columns)
    levels = [name.level for name in numbered if name]
    if len(levels) == len(columns):
        return levels
    if not levels:
        terms = [_term_in(table.header[column]) for column in columns]
        return [cells.WORDS[term] for term in terms] if all(terms) else []

    are_distinct = len(set(levels)) == len(levels)
    if len(levels) > 2 and are_distinct:
        odd = [column for column, name in zip(columns, numbered, strict=True) if not name]
        choice = Choice({"ignore": table.joined(odd)}, "if it counts no score")
        raise table.ask(f"{table.listed(odd)} is not numbered as the other counts are.", [choice])
    return []


def _term_in(name: str) -> str:
    """The standard term in a name such as 'n good' or 'Very annoying', or ""."""
    words = names.words(name)
    for term in cells.ACR:
        if term in words:
            return term
    key = names.key(name)
    return key if key in cells.WORDS else ""


def _total(table: Table, counts: Sequence[int]) -> Finding:
    """The column with each row's number of ratings. Only shares need one, so only they make do with a hint."""
    if table.options.count:
        return Finding([one_column(table, table.options.count)], NAMED)
    for column in table.columns_named(names.TOTAL):
        if column not in counts and table.numeric[column]:
            return Finding([column], identity.USUAL_NAME)
    hinted = [column for column in table.free_except(counts) if _is_called_a_count(table, column)]
    are_shares = table.fractional[list(counts)].any()
    if len(hinted) == 1 and are_shares:
        return Finding(hinted, "its name suggests it, and it is whole")
    return Finding()


def _is_called_a_count(table: Table, column: int) -> bool:
    return clear_kind(table.titles[column]) == COUNT and table.holds_whole_numbers(column)
