"""The report of `predict`."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from dissensus.arrays import FloatArray
from dissensus.report.page import GALLERY_SIZE, Card, Section, both_ends, render
from dissensus.report.predictions.figures import AXIS_NAMES, MAX_DOTS, score_histogram, vos_against_mos
from dissensus.report.predictions.scores import Scores, as_number
from dissensus.text import number, one_line

_CAPTIONS = {
    "mos": "The mean opinion score.",
    "sd": "The standard deviation of an image's ratings.",
    "vos": "The variance of opinion scores. 0 is the training study's least, and 1 its most.",
    "p_hvos": "The probability that viewers disagree unusually much.",
}
_FLAG_MEANINGS = {
    "hvos": "HVOS, where viewers are expected to disagree unusually much",
    "unfamiliar": "Unfamiliar, so that their scores should not be trusted",
}
_SHARE_COLUMN = re.compile(r"p\d+")  # p1, p2 and so on hold the predicted share of each category
_SPELLED_BYTE = re.compile(r"\\u(dc[89a-f][0-9a-f])")  # how a CSV file holds a byte of a name that is not UTF-8


def scores_page(scores: Scores, scale: FloatArray, notes: list[str]) -> str:
    """Make the HTML of the report on a file of predictions.

    Args:
        scores: That file's numbers.
        scale: The value of each of the model's categories.
        notes: Warnings for the top of the page.

    Returns:
        The text of the page.
    """
    unfamiliar = scores.flagged("unfamiliar")
    sections = []
    if len(scores.table):
        sections.append(_spread(scores, scale))
    if not unfamiliar.all():
        sections.append(_disputed(scores))
    if unfamiliar.any():
        sections.append(_unfamiliar(scores))
    if scores.failed:
        sections.append(_errors(scores))
    title = f"Predictions in {one_line(scores.path.name)}"
    return render(title, _count_sentences(scores), notes, sections, scale)


def _count_sentences(scores: Scores) -> list[str]:
    scored = len(scores.table)
    sentences = [f"Images scored: {scored:,}. Rows with an error: {scores.failed:,}."]
    for column, meaning in _FLAG_MEANINGS.items():
        if scored and column in scores.table:
            count = scores.flagged(column).sum()
            sentences.append(f"{meaning}: {count:,} ({count / scored:.1%}).")
    return sentences


def _spread(scores: Scores, scale: FloatArray) -> Section:
    usual_ranges = {
        "mos": (scale[0], scale[-1]),
        "vos": (0, 1),
        "p_hvos": (0, 1),
    }
    figures = []
    for column, caption in _CAPTIONS.items():
        if column in scores.table:
            histogram = score_histogram(scores, column, usual_ranges.get(column))
            figures.append((histogram, caption))
    if "mos" in scores.table and "vos" in scores.table:
        caption = "VOS against MOS."
        if len(scores.table) > MAX_DOTS:
            caption = f"VOS against MOS, for a random {MAX_DOTS:,} of the images."
        figures.append((vos_against_mos(scores), caption))
    return Section("Spread of the scores", figures=figures)


def _disputed(scores: Scores) -> Section:
    column = "vos" if "vos" in scores.table else "p_hvos"  # a classifier predicts no VOS
    unfamiliar = scores.flagged("unfamiliar")
    values = scores.table[column][~unfamiliar].dropna()
    ranked = values.sort_values(ascending=False, kind="stable").index
    most, least = both_ends(ranked)
    galleries = {
        "Most disputed": [_card(scores, start) for start in most],
        "Least disputed": [_card(scores, start) for start in least],
    }

    text = f"By {AXIS_NAMES[column]}."
    if unfamiliar.any():
        text += " Unfamiliar images are left out."
    if "p1" in scores.row_format.model_columns:
        text += " Orange marks are the predicted shares of the votes."
    return Section("Disputed and undisputed images", text, galleries=galleries)


def _unfamiliar(scores: Scores) -> Section:
    starts = scores.table.index[scores.flagged("unfamiliar")]
    count = len(starts)
    shown = min(GALLERY_SIZE, count)
    evenly_spaced = np.linspace(0, count - 1, shown).round().astype(int)
    cards = [_card(scores, start) for start in starts[evenly_spaced]]

    heading = "All of them" if shown == count else f"{shown} of {count:,}, from across the file"
    text = "These are unlike the images that the model was trained on, so their scores should not be trusted."
    return Section("Unfamiliar images", text, galleries={heading: cards})


def _errors(scores: Scores) -> Section:
    shown = len(scores.first_errors)
    text = ""
    if scores.failed > shown:
        text = f"The first {shown} of {scores.failed:,}. The column error has them all."
    table = pd.DataFrame({"Error": map(one_line, scores.first_errors)})
    return Section("Errors", text, tables=[table])


def _card(scores: Scores, start: int) -> Card:
    """The card of the image whose row starts at this byte of the file."""
    row = scores.row(start)
    values = scores.table.loc[start]
    facts = []
    for name, label in AXIS_NAMES.items():
        if name in values:
            facts.append(f"{label} {number(values[name], 2)}")
    share_columns = filter(_SHARE_COLUMN.fullmatch, row)
    shares = [as_number(row[name], scores.path) for name in share_columns]
    return Card(
        image=_image_path(row["image"]),
        name=one_line(row["image"]),
        facts=", ".join(facts),
        predicted=np.array(shares) if shares else None,
    )


def _image_path(name: str) -> Path:
    """The file that a row names, whose name may hold bytes that had to be spelled out."""
    if os.path.exists(name):
        return Path(name)
    restored = _SPELLED_BYTE.sub(lambda match: chr(int(match[1], 16)), name)
    return Path(restored)
