"""Find the table inside a grid: below titles, above footers, and without the rows a user filters out."""

import re
from dataclasses import replace

import numpy as np

from dissensus.errors import InputError, listing
from dissensus.ratings import cells, names
from dissensus.ratings.grid import Grid
from dissensus.ratings.options import ReadOptions, as_list
from dissensus.ratings.table import Table
from dissensus.ratings.value import Reading

TITLE_ROWS = 50  # searched for a header
_TRUE = ("true", "1", "yes")
_NOT_RATINGS = (
    ("golden", _TRUE, "CrowdFlower test questions (_golden)"),
    ("tainted", _TRUE, "rows of untrusted CrowdFlower workers (_tainted)"),
    ("assignmentstatus", ("rejected",), "rejected MTurk assignments"),
)


def find_table(grid: Grid, options: ReadOptions, reading: Reading) -> Table:
    start, named = _first_row(grid, options)
    header = grid.row(start) if named else [""] * grid.cells.shape[1]
    filled = np.count_nonzero(grid.cells[: start + 1], axis=1)
    labelling = [row for row in range(start + named) if filled[row] > 1]
    reading.drop("rows above the table", start - (len(labelling) - 1 if named else 0))
    body = slice(start + named, None)
    header_rows = {int(grid.lines[row]): grid.row(row) for row in labelling if named}
    table = Table(grid.source, header, grid.cells[body], grid.texts, grid.lines[body], header_rows, options, reading)
    if named:
        table = table.leave_out((table.cells == grid.cells[start]).all(axis=1), "repeated header rows")
        table = _without_subheaders(table)
    table = _filtered(_without_footer(table))
    if not len(table.cells):
        raise table.error("there are no rows of data.")
    return _without_columns(table, table.columns(options.ignore))


def _first_row(grid: Grid, options: ReadOptions) -> tuple[int, bool]:
    """Where the table starts, and whether that row names the columns."""
    filled = np.count_nonzero(grid.cells[:2000], axis=1)
    typical = np.median(filled[filled > 1]) if (filled > 1).any() else 1
    candidates = [row for row, count in enumerate(filled[:TITLE_ROWS]) if count > 1]
    if not candidates:
        if grid.cells.shape[1] == 1 and names.key(grid.row(0)[0]) in names.SCORE:
            return 0, True
        raise InputError(
            f"{grid.source}: no table was found. It needs two or more columns, such as stimulus and score."
        )
    wide_enough = [row for row in candidates if filled[row] > typical / 2] or candidates
    best = max(wide_enough, key=lambda row: (_known_roles(grid.row(row), options), filled[row]))
    if _known_roles(grid.row(best), options):
        return best, True
    first = next((row for row in candidates if row in wide_enough or _scores_in(grid.row(row)[1:])), candidates[0])
    return first, _is_header(grid, first, options)


def _known_roles(row: list[str], options: ReadOptions) -> int:
    keys = {names.key(cell) for cell in row} - {""}
    asked = {names.key(part) for name in (options.stimulus, options.rater, options.score) for part in _parts(name)}
    stimulus = (*names.STIMULUS, *names.CONDITION)
    roles = (stimulus, stimulus, names.RATER, names.SCORE, names.MEAN, names.SD)  # a stimulus counts twice
    return sum(not keys.isdisjoint(role) for role in roles) + 2 * len(keys & asked)


def _parts(option: object) -> list[str]:
    return [part for name in as_list(option) for part in name.split(",")]


def _scores_in(row: list[str]) -> int:
    return sum(not np.isnan(cells.score(text)[0]) for text in row)


