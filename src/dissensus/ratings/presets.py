"""Published data sets, read from the folder that their download unpacks to."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dissensus.errors import InputError, listing
from dissensus.ratings.containers import Source
from dissensus.ratings.containers.damage import library_errors
from dissensus.ratings.reading import Reading

LIVE_PRACTICE_IMAGES = 7  # they lead the files of LIVE In the Wild, and are not part of the study
_AVA_COUNTS = [f"count{score}" for score in range(1, 11)]
_AVA_COLUMNS = ["index", "image", *_AVA_COUNTS, "tag_a", "tag_b", "challenge"]


def _load_unchanged(path: Path, reading: Reading) -> Source:
    return path


def _load_live(path: Path, reading: Reading) -> Source:
    """LIVE In the Wild keeps its names, means and SDs in three MATLAB files."""
    from scipy.io import loadmat

    def vector(name: str) -> Any:
        file = path.with_name(f"{name}_release.mat")
        with library_errors(file, "MATLAB file"):
            variables = loadmat(file, squeeze_me=True)
            return np.atleast_1d(variables[f"{name}_release"])

    images = vector("AllImages")
    mos = vector("AllMOS")
    sd = vector("AllStdDev")
    if not len(images) == len(mos) == len(sd):
        raise InputError(f"{path.parent}: the three MATLAB files differ in length.")
    names = [str(name).strip() for name in images]
    table = pd.DataFrame({"image": names, "mos": mos, "sd": sd})
    reading.drop("practice images", LIVE_PRACTICE_IMAGES)
    return table[LIVE_PRACTICE_IMAGES:]


def _load_ava(path: Path, reading: Reading) -> Source:
    """AVA.txt is a table of histograms without a header."""
    with library_errors(path, "AVA table"):
        table = pd.read_csv(path, sep=r"\s+", header=None, dtype=str)
    if table.shape[1] != len(_AVA_COLUMNS) or table.isna().any(axis=None):
        raise InputError(f"{path}: every row of AVA.txt must have {len(_AVA_COLUMNS)} numbers.")
    return table.set_axis(_AVA_COLUMNS, axis=1)


@dataclass(frozen=True)
class Preset:
    """Where a published data set keeps its ratings and images, and how the ratings are read.

    Attributes:
        files: The names that the file of ratings may have.
        images: The folders that may hold the images, the preferred one first.
        options: Defaults for the reader's options.
        load: Turns the file into a source that the reader understands.
    """

    files: tuple[str, ...]
    images: tuple[str, ...]
    options: dict[str, Any] = field(default_factory=dict)
    load: Callable[[Path, Reading], Source] = _load_unchanged


PRESETS = {
    "koniq10k": Preset(
        files=("koniq10k_distributions_sets.csv", "koniq10k_scores_and_distributions.csv"),
        images=("512x384", "1024x768"),
    ),
    "kadid10k": Preset(
        files=("dmos.csv",),
        images=("images",),
        options={"scale": (1, 5)},
    ),
    "live_challenge": Preset(
        files=("AllMOS_release.mat",),
        images=("Images",),
        options={"scale": (0, 100)},
        load=_load_live,
    ),
    "ava": Preset(
        files=("AVA.txt",),
        images=("images",),
        load=_load_ava,
    ),
}
_BY_FILE = {"ava.txt": "ava", "allmos_release.mat": "live_challenge"}


def preset_of_file(source: Source) -> str | None:
    """The preset of a file that cannot be understood without one, recognised by its published name."""
    if isinstance(source, pd.DataFrame):
        return None
    return _BY_FILE.get(Path(source).name.lower())


def load_preset(name: str, root: Path, reading: Reading) -> tuple[Source, dict[str, Any]]:
    """The preset's ratings, from `root` or a folder directly in it, and the reader's options for them."""
    if name not in PRESETS:
        raise InputError(f"Unknown preset '{name}'. Choose from {listing(PRESETS)}.")
    preset = PRESETS[name]
    file = root if root.is_file() else _find(root, preset.files)
    if file is None:
        raise InputError(
            f"{root} holds no {' or '.join(preset.files)}. Give the folder that the {name} download unpacks to."
        )
    return preset.load(file, reading), preset.options


def preset_images(name: str, root: Path) -> Path:
    """The folder of a preset's images. If none has its published name, all of `root` is searched."""
    return _find(root, PRESETS[name].images) or root


def _find(root: Path, names: tuple[str, ...]) -> Path | None:
    """The first of the names that exists in `root`, or one folder down."""
    for name in names:
        for pattern in (name, f"*/{name}"):
            path = next(root.glob(pattern), None)
            if path is not None:
                return path
    return None
