"""The Voice Conversion Challenge 2020: converted speech, rated by English and by Japanese listeners."""

import json
from pathlib import Path
from zipfile import ZipFile

import pandas as pd

from public_data.downloads import Downloads, Repository, read_member
from public_data.study import Counts, Study, save_table

_REPOSITORY = Repository("nii-yamagishilab/VCC2020-listeningtest", "31f913cd53abcc9c8bb661944194a2e5d9f23e84")
# Each panel's id of the question on quality. The other question asks how like the target speaker a voice is.
_QUALITY_QUESTIONS = {"English": "3aW7q2AMO5V2", "Japanese": "rve6o1b6Odw2"}


def build(downloads: Downloads, file: Path) -> None:
    archive_file = downloads.get(_REPOSITORY.file("VCC2020-listeningtest-info.zip"))
    with ZipFile(archive_file) as archive:
        panels = [_quality_ratings(archive, panel) for panel in _QUALITY_QUESTIONS]
    ratings = pd.concat(panels)
    numbers, _ = pd.factorize(ratings["panel"] + ratings["rater"])
    ratings["rater"] = [f"r{number + 1}" for number in numbers]
    save_table(ratings, file)


def _quality_ratings(archive: ZipFile, panel: str) -> pd.DataFrame:
    """The ratings of those listeners whom the organisers accepted. A rater is named by their whole record."""
    export = json.loads(read_member(archive, f"VCC2020-scores-{panel}Listeners.json"))
    rows = []
    for answer in export["result"]["scores"]:
        listener = answer["listener"]
        question = answer["question"]["experimental_manifest_id"]
        if listener["state"] == "Valid" and question == _QUALITY_QUESTIONS[panel]:
            stimulus = answer["samples"]["sample_a"]["name"]
            rater = json.dumps(listener, sort_keys=True)
            rows.append((stimulus, rater, panel, int(answer["score_value"])))
    return pd.DataFrame(rows, columns=["stimulus", "rater", "panel", "score"])


STUDY = Study(
    path="groups/vcc2020.csv",
    credit="The listening test of the Voice Conversion Challenge 2020, in long form. Zhao Yi et al.",
    terms="CC BY 4.0. The authors ask for doi:10.21437/VCC_BC.2020-14 and doi:10.21437/VCC_BC.2020-15 to be cited.",
    unverified=(
        "The archive was never opened. Its layout is from its readme and from programs that read it. None of those "
        "uses a listener's id, so listeners are told apart by their whole record."
    ),
    build=build,
    tables={"groups/vcc2020.csv": Counts(6090, 594, 56110, 2.940242)},
)
