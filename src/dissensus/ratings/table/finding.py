"""Find the table inside a grid: below titles, above footers, and beside stray cells."""

from dataclasses import replace

import numpy as np

from dissensus.arrays import IntArray
from dissensus.errors import listing
from dissensus.ratings import names
from dissensus.ratings.containers import Grid
from dissensus.ratings.options import ReadOptions
from dissensus.ratings.reading import Reading
from dissensus.ratings.table.blocks import chosen_block
from dissensus.ratings.table.column_names import column_names
from dissensus.ratings.table.header import Header, find_header
from dissensus.ratings.table.lexicon import Lexicon
from dissensus.ratings.table.table import Table

_STRAY_SHARE = 0.2  # of the rows: an unnamed column with no more cells than this is not part of the table
_MAX_FOOTER_ROWS = 50


def find_table(grid: Grid, options: ReadOptions, reading: Reading) -> Table:
    """The header and the rows of data in a grid. What is left out is recorded in `reading`."""
    lexicon = Lexicon(grid.texts, options)
    grid = chosen_block(grid, lexicon, reading)
    if grid.texts is not lexicon.texts:  # the titles of sections were added
        lexicon = Lexicon(grid.texts, options)
    header = find_header(grid, lexicon)
    reading.drop("rows above the table", header.body - len(header.rows))
    grid = _with_row_names(grid, header, reading)

    own_names, titles = column_names(grid, header, lexicon)
    body = grid.take(slice(header.body, None))
    table = Table(
        source=grid.source,
        header=own_names,
        titles=titles,
        positions=grid.positions.tolist(),
        cells=body.cells,
        lexicon=lexicon,
        lines=body.lines,
        header_rows={int(grid.lines[row]): grid.row(row) for row in header.rows},
        options=options,
        reading=reading,
    )
    table = _without_footer(table, body)
    if header.main is not None:
        table = _without_repeated_header(table, grid.cells[header.main])
        _refuse_overflow(table, grid, header.main)
    if not len(table):
        raise table.error("there are no rows of data.")
    return _without_strays(_without_empty_columns(table))


def _with_row_names(grid: Grid, header: Header, reading: Reading) -> Grid:
    """R writes no name above its row names, so that every name stands one column too far left. Move them back."""
    if header.main is None or not _has_row_names(grid, header.main, header.body):
        return grid
    cells = grid.cells.copy()
    cells[header.main] = np.roll(cells[header.main], 1)
    reading.notes.append("The header is one name short, so the first column was read as row names, as R writes them.")
    return replace(grid, cells=cells, lengths=None)


def _has_row_names(grid: Grid, header_row: int, first_row: int) -> bool:
    """Whether each row has one cell more than the header, and that cell is its first."""
    body = grid.cells[first_row:]
    if grid.lengths is None or len(body) < 3:
        return False
    extra_cells = grid.lengths[first_row:] - grid.lengths[header_row]
    if (extra_cells != 1).any() or grid.cells[header_row, -1]:
        return False
    last_is_filled = body[:, -1].all()
    first_is_distinct = len(set(body[:, 0])) == len(body)
    if not (last_is_filled and first_is_distinct):
        return False

    labels = grid.texts[body[:, 0]]
    if all(label.isdigit() for label in labels):
        return list(labels[:3]) == ["1", "2", "3"]
    # If the first name fits the first column, the extra cell is at the end.
    first_name = names.key(grid.row(header_row)[0])
    return first_name not in (*names.STIMULUS, *names.ROW_LABEL)


def _without_repeated_header(table: Table, header: IntArray) -> Table:
    repeated = table.cells[:, -1] == header[-1]  # one column rules out nearly all rows, and is quick
    repeated[repeated] = (table.cells[repeated] == header).all(axis=1)
    return table.leave_out(repeated, "repeated header rows")


def _without_footer(table: Table, body: Grid) -> Table:
    """Drop the closing rows: statistics of the columns, a remark in one cell, or unlabelled rows after a blank one."""
    end = len(table)
    earliest = max(0, end - _MAX_FOOTER_ROWS)
    while end > earliest:
        if _is_closing_row(table, end - 1):
            end -= 1
            continue
        gaps = np.flatnonzero(body.after_blank[:end])
        if not len(gaps) or not _are_unlabelled(table, gaps[-1], end):
            break
        end = int(gaps[-1])
    footer = np.arange(len(table)) >= end
    lines = listing(table.lines[footer], 5)
    return table.leave_out(footer, f"rows below the table (row {lines})")


def _is_closing_row(table: Table, row: int) -> bool:
    """Whether a row is a remark in a single cell, or starts with a word such as Total."""
    cells = table.cells[row]
    filled = cells[cells > 0]
    if len(filled) == 1 and len(cells) > 1:
        return True
    label = filled[0]
    if names.key(table.texts[label]) not in names.CLOSING_ROW:
        return False
    # A stimulus or rater of that name would stand in other rows too.
    return bool((table.cells == label).sum() == 1)


def _are_unlabelled(table: Table, start: int, end: int) -> bool:
    """Whether a few rows, from `start` to `end`, lack the label that all the rows above them have."""
    if end - start >= min(_MAX_FOOTER_ROWS, start):
        return False
    above = table.cells[:start]
    full_columns = np.flatnonzero(above[:, :3].all(axis=0))
    if not len(full_columns):
        return False
    column = full_columns[0]
    if table.cells[start:end, column].any():
        return False
    labels = above[:, column]
    if table.lexicon.is_text(labels[-20:]).all():
        return True
    # Numbers are labels only if they are many, and all differ.
    return len(labels) > 7 and len(set(labels)) == len(labels)


def _refuse_overflow(table: Table, grid: Grid, header_row: int) -> None:
    """In delimited text, a few rows with more cells than the header have been shifted."""
    if grid.lengths is None:
        return
    header_length = grid.lengths[header_row]
    beyond = [column for column, position in enumerate(table.positions) if position > header_length]
    unnamed = [column for column in beyond if not table.header[column]]
    overflows = table.cells[:, unnamed].any(axis=1)
    # Rows may list their votes under a header that names only the first columns.
    lists_votes = len(beyond) > 2 and 2 * overflows.sum() > overflows.size
    if overflows.any() and not lists_votes:
        problem = "the row has more cells than the header. Look for an unquoted separator or decimal comma."
        raise table.error(problem, int(overflows.argmax()))


def _without_empty_columns(table: Table) -> Table:
    """Drop the columns that only a title or a footer reached."""
    kept = [column for column, name in enumerate(table.header) if name or not table.is_empty(column)]
    if len(kept) == len(table.header):
        return table

    def of_kept(row: list) -> list:
        return [row[column] for column in kept]

    return replace(
        table,
        header=of_kept(table.header),
        titles=of_kept(table.titles),
        positions=of_kept(table.positions),
        cells=table.cells[:, kept],
        header_rows={line: of_kept(row) for line, row in table.header_rows.items()},
    )


def _without_strays(table: Table) -> Table:
    """Set aside lone cells in unnamed columns, such as a sum that someone worked out beside the table."""
    unnamed = [column for column, name in enumerate(table.header) if column > 0 and not name]
    if not table.header_rows or not unnamed:
        return table
    cells = table.cells[:, unnamed]
    filled = np.count_nonzero(cells, axis=0)
    if filled.max() > max(1, _STRAY_SHARE * len(table)):
        return table
    lines = listing(table.lines[cells.any(axis=1)], 5)
    warning = f"{filled.sum():,} cells stand in columns without a name, and were left out (row {lines})."
    table.reading.warnings.append(warning)
    return table.setting_aside(unnamed, "it has no name, and only stray cells")
