"""Every figure of the reports, as a function that returns a Matplotlib figure: `figure.savefig("vos.pdf")`.

Those of a study take the result of `analyze`. Those of a model take the folder that `evaluate` wrote.
`raters_needed` takes the result of `plan`.
"""

from dissensus.report.evaluation.figures import (
    calibration_curve,
    fold_scores,
    learning_curves,
    mos_intervals,
    precision_recall_curve,
    predicted_against_observed,
    roc_curve,
)
from dissensus.report.plan_figure import raters_needed
from dissensus.report.study.distribution_figures import effectiveness_histogram, p_value_plot, psi_against_rho
from dissensus.report.study.group_figures import extreme_responses, group_thresholds
from dissensus.report.study.rater_figures import coefficient_scatter, dendrogram, preference_curves, rater_scatter
from dissensus.report.study.vos_figures import factor_shares, vos_against_mos, vos_histogram

__all__ = [
    "calibration_curve",
    "coefficient_scatter",
    "dendrogram",
    "effectiveness_histogram",
    "extreme_responses",
    "factor_shares",
    "fold_scores",
    "group_thresholds",
    "learning_curves",
    "mos_intervals",
    "p_value_plot",
    "precision_recall_curve",
    "predicted_against_observed",
    "preference_curves",
    "psi_against_rho",
    "rater_scatter",
    "raters_needed",
    "roc_curve",
    "vos_against_mos",
    "vos_histogram",
]
