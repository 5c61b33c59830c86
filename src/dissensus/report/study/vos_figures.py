"""Figures of a study's VOS and HVOS labels (Lou et al. 2024)."""

import numpy as np
from matplotlib.figure import Figure

from dissensus.analysis import Analysis
from dissensus.arrays import FloatArray
from dissensus.errors import InputError, listing
from dissensus.report.study.plotting import MAX_ROWS, dots_by_class, required_table
from dissensus.report.style import BLUE, MIN_HEIGHT, ORANGE, canvas, legend_above, shorten, styled

_BINS_PER_UNIT = 30  # of VOS, which spans 0 to 1


@styled
def vos_histogram(analysis: Analysis) -> Figure:
    """Draw how much viewers disagree about the stimuli, as a histogram of VOS (Lou et al. 2024, figure 4).

    VOS is 0 for the stimulus with the least disagreement, and 1 for that with the most. The dashed line lies one
    SD above the mean. The stimuli to its right are HVOS, and orange; the others are LVOS, and blue. If many
    lie near the line, a new panel would change many labels.

    Args:
        analysis: The result of `analyze`.

    Returns:
        A Matplotlib figure. Its legend gives the size of each class, and the cut.

    Example:
        >>> import dissensus
        >>> analysis = dissensus.analyze("runs/demo/study/ratings.csv")
        >>> figure = dissensus.figures.vos_histogram(analysis)
        >>> figure.axes[0].get_legend_handles_labels()[1]
        ['LVOS (105)', 'HVOS (15)', 'mean + SD = 0.59']
    """
    vos = analysis.vos
    edges = _edges_through(vos.cut)
    classes = (("LVOS", 0, BLUE), ("HVOS", 1, ORANGE))

    figure, axes = canvas("VOS", "Stimuli")
    for name, label, colour in classes:
        values = vos.vos[vos.label == label]
        # References that are left out of the min-max map may lie beyond 0 and 1. They count in the outer bins.
        values = values.clip(edges[0], edges[-1])
        counts, _ = np.histogram(values, edges)
        axes.stairs(counts, edges, fill=True, color=colour, label=f"{name} ({len(values):,})")
    axes.axvline(vos.cut, color="black", linestyle="--", linewidth=1, label=f"mean + SD = {vos.cut:.2f}")
    legend_above(axes)
    return figure


def _edges_through(cut: float) -> FloatArray:
    """Edges of bins that cover 0 to 1. One lies on the cut, so that no bin holds both classes."""
    bins_below = np.ceil(_BINS_PER_UNIT * cut)
    bins_above = max(np.ceil(_BINS_PER_UNIT * (1 - cut)), 0)
    steps = np.arange(-bins_below, bins_above + 1)
    return np.asarray(cut + steps / _BINS_PER_UNIT)


@styled
def vos_against_mos(analysis: Analysis) -> Figure:
    """Draw each stimulus's disagreement against its quality (Lou et al. 2024, figure 5).

    The black curve, which the paper does not have, is the VOS that the MOS alone leads one to expect. It usually
    falls towards the ends of the scale, where ratings have little room to differ. A dot's height above the curve
    is its SOS excess: the disagreement that quality does not explain.

    Args:
        analysis: The result of `analyze`.

    Returns:
        A Matplotlib figure with one dot a stimulus. Orange triangles are HVOS.

    Example:
        >>> import dissensus
        >>> analysis = dissensus.analyze("runs/demo/study/ratings.csv")
        >>> figure = dissensus.figures.vos_against_mos(analysis)
        >>> figure.axes[0].get_legend_handles_labels()[1]
        ['LVOS', 'HVOS', 'expected at that MOS']
    """
    by_mos = analysis.stimuli.sort_values("mos")

    figure, axes = canvas("MOS", "VOS")
    dots_by_class(axes, analysis, "mos", "vos")
    axes.plot(by_mos["mos"], by_mos["vos_expected"], color="black", linewidth=1.3, label="expected at that MOS")
    legend_above(axes)
    return figure


@styled
def factor_shares(analysis: Analysis, factor: str) -> Figure:
    """Draw how the LVOS and the HVOS stimuli spread over a factor's levels (Lou et al. 2024, figures 6 to 8).

    The bars of one colour add up to 100%. A level whose orange bar is longer than its blue one holds more than its
    share of the disputed stimuli. Of more than 40 levels, the 40 with most HVOS stimuli are drawn.

    Args:
        analysis: The result of `analyze`, given a table of `stimuli`.
        factor: A column of that table, such as the kind of distortion.

    Returns:
        A Matplotlib figure with two bars a level.

    Raises:
        InputError: If the analysis has no table of stimuli, or no such factor.

    Example:
        >>> import dissensus
        >>> import pandas as pd
        >>> stimuli = pd.read_csv("runs/demo/study/stimuli.csv").drop(columns="level")
        >>> analysis = dissensus.analyze("runs/demo/study/ratings.csv", stimuli=stimuli)
        >>> figure = dissensus.figures.factor_shares(analysis, "distortion")
        >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
        ['blur', 'contrast', 'jpeg', 'none']
    """
    factors = required_table(analysis, "factors", needs="a stimuli table")
    levels = factors[factors["factor"] == factor]
    if len(levels) == 0:
        names = listing(factors["factor"].unique())
        raise InputError(f"There is no factor '{factor}'. The factors are: {names}.")

    ylabel = shorten(factor)
    if len(levels) > MAX_ROWS:
        ylabel += f" (the {MAX_ROWS} levels with most HVOS)"
    levels = levels.nlargest(MAX_ROWS, "hvos").sort_index()
    rows = np.arange(len(levels))
    height = max(MIN_HEIGHT, 1 + 0.19 * len(levels))

    figure, axes = canvas("Share of the class (%)", ylabel, height)
    axes.barh(rows - 0.2, 100 * levels["lvos_share"], height=0.4, color=BLUE, label="LVOS")
    axes.barh(rows + 0.2, 100 * levels["hvos_share"], height=0.4, color=ORANGE, label="HVOS")
    axes.set_yticks(rows, map(shorten, levels["level"]), fontsize=8.5)
    axes.set_ylim(len(levels) - 0.4, -0.6)  # the first level at the top
    legend_above(axes)
    return figure
