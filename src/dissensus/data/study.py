"""Rated images: what a model is trained on and scored against."""

import hashlib
from collections.abc import Container
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dissensus.arrays import BoolArray, FloatArray, IntArray, TextArray
from dissensus.errors import InputError, listing
from dissensus.images.inspection import inspect_images
from dissensus.images.matching import match_images
from dissensus.images.skipped import printable
from dissensus.ratings import Ratings, Scale
from dissensus.stats.families.gsd_parameters import gsd_parameters
from dissensus.stats.vos.labels import Vos, compute_vos
from dissensus.stats.vos.uncertainty import vos_uncertainty

_MIN_DEFAULT_SIZE = 32
_MAX_DEFAULT_SIZE = 2048
# An image is a stray if it is over a tenth larger than 98% of the images.
_USUAL_SHARE = 0.98
_STRAY_FACTOR = 1.1
_HASHED_DECIMALS = 9  # so that another machine's last digits give the same hash


@dataclass(frozen=True)
class Targets:
    """What a model learns of each image. `mos` and `sd` are on the study's scale.

    NaN marks what a single rating cannot give, such as an SD.
    """

    mos: FloatArray
    sd: FloatArray
    vos: FloatArray
    hvos: FloatArray
    psi: FloatArray
    rho: FloatArray
    soft_hvos: FloatArray | None = None
    counts: IntArray | None = None
    group_counts: IntArray | None = None
    group_mos: FloatArray | None = None  # this and the next two are shaped (images, groups)
    group_sd: FloatArray | None = None
    group_weights: FloatArray | None = None  # the number of ratings, or where that is unknown, 1. 0 if there are none

    def arrays(self) -> dict[str, np.ndarray]:
        """The targets that this study has, by name."""
        return {name: values for name, values in vars(self).items() if values is not None}

    def take(self, rows: IntArray) -> "Targets":
        """The targets of some of the images."""
        taken = {name: values[rows] for name, values in self.arrays().items()}
        return replace(self, **taken)


@dataclass(frozen=True)
class Study:
    """The stimuli with a readable image. `ratings` and `vos` cover all rated ones, and `rows` points into them."""

    ratings: Ratings
    vos: Vos
    rows: IntArray
    images: list[Path]
    digests: list[str]  # of the files
    sizes: IntArray  # each image's longer side
    content: IntArray  # equal values must stay in one fold
    targets: Targets
    warnings: list[str] = field(default_factory=list)
    size: int | None = None  # that the images are to be shrunk to, if the user chose one
    square: bool = False
    damaged: dict[str, str] = field(default_factory=dict)  # why each file cannot be read, by its path in the folder

    @property
    def stimuli(self) -> TextArray:
        """The name of each image's stimulus."""
        return self.ratings.stimuli[self.rows]

    @property
    def scale(self) -> Scale:
        """The scale of the ratings."""
        return self.ratings.scale

    @property
    def high(self) -> BoolArray:
        """Which images are HVOS."""
        return self.targets.hvos == 1

    @property
    def longest_side(self) -> int:
        """The longest side of any image, in pixels."""
        return int(self.sizes.max())

    @property
    def default_size(self) -> int:
        """The longest side that a backbone gets, if it takes any size."""
        if self.size:
            return self.size
        size = viewed_size(self.sizes)
        return int(np.clip(size, _MIN_DEFAULT_SIZE, _MAX_DEFAULT_SIZE))

    def sets(self, column: str) -> TextArray:
        """Each image's entry in a column of training, validation and test."""
        return self.ratings.attribute(column)[self.rows]

    def describe(self) -> dict[str, Any]:
        """Counts, a hash of the images, targets and contents, and the names of any damaged images."""
        stimuli = len(self.ratings.stimuli)
        images = len(self.rows)
        facts: dict[str, Any] = {
            "stimuli": stimuli,
            "images": images,
            "stimuli_without_image": stimuli - images,
            "contents": len(np.unique(self.content)),
            "hvos": int(np.nansum(self.targets.hvos)),
            "hash": self._hash(),
        }
        if self.damaged:
            facts["damaged_images"] = list(self.damaged)  # not the messages, which say where the folder lies
        return facts

    def _hash(self) -> str:
        targets = self.targets
        arrays = [self.content, targets.mos, targets.vos, targets.counts, targets.group_counts]
        if self.ratings.summary:  # votes are covered by their counts
            for of_groups in (targets.group_mos, targets.group_sd):
                if of_groups is not None:
                    arrays.append(np.nan_to_num(of_groups))

        names = "\n".join([*self.digests, *self.stimuli])
        digest = hashlib.sha256(names.encode())
        for values in arrays:
            if values is not None:
                digest.update(np.round(values, _HASHED_DECIMALS).tobytes())
        return digest.hexdigest()


def viewed_size(sizes: IntArray) -> int:
    """The longest side that the viewers saw. A few strays do not count, since nothing can be learnt from so few.

    >>> viewed_size(np.array([500] * 98 + [608, 960])), viewed_size(np.arange(144, 897, 16))
    (500, 896)
    """
    usual = np.quantile(sizes, _USUAL_SHARE, method="lower")
    without_strays = sizes[sizes <= _STRAY_FACTOR * usual]
    return int(without_strays.max())


