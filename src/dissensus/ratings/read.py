"""From one or several sources to one validated `Ratings`."""

import glob
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dissensus.errors import InputError, listing
from dissensus.ratings.assemble import assemble
from dissensus.ratings.containers import Source, open_sheets
from dissensus.ratings.entries import Entries
from dissensus.ratings.forms import read_grid
from dissensus.ratings.options import ReadOptions
from dissensus.ratings.presets import load_preset, preset_of_file
from dissensus.ratings.roles import FILE_GROUP
from dissensus.ratings.stimuli import read_stimuli_table
from dissensus.ratings.table import JOINER, categorical
from dissensus.ratings.value import Ratings, Reading


def read_ratings(source: Source | Sequence[Source], **options: Any) -> Ratings:
    """Read a study from a file, a DataFrame, or several of them (one per rater or panel).

    The keyword arguments are the fields of `ReadOptions`. `print` the result to see what was understood.

    >>> table = pd.DataFrame({"image": ["a", "b"], "user1": [1, 5], "user2": [2, 5], "mos": [1.5, 5]})
    >>> read_ratings(table).counts.tolist()
    [[1, 1, 0, 0, 0], [0, 0, 0, 0, 2]]
    """
    if unknown := options.keys() - {option.name for option in fields(ReadOptions)}:
        raise InputError(
            f"Unknown option {listing(unknown)}. Known: {listing((f.name for f in fields(ReadOptions)), 30)}."
        )
    settings, reading, sources = ReadOptions(**options), Reading(), _expand(source)
    if preset := settings.preset or preset_of_file(sources[0]):
        if len(sources) > 1 or isinstance(sources[0], pd.DataFrame):
            raise InputError(f"The preset {preset} reads one folder.")
        loaded, defaults = load_preset(preset, Path(sources[0]).expanduser(), reading)
        sources = [loaded]
        settings = replace(settings, **{name: value for name, value in defaults.items() if options.get(name) is None})
    parts = [_read_one(each, settings, reading) for each in sources]
    if len(parts) > 1 or settings.group == FILE_GROUP:
        parts = _as_one_study(parts, _file_names(sources), settings, reading)
    ratings = assemble(parts, settings, reading)
    if settings.stimuli is not None:
        described = read_stimuli_table(settings.stimuli, ratings.stimuli, settings, reading)
        ratings = replace(ratings, attributes=described.assign(**ratings.attributes.to_dict("series")))
    reading.notes, reading.warnings = list(dict.fromkeys(reading.notes)), list(dict.fromkeys(reading.warnings))
    return ratings


def _expand(source: Any) -> list[Source]:
    """A list of sources, with patterns such as raters/*.csv filled in."""
    sources: list[Source] = []
    for each in [source] if isinstance(source, str | pd.DataFrame) or hasattr(source, "__fspath__") else source:
        is_pattern = isinstance(each, str) and "*" in each and not Path(each).exists()
        sources += (sorted(glob.glob(each)) or [each]) if is_pattern else [each]
    paths = Counter(Path(each).resolve() for each in sources if not isinstance(each, pd.DataFrame))
    if not sources or max(paths.values(), default=1) > 1:
        raise InputError(f"{paths.most_common(1)[0][0]} is given twice." if sources else "No ratings file was given.")
    return sources


def _read_one(source: Source, options: ReadOptions, reading: Reading) -> Entries:
    """Read the only sheet that holds ratings."""
    sheets = open_sheets(source, reading, options.sheet, options.encoding)
    found: dict[str, tuple[Entries, Reading]] = {}
    errors = []
    for name, load in sheets.items():
        try:
            found[name] = read_grid(load(), options, own := Reading()), own
        except InputError as error:
            errors.append(error)
    if len(sheets) > 1 and len(found) != 1:
        cause = "several sheets hold ratings" if found else f"no sheet could be read ({errors[0]})"
        raise InputError(f"{source}: {cause}. Pass --sheet NAME; the sheets are: {listing(found or sheets, 20)}.")
    if not found:
        raise errors[0] if errors else InputError(f"{source} has no sheets.")
    ((name, (entries, own)),) = found.items()
    if reading.form and (reading.form == "summary") != (own.form == "summary"):
        raise InputError(
            f"{entries.source} is {own.form} and an earlier file is {reading.form}; they cannot be joined."
        )
    if errors:
        own.warnings.append(
            f"Sheet '{name}' was read. To read {listing(sheets.keys() - {name})} instead, pass --sheet."
        )
    reading.form, reading.columns = own.form, reading.columns | own.columns
    reading.notes += own.notes
    reading.warnings += own.warnings
    for reason, count in own.dropped.items():
        reading.drop(reason, count)
    return entries


def _file_names(sources: list[Source]) -> list[str]:
    """The shortest names that tell the files apart."""
    paths = [Path(f"table{i}" if isinstance(each, pd.DataFrame) else each) for i, each in enumerate(sources, 1)]
    choices = ([path.stem for path in paths], [f"{path.parent.name}/{path.stem}" for path in paths])
    return next((names for names in choices if len(set(names)) == len(paths)), [str(path) for path in paths])


def _as_one_study(parts: list[Entries], names: list[str], options: ReadOptions, reading: Reading) -> list[Entries]:
    """A file is one rater if it has no raters and one vote a stimulus; with `group="file"` it is one panel."""
    panels = options.group == FILE_GROUP and "group" not in parts[0].frame
    one_rater_each = reading.form == "long" and all(
        "rater" not in part.frame and part.frame["stimulus"].duplicated().mean() <= 0.5 for part in parts
    )
    frames = []
    for part, name in zip(parts, names, strict=True):
        frame, whole_file = part.frame, categorical(np.zeros(len(part.frame), dtype=int), [name])
        if "rater" in frame and (panels or part.raters_by_position):
            own = [f"{name}{JOINER}{rater}" for rater in frame["rater"].cat.categories]
            frame = frame.assign(rater=categorical(frame["rater"].cat.codes.to_numpy(), own))
        roles = {"rater": one_rater_each and len(parts) > 1, "group": panels}
        frames.append(frame.assign(**{role: whole_file for role, taken in roles.items() if taken}))
        reading.columns |= {role: "file name" for role, taken in roles.items() if taken}
    if len({"rater" in frame for frame in frames}) > 1:
        raise InputError("Some of the files name their raters and some do not, so they cannot be joined.")
    files_of = Counter(rater for frame in frames if "rater" in frame for rater in frame["rater"].cat.categories)
    if shared := sum(count > 1 for count in files_of.values()):
        reading.warnings.append(
            f"{shared:,} rater ids occur in several files, and each is taken as one person. "
            "If each file is its own panel, pass --group file."
        )
    return [replace(part, frame=frame) for part, frame in zip(parts, frames, strict=True)]
