"""From one or several sources to one validated `Ratings`."""

import glob
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from dissensus.errors import InputError, listing
from dissensus.ratings.advice import with_advice, with_tried_tips
from dissensus.ratings.assemble import assemble
from dissensus.ratings.containers import Sheets, Source, open_sheets
from dissensus.ratings.joining import as_one_study, part_names
from dissensus.ratings.options import ReadOptions
from dissensus.ratings.presets import load_preset, preset_of_file
from dissensus.ratings.privacy import without_personal_data
from dissensus.ratings.questions import Question
from dissensus.ratings.reading import Reading
from dissensus.ratings.sheets import Sheet, named_sheets, read_sheet, the_sheet_with_ratings
from dissensus.ratings.stimuli import read_stimuli_table
from dissensus.ratings.table.identity import FILE_GROUP
from dissensus.ratings.value import Ratings


def read_ratings(source: Source | Sequence[Source], **options: Any) -> Ratings:
    """Read a rating study from a file, a DataFrame, or several of them.

    The reader works out the layout from the columns' names and values. It knows four forms: long (one rating a row),
    wide (a matrix of stimuli by raters), histogram (the votes for each score) and summary (a mean and an SD for each
    stimulus). Options are needed only where a table could mean two things. It is then refused, with the options that
    settle it. Each option is also a flag: `raters_in_rows=True` is `--raters-in-rows`.

    These options name the columns:

    - `stimulus`: The column that names the stimulus, or a list of columns that name it together.
    - `rater`: The column that names the rater, or a list of columns.
    - `score`: The column of single ratings, or of lists of them.
    - `votes`: The columns of a wide table that hold votes: a list, a pattern such as `"user*"`, or a range such as
      `"user1:user20"`.
    - `counts`: The columns of a histogram, given in the same ways, or one column that lists the counts.
    - `mean`: The column of a summary table that holds each stimulus's mean.
    - `sd`: Its column of sample standard deviations.
    - `variance`: Its column of sample variances, instead of `sd`.
    - `count`: The column with the number of ratings that a row stands for.
    - `group`: The column of countries, labs or panels. `"file"` makes each file a group, and `"row 2"` takes the groups
      from that header row of a wide table. Without it, groups are pooled.
    - `attributes`: Columns that describe the stimulus, to be kept in `Ratings.attributes`.

    These find the table:

    - `sheet`: A workbook's sheet, a file in an archive, or an array's name. A pattern such as `"*"` joins several.
    - `table`: Which of several tables, one below the other, to read. The first is 1.
    - `no_header`: True if the first row is data. The columns are then called 1, 2, 3 and so on.
    - `form`: `"long"`, `"wide"`, `"histogram"` or `"summary"`.
    - `raters_in_rows`: True if a wide table has one row for each rater.
    - `where`: A filter that keeps rows, such as `"task=quality"` or `"training!=True"`, or a list of filters.
      `"lab=A,B"` keeps both values.
    - `ignore`: Columns to leave out, given like `votes`.
    - `encoding`: The code page of a text file that is not Unicode, such as `"cp1251"`.
    - `stimuli`: A second table, as a path or a DataFrame, with one row for each stimulus. Its columns, such as scene or
      distortion, join `Ratings.attributes`.
    - `preset`: A published data set: `"koniq10k"`, `"kadid10k"`, `"live_challenge"` or `"ava"`. The source is then the
      folder that its download unpacks to.

    These describe the scale:

    - `scale`: The lowest and the highest possible score, such as `(0, 100)`. Without it, the scale is inferred if the
      scores leave no doubt.
    - `levels`: The words that stand for the scores, from the lowest to the highest. Bad to Excellent need no listing.
    - `missing`: A value that marks no answer, such as -1, or a list of them. Blank and NA always do.
    - `reverse`: True if the lowest score is the best. The scale is then mirrored.

    Args:
        source: A path, a pattern such as `"raters/*.csv"`, a DataFrame, or a list of those. A file may be delimited
            text, a workbook, Parquet, JSON, MATLAB, NumPy, or a zip or gzip archive of those. Several files make one
            study. Each is one rater if it has no rater column and one vote for each stimulus.
        **options: Any of the options above.

    Returns:
        The study, as `Ratings`. Print it to see what was understood, and what was left out.

    Raises:
        InputError: If a file is faulty or ambiguous. Any flags that the message names have been tried on it.

    Example:
        >>> import dissensus
        >>> import pandas as pd
        >>> table = pd.DataFrame({"image": ["a", "b"], "user1": [1, 7], "user2": [2, 5], "user3": [-1, 6]})
        >>> ratings = dissensus.read_ratings(table, scale=(1, 7), missing=-1)
        >>> print(ratings)
        Form:     wide
        Columns:  stimulus = image; rater = user1, user2, user3
        Scale:    1..7 (7 levels)
        Counts:   2 stimuli, 3 raters, 5 ratings; mean 4.200000
        Left out: cells without a score (1)
        >>> ratings.mos.tolist()
        [1.5, 6.0]
    """
    return StudyFiles(source, options).read_or_advise()


class _OpenedSource(NamedTuple):
    sheets: Sheets
    reading: Reading  # what was noted on opening it


