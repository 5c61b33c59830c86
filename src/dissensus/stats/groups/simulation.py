"""Simulated studies, drawn from the threshold model."""

from dataclasses import dataclass

import numpy as np

from dissensus.arrays import FloatArray
from dissensus.errors import InputError, listing
from dissensus.ratings.value import Ratings, Reading, Scale, Votes
from dissensus.stats.groups.model import COUNTRY_PRESETS, Thresholds


@dataclass(frozen=True)
class Simulation:
    ratings: Ratings
    latent: FloatArray
    thresholds: Thresholds


def draw_categories(
    model: Thresholds, perceived: FloatArray, group: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """One vote, counted from 1, for each perceived quality."""
    noisy = perceived + model.sigma[group] * rng.normal(size=len(group))
    votes = 1 + sum(noisy >= tau[group] for tau in model.tau.T)
    return np.where(
        rng.random(len(group)) < model.lapse[group], rng.integers(1, model.tau.shape[1] + 2, len(group)), votes
    )


def simulate_countries(
    preset: str = "koniq10k", stimuli: int | None = None, ratings: int | None = None, rater_sd: float = 0, seed: int = 0
) -> Simulation:
    """A simulated study with a preset's countries, by default at its size. `rater_sd` adds a bias to each rater."""
    if preset not in COUNTRY_PRESETS:
        raise InputError(f"Unknown preset '{preset}'. Choose from {listing(COUNTRY_PRESETS)}.")
    source, rng = COUNTRY_PRESETS[preset], np.random.default_rng(seed)
    stimuli = stimuli or source.stimuli
    ratings = ratings or round(sum(source.ratings) * stimuli / source.stimuli)
    latent = rng.normal(3.1, 0.6, stimuli)
    group_of = np.repeat(np.arange(len(source.groups)), source.raters)
    activity = (np.array(source.ratings) / source.raters)[group_of]
    stimulus, rater = np.arange(ratings) % stimuli, rng.choice(len(group_of), ratings, p=activity / activity.sum())
    perceived = latent[stimulus] + rng.normal(0, rater_sd, len(group_of))[rater]
    score = draw_categories(source.thresholds, perceived, group_of[rater], rng) * 1.0
    study = Ratings(
        np.array([f"stimulus{i}" for i in range(stimuli)], dtype=object),
        Scale(1, 5, 5),
        Votes(stimulus, score, np.ones(ratings, dtype=np.int64), rater, group_of[rater]),
        raters=np.array([f"rater{i}" for i in range(len(group_of))], dtype=object),
        groups=np.array(source.groups, dtype=object),
        reading=Reading("long", notes=[f"Simulated from the {preset} preset."]),
    )
    return Simulation(study.select(np.ones(ratings, dtype=bool)), latent, source.thresholds)
