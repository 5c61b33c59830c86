"""One run of `train` or `evaluate`, and what it prints. torch is imported only once the settings have been checked."""

from collections.abc import Callable
from pathlib import Path

from dissensus.cli.console import is_first_process
from dissensus.training.settings import Settings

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
