"""The published studies with images, as settings, and their cached features."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dissensus.training.feature_cache import FeatureCache
from dissensus.training.runs.hardware import Hardware
from dissensus.workflows.config import settings_from
from dissensus.workflows.evaluate import plan_folds
from dissensus.workflows.setup import choose_blueprint, load_study


def five_folds(data, name):
    """`name` is live, oasis, avt or paintings."""
    folder, ratings, content = {
        "live": ("live-challenge", "scores.csv", None),
        "oasis": ("oasis", "ratings.csv", "theme"),
        "avt": ("avt-images", "per_user.csv", "source"),
        "paintings": ("paintings", "beauty.csv", None),
    }[name]
    settings = {
        "data.ratings": data / folder / ratings,
        "data.images": data / folder / "images",
        "cv.folds": 5,
        "trainer.precision": 32,  # so that every processor gives the same figures
    }
    if content:
        settings |= {"data.stimuli": data / folder / "stimuli.csv", "data.content": content}
    return settings


def training_set(overrides):
    """The spec, and the features, targets and contents of the first fold's training and validation images."""
    settings = settings_from(overrides | {"out": "unused"})
    study = load_study(settings)
    split = plan_folds(study, settings)[0].split
    blueprint = choose_blueprint(study, [split], settings)
    hardware = Hardware(settings.trainer)
    rows = split.fitting
    needed = replace(study, images=[study.images[row] for row in rows], digests=[study.digests[row] for row in rows])
    cache = FeatureCache(Path(settings.cache).expanduser(), needed, blueprint, hardware.compute)
    cache.fill(hardware.processes, settings.data.batch_size)
    return blueprint.spec, cache.load(np.arange(len(rows))), study.targets.take(rows), study.content[rows]
