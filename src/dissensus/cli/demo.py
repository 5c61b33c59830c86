"""The whole path on a small simulated study."""

import shlex
from itertools import count
from pathlib import Path

from dissensus.cli import commands
from dissensus.cli.runs import run_evaluate, run_train
from dissensus.data.demo import write_demo_study
from dissensus.files import refuse_overwrite
from dissensus.workflows.config import settings_from


def demo(out: str | None, overwrite: bool, settings: list[str]) -> None:
    """Write the simulated study, and run analyze, train, evaluate and predict on it, showing each command."""
    folder = Path(out).expanduser() if out else _free_folder(overwrite)
    study = folder / "study"
    analysis = folder / "analysis"
    trained = folder / "train"
    evaluation = folder / "evaluation"
    scores = folder / "scores.csv"
    for path in (study, analysis, trained, evaluation, scores):
        refuse_overwrite(path, overwrite, "--overwrite")

    # The settings are checked first, so that a wrong one is refused before anything is written.
    shared = [*_study_overrides(study), "cv.folds=4", *settings]
    train_overrides = [*shared, f"out={trained}"]
    evaluate_overrides = [*shared, f"out={evaluation}"]
    train_settings = settings_from([*train_overrides, f"overwrite={overwrite}"])
    evaluate_settings = settings_from([*evaluate_overrides, f"overwrite={overwrite}"])

    print(f"The demo study in {study} has real photographs and simulated ratings. No person gave them.")
    write_demo_study(study, overwrite=overwrite)
    _analyze(study, analysis, overwrite)

    _announce("train", *train_overrides)
    run_train(train_settings)

    _announce("evaluate", *evaluate_overrides)
    run_evaluate(evaluate_settings)

    model = str(trained / "model")
    images = str(study / "images")
    _announce("predict", model, images, "--out", scores)
    commands.predict(model, [images], str(scores), overwrite=overwrite)
    print(
        f"\nThese results rest on simulated ratings. For your own data, with {study} as a template:\n"
        "  dissensus analyze RATINGS.csv --out runs/targets\n"
        "  dissensus evaluate data.ratings=RATINGS.csv data.images=IMAGES out=runs/cv\n"
        "  dissensus train data.ratings=RATINGS.csv data.images=IMAGES out=runs/study\n\n"
        f"Open the reports:\n  {analysis / 'report.html'}\n  {evaluation / 'report.html'}"
    )


def _free_folder(overwrite: bool) -> Path:
    folder = Path("runs", "demo")
    numbers = count(2)
    while not overwrite and folder.exists():
        folder = Path("runs", f"demo-{next(numbers)}")
    return folder


def _study_overrides(study: Path) -> list[str]:
    return [
        f"data.ratings={study / 'ratings.csv'}",
        f"data.images={study / 'images'}",
        f"data.stimuli={study / 'stimuli.csv'}",
        "data.content=reference",
        "data.group=country",
        "backbone=resnet18",
    ]


def _analyze(study: Path, out: Path, overwrite: bool) -> None:
    ratings = str(study / "ratings.csv")
    stimuli = str(study / "stimuli.csv")
    images = str(study / "images")
    _announce("analyze", ratings, "--stimuli", stimuli, "--group", "country", "--images", images, "--gof", "--out", out)
    commands.analyze(
        [ratings], str(out), stimuli=stimuli, group="country", images=images, gof=True, overwrite=overwrite
    )


def _announce(*words: object) -> None:
    print(f"\n$ dissensus {shlex.join(map(str, words))}", flush=True)
