"""Simulated panels whose truth is known."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dissensus.ratings.reading import Reading
from dissensus.ratings.scale import Scale
from dissensus.ratings.value import Ratings, Votes

TAU = np.array([1.5, 2.5, 3.5, 4.5])
MIDDLE = 3  # of the scale
SPREAD = 0.6  # the SD of the opinions on a stimulus, beside the raters' biases
_SMALL_GROUP = 6  # raters. A design's name mentions a group of fewer


@dataclass(frozen=True)
class Design:
    """Who rates what, and how raters differ."""

    stimuli: int
    raters: int
    votes: int  # a stimulus. The design is full if this is the number of raters
    shares: tuple[float, ...] = ()  # of the raters, in each group
    trials: int = 1  # of each rater on each stimulus
    bias: float = 0.35  # the SD of the raters' biases
    activity: float = 0.0  # the SD of the logarithm of how much a rater does

    def __str__(self) -> str:
        raters = "full" if self.is_full else f"of {self.raters:,} raters"
        text = f"{self.stimuli:,} x {self.votes} {raters}"
        if self.trials > 1:
            text += f", {self.trials} trials"
        if self.shares:
            smallest_group = min(self.shares) * self.raters
            if smallest_group < _SMALL_GROUP:
                text += f", {round(smallest_group)} in a group"
        return text

    @property
    def is_full(self) -> bool:
        return self.votes == self.raters

    def rates_at_least(self, stimuli: int) -> bool:
        """Whether the average rater sees so many stimuli."""
        return self.stimuli * self.votes >= stimuli * self.raters

    def grouped(self, *shares: float) -> "Design":
        return replace(self, shares=shares)


FULL_8 = Design(100, 8, 8)
FULL_24 = Design(100, 24, 24)
FULL_200 = Design(60, 200, 200)
REPEATED = Design(100, 24, 24, trials=3)
SPARSE_8 = Design(1500, 1000, 8)
SPARSE_30 = Design(300, 300, 30, activity=0.7)


@dataclass(frozen=True)
class Cells:
    """The pairs of stimulus and rater that a design holds."""

    design: Design
    stimulus: np.ndarray
    rater: np.ndarray
    group_of: np.ndarray  # each rater

    @property
    def group(self) -> np.ndarray:
        return self.group_of[self.rater]

    @property
    def raters(self) -> int:
        """The number of raters who were dealt any stimulus."""
        return len(self.group_of)

    def expected(self, quality: np.ndarray, bias: np.ndarray) -> np.ndarray:
        """For each cell, its stimulus's quality plus its rater's bias."""
        return quality[self.stimulus] + bias[self.rater]

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        """Standard normal, shaped (trials, cells). Most of it is the rater's opinion, which a repeat shares."""
        opinion = rng.normal(size=len(self.rater))
        slip = rng.normal(size=(self.design.trials, len(opinion)))
        return np.sqrt(0.7) * opinion + np.sqrt(0.3) * slip

    def ratings(self, scores: np.ndarray, scale: Scale | None = None, **attributes: np.ndarray) -> Ratings:
        """`scores` is shaped (trials, cells)."""
        design = self.design
        trials = len(scores)
        rater = np.tile(self.rater, trials)
        votes = Votes(
            stimulus=np.tile(self.stimulus, trials),
            score=scores.ravel().astype(float),
            count=np.ones(scores.size, dtype=np.int64),
            rater=rater,
            group=self.group_of[rater] if design.shares else None,
        )
        columns = {name: values.astype(str) for name, values in attributes.items()}
        return Ratings(
            _names("stimulus", design.stimuli),
            scale or Scale(1, 5, 5),
            votes,
            raters=_names("rater", self.raters),
            groups=_names("group", len(design.shares)),
            attributes=pd.DataFrame(columns, dtype=object),
            reading=Reading("long", notes=["Simulated."]),
        )


def _names(kind: str, count: int) -> np.ndarray:
    return np.array([f"{kind}{number}" for number in range(count)], dtype=object)


def deal(design: Design, rng: np.random.Generator) -> Cells:
    """Give each stimulus its raters. One who is dealt no stimulus is left out."""
    # Taking the largest after adding Gumbel noise draws without replacement, with chances that go with exp(keenness).
    keenness = rng.normal(0, design.activity, design.raters)
    lots = keenness + rng.gumbel(size=(design.stimuli, design.raters))
    largest_first = np.argpartition(-lots, design.votes - 1, axis=1)
    chosen = largest_first[:, : design.votes]
    active, rater = np.unique(chosen.ravel(), return_inverse=True)

    group_ends = np.round(np.cumsum(design.shares or [1]) * design.raters)
    group_of = np.searchsorted(group_ends, active, side="right")
    stimulus = np.repeat(np.arange(design.stimuli), design.votes)
    return Cells(design, stimulus, rater, group_of)


def categories(perceived: np.ndarray, rng: np.random.Generator, lapse: float = 0.0) -> np.ndarray:
    """Cut at 1.5, 2.5, 3.5 and 4.5. A lapse is a vote at random, and a repeat lapses anew."""
    votes = 1 + np.searchsorted(TAU, perceived)
    lapsed = rng.random(votes.shape) < lapse
    return at_random_where(lapsed, votes, rng)


def at_random_where(careless: np.ndarray, votes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The votes, with a random one from 1 to 5 wherever `careless` is true."""
    at_random = rng.integers(1, 6, votes.shape)
    return np.where(careless, at_random, votes)


def cut(values: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """The category, from 1, of values shaped (trials, cells). Each cell has a row of thresholds of its own."""
    passed = values[..., None] > thresholds
    return 1 + passed.sum(axis=-1)


@dataclass(frozen=True)
class Panel:
    ratings: Ratings
    cells: Cells
    quality: np.ndarray
    bias: np.ndarray


def panel(
    design: Design,
    rng: np.random.Generator,
    *,
    shift: float = 0.0,
    stretch: float = 1.0,
    lapse: float = 0.0,
    style: float = 0.0,
    spread: float | np.ndarray = SPREAD,
    taste: np.ndarray | None = None,
    **attributes: np.ndarray,
) -> Panel:
    """Votes on five levels from raters with biases.

    Args:
        design: Who rates what.
        rng: The source of chance.
        shift: How much kinder the first group is.
        stretch: How much further from the middle its votes lie.
        lapse: The share of votes given at random.
        style: The SD of the logarithm of each rater's own stretch.
        spread: The SD of the opinions on a stimulus: one for all, or one each.
        taste: How much better the first group finds each stimulus.
        attributes: Columns that describe the stimuli.
    """
    cells = deal(design, rng)
    quality = rng.normal(MIDDLE, 0.8, design.stimuli)
    bias = rng.normal(0, design.bias, cells.raters)
    own_stretch = np.exp(rng.normal(0, style, cells.raters))
    group_stretch = np.where(cells.group_of == 0, stretch, 1)
    rater_stretch = own_stretch * group_stretch
    in_first_group = cells.group == 0

    perceived = cells.expected(quality, bias) + np.where(in_first_group, shift, 0)
    if taste is not None:
        perceived = perceived + np.where(in_first_group, taste[cells.stimulus], 0)
    spread = np.broadcast_to(spread, design.stimuli)
    perceived = perceived + spread[cells.stimulus] * cells.noise(rng)

    stretched = MIDDLE + (perceived - MIDDLE) * rater_stretch[cells.rater]
    votes = categories(stretched, rng, lapse)
    return Panel(cells.ratings(votes, **attributes), cells, quality, bias)
