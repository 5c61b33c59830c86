"""How metrics are named, and numbers and tables written, in reports and model cards."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd

HEADLINE = ("hvos_auc", "hvos_ap", "vos_srcc", "vos_excess_srcc", "sd_srcc", "mos_srcc", "mos_plcc")
MAIN_ERRORS = ("mos_rmse", "mos_coverage", "mos_width", "sd_rmse", "sd_bias", "rho_rmse", "vos_rmse", "nll")
# In the order of the reports' tables. An arrow marks a metric for which lower is better.
LABELS = {
    "hvos_auc": "HVOS AUC",
    "hvos_ap": "HVOS average precision",
    "hvos_precision": "HVOS precision",
    "hvos_recall": "HVOS recall",
    "hvos_f1": "HVOS F1",
    "hvos_flagged": "Share called HVOS",
    "hvos_brier": "Brier score ↓",
    "hvos_ece": "Calibration error ↓",
    "precision": "Weighted precision",
    "recall": "Weighted recall",
    "f1": "Weighted F1",
    "vos_srcc": "VOS SRCC",
    "vos_plcc": "VOS PLCC",
    "vos_krcc": "VOS KRCC",
    "vos_rmse": "VOS RMSE ↓",
    "vos_spread": "VOS spread",
    "sd_srcc": "SD SRCC",
    "sd_plcc": "SD PLCC",
    "sd_krcc": "SD KRCC",
    "sd_rmse": "SD RMSE ↓",
    "sd_spread": "SD spread",
    "mos_srcc": "MOS SRCC",
    "mos_plcc": "MOS PLCC",
    "mos_krcc": "MOS KRCC",
    "mos_rmse": "MOS RMSE ↓",
    "mos_spread": "MOS spread",
    "vos_excess_srcc": "Excess VOS SRCC",
    "mos_coverage": "MOS within its 95% interval",
    "mos_width": "Width of that interval ↓",
    "sd_bias": "SD, mean error",
    "nll": "NLL ↓",
    "emd": "EMD ↓",
    "jsd": "JSD ↓",
    "psi_rmse": "psi RMSE ↓",
    "psi_mae": "psi MAE ↓",
    "rho_rmse": "rho RMSE ↓",
    "rho_mae": "rho MAE ↓",
}

_MARKDOWN = re.compile(
    r"""
    [\\`*<>|~^$]
    | (?<![^\W_])[_@] | _(?![^\W_])  # inside a word, as in test_resnet, they mean nothing
    | &(?=\#?\w+;)                   # an entity
    | \[(?!-?\d[^\]]*\ [^\]]*\])     # any bracket but an interval's, such as [0.1, 0.2] or [95% interval]
    | (?<=\])[({]                    # a link's target or attributes
    | :(?=//) | (?<=www)\.           # a bare address
    """,
    re.VERBOSE | re.IGNORECASE,
)
_MIN_COLUMN_WIDTH = 3  # Markdown wants three dashes under a heading
_UNPRINTABLE = ("Cc", "Cs")  # Unicode's control characters, and the surrogates that stand for undecodable bytes


def number(value: Any, digits: int = 3) -> str:
    """Format a number with `digits` decimals, or as a dash if it is undefined."""
    return "–" if pd.isna(value) else f"{value:.{digits}f}"


def with_interval(value: Any, ends: Any) -> str:
    """Write a number, followed by the two ends of its interval if both are known."""
    if pd.isna(value) or not ends or pd.isna(ends[0]):
        return number(value)
    low, high = ends
    return f"{number(value)} [{low:.3f}, {high:.3f}]"


def one_line(cell: Any) -> str:
    r"""Put a cell on one line, and spell out its control characters and any bytes that were not text.

    >>> print(one_line(" a\n\nb\x1b"))
    a b\x1b
    """
    text = " ".join(str(cell).split())
    return "".join(map(_printable, text))


def _printable(character: str) -> str:
    if unicodedata.category(character) in _UNPRINTABLE:
        return ascii(character)[1:-1]  # without the quotes
    return character


def markdown(table: pd.DataFrame) -> str:
    """Write a Markdown table that also reads well in a terminal: padded, and escaped only where it must be."""
    header = _escaped_cells(table.columns)
    body = [_escaped_cells(row) for row in table.to_numpy()]
    columns = zip(header, *body, strict=True)
    widths = [max(_MIN_COLUMN_WIDTH, *map(len, column)) for column in columns]
    rule = ["-" * width for width in widths]

    lines = []
    for row in (header, rule, *body):
        padded = map(str.ljust, row, widths)
        lines.append(f"| {' | '.join(padded)} |\n")
    return "".join(lines)


def _escaped_cells(row: Iterable[Any]) -> list[str]:
    return [_MARKDOWN.sub(r"\\\g<0>", one_line(cell)) for cell in row]
