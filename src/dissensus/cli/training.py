"""The commands `train` and `evaluate`."""

from functools import partial
from pathlib import Path

from omegaconf import OmegaConf

from dissensus.cli.runs import RUNS
from dissensus.errors import InputError
from dissensus.workflows.config import compose_config, to_settings


def _command(name: str, settings: list[str], cfg: str | None, config_dir: str | None, multirun: bool) -> None:
    """Run once, or sweep with `multirun`, or with `cfg` only print the settings."""
    if config_dir and not Path(config_dir).is_dir():
        raise InputError(f"The config folder {config_dir} does not exist.")
    if multirun and cfg:
        raise InputError("--cfg shows one run's settings. Leave out -m.")
    if multirun:
        from dissensus.cli.sweep import sweep

        sweep(name, settings, config_dir)
        return
    config = compose_config(settings, Path(config_dir) if config_dir else None)
    if cfg:
        print(OmegaConf.to_yaml(config), end="")
        return
    RUNS[name](to_settings(config))


train = partial(_command, "train")
evaluate = partial(_command, "evaluate")
