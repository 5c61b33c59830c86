"""What train and evaluate do first: read the study, and refuse what would fail later."""

import logging
import platform
from dataclasses import asdict, fields
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from dissensus.data.folds import Split
from dissensus.data.preprocessing import Resize
from dissensus.data.study import Study, build_study
from dissensus.errors import InputError, listing
from dissensus.models.heads import HEADS
from dissensus.models.network import CLASSIFIER, ModelSpec
from dissensus.ratings import Ratings, ReadOptions, names, read_ratings
from dissensus.ratings.presets import preset_images
from dissensus.stats.groups.subsets import pool_groups
from dissensus.stats.groups.thresholds import check_connected
from dissensus.stats.screening import judge_raters
from dissensus.training.fit import Fitter
from dissensus.training.hardware import Hardware
from dissensus.training.settings import Settings
from dissensus.training.weights import Weights

FORMAT_VERSION = 1  # of run.json
_SIZES = (1024, 2048)  # the study's longest side is taken, within these
_CONTENT_NAMES = ("source", "src", "srcid", "content", "scene", "reference", "ref", "refimg")
_LOGGER_EXTRAS = {"TensorBoardLogger": "tensorboard", "WandbLogger": "wandb"}

log = logging.getLogger(__name__)


def load_study(settings: Settings) -> Study:
    data, ratings = settings.data, _read(settings)
    log.info(ratings)
    folder = Path(data.images or data.root or "").expanduser()
    if data.preset and not data.images:
        folder = preset_images(data.preset, folder)
    study = build_study(ratings, folder, data.content, data.normalise, soft=settings.model.labels == "soft")
    facts = study.describe()
    log.info(f"Images:   {facts['images']:,} in {facts['contents']:,} contents; {facts['hvos']:,} are HVOS")
    scenes = [name for name in ratings.attributes if names.key(name) in _CONTENT_NAMES]
    if scenes and not data.content:
        study.warnings.append(
            f"One {scenes[0]} may be on both sides of a split. To prevent it, pass data.content={scenes[0]}."
        )
    for warning in study.warnings:
        log.warning(warning)
    return study


def _read(settings: Settings) -> Ratings:
    data, given = settings.data, asdict(settings.data)
    options = {option.name: given[option.name] for option in fields(ReadOptions) if option.name in given}
    ratings = read_ratings(
        data.ratings or data.root, **options, attributes=list(filter(None, (data.content, settings.cv.split)))
    )
    if len(ratings.groups):
        ratings = pool_groups(ratings, data.max_groups, data.min_group_ratings)
    if not data.screen:
        return ratings
    screening = judge_raters(ratings, data.screen, data.normalise)
    screening.ratings.reading.notes.append(f"Screening changed {screening.facts['hvos_labels_changed']:,} HVOS labels.")
    return screening.ratings


def build_fitter(study: Study, splits: list[Split], settings: Settings) -> Fitter:
    model, heads = settings.model, [head for head in (*HEADS, CLASSIFIER) if head != "threshold"]
    if model.head not in heads:
        raise InputError(
            f"Unknown head '{model.head}'. Choose from {listing(heads)}; data.group brings the threshold head."
        )
    extra = _LOGGER_EXTRAS.get(str(settings.logger.get("_target_")).rpartition(".")[2])
    if extra and find_spec(extra) is None:
        raise InputError(f"This logger needs an extra: pip install '.[{extra}]'.")
    groups = list(study.ratings.groups) if model.group_aware and model.head != CLASSIFIER else []
    for split in splits:
        _check_training_images(study, split, bool(groups))
    weights = Weights(settings.backbone, settings.seed, Path(settings.cache).expanduser())
    hardware = Hardware(settings.trainer)
    spec = ModelSpec(
        weights.spec, "threshold" if groups else model.head, study.scale, _resize(study, weights, settings), groups
    )
    how = {False: "frozen", True: "fine-tuned", "last": "last stage fine-tuned"}[model.finetune]
    log.info(f"Model:    {weights.identity}, {how}; {spec.head} head; {hardware}")
    if spec.resize.square or study.longest_side > spec.resize.size:
        log.info(f"Resize:   {spec.resize}")
    return Fitter(study, spec, weights, settings, hardware)


def _check_training_images(study: Study, split: Split, by_group: bool) -> None:
    targets = study.targets.take(split.train)
    if not np.nansum(study.targets.hvos[split.fitting]) or np.isnan(targets.vos).all():
        raise InputError("A split has no HVOS image to learn from. The study needs more images, or more contents.")
    if len(np.unique(study.content[split.train])) < 2 or len(split.train) < 3 or not np.ptp(targets.mos):
        raise InputError(
            "A split has too little to train on: it needs three images of two contents that differ in MOS."
        )
    if by_group and targets.group_counts is not None:
        if len(absent := study.ratings.groups[~targets.group_counts.any(axis=(0, 2))]):
            raise InputError(
                f"{listing(absent)} rated none of a split's training images. "
                "Pool small groups with data.min_group_ratings=N or data.max_groups=N."
            )
        check_connected(targets.group_counts, study.ratings.groups)


def _resize(study: Study, weights: Weights, settings: Settings) -> Resize:
    data, fixed = settings.data, weights.spec.fixed_size
    if fixed and data.size not in (None, fixed):
        raise InputError(
            f"{weights.name} takes only images of {fixed}x{fixed}. Pass data.size=null, or another backbone."
        )
    if data.square and not (fixed or data.size):
        raise InputError("data.square=true needs data.size.")
    return Resize(fixed or data.size or int(np.clip(study.longest_side, *_SIZES)), data.square or bool(fixed))


def run_record(study: Study, settings: Settings, weights: str) -> dict[str, Any]:
    """run.json: all that is needed to repeat the run."""
    packages = ("dissensus", "torch", "timm", "lightning", "numpy", "scikit-learn", "pillow")
    return {
        "format_version": FORMAT_VERSION,
        "seed": settings.seed,
        "config": asdict(settings),
        "weights": weights,
        "versions": {"python": platform.python_version()} | {name: version(name) for name in packages},
        "data": study.describe(),
        "ratings": study.ratings.describe(),
    }
