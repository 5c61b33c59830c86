"""Sizes past which a file is refused. All lie far above the largest published studies."""

from dissensus.errors import InputError

FILE_BYTES = 2_000_000_000
JSON_BYTES = 500_000_000
PYTHON_BYTES = 50_000_000
UNPACKED_BYTES = 1_000_000_000  # of a workbook, an archive's tables or a MATLAB file
UNPACKED_RATIO = 200  # unpacked over packed size
ALWAYS_UNPACKED = 10_000_000  # bytes, up to which the ratio does not count
ARCHIVES = 2  # one inside the other
SHEETS = 10_000  # also the tables of an archive
ROWS = 50_000_000
COLUMNS = 100_000
CELLS = 500_000_000
LEVELS = 101  # of a histogram: one for each score of 0..100
NESTING = 32  # of lists and objects in a document
LIKELY_SCORE = 1_000  # a column of larger numbers holds scores only if it is named
VOTES_IN_A_CELL = 1_000_000_000


def check(source: str, what: str, value: float, limit: int) -> None:
    """Refuse a file in which `what` is past its limit."""
    if value > limit:
        raise InputError(f"{source}: {what} is {value:,.0f}, past the limit of {limit:,}.")


def unpacked_bytes(packed: int) -> int:
    """The most bytes that a file of `packed` bytes may expand to."""
    by_ratio = max(ALWAYS_UNPACKED, UNPACKED_RATIO * packed)
    return min(UNPACKED_BYTES, by_ratio)
