"""The types of a run's settings. Their defaults and meanings stand in `configs/`."""

from dataclasses import dataclass
from typing import Any


@dataclass
class DataSettings:
    ratings: Any
    images: str | None
    root: str | None
    preset: str | None
    stimulus: Any
    rater: Any
    score: str | None
    group: str | None
    scale: Any
    missing: Any
    reverse: bool
    form: str | None
    raters_in_rows: bool
    where: Any
    ignore: Any
    sheet: str | None
    encoding: str | None
    stimuli: str | None
    content: str | None
    normalise: str
    screen: Any
    max_groups: int | None
    min_group_ratings: int
    size: int | None
    square: bool
    batch_size: int
    num_workers: int


@dataclass
class BackboneSettings:
    name: str
    pretrained: bool
    weights: str | None


@dataclass
class ModelSettings:
    head: str
    group_aware: bool
    labels: str
    calibrate: bool
    vos_weight: float
    hvos_weight: float
    finetune: Any  # false, true or "last"
    freeze_batch_norm: bool
    flip: bool
    lr: float
    weight_decay: float
    patience: int


@dataclass
class CVSettings:
    folds: int
    repeats: int
    split: str | None
    fold: int | None
    resamples: int


@dataclass
class Settings:
    out: str | None
    seed: int
    overwrite: bool
    trained: str | None
    cache: str
    data: DataSettings
    backbone: BackboneSettings
    model: ModelSettings
    cv: CVSettings
    trainer: dict[str, Any]  # `compile`, and arguments of Lightning's Trainer
    logger: dict[str, Any]  # a Lightning logger, for Hydra to instantiate