def _is_header(grid: Grid, row: int, options: ReadOptions) -> bool:
    """Judge a first row in which no column has a usual name."""
    corner, *rest = grid.row(row)
    meaning = cells.meanings(np.array(rest, dtype=object), as_list(options.missing))
    if meaning.unreadable.sum() > _scores_in(rest) or names.key(corner) in names.ROW_LABEL:
        return True
    below = cells.meanings(grid.texts[np.unique(grid.cells[row + 1 :, 1:])], as_list(options.missing)).value
    if len(set(meaning.value)) < len(rest) or np.isnan(meaning.value).any() or np.isnan(below).all():
        return False
    if not corner and grid.cells[row + 1 :, 0].all():
        return True
    # Distinct numbers: raters' ids if they lie beyond every score, scores if they are in no order.
    counting = len(rest) > 2 and bool((np.diff(meaning.value) == 1).all())
    beyond = np.mean(meaning.value > np.nanmax(below)) > 0.5 and len(rest) > 2
    if beyond or (counting and (len(rest) > 5 or not np.isnan(meaning.word).any())):
        return True
    if counting and len(rest) > 3:
        raise InputError(
            f"{grid.source}, row {grid.lines[row]}: these numbers may be scores or column names. "
            "Add a header that starts with 'stimulus'."
        )
    return False


def _without_subheaders(table: Table) -> Table:
    """Rows under the header that hold units or label the raters."""
    label = table.first(names.STIMULUS) or 0
    depth, header_rows = 0, dict(table.header_rows)
    for line, codes in zip(table.lines[:3], table.cells[:3], strict=True):
        row = list(table.texts[codes])
        units = all(re.fullmatch(r"[(\[].*[)\]]|", text) for text in row)
        labels = names.key(row[label]) in ("", "display", "device", *names.GROUP) and not _scores_in(row)
        if not (units or labels):
            break
        header_rows[int(line)] = row
        depth += 1
    return replace(table.take(np.arange(len(table.cells)) >= depth), header_rows=header_rows)


def _without_footer(table: Table) -> Table:
    """Closing rows: statistics of the columns, or a remark in one cell."""
    end = len(table.cells)
    while end > max(0, len(table.cells) - TITLE_ROWS):
        codes = table.cells[end - 1][table.cells[end - 1] > 0]
        # A stimulus or rater of that name would stand in other rows too.
        closing = names.key(table.texts[codes[0]]) in names.CLOSING_ROW and (table.cells == codes[0]).sum() == 1
        if not (closing or len(codes) == 1 < table.cells.shape[1]):
            break
        end -= 1
    footer = np.arange(len(table.cells)) >= end
    return table.leave_out(footer, f"rows below the table (row {listing(table.lines[footer], 5)})")


def _filtered(table: Table) -> Table:
    for condition in as_list(table.options.where):
        parts = re.fullmatch(r"(.+?)(!?=)(.*)", condition)
        if not parts:
            raise InputError(f"The row filter '{condition}' must look like COL=VALUE or COL!=VALUE.")
        column = table.column(parts[1].strip())
        keep = table.where(column, [parts[3].strip(), *map(str.strip, parts[3].split(","))]) ^ (parts[2] == "!=")
        if not keep.any():
            seen = "" if names.is_personal(parts[1]) else f" Its values: {listing(dict.fromkeys(table.text(column)))}."
            raise table.error(f"no row has {condition}.{seen}")
        table = table.leave_out(~keep, f"rows filtered out by {table.name(column)}")
    for name, values, reason in _NOT_RATINGS:
        for column in table.known((name,)):
            table = table.leave_out(table.where(column, values), reason)
    return table


def _without_columns(table: Table, ignored: list[int]) -> Table:
    """Also those that only a title or a footer reached."""
    used = np.asarray(table.cells.any(axis=0))
    kept = [column for column, name in enumerate(table.header) if (name or used[column]) and column not in ignored]
    if len(kept) == len(table.header):
        return table
    if not kept:
        raise table.error("every column is ignored.")
    table.reading.drop(f"ignored columns: {listing(map(table.name, ignored))}", len(ignored))
    header_rows = {line: [row[column] for column in kept] for line, row in table.header_rows.items()}
    return replace(table, header=[table.header[c] for c in kept], cells=table.cells[:, kept], header_rows=header_rows)
