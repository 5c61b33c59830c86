"""Simulated panels whose truth is known."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dissensus.ratings.value import Ratings, Reading, Scale, Votes

TAU = np.array([1.5, 2.5, 3.5, 4.5])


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
        words = [f"{self.stimuli:,} x {self.votes}"]
        words.append("full" if self.votes == self.raters else f"of {self.raters:,} raters")
        text = " ".join(words)
        if self.trials > 1:
            text += f", {self.trials} trials"
        if self.shares and min(self.shares) * self.raters < 6:
            text += f", {round(min(self.shares) * self.raters)} in a group"
        return text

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

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        """Standard normal, shaped (trials, cells). Most of it is the rater's opinion, which a repeat shares."""
        opinion = rng.normal(size=len(self.rater))
        slip = rng.normal(size=(self.design.trials, len(self.rater)))
        return np.sqrt(0.7) * opinion + np.sqrt(0.3) * slip

    def ratings(self, scores: np.ndarray, scale: Scale | None = None, **attributes: np.ndarray) -> Ratings:
        """`scores` is shaped (trials, cells)."""
        design = self.design
        rater = np.tile(self.rater, len(scores))
        votes = Votes(
            np.tile(self.stimulus, len(scores)),
            scores.ravel() * 1.0,
            np.ones(scores.size, dtype=np.int64),
            rater,
            self.group_of[rater] if design.shares else None,
        )
        return Ratings(
            _names("stimulus", design.stimuli),
            scale or Scale(1, 5, 5),
            votes,
            raters=_names("rater", len(self.group_of)),
            groups=_names("group", len(design.shares)),
            attributes=pd.DataFrame({name: values.astype(str) for name, values in attributes.items()}, dtype=object),
            reading=Reading("long", notes=["Simulated."]),
        )


def _names(kind: str, count: int) -> np.ndarray:
    return np.array([f"{kind}{number}" for number in range(count)], dtype=object)


def deal(design: Design, rng: np.random.Generator) -> Cells:
    """Give each stimulus its raters. One who is dealt no stimulus is left out."""
    keenness = rng.normal(0, design.activity, design.raters)
    lots = keenness + rng.gumbel(size=(design.stimuli, design.raters))
    chosen = np.argpartition(-lots, design.votes - 1, axis=1)[:, : design.votes]
    active, rater = np.unique(chosen.ravel(), return_inverse=True)
    edges = np.round(np.cumsum(design.shares or [1]) * design.raters)
    group_of = np.searchsorted(edges, active, side="right")
    return Cells(design, np.repeat(np.arange(design.stimuli), design.votes), rater, group_of)


def categories(perceived: np.ndarray, rng: np.random.Generator, lapse: float = 0.0) -> np.ndarray:
    """Cut at 1.5, 2.5, 3.5 and 4.5. A lapse is a vote at random, and a repeat lapses anew."""
    votes = 1 + np.searchsorted(TAU, perceived)
    return np.where(rng.random(votes.shape) < lapse, rng.integers(1, 6, votes.shape), votes)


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
    spread: float | np.ndarray = 0.6,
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
    quality = rng.normal(3, 0.8, design.stimuli)
    bias = rng.normal(0, design.bias, len(cells.group_of))
    reach = np.exp(rng.normal(0, style, len(bias))) * np.where(cells.group_of == 0, stretch, 1)
    first = cells.group == 0

    perceived = quality[cells.stimulus] + bias[cells.rater] + shift * first
    if taste is not None:
        perceived = perceived + taste[cells.stimulus] * first
    perceived = perceived + np.broadcast_to(spread, design.stimuli)[cells.stimulus] * cells.noise(rng)
    votes = categories(3 + (perceived - 3) * reach[cells.rater], rng, lapse)
    return Panel(cells.ratings(votes, **attributes), cells, quality, bias)
