"""Figures of an evaluation. Each takes the folder that `evaluate` wrote."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dissensus.arrays import BoolArray, FloatArray, IntArray
from dissensus.errors import InputError
from dissensus.evaluation.metrics import OBSERVED_EXCESS, calibration_bins, positives_by_threshold
from dissensus.evaluation.tables import Evaluation
from dissensus.files import StrPath
from dissensus.report.style import BLUE, GREY, ORANGE, canvas, dots, legend_above, styled
from dissensus.text import HEADLINE, LABELS

Run = Evaluation | StrPath
OUTPUT_NAMES = {"mos": "MOS", "sd": "SD", "vos": "VOS", "vos_excess": "excess VOS", "psi": "psi", "rho": "rho"}
_GUIDE_LINE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1}


@styled
def roc_curve(run: Run) -> Figure:
    """Draw how well `p_hvos` tells the disputed test images from the others, as a ROC curve.

    Each point is one cut on `p_hvos`. Its height is the share of HVOS images that the cut finds, and its distance
    from the left is the share of LVOS images that it flags wrongly. The area under the curve is the HVOS AUC.
    Guessing gives the dashed diagonal.

    Args:
        run: The folder that `evaluate` wrote. Of several repeats, the first is drawn.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: If the folder holds no finished run, or its test images are all of one class.

    Example:
        >>> from dissensus import figures
        >>> figure = figures.roc_curve("runs/demo/evaluation")
        >>> figure.axes[0].get_legend_handles_labels()[1]
        ['model', 'chance']
        >>> figure.savefig("roc.svg")
    """
    p_hvos, is_hvos = _labelled_predictions(run)
    true_positives, false_positives = positives_by_threshold(p_hvos, is_hvos)
    # The last cut flags every image, so its counts are the sizes of the classes.
    true_positive_rate = np.append(0, true_positives) / true_positives[-1]
    false_positive_rate = np.append(0, false_positives) / false_positives[-1]

    figure, axes = canvas("False positive rate", "True positive rate")
    axes.plot(false_positive_rate, true_positive_rate, color=BLUE, label="model")
    axes.plot([0, 1], [0, 1], label="chance", **_GUIDE_LINE)
    legend_above(axes)
    return figure


@styled
def precision_recall_curve(run: Run) -> Figure:
    """Draw how many of the flagged test images are truly disputed, as more and more are flagged.

    Each step lowers the cut on `p_hvos`. Recall is the share of HVOS images that the cut finds, and precision is the
    share of the flagged images that are HVOS. The area under the steps is the average precision. Guessing gives the
    dashed line, which is the share of HVOS among all test images.

    Args:
        run: The folder that `evaluate` wrote. Of several repeats, the first is drawn.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: If the folder holds no finished run, or its test images are all of one class.

    Example:
        >>> from dissensus import figures
        >>> figure = figures.precision_recall_curve("runs/demo/evaluation")
        >>> figure.axes[0].get_legend_handles_labels()[1]
        ['model', 'share of HVOS']
    """
    p_hvos, is_hvos = _labelled_predictions(run)
    true_positives, false_positives = positives_by_threshold(p_hvos, is_hvos)
    recall = true_positives / true_positives[-1]
    precision = true_positives / (true_positives + false_positives)
    share_of_hvos = precision[-1]  # the last cut flags every image

    figure, axes = canvas("Recall of HVOS", "Precision")
    axes.step(recall, precision, color=BLUE, label="model")
    axes.axhline(share_of_hvos, label="share of HVOS", **_GUIDE_LINE)
    axes.set_ylim(0, 1.02)
    legend_above(axes)
    return figure


@styled
def calibration_curve(run: Run) -> Figure:
    """Draw whether `p_hvos` can be taken as a probability.

    The test images are sorted by `p_hvos` into ten about equally full bins. A dot shows a bin's mean `p_hvos`, and the
    share of its images that are HVOS, with Jeffreys' 95% interval. A calibrated model's intervals cross the dashed
    diagonal. Where the dots lie below it, the model expects disagreement too often.

    Args:
        run: The folder that `evaluate` wrote. Of several repeats, the first is drawn.

    Returns:
        A Matplotlib figure with one dot a bin.

    Raises:
        InputError: If the folder holds no finished run, or its test images are all of one class.

    Example:
        >>> from dissensus import figures
        >>> figure = figures.calibration_curve("runs/demo/evaluation")
        >>> figure.axes[0].get_legend_handles_labels()[1]
        ['model', 'calibrated']
    """
    p_hvos, is_hvos = _labelled_predictions(run)
    predicted, observed, sizes = calibration_bins(p_hvos, is_hvos)
    low, high = _jeffreys_interval(observed, sizes)
    diagonal = [0, predicted.max()]

    figure, axes = canvas("Predicted p_hvos", "Observed share of HVOS")
    axes.vlines(predicted, low, high, color=BLUE, linewidth=1)
    axes.plot(predicted, observed, "o", color=BLUE, markersize=4, label="model")
    axes.plot(diagonal, diagonal, label="calibrated", **_GUIDE_LINE)
    legend_above(axes)
    return figure


def _jeffreys_interval(share: FloatArray, size: IntArray) -> tuple[FloatArray, FloatArray]:
    """The middle 95% of Beta(successes + 1/2, failures + 1/2)."""
    from scipy.special import betaincinv

    alpha = share * size + 0.5
    beta = (1 - share) * size + 0.5
    return betaincinv(alpha, beta, 0.025), betaincinv(alpha, beta, 0.975)


@styled
def predicted_against_observed(run: Run, output: str = "mos") -> Figure:
    """Draw one of the model's outputs against what the raters gave, for each test image.

    A dot on the dashed diagonal is predicted exactly, and one above it too high. A cloud that is flatter than the
    diagonal is usual: where the observed values are noisy, the best predictions stay nearer to the mean.

    Args:
        run: The folder that `evaluate` wrote. Of several repeats, the first is drawn.
        output: `"mos"`, `"sd"`, `"vos"`, `"vos_excess"`, `"psi"` or `"rho"`.

    Returns:
        A Matplotlib figure with the observed values on its horizontal axis.

    Raises:
        InputError: If the folder holds no finished run, or the model does not predict this output.

    Example:
        >>> from dissensus import figures
        >>> axes = figures.predicted_against_observed("runs/demo/evaluation", "vos").axes[0]
        >>> axes.get_xlabel(), axes.get_ylabel()
        ('Observed VOS', 'Predicted VOS')
    """
    evaluation = _read(run)
    if output not in evaluation.predictions or output not in OUTPUT_NAMES:
        raise InputError(f"This run has no predicted and observed '{output}'.")
    predicted = evaluation.repeats()[0]
    # The observed excess depends on the fold's curve of VOS against MOS, so it is stored with the predictions.
    observed = pd.Series(predicted[OBSERVED_EXCESS]) if output == "vos_excess" else evaluation.targets[output]
    diagonal = [observed.min(), observed.max()]
    name = OUTPUT_NAMES[output]

    figure, axes = canvas(f"Observed {name}", f"Predicted {name}")
    dots(axes, observed, predicted[output])
    axes.plot(diagonal, diagonal, **_GUIDE_LINE)
    return figure


@styled
def mos_intervals(run: Run) -> Figure:
    """Draw the model's 95% interval for each test image's MOS, and the MOS that the raters gave.

    The images stand in the order of their predicted MOS. About 95% of the dots should lie within the grey band.
    The narrower the band, the surer the model is.

    Args:
        run: The folder that `evaluate` wrote. Of several repeats, the first is drawn.

    Returns:
        A Matplotlib figure with one dot an image.

    Raises:
        InputError: If the folder holds no finished run, or the model gives no intervals.

    Example:
        >>> from dissensus import figures
        >>> figure = figures.mos_intervals("runs/demo/evaluation")
        >>> figure.axes[0].get_legend_handles_labels()[1]
        ['95% interval', 'observed']
    """
    evaluation = _read(run)
    if "mos_low" not in evaluation.predictions:
        raise InputError("This run has no intervals for the MOS.")
    predicted = evaluation.repeats()[0]
    observed = evaluation.targets["mos"].to_numpy()
    order = np.argsort(predicted["mos"], kind="stable")
    ranks = np.arange(1, len(order) + 1)

    figure, axes = canvas("Images, by predicted MOS", "MOS")
    axes.fill_between(
        ranks,
        predicted["mos_low"][order],
        predicted["mos_high"][order],
        step="mid",
        color=GREY,
        alpha=0.3,
        linewidth=0,
        label="95% interval",
        rasterized=True,
    )
    dots(axes, ranks, observed[order], label="observed")
    legend_above(axes)
    return figure


@styled
def fold_scores(run: Run) -> Figure:
    """Draw how much the main results vary between the folds.

    Each row is a metric, and higher is better for all of them. A dot is the result of one fold. The orange stroke is
    the result of all folds' predictions together, which is the one reported. It need not lie amid the dots.

    Args:
        run: The folder that `evaluate` wrote. The folds of all repeats are drawn.

    Returns:
        A Matplotlib figure with one row a metric.

    Raises:
        InputError: If the folder holds no finished run.

    Example:
        >>> from dissensus import figures
        >>> figure = figures.fold_scores("runs/demo/evaluation")
        >>> [label.get_text() for label in figure.axes[0].get_yticklabels()][:3]
        ['HVOS AUC', 'HVOS average precision', 'VOS SRCC']
    """
    metrics = _read(run).metrics
    names = [name for name in HEADLINE if name in metrics["pooled"]]
    pooled = [metrics["pooled"][name] for name in names]
    folds = pd.DataFrame(metrics["folds"], dtype=float)
    results = folds[names].to_numpy()  # (folds, metrics)
    rows = np.arange(len(names))

    figure, axes = canvas("Result")
    dots(axes, results.ravel(), np.tile(rows, len(folds)), label="a fold")
    axes.plot(pooled, rows, "|", color=ORANGE, markersize=18, markeredgewidth=2, label="pooled")
    axes.set_yticks(rows, [LABELS[name] for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)  # the first metric at the top
    legend_above(axes)
    return figure


@styled
def learning_curves(run: Run) -> Figure:
    """Draw the loss of each fold's training, epoch by epoch.

    Solid blue lines are the loss on the training images. Dashed orange lines are that on the validation images, if
    the run has any. A line that still falls at its end calls for more epochs. A validation loss that rises while the
    training loss falls shows overfitting.

    Args:
        run: The folder that `evaluate` wrote. The folds of all repeats are drawn.

    Returns:
        A Matplotlib figure with one line for each fold and loss.

    Raises:
        InputError: If the folder holds no finished run, or the run only tested a saved model.

    Example:
        >>> from dissensus import figures
        >>> figure = figures.learning_curves("runs/demo/evaluation")
        >>> loss = figure.axes[0].lines[0].get_ydata()  # of the first fold
        >>> bool(loss[-1] < loss[0])
        True
    """
    curves = [pd.DataFrame(epochs) for epochs in _read(run).metrics["curves"]]
    if len(curves[0]) == 0:
        raise InputError("This run trained nothing, so it has no learning curves.")
    looks = (("train", BLUE, "-"), ("validation", ORANGE, "--"))

    figure, axes = canvas("Epoch", "Loss")
    for side, colour, linestyle in looks:
        column = f"{side}_loss"
        recorded = [curve for curve in curves if column in curve]
        for index, curve in enumerate(recorded):
            label = side if index == 0 else None  # once in the legend
            axes.plot(curve["epoch"], curve[column], linestyle, marker=".", color=colour, linewidth=1, label=label)
    axes.locator_params("x", integer=True)
    legend_above(axes)
    return figure


def _read(run: Run) -> Evaluation:
    if isinstance(run, Evaluation):
        return run
    return Evaluation.read(Path(run))


def _labelled_predictions(run: Run) -> tuple[FloatArray, BoolArray]:
    """The first repeat's `p_hvos`, and whether the image is HVOS, for the test images that have a label."""
    evaluation = _read(run)
    p_hvos = evaluation.repeats()[0]["p_hvos"]
    label = evaluation.observed().hvos  # 1, 0 or NaN
    has_label = ~np.isnan(label)
    is_hvos = label[has_label] > 0
    if is_hvos.all() or not is_hvos.any():
        raise InputError("This figure needs both HVOS and LVOS test images.")
    return p_hvos[has_label], is_hvos
