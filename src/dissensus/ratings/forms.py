"""Tell which of the four forms a table has, and read it."""

from dataclasses import replace

import numpy as np

from dissensus.ratings import cells, names, roles, wide_columns
from dissensus.ratings.entries import Entries
from dissensus.ratings.grid import Grid
from dissensus.ratings.header import find_table
from dissensus.ratings.histogram import category_columns, read_histogram
from dissensus.ratings.long import read_long
from dissensus.ratings.options import ReadOptions
from dissensus.ratings.summary import read_summary, spread_column
from dissensus.ratings.table import Table
from dissensus.ratings.value import Reading
from dissensus.ratings.wide import read_wide


def read_grid(grid: Grid, options: ReadOptions, reading: Reading) -> Entries:
    table = find_table(grid, options, reading)
    reading.form = options.form or _form(table)
    if reading.form != "wide":
        _check_header(table)
    if reading.form == "histogram":
        categories = category_columns(table)
        if not categories:
            raise table.error("no columns count votes. Name them by their score, as in count1, count2, ...")
        entries = read_histogram(table, categories)
    else:
        entries = {"long": read_long, "wide": read_wide, "summary": read_summary}[reading.form](table)
    if entries.frame.empty:
        raise table.error("there are no ratings.")
    return replace(entries, scale=grid.scale or entries.scale)


def _form(table: Table) -> str:
    if table.options.raters_in_rows or not table.header_rows:
        return "wide"
    score, stimulus, rater = roles.score_column(table), roles.stimulus_columns(table), roles.rater_columns(table)
    repeats = table.codes(stimulus).max() + 1 < len(table.cells)
    if (rater and (score is not None or stimulus)) or (score is not None and repeats and spread_column(table) is None):
        return "long"
    if category_columns(table):
        return "histogram"
    mean = score if score is not None else table.first(names.MEAN)
    if mean is None or _has_raters(table, [mean, *stimulus], mean):
        return "wide"
    return "long" if score is not None and (repeats or spread_column(table) is None) else "summary"


def _has_raters(table: Table, taken: list[int], mean: int) -> bool:
    """Beside a mean, other numeric columns are raters if they are numbered alike or average to it."""
    columns = [column for column in wide_columns.candidate_columns(table, taken) if table.header[column]]
    stems = [wide_columns.stem(table.header[column]) for column in columns]
    if len(columns) < 2:
        return False
    if any("#" in stem and stems.count(stem) > 2 for stem in set(stems)):
        return True
    codes, _, meaning = table.meanings([mean, *columns])
    stated, scores = meaning.value[codes[:, 0]], meaning.value[codes[:, 1:]]
    average = np.nansum(scores, axis=1) / np.maximum((~np.isnan(scores)).sum(axis=1), 1)
    return bool(np.mean(np.abs(average - stated) < 0.25) > 0.7)


def _check_header(table: Table) -> None:
    """Cells beyond the header mean a shifted row. Numbers in a full row above it mean that the header is misplaced."""
    if table.header_rows and not table.header[-1] and (overflow := table.cells[:, -1] > 0).any():
        raise table.error(
            "the row has more cells than the header. Look for an unquoted separator or decimal comma.",
            int(overflow.argmax()),
        )
    extra = [row for row in table.header_rows.values() if row != table.header]
    if len(table.header) > 2 and any(all(row) and not np.isnan(list(map(cells.number, row))).all() for row in extra):
        raise table.error("a row of data stands above the header. Put the header first.")
    table.reading.drop("rows around the header", len(extra))
