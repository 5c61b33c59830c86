"""Abstract paintings, with Sidhu, McDougall, Jalava and Bodner's ratings of their beauty."""

from pathlib import Path

from public_data.downloads import Downloads, UnavailableError
from public_data.study import Counts, Study

_FOLDER = "paintings"


def build(_downloads: Downloads, _folder: Path) -> None:
    """Say how to build it by hand, since the layout of the published files is not known."""
    raise UnavailableError(
        "This script cannot build it. Get the abstract paintings and each rater's ratings of their beauty from "
        "https://github.com/hil-se/comparative_painting. In the data folder, save the ratings as "
        f"{_FOLDER}/beauty.csv, with one row a rating and the columns image, rater and score (1 to 9). "
        f"Put the images in {_FOLDER}/images, named as in the column image. "
        "Ours are abstract_001.jpg to abstract_240.jpg, without abstract_173.jpg. Then run this again to check them."
    )


STUDY = Study(
    path=_FOLDER,
    credit="239 of 240 abstract paintings, rated for beauty. Sidhu, McDougall, Jalava and Bodner.",
    terms="None are stated, so this project ships nothing that was trained on them.",
    unverified="The names and the layout of the published files, and whether our images have the same size as theirs.",
    build=build,
    tables={f"{_FOLDER}/beauty.csv": Counts(240, 49, 11760, 4.236054)},
    images=239,
)
