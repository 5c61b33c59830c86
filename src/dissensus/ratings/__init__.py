"""Read a user's files into one validated `Ratings`.

`read.py` leads through the steps. `containers` turns bytes into grids of cells, `table` finds the header and gives each
column a role, and `forms` turns the table into entries. `assemble.py` then joins all entries on one scale.
"""

from dissensus.ratings.options import ReadOptions
from dissensus.ratings.read import read_ratings
from dissensus.ratings.scale import Scale
from dissensus.ratings.summary import Summary
from dissensus.ratings.value import Ratings, Votes

__all__ = ["Ratings", "ReadOptions", "Scale", "Summary", "Votes", "read_ratings"]
