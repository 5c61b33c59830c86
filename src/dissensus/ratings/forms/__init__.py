"""Turn a table into entries. There is one file for each form, and one for each platform's export."""

from dissensus.ratings.forms.entries import Entries
from dissensus.ratings.forms.steps import prepared, read_entries

__all__ = ["Entries", "prepared", "read_entries"]
