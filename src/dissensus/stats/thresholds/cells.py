"""A study's votes as a list of cells, so that a fit spends no time on what a group did not rate."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dissensus.arrays import IntArray

BLOCK = 4096  # cells at once, which keeps the work in the processor's cache


@dataclass(frozen=True)
class Cells:
    """The pairs of a stimulus and a group that have votes, sorted by group."""

    stimulus: IntArray  # (cells,)
    group: IntArray  # (cells,)
    counts: IntArray  # (cells, levels)

    @classmethod
    def of(cls, counts: IntArray) -> "Cells":
        """Find the cells of counts that are shaped (stimuli, groups, levels)."""
        has_votes = counts.any(axis=2)
        group, stimulus = np.nonzero(has_votes.T)
        return cls(stimulus, group, counts[stimulus, group])

    def blocks(self) -> Iterator[slice]:
        """Cut the cells into pieces of `BLOCK`."""
        for start in range(0, len(self.group), BLOCK):
            yield slice(start, start + BLOCK)

    def runs(self, block: slice) -> Iterator[tuple[int, slice]]:
        """Each group that has cells in a block, and where in the block they stand."""
        group = self.group[block]
        starts = np.flatnonzero(np.diff(group, prepend=-1)).tolist()
        stops = [*starts[1:], len(group)]
        places = map(slice, starts, stops)
        return zip(group[starts].tolist(), places, strict=True)
