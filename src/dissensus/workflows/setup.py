"""What train and evaluate do first: read the study, refuse what would fail later, and claim `out`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from dissensus.compat.runs import TUNED_IN_PLACE, facts_beyond_format_1, study_as_begun
from dissensus.data.reading import Judge, StudyOptions, read_study
from dissensus.data.splits import Split, fixed_split, hash_of
from dissensus.data.study import Study
from dissensus.errors import InputError
from dissensus.models.network import build_encoder
from dissensus.ratings import ReadOptions
from dissensus.ratings.presets import preset_images
from dissensus.training.blueprint import Blueprint, new_blueprint, saved_blueprint
from dissensus.training.checks import check_int8, check_split
from dissensus.training.record import versions
from dissensus.training.runs.components import check_components
from dissensus.training.runs.fingerprint import PROCESSES, SPLITS, FlatSettings, run_settings
from dissensus.training.runs.hardware import Hardware
from dissensus.training.runs.run import Run
from dissensus.training.runs.work_folder import WorkFolder, data_of_run, holds_run
from dissensus.training.settings import ModuleOptions, Settings

FORMAT_VERSION = 1  # of run.json
_FINETUNE_WORDS = {False: "frozen", True: "fine-tuned", "last": "last stage fine-tuned"}

log = logging.getLogger(__name__)


def load_study(settings: Settings, folder: Path | None = None) -> Study:
    """Read the study that the settings name.

    `folder` is where an unfinished run would lie. All its folds must have the same targets.
    """
    begun_with = data_of_run(folder) if folder and settings.data.screen else None
    return study_as_begun(_read_study(settings), begun_with, partial(_read_study, settings))


def _read_study(settings: Settings, judge: Judge | None = None) -> Study:
    data = settings.data
    given: dict[str, Any] = asdict(data) | {"labels": settings.model.labels}
    options = StudyOptions(**_fields_of(StudyOptions, given))
    reader = _fields_of(ReadOptions, given)

    images = data.images or preset_images(str(data.preset), Path(str(data.root)).expanduser())
    ratings = data.ratings or data.root
    return read_study(ratings, images, options, reader, settings.cv.split, judge)


def _fields_of(options_class: type, given: dict[str, Any]) -> dict[str, Any]:
    """Those of the given values that the dataclass has a field for."""
    names = [option.name for option in fields(options_class)]
    return {name: given[name] for name in names if name in given}


def published_split(study: Study, column: str, seed: int) -> Split:
    """The split of `cv.split`. Images that it cannot use are noted in the study's warnings, once."""
    split = fixed_split(study.sets(column), study.high, study.content, seed)
    unused = len(study.rows) - len(split.fitting) - len(split.test)
    warning = f"{unused:,} images share their content with a later set of {column}, and are not used."
    if unused and warning not in study.warnings:
        study.warnings.append(warning)
        log.warning(warning)
    return split


def choose_blueprint(study: Study, splits: list[Split], settings: Settings, folder: Path | None = None) -> Blueprint:
    """The network that the settings ask for, checked against each split. `folder` may hold an unfinished run."""

    def is_begun(blueprint: Blueprint) -> bool:
        return holds(blueprint, tunes_member=True) or holds(blueprint, tunes_member=False)

    def holds(blueprint: Blueprint, tunes_member: bool) -> bool:
        return folder is not None and holds_run(
            folder, settings_of_run(study, splits, blueprint, settings, tunes_member)
        )

    model = settings.model
    options = ModuleOptions.checked(settings.module_options())
    if settings.trained:
        blueprint = saved_blueprint(study, settings.trained, settings.backbone, model.head, model.group_aware, options)
    else:
        cache = Path(settings.cache).expanduser()
        blueprint = new_blueprint(
            study, settings.backbone, model.head, model.group_aware, settings.seed, cache, is_begun
        )

    check_int8(blueprint.spec, bool(options.finetune))
    in_place = blueprint
    blueprint = blueprint.with_member(options)
    if blueprint.tunes_member and not options.has_own_tuning and holds(in_place, tunes_member=False):
        blueprint = replace(in_place, warnings=[*in_place.warnings, TUNED_IN_PLACE])
    if blueprint.spec.int8:
        build_encoder(blueprint.spec)  # refuses a backbone that cannot run in it
    for split in splits:
        check_split(study, split, blueprint.spec)
    return blueprint


def settings_of_run(
    study: Study, splits: list[Split], blueprint: Blueprint, settings: Settings, tunes_member: bool = False
) -> FlatSettings:
    """All that two jobs must share to be parts of one run: the settings, and hashes of the data and the splits."""
    facts = {"data": study.describe()["hash"], SPLITS: hash_of(splits), "weights": blueprint.name}
    if tunes_member or blueprint.tunes_member:
        facts |= {f"tuning.{key}": value for key, value in settings.tuning.items() if key != "cache"}
    return run_settings(settings, facts | facts_beyond_format_1(blueprint.spec))


@contextmanager
def started_run(
    study: Study, splits: list[Split], blueprint: Blueprint, settings: Settings, folder: Path
) -> Iterator[Run]:
    """Start the processes, and hold the folder of the unfinished run."""
    check_components(settings)
    hardware = Hardware(settings.trainer)
    _announce(study, blueprint, settings, hardware)
    wanted = settings_of_run(study, splits, blueprint, settings)
    trains_by_epochs = settings.model.finetune or not blueprint.spec.readout.has_probe
    if trains_by_epochs:
        wanted[PROCESSES] = hardware.process_count

    with hardware.running() as processes:
        if len(set(processes.on_each(lambda: wanted["data"]))) > 1:
            raise InputError("The processes could not all read the same ratings and images. Check each node's files.")
        if len(set(processes.on_each(lambda: blueprint.name))) > 1:
            raise InputError("Only some of the processes have every view's weights. Give each node the same copies.")
        work = processes.on_first(lambda: WorkFolder.claim(folder, wanted, settings.overwrite))
        try:
            yield Run(study, blueprint, settings, hardware, work)
        finally:
            if processes.first:
                work.release()


def _announce(study: Study, blueprint: Blueprint, settings: Settings, hardware: Hardware) -> None:
    spec = blueprint.spec
    how = _FINETUNE_WORDS[settings.model.finetune]
    if spec.tuned and blueprint.tunes_member:
        part = f"{spec.tuned.blocks[0]} to {spec.tuned.blocks[-1]} of " if spec.tuned.forks else ""
        how = f"with a tuned copy of {part}{spec.all_views[spec.tuned.view].backbone.architecture}"
    log.info(f"Model:    {blueprint.name}, {how}; {spec.head} head; {hardware}")
    size = spec.resize.size
    if spec.resize.square:
        log.info(f"Resize:   {spec.resize}")
    else:
        larger = (study.sizes > size).sum()
        log.info(f"Resize:   images over {size:,} pixels a side are shrunk to that: {larger:,} here, and any predicted")


def run_record(study: Study, config: dict[str, Any], weights: str) -> dict[str, Any]:
    """run.json: all that is needed to repeat the run."""
    return {
        "format_version": FORMAT_VERSION,
        "seed": config["seed"],
        "config": config,
        "weights": weights,
        "versions": versions(),
        "data": study.describe(),
        "ratings": study.ratings.describe(),
    }
