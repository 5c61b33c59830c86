"""A user's table of known MOS, matched to the images."""

import logging
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.errors import InputError, listing
from dissensus.files import StrPath
from dissensus.inference.batch.digests import digest_of_texts
from dissensus.inference.batch.join import image_column
from dissensus.ratings import ReadOptions, Scale, names
from dissensus.ratings.containers import open_sheets
from dissensus.ratings.reading import Reading
from dissensus.ratings.stimuli import match_names
from dissensus.ratings.table import Table, find_table
from dissensus.ratings.table.numbers import checked_numbers

MosTable: TypeAlias = StrPath | pd.DataFrame | Mapping[str, float]
_MIN_TO_JUDGE = 5  # images, from which a table's scale is judged

log = logging.getLogger(__name__)


class KnownMosTable:
    """A table of known MOS that has been checked against the model's scale, and matched to the images.

    Attributes:
        of_image: The MOS of each image that the table names.
        digest: A hash of the table's names and values.
    """

    def __init__(self, source: MosTable, images: list[str], scale: Scale) -> None:
        table = _read(source)
        listed = table.text(image_column(table))
        mos = _numbers(table, _mos_column(table))
        _check_on_scale(table, mos, scale)

        distinct = list(dict.fromkeys(images))
        matches = match_names(listed, distinct, "image")
        is_matched = matches >= 0
        if not is_matched.any():
            raise table.error(f"its names ({listing(listed, 3)}) are those of none of the images.")

        self.digest = digest_of_texts(chain(listed, mos))
        self.of_image: dict[str, float] = {}
        for row in np.flatnonzero(is_matched & ~np.isnan(mos)):
            image = distinct[matches[row]]
            first_mos = self.of_image.setdefault(image, float(mos[row]))
            if first_mos != mos[row]:
                raise table.error(f"{listed[row]} has another MOS in an earlier row. Keep one.", int(row))

        unused = int((~is_matched).sum())
        if unused:
            log.info(f"Left out: rows of the MOS table that name none of the images ({unused:,})")


def _check_on_scale(table: Table, mos: FloatArray, scale: Scale) -> None:
    is_outside = (mos < scale.low) | (mos > scale.high)
    if is_outside.any():
        row = int(is_outside.argmax())
        raise table.error(
            f"the MOS {mos[row]:g} is outside the model's scale, {scale.low:g}..{scale.high:g}. "
            "Map the table to that scale first.",
            row,
        )


def _read(source: MosTable) -> Table:
    if isinstance(source, Mapping):
        images = [str(image) for image in source]
        source = pd.DataFrame({"image": images, "mos": list(source.values())})
    file_or_frame = source if isinstance(source, pd.DataFrame) else Path(source).expanduser()
    reading = Reading()
    sheets = open_sheets(file_or_frame, reading)
    if len(sheets) > 1:
        raise InputError(f"{source} has several sheets. Save the one with the MOS by itself.")
    read_grid = next(iter(sheets.values()))
    return find_table(read_grid(), ReadOptions(), reading)


def _mos_column(table: Table) -> int:
    means = table.columns_named(("mos",)) or table.columns_named(names.MEAN)
    if len(means) != 1:
        raise table.error("a table of known MOS needs the columns image and mos.")
    return means[0]


def _numbers(table: Table, column: int) -> FloatArray:
    unreadable = table.lexicon.is_text(table.cells[:, column])
    if unreadable.any():
        row = int(unreadable.argmax())
        text = table.shown(column, table.text(column)[row])
        raise table.error(f"the MOS '{text}' is not a number. Correct it, or leave it empty.", row)
    return checked_numbers(table, [column])[:, 0]


def scale_warnings(within_interval: list[bool]) -> list[str]:
    """Warn if half or more of the known MOS lie outside the intervals that the model gives without them.

    A check of the range cannot find every wrong scale, since MOS on 1..5 fit within 0..100 too.
    """
    if len(within_interval) < _MIN_TO_JUDGE:
        return []
    share_within = np.mean(within_interval)
    if share_within > 0.5:
        return []
    return [
        f"{1 - share_within:.0%} of the given MOS lie outside the model's own 95% intervals. They may be on "
        "another scale, or reversed, or from viewers or images unlike the study's. Then these results do not hold."
    ]
