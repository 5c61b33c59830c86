"""Turn a file's bytes into grids of cells. A container is recognised by its content, not its extension."""

from dissensus.ratings.containers.grid import Grid, Sheets
from dissensus.ratings.containers.opening import Source, open_sheets

__all__ = ["Grid", "Sheets", "Source", "open_sheets"]
