"""The figure of `plan`."""

from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from dissensus.analysis.plan import MEASURE_NAMES, Plan
from dissensus.report.style import GREY, canvas, colour, legend_above, marker, styled


@styled
def raters_needed(plan: Plan) -> Figure:
    """Draw how reliable the MOS, the VOS and the HVOS label would be with each number of raters.

    Reliability is how well two independent panels of that size would agree: a correlation for MOS and VOS, and
    Cohen's kappa for the label. The dashed line is the aim. A marker shows where a curve reaches it, unless the pilot
    cannot tell. The dotted line is the size of the pilot. The bands are 95% intervals; the label has none.

    Args:
        plan: The result of `plan`.

    Returns:
        A Matplotlib figure with the number of raters on a logarithmic axis.

    Example:
        >>> import dissensus
        >>> plan = dissensus.plan("runs/demo/study/ratings.csv")
        >>> figure = dissensus.figures.raters_needed(plan)
        >>> figure.axes[0].get_legend_handles_labels()[1]
        ['MOS', 'VOS', 'HVOS label', 'aim', 'pilot']
    """
    table = plan.table.set_index("raters")
    raters = table.index
    summary = plan.summary

    figure, axes = canvas("Raters a stimulus", "Reliability")
    for series, (name, label) in enumerate(MEASURE_NAMES.items()):
        needed = summary["needed"][name]["raters"]
        marked_rows = [] if needed is None else [raters.get_loc(needed)]
        axes.plot(raters, table[name], color=colour(series), marker=marker(series), markevery=marked_rows, label=label)
        if f"{name}_low" in table:
            low = table[f"{name}_low"]
            high = table[f"{name}_high"]
            axes.fill_between(raters, low, high, color=colour(series), alpha=0.2, linewidth=0)
    axes.axhline(summary["reliability"], color="black", linestyle="--", linewidth=1, label="aim")
    axes.axvline(summary["pilot_raters"], color=GREY, linestyle=":", linewidth=1, label="pilot")
    axes.set(xscale="log", xlim=(raters[0], raters[-1]), ylim=(0, 1))
    axes.xaxis.set_major_formatter(ScalarFormatter())
    legend_above(axes, columns=5)
    return figure
