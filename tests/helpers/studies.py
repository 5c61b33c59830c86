"""Simulated studies for the tests, and the way to the real ones."""

import json
import os
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

ROOT = Path(__file__).parents[2]
REAL = Path(os.environ.get("DISSENSUS_DATA", ROOT.parent / "shared" / "data"))
TASTES = np.array([[0.9, 0.2, 0.5], [0.1, 0.9, 0.5], [0.4, 0.3, 1.0]])  # by cluster and distortion
SQUARE = {"data__size": 48, "data__square": True}  # a model of one image size exports in half the time
CARELESS = ["user29", "user30", "user31"]


def real(name):
    """A file of the published studies that docs/benchmarks.md lists."""
    if not (REAL / name).exists():
        pytest.skip(f"needs {name} under DISSENSUS_DATA")
    return REAL / name


def long_table(stimuli=30, raters=12, seed=0, levels=5):
    """A complete simulated design in which every level occurs."""
    rng = np.random.default_rng(seed)
    quality = np.linspace(0.8, levels + 0.2, stimuli)
    spread = rng.uniform(0.3, 1.1, stimuli)
    bias = rng.normal(0, 0.3, raters)
    noise = spread[:, None] * rng.normal(size=(stimuli, raters))
    latent = quality[:, None] + bias + noise
    scores = latent.round().clip(1, levels).astype(int)
    scores.flat[:levels] = np.arange(1, levels + 1)
    return from_matrix(scores)


def from_matrix(scores):
    """One row a rating, from a (stimuli, raters) matrix with NaN for no rating."""
    stimulus, rater = np.nonzero(~np.isnan(scores))
    return pd.DataFrame(
        {
            "stimulus": [f"img{i:03}" for i in stimulus],
            "rater": [f"user{i + 1}" for i in rater],
            "score": np.asarray(scores)[stimulus, rater],
        }
    )


def wide_table(long):
    return long.pivot(index="stimulus", columns="rater", values="score").reset_index().rename_axis(columns=None)


def histogram_table(long):
    return pd.crosstab(long["stimulus"], long["score"]).add_prefix("count").reset_index().rename_axis(columns=None)


def summary_table(long):
    return long.groupby("stimulus")["score"].agg(mos="mean", sd="std", n="size").reset_index()


def assert_same_votes(ratings, long):
    """Every vote of the long table was read, under its own stimulus and rater, and no other."""
    votes = ratings.votes
    read = zip(ratings.stimuli[votes.stimulus], ratings.raters[votes.rater], votes.score, strict=True)
    written = zip(long["stimulus"], long["rater"], long["score"], strict=True)
    assert sorted(read) == sorted(written)


def two_labs(shift=0.0, seed=0, stimuli=60):
    """Simulated from the mixed model: stimulus SD 1.2, rater SD 0.4, and the south's thresholds shifted."""
    rng = np.random.default_rng(seed)
    south = np.arange(40) >= 20
    quality = rng.normal(0, 1.2, (stimuli, 1))
    noise = rng.normal(size=(stimuli, 40))
    latent = quality + noise
    if shift:  # without one, the raters have no biases either
        latent[:, south] -= shift
        latent += rng.normal(0, 0.4, 40)
    scores = 1 + np.digitize(latent, [-1.8, -0.6, 0.6, 1.8])
    labs = np.where(south, "south", "north")
    return from_matrix(scores).assign(lab=np.tile(labs, stimuli))


