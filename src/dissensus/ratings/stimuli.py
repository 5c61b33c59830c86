"""Tables with one row per stimulus, and the ways a stimulus's name can be written."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import numpy as np
import pandas as pd

from dissensus.arrays import IntArray, TextArray
from dissensus.errors import InputError, listing
from dissensus.ratings import names
from dissensus.ratings.containers import Source, open_sheets
from dissensus.ratings.forms.labels import row_labels
from dissensus.ratings.options import ReadOptions, as_list
from dissensus.ratings.reading import Reading
from dissensus.ratings.table import Role, Table, find_table
from dissensus.ratings.table.identity import stimulus_of_each_row

_EXTENSION = re.compile(r"\.(jpe?g|jfif|png|bmp|tiff?|webp|gif|avif|jp2|p[pgb]m|tga)$", re.IGNORECASE)


class _Mismatch(NamedTuple):
    """How an offered name differs from the wanted one. The gravest comes first, so the closest match sorts first."""

    other_case: bool
    other_file_name: bool
    lacks_folders: bool
    extra_folders: bool  # it counts only if the wanted name gives a folder at all


def name_parts(name: str) -> tuple[str, ...]:
    """A path or URL as its folders and file name."""
    if re.match(r"https?://", name):
        url = urlsplit(name.replace("[", ""))  # it would take a bracket for the start of an IPv6 address
        name = unquote(url.path)
    name = unicodedata.normalize("NFC", name).replace("\xa0", " ")  # as in a cell
    parts = re.split(r"[/\\]+", name)
    return tuple(part for part in parts if part not in ("", "."))


def match_names(wanted: Sequence[str] | TextArray, offered: Iterable[str], what: str) -> IntArray:
    """For each wanted name, the index of the one offered name that means it, or -1.

    Either side may leave out the extension or leading folders. The closest kind of match wins,
    and two matches of that kind are an error.
    """
    offered = list(offered)
    paths = [name_parts(name) for name in offered]
    by_stem = defaultdict(list)
    for index, path in enumerate(paths):
        if path:
            by_stem[_stem(path[-1])].append(index)

    matched = np.full(len(wanted), -1)
    for row, name in enumerate(wanted):
        parts = name_parts(name)
        stem = _stem(parts[-1]) if parts else ""
        candidates = {index: paths[index] for index in by_stem.get(stem, ())}
        closest = _closest(parts, candidates)
        if len(closest) > 1:
            raise InputError(
                f"Stimulus '{name}' matches more than one {what}: {listing(offered[index] for index in closest)}. "
                "Remove one, or give the stimulus its folder and extension."
            )
        if closest:
            matched[row] = closest[0]
    return matched


def _without_extension(file: str) -> str:
    return _EXTENSION.sub("", file)


def _stem(file: str) -> str:
    """A converted file may have two extensions, as in a.bmp.png."""
    return _without_extension(_without_extension(file)).casefold()


def _closest(wanted: tuple[str, ...], candidates: dict[int, tuple[str, ...]]) -> list[int]:
    """The indices of the candidates that match best. All have the wanted stem."""
    mismatches = {}
    for index, offered in candidates.items():
        if _folders_agree(wanted, offered):
            mismatches[index] = _mismatch(wanted, offered)
    smallest = min(mismatches.values(), default=None)
    return [index for index, mismatch in mismatches.items() if mismatch == smallest]


def _folders_agree(wanted: tuple[str, ...], offered: tuple[str, ...]) -> bool:
    """Compare the folders that both names give, from the innermost outwards."""
    shared = min(len(wanted), len(offered))
    wanted_folders = [part.casefold() for part in wanted[-shared:-1]]
    offered_folders = [part.casefold() for part in offered[-shared:-1]]
    return wanted_folders == offered_folders


def _mismatch(wanted: tuple[str, ...], offered: tuple[str, ...]) -> _Mismatch:
    return _Mismatch(
        other_case=_without_extension(wanted[-1]) != _without_extension(offered[-1]),
        other_file_name=wanted[-1] != offered[-1],
        lacks_folders=len(wanted) > len(offered),
        extra_folders=1 < len(wanted) < len(offered),
    )


def read_stimuli_table(source: Source, stimuli: TextArray, options: ReadOptions, reading: Reading) -> pd.DataFrame:
    """The table's descriptive columns, in the order of `stimuli`. A stimulus that it lacks gets blanks."""
    table = _open_stimuli_table(source, options)
    id_columns = list(stimulus_of_each_row(table, []).columns)
    labels = row_labels(table, id_columns, Role.STIMULUS)
    rows = match_names(stimuli, np.asarray(labels), f"row of {table.source}")
    unlisted = rows < 0
    if unlisted.all():
        raise table.error(
            f"none of its stimuli ({listing(labels, 3)}) is rated. The ratings have {listing(stimuli, 3)}."
        )
    reading.warnings += table.reading.warnings
    if unlisted.any():
        examples = listing(stimuli[unlisted], 3)
        reading.warnings.append(f"{unlisted.sum():,} stimuli are not in the stimuli table: {examples}.")

    described = {}
    for column, name in enumerate(table.header):
        is_whole_id = id_columns == [column]  # one part of a name, such as the scene, still describes the stimulus
        if name and not is_whole_id and not names.is_personal(name):
            described[name] = np.where(unlisted, "", table.text(column)[rows])
    return pd.DataFrame(described, index=range(len(stimuli)), dtype=object)


def _open_stimuli_table(source: Source, options: ReadOptions) -> Table:
    """The first sheet. The user's `stimulus` option holds for it too, if it has those columns."""
    reading = Reading()
    sheets = open_sheets(source, reading, encoding=options.encoding)
    load_first = next(iter(sheets.values()))
    table = find_table(load_first(), ReadOptions(), reading)

    named = []
    for name in as_list(options.stimulus):
        named += name.split(",")
    has_named_columns = all(names.match_name(name, table.header) is not None for name in named)
    stimulus = named if named and has_named_columns else None
    return replace(table, options=ReadOptions(stimulus=stimulus))
