"""Figures of raters and their preferences (Cherepkova et al. 2022)."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from dissensus.analysis import Analysis
from dissensus.errors import InputError, listing
from dissensus.report.study_figures import table_of
from dissensus.report.style import GREY, MARKERS, canvas, colour, dots, legend_above, short, styled
from dissensus.stats.raters.preferences import JOINT, Curves

_MOST_CURVES = 150
_MOST_LEAVES = 40


@styled
def rater_scatter(analysis: Analysis) -> Figure:
    """Bias against inconsistency, with the flagged raters marked."""
    (figure, axes), table = canvas("Bias", "Inconsistency"), table_of(analysis, "raters", "rater ids")
    for flagged, rows in table.groupby("flagged"):
        dots(
            axes,
            rows["bias"],
            rows["inconsistency"],
            flagged,
            f"{'flagged' if flagged else 'not flagged'} ({len(rows):,})",
        )
    legend_above(axes)
    return figure


def _curves(analysis: Analysis, distortion: str | None, joint: bool = False) -> tuple[str, Curves]:
    if analysis.preferences is None:
        raise InputError("This figure needs preference curves (--level COL).")
    known = {name: curves for name, curves in analysis.preferences.curves.items() if joint or name != JOINT}
    name = distortion or list(known)[-1 if joint else 0]
    if name not in known:
        raise InputError(f"There are no such curves for '{name}'. Choose from {listing(known)}.")
    return name, known[name]


@styled
def preference_curves(analysis: Analysis, distortion: str | None = None) -> Figure:
    """Each rater's curve, and each cluster's mean."""
    name, curves = _curves(analysis, distortion)
    differential = analysis.preferences is not None and analysis.preferences.differential
    figure, axes = canvas(f"Level of {short(name)}", "Reference minus score" if differential else "Score")
    levels = np.linspace(*curves.levels, 30)
    fitted = curves.coefficients @ np.vander(levels, 3, increasing=True).T
    for kind, label in enumerate(np.unique(curves.clusters.kmeans)):
        own = fitted[curves.clusters.kmeans == label]
        lines = [np.column_stack([levels, line]) for line in own[:_MOST_CURVES]]
        axes.add_collection(LineCollection(lines, color=colour(kind), lw=0.6, alpha=0.35))
        axes.plot(
            levels,
            own.mean(axis=0),
            marker=MARKERS[kind % len(MARKERS)],
            markevery=7,
            color=colour(kind),
            lw=2.2,
            label=_label(curves, label),
        )
    axes.autoscale()
    legend_above(axes)
    return figure


def _label(curves: Curves, cluster: int) -> str:
    name = f"cluster {cluster}" if curves.clusters.k > 1 else "all raters"
    return f"{name} ({(curves.clusters.kmeans == cluster).sum():,})"


@styled
def coefficient_scatter(analysis: Analysis, distortion: str | None = None) -> Figure:
    """The normalised linear and quadratic coefficients, by cluster."""
    name, curves = _curves(analysis, distortion)
    figure, axes = canvas(f"Linear coefficient of {short(name)}", "Quadratic coefficient")
    for kind, label in enumerate(np.unique(curves.clusters.kmeans)):
        dots(axes, *curves.normalised[curves.clusters.kmeans == label].T, kind=kind, label=_label(curves, label))  # type: ignore[misc]
    legend_above(axes)
    return figure


@styled
def dendrogram(analysis: Analysis, distortion: str | None = None) -> Figure:
    """Ward's tree without the outliers, by default over all distortions. Many raters are shown as counts."""
    from scipy.cluster import hierarchy

    name, curves = _curves(analysis, distortion, joint=True)
    if curves.clusters.tree is None:
        raise InputError("There are too many raters for a dendrogram.")
    figure, axes = canvas(
        f"Ward distance ({short(name)})", height=max(3.4, 0.7 + 0.125 * min(len(curves.raters), _MOST_LEAVES))
    )
    hierarchy.dendrogram(
        curves.clusters.tree,
        _MOST_LEAVES,
        "lastp",
        labels=[short(rater, 16) for rater in curves.raters[~curves.clusters.outlier]],
        ax=axes,
        orientation="right",
        leaf_font_size=7.5,
        link_color_func=lambda _: GREY,
    )
    return figure
