"""AVT's image test: H.265-compressed frames, rated in a lab and by a crowd."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd

from public_data.downloads import Downloads, Repository
from public_data.study import Counts, Study, save_jpeg, save_table

_NAME = "Telecommunication-Telemedia-Assessment/image_quality_test"
LAB_TEST = Repository(_NAME, "c03ab31b17dcb1235ecdd49c741ef0899a1ad49b")
_PER_USER = Repository(_NAME, "fa7c22b699eb998e4cfc8c7e9121ac602df30b69").file("test_1/per_user.csv")
# The database grew over several commits. At this one, the authors' means of the crowd are those of our copy.
_CROWD = Repository(_NAME, "9982b43d20ae9fc93b8a91e2555a0505c7a9af13").file("test_2/ratings.db")

# Our figures use the images up to this height, but for one.
_MAX_HEIGHT = 896
_LEFT_OUT = "classroom.mkv_1frame_crf_07_height_0896"

_STIMULUS_NAME = r"^(?P<source>.+)_1frame_crf_(?P<crf>\d+)_height_(?P<height>\d+)$"
_QUADRANT_FILE = r"([^/]+)_[tb][lr]\.\w+$"  # top or bottom, left or right


def build(downloads: Downloads, folder: Path) -> None:
    per_user_file, crowd_file = downloads.get_all(_PER_USER, _CROWD)
    per_user = pd.read_csv(per_user_file)
    stimuli = _stimuli(per_user["image_name"])
    is_used = (stimuli["height"] <= _MAX_HEIGHT) & (stimuli["stimulus"] != _LEFT_OUT)
    used = stimuli["stimulus"][is_used]

    crowd = _crowd_ratings(crowd_file)
    crowd = crowd[crowd["stimulus"].isin(used)]
    both_panels = pd.concat([_lab_ratings(per_user), crowd])

    (folder / "images").mkdir(parents=True)
    shutil.copyfile(per_user_file, folder / "per_user.csv")
    save_table(stimuli, folder / "stimuli.csv")
    save_table(both_panels[["stimulus", "rater", "panel", "score"]], folder / "lab_and_crowd.csv")
    for stimulus in used:
        image = downloads.get(LAB_TEST.file(f"test_1/images/{stimulus}.png"))
        save_jpeg(image.read_bytes(), folder / "images" / f"{stimulus}.jpg")


def _stimuli(names: pd.Series) -> pd.DataFrame:
    table = names.str.extract(_STIMULUS_NAME).astype({"crf": int, "height": int})
    table.insert(0, "stimulus", names)
    return table


def _lab_ratings(per_user: pd.DataFrame) -> pd.DataFrame:
    scores = per_user.set_index("image_name").filter(regex=r"^user\d+$")
    long = scores.stack().rename_axis(["stimulus", "rater"]).reset_index(name="score")
    return long.assign(panel="lab")


def _crowd_ratings(database: Path) -> pd.DataFrame:
    """The crowd rated quadrants. Each such rating counts for the whole image."""
    query = "SELECT user_ID, stimuli_file, rating FROM ratings WHERE rating_type = 'acr' ORDER BY rowid"
    with closing(sqlite3.connect(database)) as connection:
        rows = pd.read_sql_query(query, connection)
    ratings = pd.DataFrame(
        {
            "stimulus": rows["stimuli_file"].str.extract(_QUADRANT_FILE)[0],
            "rater": "crowd" + rows["user_ID"].astype(str),
            "panel": "crowd",
            "score": pd.to_numeric(rows["rating"], errors="coerce"),
        }
    )
    answered = ratings[ratings["score"].between(1, 5)]
    return answered.astype({"score": int})


STUDY = Study(
    path="avt-images",
    credit="324 of AVT's 371 compressed frames, with a lab's and a crowd's ratings. Göring, Rao and Raake, TU Ilmenau.",
    terms="GPL-3.0.",
    unverified="The images and the crowd's database were never opened. Its layout is from the authors' notebook.",
    build=build,
    tables={
        "avt-images/per_user.csv": Counts(371, 21, 7791, 2.665126),
        "avt-images/lab_and_crowd.csv": Counts(371, 258, 29424, 2.205241),
    },
    images=324,
)
