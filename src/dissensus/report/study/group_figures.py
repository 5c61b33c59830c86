"""Figures of how groups of raters use the scale (Saupe and Del Pin)."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dissensus.analysis import Analysis
from dissensus.report.study.plotting import MAX_ROWS, required_table
from dissensus.report.style import BLUE, GREY, MIN_HEIGHT, canvas, colour, legend_above, marker, shorten, styled

_MAX_LEVELS_WITH_LEGEND = 11  # their ten thresholds fill two lines of it


@styled
def group_thresholds(analysis: Analysis) -> Figure:
    """Draw the quality at which each group moves from one category to the next (Saupe and Del Pin, figure 4).

    Each row is a group. `tau1` is the latent quality that parts its lowest category from the second, and so on.
    A group whose thresholds lie further right is stricter. One whose outer thresholds lie closer together uses the
    ends of the scale more. The bars are 95% intervals, cut off at the width of the scale. Unlike the paper's, they
    allow for raters where those are known. Of more than 40 groups, the 40 with most ratings are drawn.

    Args:
        analysis: The result of `analyze` with a `group`.

    Returns:
        A Matplotlib figure with one series a threshold.

    Raises:
        InputError: If the analysis has no thresholds of groups.

    Example:
        >>> import dissensus
        >>> analysis = dissensus.analyze("runs/demo/study/ratings.csv", group="country")
        >>> figure = dissensus.figures.group_thresholds(analysis)
        >>> figure.axes[0].get_legend_handles_labels()[1]
        ['tau1', 'tau2', 'tau3', 'tau4']
    """
    figure, axes, groups = _canvas_of_groups(analysis, "Threshold on the latent quality")
    scale = analysis.ratings.scale
    scale_width = scale.high - scale.low
    for series in range(scale.levels - 1):
        name = f"tau{series + 1}"
        margin = groups[f"{name}_high"] - groups[name]
        axes.errorbar(
            groups[name],
            groups.index,
            xerr=margin.clip(upper=scale_width),  # an unsettled threshold would squeeze all others together
            fmt=marker(series),
            markersize=4,
            color=colour(series),
            capsize=2,
            label=name,
        )
    if scale.levels <= _MAX_LEVELS_WITH_LEGEND:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, columnspacing=1, handletextpad=0.3)
    return figure


@styled
def extreme_responses(analysis: Analysis) -> Figure:
    """Draw how often each group chooses the lowest or the highest category.

    A bar is the observed share of the group's ratings. The diamond is the share that the threshold model expects if
    the group rated every stimulus. Where the two differ, the group saw an unusual choice of stimuli, or the model
    describes it poorly. Of more than 40 groups, the 40 with most ratings are drawn.

    Args:
        analysis: The result of `analyze` with a `group`.

    Returns:
        A Matplotlib figure with one bar a group, in percent.

    Raises:
        InputError: If the analysis has no thresholds of groups.

    Example:
        >>> import dissensus
        >>> analysis = dissensus.analyze("runs/demo/study/ratings.csv", group="country")
        >>> axes = dissensus.figures.extreme_responses(analysis).axes[0]
        >>> for label, bar in zip(axes.get_yticklabels(), axes.patches):
        ...     print(f"{label.get_text()}: {bar.get_width():.0f}%")
        Japan: 31%
        Brazil: 38%
        US: 36%
        India: 31%
    """
    figure, axes, groups = _canvas_of_groups(analysis, "Ratings at an end of the scale (%)")
    observed = 100 * groups["extreme_observed"]
    expected = 100 * groups["extreme_model"]
    axes.barh(groups.index, observed, height=0.55, color=BLUE, label="observed", zorder=2)
    axes.plot(expected, groups.index, "D", color="white", markeredgecolor=GREY, label="threshold model", zorder=3)
    legend_above(axes)
    return figure


def _canvas_of_groups(analysis: Analysis, xlabel: str) -> tuple[Figure, Axes, pd.DataFrame]:
    """A figure with a row for each of the largest groups, and their table, whose index is the row."""
    all_groups = required_table(analysis, "groups", needs="groups (--group COL)")
    largest = all_groups.nlargest(MAX_ROWS, "n")
    groups = largest.sort_index().reset_index(drop=True)
    ylabel = f"The {MAX_ROWS} largest groups" if len(all_groups) > MAX_ROWS else ""
    height = max(MIN_HEIGHT, 1.2 + 0.25 * len(groups))

    figure, axes = canvas(xlabel, ylabel, height)
    axes.set_yticks(groups.index, map(shorten, groups["group"]))
    axes.set_ylim(len(groups) - 0.5, -0.5)  # the first group at the top
    axes.grid(axis="y", color="#e5e5e5")
    return figure, axes, groups
