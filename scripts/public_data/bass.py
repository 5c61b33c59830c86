"""BASS: silhouettes, rated for valence and arousal in the US and in China."""

import shutil
from pathlib import Path

import pandas as pd

from public_data.downloads import Downloads, Repository
from public_data.study import Counts, Study, save_table, subset

_REPOSITORY = Repository("gasparl/BASS", "0e420023b3c9f36dff55dfe579ce288f6b5cd1a1")
# A published column has a name such as val_mean_us.
_PREFIXES = {"valence": "val", "arousal": "aro"}
_SUFFIXES = {"US": "us", "China": "ch"}
_READER_OPTIONS = {"group": "country", "scale": (1, 9)}


def build(downloads: Downloads, folder: Path) -> None:
    published = pd.read_csv(downloads.get(_REPOSITORY.file("BASS_data.csv")))
    used = [f"{stem}.png" for stem in subset("bass")]
    published = published[published["file_name"].isin(used)]

    (folder / "images").mkdir(parents=True)
    for question, prefix in _PREFIXES.items():
        countries = [_summary(published, prefix, country) for country in _SUFFIXES]
        save_table(pd.concat(countries), folder / f"{question}.csv")
    for name in published["file_name"]:
        image = downloads.get(_REPOSITORY.file(f"images/{name}"))
        shutil.copyfile(image, folder / "images" / name)


def _summary(published: pd.DataFrame, prefix: str, country: str) -> pd.DataFrame:
    suffix = _SUFFIXES[country]
    return pd.DataFrame(
        {
            "image": published["file_name"],
            "country": country,
            "mos": published[f"{prefix}_mean_{suffix}"].round(6),
            "sd": published[f"{prefix}_sd_{suffix}"].round(6),
            "n": published[f"{prefix}_n_{suffix}"],
        }
    )


STUDY = Study(
    path="bass",
    credit="559 of the 583 Bicolor Affective Silhouettes and Shapes. Kawai, Lukács and Ansorge.",
    terms="CC BY 4.0.",
    unverified="The images were never opened. Their folder is from the authors' readme, their names from the table.",
    build=build,
    tables={
        "bass/valence.csv": Counts(559, None, 111849, 5.597574, _READER_OPTIONS),
        "bass/arousal.csv": Counts(559, None, 116893, 5.147263, _READER_OPTIONS),
    },
    images=559,
)
