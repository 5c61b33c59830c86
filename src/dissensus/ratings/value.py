"""The validated ratings of one study."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dissensus.arrays import BoolArray, FloatArray, IntArray, TextArray
from dissensus.errors import InputError, listing
from dissensus.ratings.names import match_name
from dissensus.ratings.reading import Reading
from dissensus.ratings.scale import Scale
from dissensus.ratings.summary import Summary


@dataclass(frozen=True)
class Votes:
    """Single ratings, as parallel arrays shaped (entries,).

    Attributes:
        stimulus: An index into `Ratings.stimuli`.
        score: The score, on the study's own scale.
        count: How many ratings the entry stands for: 1, or the count in a histogram's cell.
        rater: An index into `Ratings.raters`. None if the study names no raters.
        group: An index into `Ratings.groups`, or -1 where the group is unknown. None if the study has no groups.
    """

    stimulus: IntArray
    score: FloatArray
    count: IntArray
    rater: IntArray | None = None
    group: IntArray | None = None

    def take(self, keep: BoolArray) -> "Votes":
        """Some of the entries. Their indices are not renumbered."""
        return Votes(
            stimulus=self.stimulus[keep],
            score=self.score[keep],
            count=self.count[keep],
            rater=None if self.rater is None else self.rater[keep],
            group=None if self.group is None else self.group[keep],
        )


def _no_names() -> TextArray:
    return np.array([], dtype=object)


@dataclass(frozen=True, eq=False)
class Ratings:
    """A rating study, as `read_ratings` returns it and the functions of `stats` take it.

    It holds either single `votes`, or only their `summary`. Every array with a value for each stimulus follows the
    order of `stimuli`. Print it to see how the input was understood.

    Args:
        stimuli: The names of the stimuli, in order of appearance.
        scale: The rating scale: its `low` and `high` ends, its number of `levels`, and whether it is a `slider`.
        votes: The single ratings, as the parallel arrays `stimulus`, `score`, `count`, `rater` and `group`. Stimuli,
            raters and groups are given by their index, and an unknown group by -1. None for a summary table.
        summary: The arrays `mos`, `sd` and `n` of a summary table. None if there are votes.
        raters: The names of the raters. Empty if the study names none.
        groups: The names of the groups, such as countries or labs. Empty if the study was read without groups.
        attributes: Columns of text that describe the stimuli, with one row for each stimulus.
        reading: How the input was understood: its `form`, `columns`, `notes` and `warnings`, and what was `dropped`.

    Attributes:
        n: The number of ratings of each stimulus. None if a summary table does not give it.
        mos: The mean opinion score of each stimulus.
        variance: The variance of each stimulus's raw ratings, with divisor N.
        sd: The sample SD of each stimulus, with divisor N - 1. NaN for a single vote.
        counts: The votes for each category, shaped (stimuli, levels). A summary table has none.
        group_counts: The same for each group, shaped (stimuli, groups, levels).
        group_summary: The arrays `mos`, `sd` and `n` for each group, shaped (stimuli, groups).

    Example:
        >>> import dissensus
        >>> import pandas as pd
        >>> table = pd.DataFrame({"image": ["a", "a", "a", "b", "b", "b"], "score": [1, 3, 5, 4, 4, 4]})
        >>> ratings = dissensus.read_ratings(table)
        >>> isinstance(ratings, dissensus.Ratings)
        True
        >>> ratings.mos.tolist(), ratings.sd.tolist()
        ([3.0, 4.0], [2.0, 0.0])
        >>> ratings.counts.tolist()
        [[1, 0, 1, 0, 1], [0, 0, 0, 3, 0]]
    """

    stimuli: TextArray
    scale: Scale
    votes: Votes | None = None
    summary: Summary | None = None
    raters: TextArray = field(default_factory=_no_names)
    groups: TextArray = field(default_factory=_no_names)
    attributes: pd.DataFrame = field(default_factory=pd.DataFrame)
    reading: Reading = field(default_factory=Reading)

    def require_votes(self) -> Votes:
        """Get the single ratings, for work that cannot do without them.

        Returns:
            The field `votes`.

        Raises:
            InputError: If the study is a summary table.
        """
        if self.votes is None:
            raise InputError("This needs single ratings or histograms, and a summary table has only means and SDs.")
        return self.votes

    def _require_groups(self) -> IntArray:
        """The group of each entry of `votes`."""
        group = self.require_votes().group
        if group is None:
            raise InputError("These ratings have no groups. Name their column with --group COL (data.group=COL).")
        return group

    def _sum_per_stimulus(self, values: FloatArray | float) -> FloatArray:
        """Add up a value of each entry, as often as the entry counts."""
        votes = self.require_votes()
        sums = np.bincount(votes.stimulus, votes.count * values, len(self.stimuli))
        return sums.astype(float)

    def _votes_per_stimulus(self) -> FloatArray:
        return self._sum_per_stimulus(1.0)

    @cached_property
    def n(self) -> FloatArray | None:
        """Ratings per stimulus, unless a summary table does not say."""
        if self.summary:
            return self.summary.n
        return self._votes_per_stimulus()

    @cached_property
    def mos(self) -> FloatArray:
        """The mean opinion score of each stimulus."""
        if self.summary:
            return self.summary.mos
        scores = self.require_votes().score
        return self._sum_per_stimulus(scores) / self._votes_per_stimulus()

    @cached_property
    def variance(self) -> FloatArray:
        """Variance of each stimulus's raw ratings, with divisor N."""
        if self.summary:
            # A table gives the sample SD, with divisor N - 1. Without N, it cannot be converted.
            correction = 1 if self.n is None else 1 - 1 / self.n
            return self.summary.sd**2 * correction
        votes = self.require_votes()
        squared_errors = (votes.score - self.mos[votes.stimulus]) ** 2
        return self._sum_per_stimulus(squared_errors) / self._votes_per_stimulus()

    @cached_property
    def sd(self) -> FloatArray:
        """Sample SD (divisor N - 1), undefined for one rating."""
        if self.summary:
            return self.summary.sd
        n = self._votes_per_stimulus()
        degrees_of_freedom = np.where(n > 1, n - 1, np.nan)
        return np.sqrt(self.variance * n / degrees_of_freedom)

    @cached_property
    def counts(self) -> IntArray:
        """Votes per stimulus and category: (stimuli, levels)."""
        votes = self.require_votes()
        return self._tally(votes, votes.stimulus, len(self.stimuli))

    @cached_property
    def group_counts(self) -> IntArray:
        """Votes per stimulus, group and category: (stimuli, groups, levels). Unknown groups are not in it."""
        votes = self.require_votes()
        group = self._require_groups()
        stimuli = len(self.stimuli)
        groups = len(self.groups)
        known = group >= 0
        cell = (votes.stimulus * groups + group)[known]
        counts = self._tally(votes.take(known), cell, stimuli * groups)
        return counts.reshape(stimuli, groups, -1)

    @cached_property
    def group_summary(self) -> Summary:
        """Each group's mean, sample SD and count, shaped (stimuli, groups), from votes or a summary table."""
        if self.summary and self.summary.by_group:
            return self.summary.by_group
        votes = self.require_votes()
        # An entry is a set of equal ratings, so its SD is 0.
        entries = Summary(mos=votes.score, sd=np.zeros(len(votes.score)), n=votes.count * 1.0)
        shape = (len(self.stimuli), len(self.groups))
        return entries.by_cell(votes.stimulus, self._require_groups(), shape)

    def _tally(self, votes: Votes, row: IntArray, rows: int) -> IntArray:
        """Count the votes into a table shaped (rows, levels). `row` gives each entry's row."""
        levels = self.scale.levels
        cell = row * levels + self.scale.category(votes.score)
        counts = np.bincount(cell, votes.count, rows * levels)
        return counts.astype(np.int64).reshape(rows, -1)

    def attribute(self, name: str) -> TextArray:
        """Get a column that describes the stimuli, from the ratings or the stimuli table.

        Args:
            name: The column's name. Letter case and punctuation matter only if they tell two columns apart.

        Returns:
            Its text for each stimulus, shaped (stimuli,).

        Raises:
            InputError: If `attributes` has no such column.
        """
        known = list(self.attributes.columns)
        index = match_name(name, known)
        if index is None:
            remedy = f"Known columns: {listing(known, 20)}." if known else "Check the name, or pass a stimuli table."
            raise InputError(f"No column '{name}' describes the stimuli, in the ratings or the stimuli table. {remedy}")
        return np.asarray(self.attributes.iloc[:, index], dtype=object)

    def select(self, keep: BoolArray) -> "Ratings":
        """Keep some of the votes.

        Args:
            keep: True for each entry of `votes` that stays, as in `ratings.votes.rater != 0`.

        Returns:
            A new study with those votes, and with the stimuli, raters and groups that still have any.

        Raises:
            InputError: If the study is a summary table.
        """
        votes = self.require_votes().take(keep)
        kept_stimuli, stimulus = np.unique(votes.stimulus, return_inverse=True)
        raters, rater = _renumber(self.raters, votes.rater)
        groups, group = _renumber(self.groups, votes.group)
        attributes = pd.DataFrame()
        if self.attributes.size:
            attributes = self.attributes.iloc[kept_stimuli].reset_index(drop=True)
        return replace(
            self,
            stimuli=self.stimuli[kept_stimuli],
            votes=Votes(stimulus, votes.score, votes.count, rater, group),
            raters=raters,
            groups=groups,
            attributes=attributes,
        )

    def describe(self) -> dict[str, Any]:
        """Give the study's size, and how the input was understood.

        Returns:
            A dictionary. `stimuli`, `raters` and `ratings` are counts, of which the last two are None if unknown.
            `mean` is the mean of all ratings. `detected` holds the `form`, `columns`, `scale`, `groups` and `notes`.
            `dropped` counts what was left out, by reason, and `warnings` lists what may be wrong.
        """
        return {
            "stimuli": len(self.stimuli),
            "raters": len(self.raters) or None,
            "ratings": None if self.n is None else int(self.n.sum()),
            "mean": float(np.average(self.mos, weights=self.n)),
            "detected": {
                "form": self.reading.form,
                "columns": self.reading.columns,
                "scale": vars(self.scale),
                "groups": list(self.groups),
                "notes": self.reading.notes,
            },
            "dropped": self.reading.dropped,
            "warnings": list(self.reading.warnings),
        }

    def __str__(self) -> str:
        facts = self.describe()
        reading = self.reading
        columns = [f"{role} = {name}" for role, name in reading.columns.items()]
        known_counts = [name for name in ("stimuli", "raters", "ratings") if facts[name]]
        counts = [f"{facts[name]:,} {name}" for name in known_counts]
        lines = [
            f"Form:     {reading.form}",
            f"Columns:  {'; '.join(columns)}",
            f"Scale:    {self.scale}",
            f"Counts:   {', '.join(counts)}; mean {facts['mean']:.6f}",
        ]
        if len(self.groups):
            lines.append(f"Groups:   {listing(self.groups)}")
        lines += [f"Left out: {reason} ({count:,})" for reason, count in reading.dropped.items()]
        lines += [f"Note:     {note}" for note in reading.notes]
        lines += [f"Warning:  {warning}" for warning in reading.warnings]
        return "\n".join(lines)


def _renumber(names: TextArray, codes: IntArray | None) -> tuple[TextArray, IntArray | None]:
    """The names that the codes still use, and the codes as indices into those. A code of -1 stays."""
    if codes is None:
        return names, None
    known = codes >= 0
    used = np.unique(codes[known])
    new_codes = np.where(known, np.searchsorted(used, codes), -1)
    return names[used], new_codes
