"""train and evaluate."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import hydra
from omegaconf import DictConfig, OmegaConf

import dissensus
from dissensus.cli.console import console, is_first_process
from dissensus.errors import InputError
from dissensus.training.settings import Settings
from dissensus.workflows.config import CONFIGS, as_overrides, compose_config, to_settings


def run_train(settings: Settings) -> None:
    model = dissensus.train(settings)
    if is_first_process():
        print(f"Model:    {model}")


def run_evaluate(settings: Settings) -> None:
    from dissensus.report.tables import HEADLINE, group_table, markdown, results_table

    if metrics := dissensus.evaluate(settings):
        print("\n" + markdown(results_table(metrics, (*HEADLINE, "precision", "recall", "f1", "nll"), intervals=False)))
        if metrics.get("groups"):
            print(markdown(group_table(metrics)))
        print(f"Report:   {Path(str(settings.out), 'report.html')}")


def _command(
    run: Callable[[Settings], None], settings: list[str], cfg: str | None, config_dir: str | None, multirun: bool
) -> None:
    if config_dir and not Path(config_dir).is_dir():
        raise InputError(f"The config folder {config_dir} does not exist.")
    if multirun:
        if cfg:
            raise InputError("--cfg shows one run's settings. Leave out -m.")
        return _sweep(run, as_overrides(settings) + (["--config-dir", config_dir] if config_dir else []))
    config = compose_config(settings, Path(config_dir) if config_dir else None)
    if cfg:
        return print(OmegaConf.to_yaml(config), end="")
    run(to_settings(config))


def _sweep(run: Callable[[Settings], None], arguments: list[str]) -> None:
    """Hydra's launchers work only through its own entry point, which reads `sys.argv`."""

    def job(config: DictConfig) -> None:
        with console():
            try:
                run(to_settings(config))
            except InputError as error:  # Hydra would show a traceback
                print(f"dissensus: {error}", file=sys.stderr)
                sys.exit(2)

    given, sys.argv = sys.argv, [sys.argv[0], "--multirun", *arguments]
    try:
        hydra.main(str(CONFIGS), "config", version_base="1.3")(job)()
    finally:
        sys.argv = given


train, evaluate = partial(_command, run_train), partial(_command, run_evaluate)
