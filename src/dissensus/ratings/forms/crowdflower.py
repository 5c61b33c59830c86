"""CrowdFlower's full report, in which KADID-10k's raw ratings come."""

from dissensus.ratings.table import Table

_TRUE = ("true", "1", "yes")
_NOT_RATINGS = {
    "golden": "CrowdFlower test questions (_golden)",
    "tainted": "rows of untrusted CrowdFlower workers (_tainted)",
}


def from_crowdflower(table: Table) -> Table:
    """Leave out the test questions, and the rows of workers who failed them."""
    for name, reason in _NOT_RATINGS.items():
        for column in table.columns_named((name,)):
            table = table.leave_out(table.where(column, _TRUE), reason)
    return table
