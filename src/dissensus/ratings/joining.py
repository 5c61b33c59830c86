"""Several files or sheets as one study: each is a rater, a panel, or a part of the whole."""

from collections import Counter
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from dissensus.errors import InputError
from dissensus.ratings.forms import Entries
from dissensus.ratings.forms.labels import JOINER, categorical
from dissensus.ratings.options import ReadOptions
from dissensus.ratings.reading import Reading
from dissensus.ratings.table.identity import FILE_GROUP

_MAX_REPEATED_SHARE = 0.5  # of a file's rows. With more repeated stimuli, the file is not one rater's


def part_names(parts: list[tuple[Path, str]]) -> list[str]:
    """The shortest names that tell the parts apart. Each is a file and, where it gives several, its sheet."""
    paths = [path / PurePosixPath(sheet) if sheet else path for path, sheet in parts]
    stems = [path.stem for path in paths]
    with_folders = [f"{path.parent.name}/{path.stem}" for path in paths]
    for names in (stems, with_folders):
        if len(set(names)) == len(paths):
            return names
    return [str(path) for path in paths]


def as_one_study(parts: list[Entries], names: list[str], options: ReadOptions, reading: Reading) -> list[Entries]:
    """Label the entries of each file so that they can be joined.

    A file is one rater if it has no raters and one vote a stimulus. With `group="file"` it is one panel.
    """
    are_panels = options.group == FILE_GROUP and "group" not in parts[0].frame
    are_raters = len(parts) > 1 and reading.form == "long" and all(map(_may_be_one_rater, parts))
    roles_of_file = []
    if are_raters:
        roles_of_file.append("rater")
    if are_panels:
        roles_of_file.append("group")
    reading.columns |= dict.fromkeys(roles_of_file, "file name")

    labelled = []
    for part, name in zip(parts, names, strict=True):
        frame = part.frame
        if "rater" in frame and (are_panels or part.raters_by_position):
            frame = _with_own_raters(frame, name)
        file_label = categorical(np.zeros(len(frame), dtype=int), [name])
        frame = frame.assign(**dict.fromkeys(roles_of_file, file_label))
        labelled.append(replace(part, frame=frame))

    with_raters = [part.frame for part in labelled if "rater" in part.frame]
    if 0 < len(with_raters) < len(labelled):
        raise InputError("Some of the files name their raters and some do not, so they cannot be joined.")
    _warn_of_shared_raters(with_raters, reading)
    return labelled


def _may_be_one_rater(part: Entries) -> bool:
    frame = part.frame
    if "rater" in frame or "count" in frame:
        return False
    return bool(frame["stimulus"].duplicated().mean() <= _MAX_REPEATED_SHARE)


def _with_own_raters(frame: pd.DataFrame, file_name: str) -> pd.DataFrame:
    """Put the file's name before each rater's, since rater 1 of one file is not rater 1 of the next."""
    raters = frame["rater"].cat
    own_names = [f"{file_name}{JOINER}{rater}" for rater in raters.categories]
    return frame.assign(rater=categorical(raters.codes.to_numpy(), own_names))


def _warn_of_shared_raters(frames: list[pd.DataFrame], reading: Reading) -> None:
    files_per_rater: Counter[str] = Counter()
    for frame in frames:
        files_per_rater.update(frame["rater"].cat.categories)
    shared = sum(files > 1 for files in files_per_rater.values())
    if shared:
        tip = reading.tip(" If each file is its own panel, pass --group file.", group="file")
        reading.warnings.append(f"{shared:,} rater ids occur in several files, and each is taken as one person.{tip}")
