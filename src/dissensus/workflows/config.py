"""Hydra overrides -> checked settings."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from dissensus.errors import InputError
from dissensus.training.settings import CONFIGS, ModuleOptions, Settings, check_choice, check_number
from dissensus.workflows.sweep import METRICS

Overrides = Sequence[str] | Mapping[str, Any]
_TEXT_KEY = re.compile(  # keys whose values are paths or names, and so are taken to the letter
    r"out|trained|cache|backbone\.weights|cv\.split|"
    r"data\.(ratings|images|root|stimuli|stimulus|rater|score|group|content|where|ignore|sheet|missing)"
)
_HYDRA_SYNTAX = re.compile(r"null|\[.*\]|'.*'|\".*\"")  # a value that is null, a list, or already quoted
_MIN_IMAGE_SIZE = 32  # pixels, which the usual backbones reduce to one
_MIN_RESAMPLES = 20


def as_overrides(overrides: Overrides) -> list[str]:
    """The overrides in Hydra's syntax. This spares the user its quoting, and lets `backbone=` take any timm name."""
    if isinstance(overrides, Mapping):
        overrides = [f"{key}={_as_hydra_value(value)}" for key, value in overrides.items()]
    elif isinstance(overrides, str):
        overrides = [overrides]

    result = []
    for override in overrides:
        key, equals, value = override.partition("=")
        if not equals and not key.startswith("~"):
            raise InputError(f"'{override}' is not a setting. Write KEY=VALUE, such as data.ratings=study.csv.")
        if key == "backbone" and not _are_backbone_configs(value):
            name = _quoted(value) if value.startswith("local-dir:") else value
            result += ["backbone=timm", f"backbone.name={name}"]
        elif _TEXT_KEY.fullmatch(key) and not _HYDRA_SYNTAX.fullmatch(value):
            result.append(f"{key}={_quoted(value)}")
        else:
            result.append(override)
    return result


def _are_backbone_configs(value: str) -> bool:
    """Whether each name, of which a sweep has several, is a file in `configs/backbone/`."""
    folder = CONFIGS / "backbone"
    return all((folder / f"{name}.yaml").is_file() for name in value.split(","))


def _quoted(text: str) -> str:
    """Hydra reads backslashes as escapes only before a quote, which includes the closing one."""

    def escape(match: re.Match[str]) -> str:
        backslashes, quote = match.groups()
        return 2 * backslashes + ("\\'" if quote else "")

    escaped = re.sub(r"(\\*)('|$)", escape, text)
    return f"'{escaped}'"


def _as_hydra_value(value: Any) -> str:
    if isinstance(value, list | tuple):
        items = [_as_list_item(item) for item in value]
        return f"[{','.join(items)}]"
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    return str(value)


def _as_list_item(item: Any) -> str:
    if isinstance(item, str | os.PathLike):
        return _quoted(str(item))
    return _as_hydra_value(item)


def compose_config(overrides: Overrides, extra_folder: Path | None = None) -> DictConfig:
    """The default config with the overrides applied. `extra_folder` holds a user's own config groups."""
    search_path = []
    if extra_folder:
        address = _quoted(f"file://{extra_folder.resolve()}")
        search_path.append(f"hydra.searchpath=[{address}]")

    # A Hydra application that calls this must get its own global state back.
    callers_hydra = GlobalHydra.instance().hydra
    GlobalHydra.instance().hydra = None
    try:
        with initialize_config_dir(str(CONFIGS), version_base="1.3"):
            return compose("config", as_overrides(overrides) + search_path)
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_short_message(error)) from error
    finally:
        GlobalHydra.instance().hydra = callers_hydra


def _short_message(error: Exception) -> str:
    """Hydra's error on one line, without its search path and its links."""
    text = str(error).split("Config search path")[0]
    text = text.split("See https://")[0]
    text = " ".join(text.split())

    unknown = re.match(r"Could not override '(.+?)'", text)
    if not unknown:
        return f"The settings cannot be read: {text}"
    key = unknown[1]
    message = f"There is no setting '{key}'. `dissensus train --cfg job` lists them all."
    if key.startswith("trainer."):
        message += f" If it is an argument of Lightning's Trainer, write +{key}=..."
    return message


def to_settings(config: DictConfig) -> Settings:
    """Check a config's types and values, and give it as plain dataclasses."""
    try:
        typed = OmegaConf.merge(OmegaConf.structured(Settings), config)
        settings = OmegaConf.to_object(typed)
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"The setting {error.full_key} cannot be used: {cause}") from error
    assert isinstance(settings, Settings)
    _check_required(settings)
    _check_values(settings)
    return settings


def settings_from(overrides: Overrides | Settings) -> Settings:
    """The checked settings for what `train` and `evaluate` are given."""
    if isinstance(overrides, Settings):
        return overrides
    return to_settings(compose_config(overrides))


def _check_required(settings: Settings) -> None:
    data = settings.data
    required = {}
    if data.preset:
        required["data.root=DIR"] = data.root
    else:
        required["data.ratings=FILE"] = data.ratings
        required["data.images=DIR"] = data.images
    required["out=DIR"] = settings.out

    missing = [name for name, value in required.items() if not value]
    if missing:
        raise InputError(f"Pass {' '.join(missing)}.")


def _check_values(settings: Settings) -> None:
    check_choice("model.labels", settings.model.labels, ("hard", "soft"))
    check_choice("trainer.tf32", settings.trainer.get("tf32") or False, (False, True))
    check_choice("optimized_metric", settings.optimized_metric, tuple(METRICS))
    ModuleOptions.checked(settings.module_options())
    check_number("seed", settings.seed, 0)
    if settings.data.size is not None:
        check_number("data.size", settings.data.size, _MIN_IMAGE_SIZE)
    if settings.backbone.size is not None:
        check_number("backbone.size", settings.backbone.size, _MIN_IMAGE_SIZE)
    check_number("data.batch_size", settings.data.batch_size, 1)
    check_number("data.num_workers", settings.data.num_workers or 0, 0)
    check_number("model.patience", settings.model.patience, 1)
    check_number("trainer.max_epochs", settings.trainer["max_epochs"], 1)
    check_number("cv.repeats", settings.cv.repeats, 1)
    check_number("cv.resamples", settings.cv.resamples, _MIN_RESAMPLES)
