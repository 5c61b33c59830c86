"""Sizes past which a file is refused. All lie far above the largest published studies."""

from dissensus.errors import InputError

FILE_BYTES = 2_000_000_000
JSON_BYTES = 500_000_000
PYTHON_BYTES = 50_000_000
WORKBOOK_BYTES = 1_000_000_000  # once unpacked
WORKBOOK_RATIO = 200  # unpacked over packed size
ROWS = 50_000_000
COLUMNS = 100_000
CELLS = 500_000_000
LEVELS = 101
NESTING = 32
VOTES_IN_A_CELL = 1_000_000_000


def check(source: str, what: str, value: float, limit: int) -> None:
    """Refuse a file in which `what` is past its limit."""
    if value > limit:
        raise InputError(f"{source}: {what} is {value:,.0f}, past the limit of {limit:,}.")
