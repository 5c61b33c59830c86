"""From a grid of cells to a table in which every column has a role.

`find_table` cuts the table out of the grid (`finding`, with `blocks`, `header` and `column_names`).
`assign_roles` picks one of four forms (`roles`), and that form's module finds the columns:

- `long`, one rating a row, with `candidates`, `rater_ids` and `pooling`.
- `wide`, a matrix of votes, with `votes`, `orientation`, `wide_labels`, `panel` and `question_sets`.
- `histogram`, votes per score, with `numbered_columns` and `count_runs`.
- `summary`, means and SDs, with `statistic_names` and `summary_counts`.

A name is only a hint, which the values must bear out (`evidence`). Where two readings remain, a function called
`refuse_...` raises a `Question` instead of guessing. The thresholds are rules of thumb, not estimates.
`taken` always lists the columns that have a role already.
"""

from dissensus.ratings.table.finding import find_table
from dissensus.ratings.table.layout import Layout, Role
from dissensus.ratings.table.roles import assign_roles
from dissensus.ratings.table.table import Table

__all__ = ["Layout", "Role", "Table", "assign_roles", "find_table"]
