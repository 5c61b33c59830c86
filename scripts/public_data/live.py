"""LIVE In the Wild: phone photos, each with the mean and the SD of its ratings."""

import io
import re
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
from scipy.io import loadmat

from public_data.downloads import Download, Downloads, read_member
from public_data.study import Counts, Study, save_jpeg, save_table, subset

_ARCHIVE = Download(
    "ChallengeDB_release.zip",
    by_hand="Follow the download link on https://live.ece.utexas.edu/research/ChallengeDB/index.html.",
)
_README = re.compile(r"(^|/)readme[^/]*$", re.IGNORECASE)


def build(downloads: Downloads, folder: Path) -> None:
    with ZipFile(downloads.get(_ARCHIVE)) as archive:
        scores = _scores(archive)
        scores = scores[scores["stem"].isin(subset("live"))]  # which has none of the seven practice images
        scores = scores.assign(image=scores["stem"] + ".jpg")

        (folder / "images").mkdir(parents=True)
        for row in scores.itertuples():
            save_jpeg(read_member(archive, row.published), folder / "images" / row.image)
        (folder / "NOTICE.txt").write_bytes(_notice(archive))
    save_table(scores[["image", "mos", "sd"]].round(4), folder / "scores.csv")


def _scores(archive: ZipFile) -> pd.DataFrame:
    names = [str(cell[0]) for cell in _vector(archive, "AllImages_release")]
    return pd.DataFrame(
        {
            "published": names,
            "stem": [Path(name).stem for name in names],
            "mos": _vector(archive, "AllMOS_release"),
            "sd": _vector(archive, "AllStdDev_release"),
        }
    )


def _vector(archive: ZipFile, name: str) -> np.ndarray:
    """Each MATLAB file holds one variable, which has the file's name."""
    file = io.BytesIO(read_member(archive, f"{name}.mat"))
    return loadmat(file)[name].ravel()


def _notice(archive: ZipFile) -> bytes:
    """The release's readme, whose copyright notice must go with every copy."""
    for member in archive.namelist():
        if _README.search(member):
            return archive.read(member)
    raise FileNotFoundError(f"{archive.filename} holds no readme with the copyright notice")


STUDY = Study(
    path="live-challenge",
    credit="930 of the 1,162 photos of LIVE In the Wild. Ghadiyaram and Bovik, The University of Texas at Austin.",
    terms="Free for any purpose, if each copy keeps the notice (NOTICE.txt) and each publication credits LIVE.",
    unverified="The archive was never opened. Its layout is known from its readme and from programs that read it.",
    build=build,
    tables={"live-challenge/scores.csv": Counts(930, None, None, 55.376368)},
    images=930,
)
