"""Read a ratings file and a folder of images into a `Study`."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from dissensus.data.study import Study, build_study
from dissensus.errors import InputError
from dissensus.files import StrPath
from dissensus.ratings import Ratings, names, read_ratings
from dissensus.ratings.options import as_list
from dissensus.ratings.presets import preset_images
from dissensus.stats.common.group_limits import check_groups
from dissensus.stats.common.groups import pool_groups
from dissensus.stats.raters.reliability import screen
from dissensus.stats.raters.screening import judge_raters

Judge = Callable[[Ratings], pd.DataFrame]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StudyOptions:
    """How ratings become targets. Each field is a key under `data.`, except `labels`, which is under `model.`."""

    content: str | None = None
    normalise: str = "zscore"
    screen: Any = False
    max_groups: int | None = None
    min_group_ratings: int = 0
    labels: str = "hard"
    size: int | None = None
    square: bool = False

    def __post_init__(self) -> None:
        if self.labels not in ("hard", "soft"):
            raise InputError(f"model.labels must be one of hard, soft, not {self.labels}.")
        if self.size is None:
            return
        is_usable = isinstance(self.size, int) and 32 <= self.size < 2**31
        if not is_usable:
            raise InputError(f"data.size must be a number from 32 to 2^31, not {self.size}.")


def read_study(
    source: Any,
    images: StrPath | None,
    options: StudyOptions,
    reader: dict[str, Any],
    split: str | None,
    judge: Judge | None = None,
) -> Study:
    """Read the ratings, pool and screen them as asked, and match them to their images.

    Args:
        source: What `read_ratings` takes, or its result.
        images: The folder of the images. A preset can do without it.
        options: How the ratings become targets.
        reader: The further arguments of `read_ratings`.
        split: The column that holds a published split, if any.
        judge: Gives the table by which raters are screened, in place of today's.
    """
    folder = _image_folder(source, images, reader.get("preset"))
    columns = [*as_list(options.content), *as_list(split)]
    ratings = _read(source, columns, reader)
    ratings = _pooled_and_screened(ratings, options, judge)
    log.info(ratings)

    soft = options.labels == "soft"
    study = build_study(ratings, folder, options.content, options.normalise, soft=soft)
    facts = study.describe()
    log.info(f"Images:   {facts['images']:,} in {facts['contents']:,} contents; {facts['hvos']:,} are HVOS")

    warnings = study.warnings + _unused_content_warnings(ratings, options)
    for warning in warnings:
        log.warning(warning)
    if study.damaged:
        log.warning("\n  ".join([f"Images that cannot be read ({len(study.damaged):,}):", *study.damaged.values()]))
    return replace(study, warnings=warnings, size=options.size, square=options.square)


def _unused_content_warnings(ratings: Ratings, options: StudyOptions) -> list[str]:
    """Warn if a column seems to name each image's content, and the folds do not go by it."""
    columns = [name for name in ratings.attributes if names.key(name) in names.CONTENT]
    if options.content or not columns:
        return []
    column = columns[0]
    return [f"One {column} may be in both the training and the test set. To prevent it, pass data.content={column}."]


def _image_folder(source: Any, images: StrPath | None, preset: str | None) -> Path:
    if images:
        return Path(images).expanduser()
    if not preset:
        raise InputError("Name the folder of the rated images.")
    return preset_images(preset, Path(source).expanduser())


def _read(source: Any, columns: list[str], reader: dict[str, Any]) -> Ratings:
    if isinstance(source, Ratings):
        if reader:
            raise InputError(f"These ratings are already read, so {', '.join(reader)} cannot be applied.")
        return source
    attributes = [*columns, *as_list(reader.get("attributes"))]
    return read_ratings(source, **reader | {"attributes": attributes})


def _pooled_and_screened(ratings: Ratings, options: StudyOptions, judge: Judge | None) -> Ratings:
    if len(ratings.groups):
        ratings = pool_groups(ratings, options.max_groups, options.min_group_ratings)
        check_groups(ratings)
    if not options.screen:
        return ratings
    if judge is not None:
        return screen(ratings, options.screen, judge(ratings))
    screening = judge_raters(ratings, options.screen, options.normalise)
    changed = screening.facts["hvos_labels_changed"]
    screening.ratings.reading.notes.append(f"Screening changed {changed:,} HVOS labels.")
    return screening.ratings
