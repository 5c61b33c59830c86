"""Read one sheet, and choose among several."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dissensus.errors import InputError, listing
from dissensus.ratings import names
from dissensus.ratings.containers import Sheets
from dissensus.ratings.forms import Entries, prepared, read_entries
from dissensus.ratings.options import ReadOptions
from dissensus.ratings.questions import Choice, Question, UnknownColumn
from dissensus.ratings.reading import Reading
from dissensus.ratings.table import Layout, Table, assign_roles, find_table
from dissensus.ratings.table.resemblance import resembles_ratings
from dissensus.ratings.table.selection import matches


@dataclass(frozen=True)
class Sheet:
    """One sheet, read as far as possible: to its table, then its layout, then its entries.

    If a step failed, `error` says why, and the results of that step and the later ones are None.
    """

    name: str
    reading: Reading
    table: Table | None = None
    layout: Layout | None = None
    entries: Entries | None = None
    error: InputError | None = None

    @property
    def size(self) -> int:
        """The number of filled cells in its table."""
        return 0 if self.table is None else int(np.count_nonzero(self.table.cells))


def read_sheet(sheets: Sheets, name: str, options: ReadOptions) -> Sheet:
    """Take one sheet through the reader's steps. A refusal is kept, not raised, since another sheet may be meant."""
    reading = Reading()
    table = None
    layout = None
    try:
        grid = sheets[name]()
        table = find_table(grid, options, reading)
        table = prepared(table)
        layout = assign_roles(table)
        entries = read_entries(table, layout)
    except InputError as error:
        return Sheet(name, reading, table, layout, error=error)
    entries = replace(entries, scale=grid.scale or entries.scale)
    return Sheet(name, reading, table, layout, entries)


def named_sheets(source: str, sheets: Sheets, wanted: str) -> list[str]:
    """The sheet of that name, or all that fit a pattern."""
    known = list(sheets)
    if known == [""]:
        raise InputError(f"{source} is not a workbook, so it has no sheet '{wanted}'.")
    without_folder = [name.rpartition("/")[2] for name in known]  # a file in an archive
    without_struct = [name.rpartition(".")[2] for name in known]  # a field of a MATLAB struct
    for spellings in (known, without_folder, without_struct):
        is_pattern = "*" in wanted and wanted not in spellings
        index = None if is_pattern else names.match_name(wanted, spellings)
        if index is not None and spellings.count(spellings[index]) == 1:
            return [known[index]]
    matching = [name for name in known if matches(name, wanted)]
    if not matching:
        raise InputError(f"{source} has no sheet '{wanted}'. Its sheets: {listing(known, 20)}.")
    return matching


def the_sheet_with_ratings(source: str, sheets: Sheets, options: ReadOptions) -> Sheet:
    """Choose the one sheet that holds ratings, or ask which is meant.

    A sheet that cannot be read may still be the one that is meant, so it is not skipped for an easier one.
    """
    all_sheets = [read_sheet(sheets, name, options) for name in sheets]
    if not all_sheets:
        raise InputError(f"{source} has no sheets.")
    if len(all_sheets) == 1:
        return all_sheets[0]

    plausible = _plausible(all_sheets)
    if len(plausible) > 1:
        choices = _choices_by_size(plausible)
        if _are_parts_of_one_study(all_sheets):
            choices.insert(0, Choice({"sheet": "*"}, "if the sheets are the parts of one study"))
        listed = listing([sheet.name for sheet in plausible], 20)
        raise Question(f"{source}: several sheets may hold the ratings: {listed}.", choices)
    filled = [sheet for sheet in all_sheets if sheet.size and not _lacks_a_named_column(sheet)]
    if not plausible and len(filled) > 1:
        problem = f"{source}: none of its sheets ({listing(sheets, 20)}) looks like ratings."
        raise Question(problem, _choices_by_size(filled))

    chosen = max(plausible or filled or all_sheets, key=lambda sheet: sheet.size)
    others = [sheet for sheet in all_sheets if sheet is not chosen]
    listed = listing(sheet.name for sheet in others)
    chosen.reading.drop(f"other sheets: {listed}", len(others))
    if any(sheet.size for sheet in others):
        chosen.reading.warnings.append(f"Sheet '{chosen.name}' was read. The others do not look like ratings.")
    return chosen


def _choices_by_size(sheets: list[Sheet]) -> list[Choice]:
    largest_first = sorted(sheets, key=lambda sheet: -sheet.size)
    return [Choice({"sheet": sheet.name}) for sheet in largest_first]


def _lacks_a_named_column(sheet: Sheet) -> bool:
    return isinstance(sheet.error, UnknownColumn)


def _plausible(all_sheets: list[Sheet]) -> list[Sheet]:
    """The sheets that gave ratings, and those that were refused but look like ratings."""
    readable = [sheet for sheet in all_sheets if _gives_ratings(sheet, all_sheets)]
    sizes_with_votes = [sheet.size for sheet in readable if sheet.reading.form != "summary"]
    min_size = max(sizes_with_votes, default=0) / 2  # a much smaller sheet is no rival to one that gave votes
    refused = [sheet for sheet in all_sheets if _is_refused_rival(sheet, min_size)]
    plausible_names = {sheet.name for sheet in readable + refused}
    return [sheet for sheet in all_sheets if sheet.name in plausible_names]


def _gives_ratings(sheet: Sheet, all_sheets: list[Sheet]) -> bool:
    """A list of stimuli with one number each does not count, unless all sheets are such lists, one for each rater."""
    if sheet.entries is None:
        return False
    frame = sheet.entries.frame
    has_single_scores = "score" in frame and "count" not in frame
    if has_single_scores and not frame["stimulus"].duplicated().any():
        return _are_parts_of_one_study(all_sheets)
    return True


def _is_refused_rival(sheet: Sheet, min_size: float) -> bool:
    if sheet.entries is not None or sheet.table is None or _lacks_a_named_column(sheet):
        return False
    return sheet.size > min_size and resembles_ratings(sheet.table)


def _are_parts_of_one_study(all_sheets: list[Sheet]) -> bool:
    """Whether all sheets have one header, and no rating stands in two of them."""
    if any(sheet.entries is None for sheet in all_sheets):
        return False
    headers = {tuple(sheet.table.header) for sheet in all_sheets if sheet.table}
    if len(headers) > 1:
        return False
    frames = [sheet.entries.frame for sheet in all_sheets if sheet.entries]
    if all(map(_has_only_scores, frames)):  # each may be one rater's
        return True
    per_sheet = [_rated_pairs(frame) for frame in frames]
    overall = set().union(*per_sheet)
    return len(overall) == sum(map(len, per_sheet))


def _has_only_scores(frame: pd.DataFrame) -> bool:
    return not any(column in frame for column in ("rater", "mos", "count"))


def _rated_pairs(frame: pd.DataFrame) -> set[tuple[str, str]]:
    """Each stimulus with each of its raters. Without raters, the stimulus alone tells entries apart."""
    stimuli = frame["stimulus"]
    raters = frame.get("rater", stimuli)
    return set(zip(stimuli, raters, strict=True))
