"""Figures of the predictions for many images. Their size does not grow with the number of images."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dissensus.report.predictions.scores import Scores
from dissensus.report.style import BLUE, GREY, canvas, dots, legend_above, styled

AXIS_NAMES = {"mos": "MOS", "sd": "SD", "vos": "VOS", "p_hvos": "p_hvos"}
MAX_DOTS = 5000
_BINS = 30


@styled
def score_histogram(scores: Scores, column: str, usual_range: tuple[float, float] | None = None) -> Figure:
    """Draw a column's histogram, with the unfamiliar images stacked on the others.

    The bins cover both the values and their `usual_range`, so that a narrow spread looks narrow.
    """
    values = scores.table[column].to_numpy()
    known = np.isfinite(values)
    unfamiliar = scores.flagged("unfamiliar")
    edges = np.histogram_bin_edges(np.append(values[known], usual_range or []), _BINS)
    familiar_counts, _ = np.histogram(values[known & ~unfamiliar], edges)
    all_counts, _ = np.histogram(values[known], edges)
    tallest = max(1, all_counts.max())

    figure, axes = canvas(AXIS_NAMES[column], "Images")
    axes.stairs(familiar_counts, edges, fill=True, color=BLUE, label="familiar")
    if unfamiliar.any():
        axes.stairs(all_counts, edges, baseline=familiar_counts, fill=True, color=GREY, alpha=0.45, label="unfamiliar")
        legend_above(axes)
    axes.set_ylim(0, 1.05 * tallest)
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return figure


@styled
def vos_against_mos(scores: Scores) -> Figure:
    """Draw each image's predicted VOS against its MOS. Of more than `MAX_DOTS` images, a random sample is drawn."""
    table = scores.table
    rng = np.random.default_rng(0)
    sampled = rng.permutation(len(table)) < MAX_DOTS
    total = int(sampled.sum())
    unfamiliar = scores.flagged("unfamiliar")
    is_hvos = scores.flagged("hvos")
    classes = {
        "LVOS": ~is_hvos & ~unfamiliar,
        "HVOS": is_hvos & ~unfamiliar,
        "unfamiliar": unfamiliar,
    }

    figure, axes = canvas("MOS", "VOS")
    for series, (label, rows) in enumerate(classes.items()):
        drawn = table[rows & sampled]
        if len(drawn):
            dots(axes, drawn["mos"], drawn["vos"], series, label, total)
    legend_above(axes)
    return figure
