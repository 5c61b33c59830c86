"""The types of a run's settings. Their defaults and meanings stand in `configs/`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from dissensus.errors import InputError, listing
from dissensus.files import StrPath, plain

_PACKAGE = Path(__file__).parents[1]
_CONFIGS_IN_WHEEL = _PACKAGE / "configs"
CONFIGS = _CONFIGS_IN_WHEEL if _CONFIGS_IN_WHEEL.is_dir() else _PACKAGE.parents[1] / "configs"  # or in a checkout
DEFAULT_BACKBONE = "resnet50.a1_in1k"
DEFAULT_HEAD = "gsd"
DEFAULT_VIEWS = ("dinov2", "siglip")
AUTO = "auto"  # among the views, it stands for the default ones
_FINE_TUNING_LR = 2e-5
_CLASSIFIER_LR = 1e-3


def _short_name_settings(backbone: str) -> dict[str, Any]:
    """What a file of `configs/backbone/` sets. Any other name is timm's."""
    for file in (CONFIGS / "backbone").glob("*.yaml"):
        if file.stem == backbone and backbone != "timm":  # timm.yaml is only a template for the other names
            settings: Any = OmegaConf.to_container(OmegaConf.load(file))
            return {"name": DEFAULT_BACKBONE} | dict(settings)
    return {"name": backbone}


def timm_name(backbone: str) -> str:
    """The name behind one of the short ones in `configs/backbone/`."""
    return str(_short_name_settings(backbone)["name"])


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Refuse a setting whose value is not one of the choices."""
    if value not in choices:
        raise InputError(f"{name} must be one of {listing(choices).lower()}, not {value}.")


def check_number(name: str, value: Any, minimum: float) -> None:
    """Refuse a setting that is no number, lies below the minimum, or would overflow a 32-bit integer."""
    if not (isinstance(value, int | float) and minimum <= value < 2**31):
        raise InputError(f"{name} must be a number from {minimum} to 2^31, not {value}.")


@dataclass(frozen=True)
class ModuleOptions:
    """The hyperparameters of a `DisagreementModule`. Without `lr`, it follows from what is trained."""

    finetune: bool | str = False
    freeze_batch_norm: bool = True
    lr: float | None = None
    weight_decay: float = 0.01
    vos_weight: float = 0.25
    hvos_weight: float = 0.25
    calibrate: bool = True
    gradient_checkpointing: bool | str = "auto"
    compile: bool = False
    tuning: dict[str, Any] = field(default_factory=dict)  # the keys under `tuning.`

    @classmethod
    def checked(cls, given: dict[str, Any]) -> "ModuleOptions":
        """The options from a user's keywords, with the default `lr` and `tuning` filled in."""
        names = [option.name for option in fields(cls)]
        unknown = given.keys() - names
        if unknown:
            raise InputError(f"Unknown option {listing(unknown)}. Known: {listing(names, 30)}.")

        options = cls(**given)
        check_choice("model.finetune", options.finetune, (False, True, "last"))
        check_choice("trainer.compile", options.compile, (False, True))
        check_choice("trainer.gradient_checkpointing", options.gradient_checkpointing, (False, True, "auto"))
        if options.lr is None:
            options = replace(options, lr=_FINE_TUNING_LR if options.finetune else _CLASSIFIER_LR)

        numbers: dict[str, Any] = {}
        for name in ("lr", "weight_decay", "vos_weight", "hvos_weight"):
            value = getattr(options, name)
            check_number(f"model.{name}", value, 0)
            numbers[name] = float(value)  # a checkpoint cannot hold NumPy's numbers
        return replace(options, tuning=_checked_tuning(options.tuning), **numbers)

    @property
    def has_own_tuning(self) -> bool:
        """Whether any key under `tuning.` that changes the result was set."""
        return self.tuning | {"cache": "auto"} != _checked_tuning({})


@cache
def _default_tuning() -> dict[str, Any]:
    defaults: Any = OmegaConf.to_container(OmegaConf.load(CONFIGS / "tuning" / "default.yaml"))
    return dict(defaults)


