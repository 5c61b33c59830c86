"""Metrics as tables of text."""

from typing import Any

import pandas as pd

from dissensus.text import HEADLINE, LABELS, number, with_interval

_BASELINE_LABELS = {
    "constant": "Constant",
    "mos_only": "From predicted MOS",
    "oracle": "From true MOS (oracle)",
}
_GROUP_LABELS = {
    "mos_srcc": "MOS SRCC",
    "mos_rmse": "MOS RMSE",
    "mos_rmse_constant": "MOS RMSE, constant",
    "sd_rmse": "SD RMSE",
    "sd_rmse_constant": "SD RMSE, constant",
    "mos_coverage": "Coverage",
    "nll": "NLL",
    "nll_pooled": "NLL, pooled",
    "nll_constant": "NLL, constant",
    "emd": "EMD",
    "emd_constant": "EMD, constant",
}
_BACKBONE_LABELS = {
    # The columns of table 1 in Lou et al. 2024.
    "precision": "Precision",
    "recall": "Recall",
    "f1": "F1 Score",
    "hvos_auc": "AUC",
    # What that table lacks.
    "hvos_ap": "AP",
    "vos_srcc": "VOS SRCC",
    "mos_srcc": "MOS SRCC",
}
_BACKBONE_DIGITS = 4


def results_table(
    metrics: dict[str, Any], names: tuple[str, ...] = tuple(LABELS), intervals: bool = True
) -> pd.DataFrame:
    """Set the model's results beside those of its baselines and the noise ceiling.

    Args:
        metrics: The content of metrics.json.
        names: The metrics to show, if the run has them.
        intervals: Whether the other columns get intervals too. The model's always does.

    Returns:
        One row a metric.
    """
    shown = [name for name in names if name in metrics["pooled"]]

    def column(values: dict[str, Any], ends: dict[str, Any]) -> list[str]:
        return [with_interval(values.get(name), ends.get(name)) for name in shown]

    columns = {"Metric": [LABELS[name] for name in shown]}
    columns["Model [95% interval]"] = column(metrics["pooled"], metrics["intervals"])
    if "known_mos" in metrics:
        known_mos = metrics["known_mos"]
        ends = known_mos["intervals"] if intervals else {}
        columns["Given true MOS"] = column(known_mos["pooled"], ends)
    for baseline, values in metrics["baselines"].items():
        ends = metrics["baseline_intervals"][baseline] if intervals else {}
        columns[_BASELINE_LABELS[baseline]] = column(values, ends)
    if metrics["ceiling"]:
        columns["Noise ceiling"] = column(metrics["ceiling"], ends={})
    return pd.DataFrame(columns)


def group_table(metrics: dict[str, Any]) -> pd.DataFrame:
    """Give the model's results on each group's own ratings, one row a group."""
    rows = []
    for group, results in metrics["groups"].items():
        row = {"Group": group}
        if "ratings" in results:
            row["Ratings"] = f"{results['ratings']:,}"
        for name, label in _GROUP_LABELS.items():
            if name in results:
                row[label] = number(results[name])
        rows.append(row)
    return pd.DataFrame(rows)


def backbone_table(values: pd.DataFrame, sd: pd.DataFrame | None = None) -> pd.DataFrame:
    """Set runs side by side, as table 1 of Lou et al. 2024 does.

    Args:
        values: One row a run, and one column a metric.
        sd: Standard deviations in the same shape. Each follows its value in brackets.

    Returns:
        One row a run.
    """

    def cell(run: str, name: str) -> str:
        text = number(values.loc[run, name], _BACKBONE_DIGITS)
        spread = None if sd is None else sd.loc[run, name]
        if pd.isna(spread):
            return text
        return f"{text} ({number(spread, _BACKBONE_DIGITS)})"

    columns = {"Backbone": values.index}
    for name, label in _BACKBONE_LABELS.items():
        if name in values:
            columns[label] = [cell(run, name) for run in values.index]
    return pd.DataFrame(columns)


def difference_table(differences: pd.DataFrame) -> pd.DataFrame:
    """Give the main rows of a paired comparison of runs."""
    is_main = differences["metric"].isin([*HEADLINE, "nll"])
    rows = []
    for pair in differences[is_main].itertuples():
        row = {
            "Paired": f"{pair.run} - {pair.minus}",
            "Metric": LABELS[pair.metric],
            "Difference [95% interval]": with_interval(pair.difference, (pair.low, pair.high)),
            "p": number(pair.p_value),
        }
        rows.append(row)
    return pd.DataFrame(rows)
