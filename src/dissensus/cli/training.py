"""The commands `train` and `evaluate`. torch is imported only once their settings have been checked."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from omegaconf import OmegaConf

from dissensus.cli.console import is_first_process
from dissensus.errors import InputError
from dissensus.training.settings import Settings
from dissensus.workflows.config import compose_config, to_settings

Validation = dict[str, float]  # a run's metrics on its validation images


def run_train(settings: Settings) -> Validation:
    """Train, and print where the model is."""
    from dissensus.workflows.train import train_and_validate

    model, validation = train_and_validate(settings)
    if is_first_process():
        print(f"Model:    {model}")
    return validation


def run_evaluate(settings: Settings) -> Validation:
    """Evaluate, and print the main figures and where the report is."""
    from dissensus.report.tables import group_table, results_table
    from dissensus.text import HEADLINE, MAIN_ERRORS, markdown
    from dissensus.workflows.evaluate import evaluate_and_validate

    outcome = evaluate_and_validate(settings)
    if outcome.metrics:
        names = (*HEADLINE, "precision", "recall", "f1", *MAIN_ERRORS)
        table = results_table(outcome.metrics, names, intervals=False)
        print("\n" + markdown(table))
        if outcome.metrics.get("groups"):
            print(markdown(group_table(outcome.metrics)))
        print(f"Report:   {Path(str(settings.out), 'report.html')}")
    return outcome.validation


RUNS: dict[str, Callable[[Settings], Validation]] = {"train": run_train, "evaluate": run_evaluate}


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