def preference_study(clusters, seed=0, careless=True):
    """Simulated after Cherepkova et al.: 21 references, three distortions, 31 observers, and some repeats.

    Returns the ratings, the table of stimuli, and each rater's true cluster.
    """
    rng = np.random.default_rng(seed)
    distortions = ["saturation", "contrast", "quantisation"]
    versions = [("none", 0), *product(distortions, (1, 2, 3, 4))]
    rows = [(f"ref{number}", *version) for number, version in product(range(21), versions)]
    stimuli = pd.DataFrame(rows, columns=["reference", "distortion", "level"])

    cluster = np.arange(31) % clusters
    taste = TASTES[cluster] + rng.normal(0, 0.07, (31, 3))  # (raters, distortions)
    # A reference has level 0, so any distortion's taste serves for it.
    distortion = [distortions.index(name) if name in distortions else 0 for name in stimuli.distortion]
    loss = taste.T[distortion] * stimuli.level.to_numpy()[:, None]  # (stimuli, raters)

    def trial():
        latent = 4.5 - 0.8 * loss + rng.normal(0, 0.5, loss.shape)
        scores = latent.round().clip(1, 5)
        if careless:  # two answer at random, and one nearly always gives a 3
            scores[:, 28:30] = rng.integers(1, 6, (len(scores), 2))
            gives_a_3 = rng.random(len(scores)) < 0.9
            scores[:, 30] = np.where(gives_a_3, 3, rng.integers(1, 6, len(scores)))
        return from_matrix(scores)

    first = trial()
    repeats = trial().iloc[: 40 * 31]
    long = pd.concat([first, repeats], ignore_index=True)
    return long, stimuli.assign(stimulus=long.stimulus.unique()), cluster


def write_image_study(folder, images=72, seed=0):
    """Simulated: noise lowers quality, red divides the raters, and the crowd is stricter than the lab."""
    rng = np.random.default_rng(seed)
    (folder / "images").mkdir(parents=True)
    quality = rng.uniform(1.5, 4.5, images)
    disputed = np.arange(images) % 5 == 0
    for i in range(images):
        shape = (48, 48, 3) if i % 2 else (40, 64, 3)
        colour = (170, 90, 90) if disputed[i] else (110, 120, 130)
        pixels = rng.normal(colour, 14 * (4.8 - quality[i]), shape)
        image = Image.fromarray(pixels.clip(0, 255).astype(np.uint8))
        image.save(folder / "images" / f"img{i:03}.png")

    camp = np.resize([-1, 1], 24)
    crowd = np.arange(24) >= 12
    taste = 1.1 * disputed[:, None] * camp
    noise = rng.normal(0, 0.45, (images, 24))
    latent = quality[:, None] + taste - 0.7 * crowd + noise
    table = from_matrix(latent.round().clip(1, 5).astype(int))
    table["panel"] = np.tile(np.where(crowd, "crowd", "lab"), images)
    table.to_csv(folder / "ratings.csv", index=False)

    scene = np.arange(images) // 4
    sides = np.array(["training"] * 4 + ["validation", "test"])[scene % 6]
    stimuli = pd.DataFrame({"stimulus": table["stimulus"].unique(), "scene": scene, "set": sides})
    stimuli.to_csv(folder / "stimuli.csv", index=False)
    return folder


def overrides(study, out, **more):
    """A run on `write_image_study` with a tiny random backbone. In `more`, __ stands for a dot."""
    settings = {
        "data.ratings": study / "ratings.csv",
        "data.images": study / "images",
        "data.stimuli": study / "stimuli.csv",
        "data.content": "scene",
        "out": out,
        "backbone": "test_resnet",
        "backbone.pretrained": False,
        "trainer": "cpu",
        "trainer.precision": 32,
        "cv.folds": 3,
        "cv.resamples": 20,
    }
    return settings | {name.replace("__", "."): value for name, value in more.items()}


def shallow_vit(folder):
    """The name of a vision transformer with two blocks. An export of any image size takes seconds for each block."""
    folder.mkdir(parents=True)
    config = {"architecture": "test_vit", "model_args": {"depth": 2}, "pretrained_cfg": {}}
    (folder / "config.json").write_text(json.dumps(config))
    return f"local-dir:{folder}"


def words(settings):
    return [f"{key}={'null' if value is None else value}" for key, value in settings.items()]