def build_study(
    ratings: Ratings, folder: Path, content: str | None = None, normalise: str = "zscore", soft: bool = False
) -> Study:
    """Match ratings to the images in a folder.

    The targets come from all ratings, so stimuli without an image still take part in z-scoring.
    An image that cannot be read is left out, which gives the same study as if its file were missing.

    Args:
        ratings: The study's ratings.
        folder: The folder of its images.
        content: The column that names each stimulus's content, if any.
        normalise: How the scores are normalised for VOS.
        soft: Also compute each stimulus's probability of being HVOS.
    """
    content_names = None if content is None else ratings.attribute(content)
    matched = match_images(ratings.stimuli, folder)
    vos = compute_vos(ratings, normalise)
    found = [image for image in matched if image is not None]
    is_missing = np.array([image is None for image in matched])

    if content_names is not None:
        blank = ratings.stimuli[~is_missing & (content_names == "")]
        if len(blank):
            raise InputError(f"{len(blank):,} stimuli have no {content}: {listing(blank, 3)}.")

    readable, damaged = inspect_images(found)
    if not readable:
        raise InputError(f"No rated image in {folder} can be read ({len(damaged):,}). The first: {damaged[found[0]]}")
    rows = _rows_with(readable, matched)
    images = [image for image in found if image in readable]
    digests = [readable[image].digest for image in images]

    ties = [np.array(digests)]  # copies of one file must share a fold, whatever their contents are called
    if content_names is not None:
        ties.append(content_names[rows])

    stimuli = ratings.stimuli
    image_warnings = _image_warnings(stimuli, stimuli[is_missing], stimuli[_rows_with(damaged, matched)], digests)
    return Study(
        ratings=ratings,
        vos=vos,
        rows=rows,
        images=images,
        digests=digests,
        sizes=np.array([readable[image].side for image in images]),
        content=_connected_sets(ties),
        targets=study_targets(ratings, vos, soft).take(rows),
        warnings=[*vos.warnings, *image_warnings],
        damaged={printable(file.relative_to(folder).as_posix()): printable(why) for file, why in damaged.items()},
    )


def _rows_with(files: Container[Path], matched: list[Path | None]) -> IntArray:
    """The stimuli whose image is one of these files."""
    return np.flatnonzero([image in files for image in matched])


def _image_warnings(stimuli: TextArray, missing: TextArray, damaged: TextArray, digests: list[str]) -> list[str]:
    warnings = []
    if len(missing):
        examples = listing(missing, 3)
        warnings.append(f"{len(missing):,} of {len(stimuli):,} rated stimuli have no image: {examples}.")
    if len(damaged):
        warnings.append(
            f"{len(damaged):,} of {len(stimuli):,} rated stimuli are left out, since their image cannot be read: "
            f"{listing(damaged, 3)}. The log names each file with its cause."
        )
    copies = len(digests) - len(set(digests))
    if copies:
        warnings.append(f"Images that are copies of another stay in its fold ({copies:,}).")
    return warnings


def study_targets(ratings: Ratings, vos: Vos, soft: bool = False) -> Targets:
    """The targets of every rated stimulus, whether it has an image or not."""
    psi, rho = gsd_parameters(ratings).T
    targets = Targets(
        mos=ratings.mos,
        sd=ratings.sd,
        vos=vos.vos,
        hvos=vos.label,
        psi=psi,
        rho=rho,
        soft_hvos=vos_uncertainty(vos).p_hvos if soft else None,
        counts=ratings.counts if ratings.votes else None,
    )
    if not len(ratings.groups):
        return targets

    cells = ratings.group_summary
    group_sd = cells.sd
    if cells.n is not None:
        group_sd = np.where(cells.n > 1, cells.sd, np.nan)
    return replace(
        targets,
        group_counts=ratings.group_counts if ratings.votes else None,
        group_mos=cells.mos,
        group_sd=group_sd,
        group_weights=cells.weights,
    )


def _connected_sets(ties: list[np.ndarray]) -> IntArray:
    """Number the sets of images that are tied together, directly or through others.

    Each array of `ties` has a value for each image, and ties the images whose values are equal.
    """
    images = len(ties[0])
    # A graph with a node for each image and then one for each value. An edge joins an image to each of its values.
    edges = sparse.hstack([_one_hot(values) for values in ties])
    graph = sparse.block_array([[None, edges], [edges.T, None]])
    _, component = connected_components(graph, directed=False)
    numbers, _ = pd.factorize(component[:images])
    return np.asarray(numbers)


def _one_hot(values: np.ndarray) -> sparse.csr_array:  # (images,) -> (images, distinct values)
    columns, _ = pd.factorize(values)
    rows = np.arange(len(values))
    ones = np.ones(len(values))
    return sparse.csr_array((ones, (rows, columns)))