class StudyFiles:
    """The sources of one study. Each is opened once, however many options are tried on it."""

    def __init__(self, source: Source | Sequence[Source], options: dict[str, Any]) -> None:
        _refuse_unknown_options(options)
        self.options = ReadOptions(**options)
        self.sources = _list_sources(source)
        self._preset_reading = Reading()
        self._opened: dict[tuple[int, str | None], _OpenedSource] = {}  # by the source's index and the encoding
        self._cells = 0  # about how many the study has, which limits how often it is read again for advice
        preset = self.options.preset or preset_of_file(self.sources[0])
        if preset:
            self._load_preset(preset, options)

    def _load_preset(self, preset: str, given: dict[str, Any]) -> None:
        root = self.sources[0]
        if len(self.sources) > 1 or isinstance(root, pd.DataFrame):
            raise InputError(f"The preset {preset} reads one folder.")
        if given.get("no_header") and not self.options.preset:
            return  # the user describes the file
        loaded, defaults = load_preset(preset, Path(root).expanduser(), self._preset_reading)
        self.sources = [loaded]
        unset = {name: value for name, value in defaults.items() if given.get(name) is None}
        self.options = replace(self.options, **unset)

    def read_or_advise(self) -> Ratings:
        """Read the study with the user's options. A refusal, or a note, names only flags that have been tried."""
        try:
            ratings = self.read(self.options)
        except Question as question:
            raise with_advice(question, self.options, self.read, self._cells) from None
        return with_tried_tips(ratings, self.options, self.read, self._cells)

    def read(self, options: ReadOptions) -> Ratings:
        """Read the study once, with these options and with all checks."""
        reading = Reading().joined(self._preset_reading)
        parts = []
        origins = []
        for index, source in enumerate(self.sources):
            sheets = self.sheets(index, options)
            opened = self._open(index, options.encoding)
            reading = reading.joined(opened.reading)
            for sheet in sheets:
                if sheet.entries is None:
                    raise sheet.error or InputError(f"{source} could not be read.")
                _refuse_other_form(sheet.entries.source, sheet.reading.form, reading.form)
                reading = reading.joined(sheet.reading)
                parts.append(sheet.entries)
                sheet_name = sheet.name if len(sheets) > 1 else ""
                origins.append((_path_of(index, source), sheet_name))

        if len(parts) > 1 or options.group == FILE_GROUP:
            parts = as_one_study(parts, part_names(origins), options, reading)
        ratings = assemble(parts, options, reading)
        if options.stimuli is not None:
            described = read_stimuli_table(options.stimuli, ratings.stimuli, options, reading)
            own_columns = ratings.attributes.to_dict("series")  # they win over the stimuli table's
            ratings = replace(ratings, attributes=described.assign(**own_columns))
        return without_personal_data(ratings)

    def sheets(self, index: int, options: ReadOptions) -> list[Sheet]:
        """The sheets of one source that hold its ratings, each read as far as it can be."""
        source = self.sources[index]
        available = self._open(index, options.encoding).sheets
        if isinstance(source, pd.DataFrame):
            chosen = [the_sheet_with_ratings("DataFrame", available, options)]
        elif options.sheet is None:
            chosen = [the_sheet_with_ratings(str(source), available, options)]
        else:
            names = named_sheets(str(source), available, str(options.sheet))
            chosen = [read_sheet(available, name, options) for name in names]
        cells = sum(sheet.table.cells.size for sheet in chosen if sheet.table)
        self._cells = max(self._cells, cells * len(self.sources))
        return chosen

    def _open(self, index: int, encoding: str | None) -> _OpenedSource:
        key = (index, encoding)
        if key not in self._opened:
            reading = Reading()
            sheets = open_sheets(self.sources[index], reading, encoding)
            self._opened[key] = _OpenedSource(sheets, reading)
        return self._opened[key]


def _refuse_unknown_options(options: dict[str, Any]) -> None:
    known = [option.name for option in fields(ReadOptions)]
    unknown = options.keys() - set(known)
    if unknown:
        raise InputError(f"Unknown option {listing(unknown)}. Known: {listing(known, 30)}.")


def _path_of(index: int, source: Source) -> Path:
    """A DataFrame is called by its place among the sources."""
    if isinstance(source, pd.DataFrame):
        return Path(f"table{index + 1}")
    return Path(source)


def _refuse_other_form(source: str, form: str, earlier_form: str) -> None:
    """Long, wide and histogram tables all give votes, and can be joined. A summary table gives none."""
    is_summary = form == "summary"
    earlier_is_summary = earlier_form == "summary"
    if earlier_form and is_summary != earlier_is_summary:
        raise InputError(f"{source} is {form} and an earlier file is {earlier_form}; they cannot be joined.")


def _list_sources(source: Any) -> list[Source]:
    """A list of sources, with patterns such as raters/*.csv filled in."""
    is_single = isinstance(source, str | pd.DataFrame) or hasattr(source, "__fspath__")
    given = [source] if is_single else source
    sources: list[Source] = []
    for each in given:
        sources += _expand_pattern(each)
    if not sources:
        raise InputError("No ratings file was given.")

    paths = [Path(each).resolve() for each in sources if not isinstance(each, pd.DataFrame)]
    if len(set(paths)) < len(paths):
        repeated, _ = Counter(paths).most_common(1)[0]
        raise InputError(f"{repeated} is given twice.")
    return sources


def _expand_pattern(source: Source) -> Sequence[Source]:
    """A pattern that matches nothing stays as it is, and is later reported as a missing file."""
    if isinstance(source, str) and "*" in source and not Path(source).exists():
        return sorted(glob.glob(source)) or [source]
    return [source]
