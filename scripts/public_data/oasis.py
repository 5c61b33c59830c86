"""The OASIS photos, with Brielmann and Pelli's ratings of their beauty."""

from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd

from public_data.downloads import Download, Downloads, Repository, read_member
from public_data.study import Counts, Study, save_table, subset

_NAME = "aenneb/OASIS-beauty"
_ITEMS = Repository(_NAME, "0ea9e731b27657364b47e39096d6bd339e9754d7").file("means_per_image.csv")
_RATINGS = Download(
    "OASIS-beauty/depthDat.csv",
    url=Repository(_NAME, "master").url("depthDat.csv"),
    by_hand=(
        f"Take depthData.rda from https://github.com/{_NAME}, and convert it in R: "
        'load("depthData.rda"); write.csv(depthDat, "depthDat.csv").'
    ),
)
_IMAGES = Download("OASIS.zip", by_hand="Get the images from https://osf.io/6pnd7/, as one zip file of JPEG files.")

# This agrees with the authors' means_per_subject.txt. Their R scripts and means_per_image.csv take 1 for women.
_GENDERS = {1: "male", 2: "female", 3: "other"}
_AGE_BANDS = {"18-29": 29, "30-44": 44, "45+": np.inf}  # with the highest age in each


def build(downloads: Downloads, folder: Path) -> None:
    items_file, ratings_file, images_file = downloads.get_all(_ITEMS, _RATINGS, _IMAGES)
    stimuli = _stimuli(items_file)
    ratings = _ratings(ratings_file, stimuli["image"])

    (folder / "images").mkdir(parents=True)
    save_table(stimuli, folder / "stimuli.csv")
    save_table(ratings, folder / "ratings.csv")
    with ZipFile(images_file) as archive:
        for image in stimuli["image"]:
            (folder / "images" / image).write_bytes(read_member(archive, image))


def _stimuli(file: Path) -> pd.DataFrame:
    """The images of our subset, by the number that the ratings know them by."""
    items = pd.read_csv(file, index_col="item")
    # The table writes the image "Angry face 1" as "Angryface1".
    stem_of = {stem.replace(" ", "").casefold(): stem for stem in subset("oasis")}
    stems = items["Theme"].str.replace(" ", "").str.casefold().map(stem_of).dropna()
    return pd.DataFrame(
        {
            "image": stems + ".jpg",
            "theme": stems.str.replace(r" \d+$", "", regex=True),
            "category": items["Category"][stems.index],
        }
    )


def _ratings(file: Path, image_of_item: pd.Series) -> pd.DataFrame:
    """Of all that the raters told about themselves, only their gender and a band of age are kept."""
    rows = pd.read_csv(file, usecols=["item", "subjID", "beauty", "gender", "age"])
    rows = rows[rows["item"].isin(image_of_item.index) & rows["beauty"].notna()]
    ratings = pd.DataFrame(
        {
            "image": rows["item"].map(image_of_item),
            "rater": [f"r{number:03}" for number in rows["subjID"].astype(int)],
            "score": rows["beauty"].astype(int),
            "gender": [_GENDERS.get(gender, gender) for gender in rows["gender"]],
            "age_band": pd.cut(rows["age"], [0, *_AGE_BANDS.values()], labels=list(_AGE_BANDS)),
        }
    )
    return ratings.sort_values(["image", "rater"])


STUDY = Study(
    path="oasis",
    credit="632 of the 900 OASIS photos. Images: Kurdi, Lozano and Banaji. Ratings of beauty: Brielmann and Pelli.",
    terms="None are stated, so this project ships nothing that was trained on them.",
    unverified=(
        "Neither the images' archive nor depthDat.csv was ever seen. The authors' readme names that file, and their "
        "R scripts its columns. Our copy numbers the raters in another order, so whatever splits them at random, "
        "such as a noise ceiling, will differ a little."
    ),
    build=build,
    tables={"oasis/ratings.csv": Counts(632, 757, 120631, 4.487503)},
    images=632,
)
