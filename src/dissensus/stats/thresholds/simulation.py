"""Simulated studies, drawn from the threshold model."""

from dataclasses import dataclass

import numpy as np

from dissensus.arrays import FloatArray, IntArray, TextArray
from dissensus.errors import InputError, listing
from dissensus.ratings.reading import Reading
from dissensus.ratings.scale import Scale
from dissensus.ratings.value import Ratings, Votes
from dissensus.stats.thresholds.model import COUNTRY_PRESETS, Thresholds

# The paper does not list its latent qualities. These put most stimuli in the middle three categories.
_LATENT_MEAN = 3.1
_LATENT_SD = 0.6


@dataclass(frozen=True)
class Simulation:
    """A simulated study, and the truth behind it.

    Attributes:
        ratings: The study, with raters and groups.
        latent: Each stimulus's true quality.
        thresholds: Each group's true `sigma`, `lapse` and `tau`.
    """

    ratings: Ratings
    latent: FloatArray
    thresholds: Thresholds


def draw_categories(
    model: Thresholds, perceived: FloatArray, group: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """One vote, counted from 1, for each perceived quality. `group` is the group of each vote's rater."""
    votes = len(group)
    levels = model.tau.shape[1] + 1
    noisy = perceived + model.sigma[group] * rng.normal(size=votes)
    attentive = 1 + sum(noisy >= tau[group] for tau in model.tau.T)  # counts the thresholds that were passed
    lapsed = rng.random(votes) < model.lapse[group]
    at_random = rng.integers(1, levels + 1, votes)
    return np.where(lapsed, at_random, attentive)


def simulate_countries(
    preset: str = "koniq10k", stimuli: int | None = None, ratings: int | None = None, rater_sd: float = 0, seed: int = 0
) -> Simulation:
    """Simulate a study whose countries use a five-level scale as those of a published study do.

    The votes follow equation 4 of Saupe and Del Pin (2025), with the parameters of their table IV. Each country's
    share of the ratings follows their table III. The latent qualities are our own choice: normal, with mean 3.1 and
    SD 0.6. The ratings are spread evenly over the stimuli, and each one's rater is drawn at random.

    Args:
        preset: A key of `COUNTRY_PRESETS`: `"koniq10k"`, `"kadid10k"` or `"nivd"`.
        stimuli: The number of stimuli. By default, that of the published study.
        ratings: The number of ratings in all. By default, a stimulus gets as many as in the published study.
        rater_sd: The SD of a bias that each rater adds to every stimulus. The paper's model has none.
        seed: The seed of the simulation.

    Returns:
        A `Simulation`, with the study in `ratings` and the truth in `latent` and `thresholds`.

    Raises:
        InputError: If the preset is unknown.

    Example:
        >>> from dissensus import stats
        >>> simulated = stats.simulate_countries("nivd", stimuli=20, ratings=2000)
        >>> simulated.ratings.groups.tolist()
        ['Japan', 'Brazil', 'US', 'India']
        >>> simulated.ratings.group_counts.shape  # stimuli, groups, levels
        (20, 4, 5)
        >>> simulated.thresholds.tau[0].round(1).tolist()  # Japan's
        [1.8, 2.8, 3.7, 4.5]
    """
    if preset not in COUNTRY_PRESETS:
        raise InputError(f"Unknown preset '{preset}'. Choose from {listing(COUNTRY_PRESETS)}.")
    published = COUNTRY_PRESETS[preset]
    stimuli = stimuli or published.stimuli
    ratings = ratings or round(sum(published.ratings) * stimuli / published.stimuli)
    rng = np.random.default_rng(seed)
    latent = rng.normal(_LATENT_MEAN, _LATENT_SD, stimuli)

    groups = len(published.groups)
    group_of_rater: IntArray = np.repeat(np.arange(groups), published.raters)
    raters = len(group_of_rater)
    ratings_per_rater = np.array(published.ratings) / published.raters  # (groups,)
    activity = ratings_per_rater[group_of_rater]

    stimulus = np.arange(ratings) % stimuli
    rater = rng.choice(raters, ratings, p=activity / activity.sum())
    group = group_of_rater[rater]
    bias = rng.normal(0, rater_sd, raters)
    perceived = latent[stimulus] + bias[rater]
    score = draw_categories(published.thresholds, perceived, group, rng).astype(float)

    count = np.ones(ratings, dtype=np.int64)
    study = Ratings(
        _numbered("stimulus", stimuli),
        Scale(1, 5, 5),
        Votes(stimulus, score, count, rater, group),
        raters=_numbered("rater", raters),
        groups=np.array(published.groups, dtype=object),
        reading=Reading("long", notes=[f"Simulated from the {preset} preset."]),
    )
    every_vote = np.ones(ratings, dtype=bool)
    without_idle_raters = study.select(every_vote)
    return Simulation(without_idle_raters, latent, published.thresholds)


def _numbered(kind: str, count: int) -> TextArray:
    names = [f"{kind}{number}" for number in range(count)]
    return np.array(names, dtype=object)
