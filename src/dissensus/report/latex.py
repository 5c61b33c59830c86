"""A table of text as LaTeX."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from dissensus.text import one_line

_ESCAPES = str.maketrans(
    {
        **{special: "\\" + special for special in "&%$#_{}"},
        **{special: "{" + special + "}" for special in "[]*"},  # the \\ of the row above would take them for its own
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": "$<$",
        ">": "$>$",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "'": r"\textquotesingle{}",
        '"': r"\texttt{\char34}",  # the default font encoding has it in this font only
        "–": "--",
    }
)
_INSIDE_A_LIGATURE = re.compile(r"(?<=-)(?=-)|(?<=,)(?=,)")  # LaTeX would set -- and ,, as one sign


def latex(table: pd.DataFrame) -> str:
    """Write a tabular that needs no package. The first column is aligned left, and the others right."""
    alignment = "l" + "r" * (table.shape[1] - 1)
    body = [_row(cells) for cells in table.to_numpy()]
    lines = [
        r"\begin{tabular}{" + alignment + "}",
        r"\hline",
        _row(table.columns),
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _row(cells: Iterable[Any]) -> str:
    return " & ".join(map(_escape, cells)) + r" \\"


def _escape(cell: Any) -> str:
    pieces = _INSIDE_A_LIGATURE.split(one_line(cell))
    return "{}".join(piece.translate(_ESCAPES) for piece in pieces)
