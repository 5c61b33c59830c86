"""The two steps around the assignment of roles: prepare a table for it, and read the entries after it."""

from dissensus.ratings.forms.crowdflower import from_crowdflower
from dissensus.ratings.forms.entries import Entries
from dissensus.ratings.forms.google_forms import from_google_forms
from dissensus.ratings.forms.histogram import read_histogram
from dissensus.ratings.forms.jspsych import from_jspsych
from dissensus.ratings.forms.label_studio import from_label_studio
from dissensus.ratings.forms.long import read_long
from dissensus.ratings.forms.mturk import from_mturk
from dissensus.ratings.forms.numbered_sets import one_set_a_row
from dissensus.ratings.forms.qualtrics import from_qualtrics
from dissensus.ratings.forms.repetitions import from_repetitions
from dissensus.ratings.forms.summary import read_summary
from dissensus.ratings.forms.toloka import from_toloka
from dissensus.ratings.forms.wide import read_wide
from dissensus.ratings.table import Layout, Table
from dissensus.ratings.table.filters import IGNORED, filtered
from dissensus.ratings.table.lists import written_out

# Each recognises its own platform's export, and returns any other table unchanged.
_PLATFORMS = (
    from_qualtrics,
    from_google_forms,
    from_mturk,
    from_toloka,
    from_crowdflower,
    from_label_studio,
    from_jspsych,
    from_repetitions,
)
_READERS = {"long": read_long, "wide": read_wide, "histogram": read_histogram, "summary": read_summary}


def prepared(table: Table) -> Table:
    """Remove what a platform adds and what the user leaves out, and write out nested ratings."""
    for from_platform in _PLATFORMS:
        table = from_platform(table)
    if not len(table):
        raise table.error(f"there are no ratings. Left out: {', '.join(table.reading.dropped)}.")
    table = one_set_a_row(table)
    table = filtered(table)
    return written_out(table)


def read_entries(table: Table, layout: Layout) -> Entries:
    """Read the table in its form, and record the rows and columns that this leaves out."""
    reading = table.reading
    reading.form = layout.form
    if table.platform.name:
        reading.notes.append(f"The file was read as an export of {table.platform.name}.")
    if layout.form != "wide":
        extra_header_rows = max(len(table.header_rows) - 1, 0)
        reading.drop("rows around the header", extra_header_rows)
    ignored = [column for column, reason in layout.left_out.items() if reason == IGNORED]
    unused = [column for column in layout.left_out if column not in ignored]
    reading.drop(f"ignored columns: {table.listed(ignored)}", len(ignored))
    reading.drop(f"columns that are not ratings: {table.listed(unused, 12)}", len(unused))

    read_form = _READERS[layout.form]
    entries = read_form(table, layout)
    if entries.frame.empty:
        raise table.error("there are no ratings.")
    return entries
