"""Several tables in one sheet, one below the other."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dissensus.errors import InputError, listing
from dissensus.ratings.containers import Grid
from dissensus.ratings.questions import Choice, Question
from dissensus.ratings.reading import Reading
from dissensus.ratings.table.header import TITLE_ROWS, header_merit
from dissensus.ratings.table.lexicon import Lexicon

SECTION = "section"  # the column that tells apart tables with one header
_MAX_GAPS = 2_000  # more blank rows than this are a habit of the program that wrote them
_MIN_ROWS = 3  # of numbers, in a table that another may follow
_ROWS_ABOVE = 20  # a gap, which show what the table before it holds


@dataclass(frozen=True)
class _Block:
    """One table's place in the grid."""

    rows: range  # with any titles
    header: int
    title: str


def chosen_block(grid: Grid, lexicon: Lexicon, reading: Reading) -> Grid:
    """The part of the grid that holds the ratings. Tables that share their header count as one."""
    blocks = _blocks(grid, lexicon)
    wanted = lexicon.options.table
    if wanted is not None and wanted > len(blocks):
        raise InputError(f"{grid.source} holds {len(blocks)} table(s), so there is no table {wanted}.")
    if len(blocks) == 1:
        return grid

    headers = {tuple(grid.cells[block.header]) for block in blocks}
    if wanted is None and len(headers) == 1:
        have_titles = any(block.title for block in blocks[1:])
        return _in_sections(grid, blocks, reading) if have_titles else grid

    chosen = blocks[wanted - 1] if wanted else _block_with_ratings(grid, blocks, lexicon)
    others = [block.rows for block in blocks if block is not chosen]
    starts = listing(grid.lines[rows[0]] for rows in others)
    reading.drop(f"rows of other tables (from row {starts})", sum(map(len, others)))
    return grid.take(slice(chosen.rows.start, chosen.rows.stop))


def _blocks(grid: Grid, lexicon: Lexicon) -> list[_Block]:
    gaps = np.flatnonzero(grid.after_blank).tolist()
    if len(gaps) > _MAX_GAPS:
        gaps = []
    starts = [0]
    for gap in gaps:
        start = starts[-1]
        if gap > _below_titles(grid, start) and _starts_table(grid, start, gap, lexicon):
            starts.append(gap)

    blocks = []
    for start, end in pairwise([*starts, len(grid.cells)]):
        header = min(_below_titles(grid, start), end - 1)
        title = "".join(grid.row(header - 1)) if header > start else ""
        blocks.append(_Block(range(start, end), header, title))
    return blocks


def _below_titles(grid: Grid, start: int) -> int:
    """The first row from `start` with more than one cell, or else the end of the grid."""
    rows = grid.cells[start : start + TITLE_ROWS]
    has_several = np.count_nonzero(rows, axis=1) > 1
    if not has_several.any():
        return len(grid.cells)
    return start + int(has_several.argmax())


def _starts_table(grid: Grid, start: int, gap: int, lexicon: Lexicon) -> bool:
    """Whether a new header follows a blank row: the old one again, or new names where there were numbers.

    `start` is the first row of the table so far, and `gap` is the row after the blank one.
    """
    header = _below_titles(grid, gap)
    if header + 1 >= len(grid.cells):
        return False
    above = grid.cells[max(start, gap - _ROWS_ABOVE) : gap]
    below = grid.cells[header + 1 : header + 4]
    numbers_above = lexicon.is_number(above)  # (rows, columns)
    if numbers_above.any(axis=1).sum() < _MIN_ROWS:
        return False
    if not lexicon.is_number(below).any():
        return False

    row = grid.cells[header]
    is_text = lexicon.is_text(row)
    old_header = grid.cells[_below_titles(grid, start)]
    as_in_old_header = (row == old_header)[row > 0]
    if is_text.any() and as_in_old_header.mean() > 0.6:
        stands_in_data = (above[1:] == row)[:, is_text].any()
        return not stands_in_data and bool(lexicon.is_text(old_header).any())

    earlier_rows = grid.cells[start + 1 : gap]
    if (earlier_rows == row)[:, is_text].any():
        return False
    texts_are_distinct = len(set(row[is_text])) == is_text.sum()
    if lexicon.is_number(row).any() or not texts_are_distinct:
        return False
    held_numbers = numbers_above.mean(axis=0) > 0.5
    has_title = header > gap
    needed = 1 if has_title else min(2, held_numbers.sum())
    return bool((is_text & held_numbers).sum() >= needed)


def _block_with_ratings(grid: Grid, blocks: list[_Block], lexicon: Lexicon) -> _Block:
    """The one table whose header names a study's columns. If another is as large or as well named, ask."""
    sizes = []
    merits = []
    for block in blocks:
        cells = grid.cells[block.rows.start : block.rows.stop]
        sizes.append(int(np.count_nonzero(cells)))
        merits.append(header_merit(grid.row(block.header), lexicon.options))
    indices = range(len(blocks))
    best = max(indices, key=lambda index: (merits[index], sizes[index]))

    def is_rival(index: int) -> bool:
        if sizes[index] >= sizes[best] or merits[index] >= 2:
            return True
        is_as_well_named = merits[index] == merits[best]
        return is_as_well_named and sizes[index] > sizes[best] / 4

    rivals = list(filter(is_rival, indices))
    if rivals == [best]:
        return blocks[best]
    choices = []
    for index in rivals:
        line = grid.lines[blocks[index].header]
        choices.append(Choice({"table": index + 1}, f"for that from row {line}"))
    raise Question(f"{grid.source}: {len(blocks)} tables stand one below the other.", choices)


def _in_sections(grid: Grid, blocks: list[_Block], reading: Reading) -> Grid:
    """One table, with the titles as a further column, so that two tasks are not pooled unseen."""
    code_of = {text: code for code, text in enumerate(grid.texts)}
    section = np.zeros(len(grid.cells), dtype=grid.cells.dtype)
    kept = np.ones(len(grid.cells), dtype=bool)
    for number, block in enumerate(blocks, 1):
        title = block.title or str(number)
        body = block.header + 1
        section[body : block.rows.stop] = code_of.setdefault(title, len(code_of))
        kept[block.rows.start : body] = False
    is_remark = np.count_nonzero(grid.cells, axis=1) < 2
    section[is_remark] = 0  # so that it stays a single cell
    first_header = blocks[0].header
    section[first_header] = code_of.setdefault(SECTION, len(code_of))
    kept[first_header] = True

    reading.drop("titles and repeated header rows", int((~kept).sum()))
    reading.notes.append(f"{len(blocks)} tables share their header. Their titles were read as a column '{SECTION}'.")
    joined = replace(
        grid,
        cells=np.column_stack([grid.cells, section]),
        texts=np.array(list(code_of), dtype=object),
        positions=np.append(grid.positions, grid.positions[-1] + 1),
        lengths=None,
    )
    return joined.take(kept)