def _checked_tuning(given: Any) -> dict[str, Any]:
    defaults = _default_tuning()
    if not isinstance(given, Mapping) or given.keys() - defaults.keys():
        raise InputError(f"tuning takes the keys {listing(defaults, 30)}, which {given} does not keep to.")
    tuning: dict[str, Any] = plain(defaults | dict(given))
    check_choice("tuning.anneal", tuning["anneal"], (False, True))
    check_choice("tuning.cache", tuning["cache"], (False, True, "auto"))
    for name in ("readout_lr", "rank_weight"):
        check_number(f"tuning.{name}", tuning[name], 0)
    for name in ("view", "depth", "blocks", "lora_rank"):
        value = tuning[name]
        is_count = type(value) is int and (name == "view" or value > 0)
        if not is_count and (name == "view" or value is not None):
            wanted = "the number of a view, such as 0 or -1" if name == "view" else "null or a whole number above 0"
            raise InputError(f"tuning.{name} must be {wanted}, not {value}.")
    for name in ("crop", "layer_decay"):
        if not (isinstance(tuning[name], int | float) and 0 < tuning[name] <= 1):
            raise InputError(f"tuning.{name} must be above 0 and at most 1, not {tuning[name]}.")
    if tuning["depth"] and not tuning["blocks"]:
        raise InputError("tuning.depth needs tuning.blocks, which says how many of the blocks up to there are tuned.")
    return tuning


@dataclass
class DataSettings:
    """The keys under `data.`."""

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
    table: int | None
    votes: Any
    counts: Any
    mean: str | None
    sd: str | None
    variance: str | None
    count: str | None
    no_header: bool
    levels: Any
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
    num_workers: int | None


@dataclass
class BackboneSettings:
    """The keys under `backbone.`."""

    name: str
    pretrained: bool
    weights: str | None
    views: Any = field(default_factory=list)
    size: int | None = None
    blocks: int | None = None
    full_blocks: int | None = None
    int8: bool = False


def backbone_settings(
    name: str | None, pretrained: bool, weights: StrPath | None, views: Iterable[Any] | None
) -> BackboneSettings:
    """The arguments of `from_study`, as the config would hold them."""
    named = _short_name_settings(name or "default")
    if views is None:
        views = named.get("views", [])
    file = None if weights is None else str(weights)
    listed = [views] if isinstance(views, str | dict) else list(views)
    return BackboneSettings(
        named["name"],
        pretrained,
        file,
        listed,
        size=named.get("size"),
        blocks=named.get("blocks"),
        full_blocks=named.get("full_blocks"),
        int8=named.get("int8", False),
    )


@dataclass
class ModelSettings:
    """The keys under `model.`."""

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
    loss: Any = None  # a dotted name, or a node with a `_target_`


@dataclass
class CVSettings:
    """The keys under `cv.`."""

    folds: int
    repeats: int
    split: str | None
    fold: int | None
    resamples: int


@dataclass
class Settings:
    """The whole config of `train` or `evaluate`."""

    out: str | None
    seed: int
    overwrite: bool
    trained: str | None
    cache: str
    data: DataSettings
    backbone: BackboneSettings
    model: ModelSettings
    cv: CVSettings
    trainer: dict[str, Any]  # `compile`, `tf32`, `gradient_checkpointing`, and arguments of Lightning's Trainer
    logger: dict[str, Any]  # this and the next three are for Hydra to instantiate
    optimizer: dict[str, Any] = field(default_factory=dict)
    scheduler: dict[str, Any] = field(default_factory=dict)
    callbacks: dict[str, Any] = field(default_factory=dict)
    tuning: dict[str, Any] = field(default_factory=dict)
    optimized_metric: str = "val/loss"

    def module_options(self) -> dict[str, Any]:
        """The values of `ModuleOptions`, which stand under `model.`, `trainer.` and `tuning`."""
        given = vars(self.model) | self.trainer | {"tuning": self.tuning}
        return {option.name: given[option.name] for option in fields(ModuleOptions) if option.name in given}
