"""The figure of `plan`."""

from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from dissensus.analysis.plan import NAMES, Plan
from dissensus.report.style import GREY, MARKERS, canvas, colour, legend_above, styled


@styled
def raters_needed(plan: Plan) -> Figure:
    """Reliability against the number of raters, with 95% intervals. A marker shows where each reaches the aim."""
    figure, axes = canvas("Raters a stimulus", "Reliability")
    table = plan.table.set_index("raters")
    for kind, (name, label) in enumerate(NAMES.items()):
        needed = plan.summary["needed"][name]["raters"]
        marked = [] if needed is None else [table.index.get_loc(needed)]
        axes.plot(table.index, table[name], color=colour(kind), marker=MARKERS[kind], markevery=marked, label=label)
        if f"{name}_low" in table:
            axes.fill_between(
                table.index, table[f"{name}_low"], table[f"{name}_high"], color=colour(kind), alpha=0.2, lw=0
            )
    axes.axhline(plan.summary["reliability"], color="black", ls="--", lw=1, label="aim")
    axes.axvline(plan.summary["pilot_raters"], color=GREY, ls=":", lw=1, label="pilot")
    axes.set(xscale="log", xlim=(table.index[0], table.index[-1]), ylim=(0, 1))
    axes.xaxis.set_major_formatter(ScalarFormatter())
    legend_above(axes, columns=5)
    return figure
