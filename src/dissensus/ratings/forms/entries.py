"""What one file says, before it is checked against a scale and joined with others."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Entries:
    """The ratings of one sheet, in the same shape whatever the form of its table.

    Attributes:
        source: The file and the sheet, for messages.
        frame: One row for each entry, with `row` (its number in the file), `stimulus` and perhaps `group`. Votes add
            `score`, and perhaps `count` and `rater`. A summary table adds `mos`, `sd` and perhaps `n`.
        attributes: The columns that describe the stimuli, indexed by stimulus.
        scale: The ends of the scale, where the file itself settles them.
        raters_by_position: Whether the raters have no names, and were numbered by their place in the table.
        levels: The number of categories, where the file settles it, as a histogram does.
    """

    source: str
    frame: pd.DataFrame
    attributes: pd.DataFrame = field(default_factory=pd.DataFrame)
    scale: tuple[float, float] | None = None
    raters_by_position: bool = False
    levels: int | None = None
