"""The whole path on a small simulated study."""

import shlex
from itertools import count
from pathlib import Path

from dissensus.cli import commands
from dissensus.cli.training import run_evaluate, run_train
from dissensus.data.demo_study import write_demo_study
from dissensus.files import refuse_overwrite
from dissensus.workflows.config import settings_from

_PARTS = ("study", "analysis", "train", "evaluation", "scores.csv")


def demo(out: str | None, overwrite: bool, settings: list[str]) -> None:
    free = (Path("runs", "demo" if number == 1 else f"demo-{number}") for number in count(1))
    folder = Path(out).expanduser() if out else next(path for path in free if overwrite or not path.exists())
    study, analysis, trained, evaluation, scores = parts = [folder / name for name in _PARTS]
    for part in parts:
        refuse_overwrite(part, overwrite, "--overwrite")
    ratings, stimuli, images = (str(study / name) for name in ("ratings.csv", "stimuli.csv", "images"))
    shared = [f"data.ratings={ratings}", f"data.images={images}", f"data.stimuli={stimuli}", "data.content=reference"]
    shared += ["data.group=country", "backbone=resnet18", *settings]
    train, evaluate = [*shared, f"out={trained}"], ["cv.folds=4", *shared, f"out={evaluation}"]
    to_train, to_evaluate = (settings_from([*overrides, f"overwrite={overwrite}"]) for overrides in (train, evaluate))

    print(f"The demo study in {study} has real photographs and simulated ratings. No person gave them.")
    write_demo_study(study, overwrite=overwrite)
    _announce(
        "analyze", ratings, "--stimuli", stimuli, "--group", "country", "--images", images, "--gof", "--out", analysis
    )
    commands.analyze(
        [ratings], str(analysis), stimuli=stimuli, group="country", images=images, gof=True, overwrite=overwrite
    )
    _announce("train", *train)
    run_train(to_train)
    _announce("evaluate", *evaluate)
    run_evaluate(to_evaluate)
    _announce("predict", trained / "model", images, "--out", scores)
    commands.predict(str(trained / "model"), [images], str(scores), overwrite=overwrite)
    print(
        f"\nThese results rest on simulated ratings. For your own data, with {study} as a template:\n"
        "  dissensus analyze RATINGS.csv --out runs/targets\n"
        "  dissensus evaluate data.ratings=RATINGS.csv data.images=IMAGES out=runs/cv\n"
        "  dissensus train data.ratings=RATINGS.csv data.images=IMAGES out=runs/study\n\n"
        f"Open the reports:\n  {analysis / 'report.html'}\n  {evaluation / 'report.html'}"
    )


def _announce(*words: object) -> None:
    print(f"\n$ dissensus {shlex.join(map(str, words))}", flush=True)
