"""A rating scale, and its categories."""

from dataclasses import dataclass

import numpy as np

from dissensus.arrays import FloatArray, IntArray

SLIDER_LEVELS = 5  # a slider is cut into the categories of the usual five-point scale
_ROUNDING_SLACK = 1e-9  # so that a score on a cut goes to the upper category, whatever its rounding error


@dataclass(frozen=True)
class Scale:
    """A rating scale with evenly spaced categories.

    Attributes:
        low: The lowest possible score.
        high: The highest possible score.
        levels: The number of categories.
        slider: Whether scores are continuous. They then fall into categories only where votes are counted.
    """

    low: float
    high: float
    levels: int
    slider: bool = False

    @property
    def step(self) -> float:
        """The distance between neighbouring categories, in scores."""
        return (self.high - self.low) / (self.levels - 1)

    @property
    def values(self) -> FloatArray:
        """The score that each category stands for."""
        return np.linspace(self.low, self.high, self.levels)

    def to_levels(self, scores: FloatArray) -> FloatArray:
        """Map scores linearly to [1, levels]."""
        return 1 + (scores - self.low) / self.step

    def category(self, scores: FloatArray) -> IntArray:
        """The nearest category, counted from 0.

        A slider is thus cut at 12.5, 37.5, 62.5 and 87.5%, as by Saupe and Del Pin (section 4.1).
        """
        steps = (scores - self.low) / self.step
        steps = np.floor(steps + 0.5 + _ROUNDING_SLACK)
        return steps.astype(np.int64)

    def __str__(self) -> str:
        kind = f"continuous, cut into {self.levels} categories" if self.slider else f"{self.levels} levels"
        return f"{self.low:g}..{self.high:g} ({kind})"
