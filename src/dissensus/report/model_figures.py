"""Figures of an evaluation. Each takes the folder that `evaluate` wrote, and shows its first repeat."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dissensus.arrays import BoolArray, FloatArray
from dissensus.errors import InputError
from dissensus.evaluation.metrics import OBSERVED_EXCESS, calibration_bins, hits_by_cut
from dissensus.evaluation.tables import Evaluation
from dissensus.files import StrPath
from dissensus.report.style import BLUE, GREY, ORANGE, canvas, dots, legend_above, styled
from dissensus.text import HEADLINE, LABELS

Run = Evaluation | StrPath
OUTPUT_NAMES = {"mos": "MOS", "sd": "SD", "vos": "VOS", "vos_excess": "excess VOS", "psi": "psi", "rho": "rho"}


def _read(run: Run) -> Evaluation:
    return run if isinstance(run, Evaluation) else Evaluation.read(Path(run))


def _labels(run: Run) -> tuple[FloatArray, BoolArray]:
    evaluation = _read(run)
    p, label = evaluation.repeats()[0]["p_hvos"], evaluation.observed().hvos
    if not 0 < np.nansum(label) < np.isfinite(label).sum():
        raise InputError("This figure needs both HVOS and LVOS test images.")
    return p[~np.isnan(label)], label[~np.isnan(label)] > 0


@styled
def roc_curve(run: Run) -> Figure:
    (figure, axes), (hits, false) = canvas("False positive rate", "True positive rate"), hits_by_cut(*_labels(run))
    axes.plot(np.append(0, false) / false[-1], np.append(0, hits) / hits[-1], color=BLUE, label="model")
    axes.plot([0, 1], [0, 1], color=GREY, ls="--", lw=1, label="chance")
    legend_above(axes)
    return figure


@styled
def precision_recall_curve(run: Run) -> Figure:
    (figure, axes), (hits, false) = canvas("Recall of HVOS", "Precision"), hits_by_cut(*_labels(run))
    axes.step(hits / hits[-1], hits / (hits + false), color=BLUE, label="model")
    axes.axhline(hits[-1] / (hits[-1] + false[-1]), color=GREY, ls="--", lw=1, label="share of HVOS")
    axes.set_ylim(0, 1.02)
    legend_above(axes)
    return figure


@styled
def calibration_curve(run: Run) -> Figure:
    """Ten equally full bins, each with Jeffreys' 95% interval."""
    from scipy.special import betaincinv

    (figure, axes), (p, share, size) = (
        canvas("Predicted p_hvos", "Observed share of HVOS"),
        calibration_bins(*_labels(run)),
    )
    low, high = (betaincinv(share * size + 0.5, (1 - share) * size + 0.5, q) for q in (0.025, 0.975))
    axes.vlines(p, low, high, color=BLUE, lw=1)
    axes.plot(p, share, "o", color=BLUE, ms=4, label="model")
    axes.plot([0, p.max()], [0, p.max()], color=GREY, ls="--", lw=1, label="calibrated")
    legend_above(axes)
    return figure


@styled
def predicted_against_observed(run: Run, output: str = "mos") -> Figure:
    """`output` is "mos", "sd", "vos", "vos_excess", "psi" or "rho"."""
    evaluation = _read(run)
    if output not in evaluation.predictions or output not in OUTPUT_NAMES:
        raise InputError(f"This run has no predicted and observed '{output}'.")
    predicted = evaluation.repeats()[0]
    observed = pd.Series(predicted[OBSERVED_EXCESS]) if output == "vos_excess" else evaluation.targets[output]
    figure, axes = canvas(f"Observed {OUTPUT_NAMES[output]}", f"Predicted {OUTPUT_NAMES[output]}")
    dots(axes, observed, predicted[output])
    axes.plot(*[[observed.min(), observed.max()]] * 2, color=GREY, ls="--", lw=1)
    return figure


@styled
def mos_intervals(run: Run) -> Figure:
    """Each image's interval and observed MOS, in the order of the predicted MOS."""
    evaluation = _read(run)
    if "mos_low" not in evaluation.predictions:
        raise InputError("This run has no intervals for the MOS.")
    predicted = evaluation.repeats()[0]
    order = np.argsort(predicted["mos"], kind="stable")
    low, high = (predicted[name][order] for name in ("mos_low", "mos_high"))
    ranks = np.arange(1, len(order) + 1)
    figure, axes = canvas("Images, by predicted MOS", "MOS")
    axes.fill_between(ranks, low, high, step="mid", color=GREY, alpha=0.3, lw=0, label="95% interval", rasterized=True)
    dots(axes, ranks, evaluation.targets["mos"].to_numpy()[order], label="observed")
    legend_above(axes)
    return figure


@styled
def fold_scores(run: Run) -> Figure:
    """Each fold's result, beside that of all folds pooled."""
    metrics = _read(run).metrics
    folds, names = pd.DataFrame(metrics["folds"], dtype=float), [name for name in HEADLINE if name in metrics["pooled"]]
    (figure, axes), rows = canvas("Result"), np.arange(len(names))
    dots(axes, folds[names].to_numpy().ravel(), np.tile(rows, len(folds)), label="a fold")
    axes.plot([metrics["pooled"][name] for name in names], rows, "|", color=ORANGE, ms=18, mew=2, label="pooled")
    axes.set_yticks(rows, [LABELS[name] for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    legend_above(axes)
    return figure


@styled
def learning_curves(run: Run) -> Figure:
    """One line a fold."""
    (figure, axes), curves = canvas("Epoch", "Loss"), [pd.DataFrame(curve) for curve in _read(run).metrics["curves"]]
    if not len(curves[0]):
        raise InputError("This run trained nothing, so it has no learning curves.")
    for name, shade, dashes in (("train_loss", BLUE, "-"), ("validation_loss", ORANGE, "--")):
        for index, curve in enumerate(curve for curve in curves if name in curve):
            axes.plot(
                curve["epoch"], curve[name], dashes, marker=".", color=shade, lw=1, label=None if index else name[:-5]
            )
    axes.locator_params("x", integer=True)
    legend_above(axes)
    return figure
