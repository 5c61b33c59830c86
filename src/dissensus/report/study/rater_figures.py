"""Figures of raters and their preferences (Cherepkova et al. 2022)."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from dissensus.analysis import Analysis
from dissensus.errors import InputError, listing
from dissensus.report.study.plotting import required_table
from dissensus.report.style import GREY, USUAL_HEIGHT, canvas, colour, dots, legend_above, marker, shorten, styled
from dissensus.stats.raters.tastes.preferences import Curves, Preferences
from dissensus.stats.raters.tastes.regression import JOINT

_MAX_CURVES = 150  # thin lines of one cluster; more would only blur
_MAX_LEAVES = 40
_POINTS_PER_CURVE = 30


@styled
def rater_scatter(analysis: Analysis) -> Figure:
    """Draw each rater's bias and inconsistency, from the rater model of ITU-T P.910 and P.913.

    Both are in the units of the scale. Raters to the right give higher scores than the panel. Raters high up stray
    further from the panel once their bias is taken out, whether from carelessness or from a taste of their own.
    Orange triangles are the flagged raters, whose reasons are in `analysis.tables["raters"]`.

    Args:
        analysis: The result of `analyze`, for a study with rater ids.

    Returns:
        A Matplotlib figure with one dot a rater.

    Raises:
        InputError: If the study has no rater ids.

    Example:
        >>> import dissensus
        >>> analysis = dissensus.analyze("runs/demo/study/ratings.csv")
        >>> figure = dissensus.figures.rater_scatter(analysis)
        >>> figure.axes[0].get_legend_handles_labels()[1]
        ['not flagged (60)']
    """
    raters = required_table(analysis, "raters", needs="rater ids")

    figure, axes = canvas("Bias", "Inconsistency")
    for flagged, rows in raters.groupby("flagged"):
        name = "flagged" if flagged else "not flagged"
        label = f"{name} ({len(rows):,})"
        dots(axes, rows["bias"], rows["inconsistency"], series=flagged, label=label)
    legend_above(axes)
    return figure


@styled
def preference_curves(analysis: Analysis, distortion: str | None = None) -> Figure:
    """Draw how each rater's score changes with the level of a distortion (Cherepkova et al. 2022, figure 3).

    A thin line is one rater's quadratic curve, for up to 150 raters a cluster. A thick line is the mean of a whole
    cluster. If the study has references, the curves show the reference's score minus the stimulus's, so that higher
    is worse and a curve below 0 prefers the distorted image. Otherwise they show the score itself.

    Args:
        analysis: The result of `analyze` with a `level`.
        distortion: The kind of distortion. By default, the first.

    Returns:
        A Matplotlib figure with one colour a cluster. Its legend gives their sizes.

    Raises:
        InputError: If the analysis has no preference curves, or none for this distortion.

    Example:
        >>> import dissensus
        >>> import pandas as pd
        >>> stimuli = pd.read_csv("runs/demo/study/stimuli.csv").query("distortion == 'contrast'")
        >>> ratings = pd.read_csv("runs/demo/study/ratings.csv").merge(stimuli[["stimulus", "level"]])
        >>> analysis = dissensus.analyze(ratings, level="level")
        >>> figure = dissensus.figures.preference_curves(analysis)
        >>> figure.axes[0].get_legend_handles_labels()[1]
        ['all raters (60)']
    """
    name, curves = _single_distortion(analysis, distortion)
    ylabel = "Reference minus score" if _preferences(analysis).differential else "Score"
    levels = np.linspace(*curves.levels, _POINTS_PER_CURVE)
    powers = np.vander(levels, 3, increasing=True)  # (points, 3): 1, level and its square
    fitted = curves.coefficients @ powers.T  # (raters, points)
    cluster_of = curves.clusters.kmeans

    figure, axes = canvas(f"Level of {shorten(name)}", ylabel)
    for series, cluster in enumerate(np.unique(cluster_of)):
        members = fitted[cluster_of == cluster]
        lines = [np.column_stack([levels, scores]) for scores in members[:_MAX_CURVES]]
        thin_lines = LineCollection(lines, color=colour(series), linewidth=0.6, alpha=0.35)
        axes.add_collection(thin_lines)
        axes.plot(
            levels,
            members.mean(axis=0),
            marker=marker(series),
            markevery=7,
            color=colour(series),
            linewidth=2.2,
            label=_cluster_label(curves, cluster),
        )
    axes.autoscale()
    legend_above(axes)
    return figure


@styled
def coefficient_scatter(analysis: Analysis, distortion: str | None = None) -> Figure:
    """Draw the shape of each rater's preference curve as one dot (Cherepkova et al. 2022, figure 4).

    The linear coefficient is the curve's slope at level 0, and the quadratic one is its bend. Each is divided by its
    SD among the raters. Raters of like taste lie close together. Unlike the paper, we by default cluster whole
    curves and not these two numbers, so the clusters may overlap here.

    Args:
        analysis: The result of `analyze` with a `level`.
        distortion: The kind of distortion. By default, the first.

    Returns:
        A Matplotlib figure with one dot a rater, and one colour a cluster.

    Raises:
        InputError: If the analysis has no preference curves, or none for this distortion.

    Example:
        >>> import dissensus
        >>> import pandas as pd
        >>> stimuli = pd.read_csv("runs/demo/study/stimuli.csv").query("distortion == 'contrast'")
        >>> ratings = pd.read_csv("runs/demo/study/ratings.csv").merge(stimuli[["stimulus", "level"]])
        >>> analysis = dissensus.analyze(ratings, level="level")
        >>> figure = dissensus.figures.coefficient_scatter(analysis)
        >>> figure.axes[0].get_legend_handles_labels()[1]
        ['all raters (60)']
    """
    name, curves = _single_distortion(analysis, distortion)
    cluster_of = curves.clusters.kmeans

    figure, axes = canvas(f"Linear coefficient of {shorten(name)}", "Quadratic coefficient")
    for series, cluster in enumerate(np.unique(cluster_of)):
        linear, quadratic = curves.normalised[cluster_of == cluster].T
        dots(axes, linear, quadratic, series, _cluster_label(curves, cluster))
    legend_above(axes)
    return figure


@styled
def dendrogram(analysis: Analysis, distortion: str | None = None) -> Figure:
    """Draw which raters have like tastes, as the tree of Ward's method (Cherepkova et al. 2022, figures 5 and 10).

    Raters whose branches join near the left have similar curves. Long branches to the right suggest clusters, but a
    tree always has branches: the p-value in `analysis.summary["clusters"]` says whether they are real. Outliers are
    left out. There are at most 40 leaves, and a leaf in brackets stands for that many raters.

    Args:
        analysis: The result of `analyze` with a `level`.
        distortion: The kind of distortion. By default, all of them together.

    Returns:
        A Matplotlib figure with the raters down its left side.

    Raises:
        InputError: If the analysis has no preference curves, none for this distortion, or too many raters for a tree.

    Example:
        >>> import dissensus
        >>> import pandas as pd
        >>> stimuli = pd.read_csv("runs/demo/study/stimuli.csv").query("distortion == 'contrast'")
        >>> ratings = pd.read_csv("runs/demo/study/ratings.csv").merge(stimuli[["stimulus", "level"]])
        >>> figure = dissensus.figures.dendrogram(dissensus.analyze(ratings, level="level"))
        >>> len(figure.axes[0].get_yticklabels())  # leaves, for the 60 raters
        40
    """
    from scipy.cluster import hierarchy

    curves_by_name = _preferences(analysis).curves
    name = distortion or list(curves_by_name)[-1]  # the last covers all distortions
    curves = _choose(curves_by_name, name)
    if curves.clusters.tree is None:
        raise InputError("There are too many raters for a dendrogram.")
    raters_in_tree = curves.raters[~curves.clusters.outlier]
    leaves = min(len(curves.raters), _MAX_LEAVES)
    height = max(USUAL_HEIGHT, 0.7 + 0.125 * leaves)

    figure, axes = canvas(f"Ward distance ({shorten(name)})", height=height)
    hierarchy.dendrogram(
        curves.clusters.tree,
        p=_MAX_LEAVES,
        truncate_mode="lastp",
        labels=[shorten(rater, 16) for rater in raters_in_tree],
        ax=axes,
        orientation="right",
        leaf_font_size=7.5,
        link_color_func=lambda _: GREY,
    )
    return figure


def _preferences(analysis: Analysis) -> Preferences:
    if analysis.preferences is None:
        raise InputError("This figure needs preference curves (--level COL).")
    return analysis.preferences


def _single_distortion(analysis: Analysis, distortion: str | None) -> tuple[str, Curves]:
    """The name and the curves of this distortion, or of the first. The joint model has no one axis of levels."""
    curves_by_name = dict(_preferences(analysis).curves)
    curves_by_name.pop(JOINT, None)
    name = distortion or next(iter(curves_by_name))
    return name, _choose(curves_by_name, name)


def _choose(curves_by_name: dict[str, Curves], name: str) -> Curves:
    if name not in curves_by_name:
        raise InputError(f"There are no such curves for '{name}'. Choose from {listing(curves_by_name)}.")
    return curves_by_name[name]


def _cluster_label(curves: Curves, cluster: int) -> str:
    name = f"cluster {cluster}" if curves.clusters.k > 1 else "all raters"
    size = (curves.clusters.kmeans == cluster).sum()
    return f"{name} ({size:,})"
