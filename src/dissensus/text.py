"""How metrics are named, and numbers and tables written, in reports and model cards."""

import re
from typing import Any

import pandas as pd

HEADLINE = ("hvos_auc", "hvos_ap", "vos_srcc", "vos_excess_srcc", "sd_srcc", "mos_srcc", "mos_plcc")
MAIN_ERRORS = ("mos_rmse", "mos_coverage", "mos_width", "sd_rmse", "sd_bias", "rho_rmse", "vos_rmse", "nll")
LABELS = {
    "hvos_auc": "HVOS AUC",
    "hvos_ap": "HVOS average precision",
    **{f"hvos_{name.lower()}": f"HVOS {name}" for name in ("precision", "recall", "F1")},
    "hvos_brier": "Brier score ↓",
    "hvos_ece": "Calibration error ↓",
    **{name.lower(): f"Weighted {name}" for name in ("precision", "recall", "F1")},
    **{
        f"{target}_{kind}": f"{target.upper()} {label}"
        for target in ("vos", "sd", "mos")
        for kind, label in (
            ("srcc", "SRCC"),
            ("plcc", "PLCC"),
            ("krcc", "KRCC"),
            ("rmse", "RMSE ↓"),
            ("spread", "spread"),
        )
    },
    "vos_excess_srcc": "Excess VOS SRCC",
    "mos_coverage": "MOS within its 95% interval",
    "mos_width": "Width of that interval ↓",
    "sd_bias": "SD, mean error",
    **{name: f"{name.upper()} ↓" for name in ("nll", "emd", "jsd")},
    **{f"{name}_{kind}": f"{name} {kind.upper()} ↓" for name in ("psi", "rho") for kind in ("rmse", "mae")},
}


def number(value: Any, digits: int = 3) -> str:
    return "–" if pd.isna(value) else f"{value:.{digits}f}"


def markdown(table: pd.DataFrame) -> str:
    """Padded, so that it also reads well in a terminal."""
    rows = [
        [re.sub(r"([|<\\])", r"\\\1", " ".join(str(cell).split())) for cell in row]
        for row in (table.columns, *table.to_numpy())
    ]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, row, widths))} |\n" for row in rows)
