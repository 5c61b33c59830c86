"""CCRIQ: photos from many cameras, rated on two displays in three labs."""

from pathlib import Path

import pandas as pd

from public_data.downloads import Downloads, Repository
from public_data.study import Counts, Study, save_table

WORKBOOK = Repository("LucjanJanowski/translator-to-suJSON", "9bd143166b808853e30c9762e54329637e9da754").file(
    "CCRIQ_Primary_Study_data_3labs.xlsx"
)
_HEADER_ROWS = 3  # rater, lab and display
_FIRST_SCORE_COLUMN = 6  # after five that describe the photo, and an empty one


def build(downloads: Downloads, file: Path) -> None:
    """A photo on each display is a stimulus of its own."""
    sheet = pd.read_excel(downloads.get(WORKBOOK), "Primary Study", header=None, engine="calamine").to_numpy()
    raters, labs, displays = sheet[:_HEADER_ROWS, _FIRST_SCORE_COLUMN:]
    rows = []
    for cells in sheet[_HEADER_ROWS:]:
        photo = cells[0]
        scores = cells[_FIRST_SCORE_COLUMN:]
        for rater, lab, display, score in zip(raters, labs, displays, scores, strict=True):
            if pd.notna(score):
                rows.append((f"{photo}@{display}", f"r{int(rater)}", lab, int(score)))
    save_table(pd.DataFrame(rows, columns=["stimulus", "rater", "lab", "score"]), file)


STUDY = Study(
    path="groups/ccriq.csv",
    credit="CCRIQ in long form. NTIA, Intel and Ghent University.",
    terms="None are stated in the suJSON project's copy, which is the one that is fetched.",
    unverified="That project's workbook was never opened. Ours, of the same name, converts to exactly our table.",
    build=build,
    tables={"groups/ccriq.csv": Counts(784, 53, 23166, 2.905206)},
)
