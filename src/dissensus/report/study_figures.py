"""Figures of a study's labels, fits and groups."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dissensus.analysis import Analysis
from dissensus.errors import InputError, listing
from dissensus.report.style import BLUE, GREY, MARKERS, ORANGE, canvas, colour, dots, legend_above, short, styled
from dissensus.stats.goodness import pp_plot

_MOST_ROWS = 40  # of a factor's levels, or of groups


def table_of(analysis: Analysis, name: str, needs: str) -> pd.DataFrame:
    if name not in analysis.tables:
        raise InputError(f"This figure needs {needs}.")
    return analysis.tables[name]


def _by_class(analysis: Analysis, x: str, y: str, xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    (figure, axes), table, high = canvas(xlabel, ylabel), analysis.stimuli, analysis.vos.hvos
    for kind, (label, rows) in enumerate((("LVOS", ~high), ("HVOS", high))):
        dots(axes, table[x][rows], table[y][rows], kind, label, len(table))
    return figure, axes


@styled
def vos_histogram(analysis: Analysis) -> Figure:
    """VOS, with the cut above which a stimulus is HVOS."""
    (figure, axes), vos = canvas("VOS", "Stimuli"), analysis.vos
    edges = vos.cut + np.arange(-np.ceil(30 * vos.cut), max(np.ceil(30 * (1 - vos.cut)), 0) + 1) / 30
    for label, value, shade in (("LVOS", 0, BLUE), ("HVOS", 1, ORANGE)):
        values = vos.vos[vos.label == value]
        axes.stairs(
            np.histogram(values.clip(edges[0], edges[-1]), edges)[0],
            edges,
            fill=True,
            color=shade,
            label=f"{label} ({len(values):,})",
        )
    axes.axvline(vos.cut, color="black", ls="--", lw=1, label=f"mean + SD = {vos.cut:.2f}")
    legend_above(axes)
    return figure


@styled
def vos_against_mos(analysis: Analysis) -> Figure:
    """With the VOS that the MOS alone leads one to expect."""
    figure, axes = _by_class(analysis, "mos", "vos", "MOS", "VOS")
    curve = analysis.stimuli.sort_values("mos")
    axes.plot(curve["mos"], curve["vos_expected"], color="black", lw=1.3, label="expected at that MOS")
    legend_above(axes)
    return figure


@styled
def factor_shares(analysis: Analysis, factor: str) -> Figure:
    """How the LVOS and the HVOS stimuli spread over a factor's levels (Lou et al., figures 6 to 8)."""
    factors = table_of(analysis, "factors", "a stimuli table")
    if not len(table := factors[factors["factor"] == factor]):
        raise InputError(f"There is no factor '{factor}'. The factors are: {listing(factors['factor'].unique())}.")
    title = short(factor) + (f" (the {_MOST_ROWS} levels with most HVOS)" if len(table) > _MOST_ROWS else "")
    table = table.nlargest(_MOST_ROWS, "hvos").sort_index()
    (figure, axes), rows = (
        canvas("Share of the class (%)", title, max(2.6, 1 + 0.19 * len(table))),
        np.arange(len(table)),
    )
    for offset, name, shade in ((-0.2, "lvos", BLUE), (0.2, "hvos", ORANGE)):
        axes.barh(rows + offset, 100 * table[f"{name}_share"], 0.4, color=shade, label=name.upper())
    axes.set_yticks(rows, map(short, table["level"]), fontsize=8.5)
    axes.set_ylim(len(table) - 0.4, -0.6)
    legend_above(axes)
    return figure


@styled
def psi_against_rho(analysis: Analysis) -> Figure:
    """Each stimulus's GSD fit."""
    figure, axes = _by_class(analysis, "psi", "rho", "psi (mean)", "rho (agreement)")
    legend_above(axes)
    return figure


@styled
def p_value_plot(analysis: Analysis) -> Figure:
    """The P-P plot of the G-test's p-values, with every family that was tested. One that fits stays below the line."""
    if "gof_p" not in analysis.stimuli:
        raise InputError("This figure needs the G-test (--gof).")
    figure, axes = canvas("p-value", "Share of stimuli at or below it")
    for kind, family in enumerate(analysis.summary["gof_by_family"]):
        plot = pp_plot(analysis.stimuli[f"gof_p_{family}" if kind else "gof_p"])
        style = {"color": colour(kind), "marker": MARKERS[kind], "markevery": 25, "ms": 4}
        axes.step(plot.level, plot.share, where="post", label=family, **style)
    axes.plot(plot.level, plot.line, color="black", ls="--", lw=1, label="significance line")
    axes.locator_params(nbins=5)
    legend_above(axes)
    return figure


@styled
def effectiveness_histogram(analysis: Analysis) -> Figure:
    """How much more often the family's fit to a small panel beats the panel's own votes (Nawała et al., appendix C)."""
    table = table_of(analysis, "effectiveness", "the effectiveness test (--effectiveness)")
    figure, axes = canvas(f"P({analysis.summary['family']} is better) - P(the votes are better)", "Stimuli")
    edges = np.linspace(-1, 1, 41)
    for kind, (n, rows) in enumerate(table.groupby("n")):
        counts = np.histogram(rows["difference"], edges)[0]
        axes.stairs(counts, edges, color=colour(kind), ls=("-", "--", ":")[kind % 3], lw=1.5, label=f"{n} votes")
    axes.axvline(0, color="black", lw=1)
    legend_above(axes)
    return figure


def _group_rows(analysis: Analysis, xlabel: str) -> tuple[Figure, Axes, pd.DataFrame]:
    groups = table_of(analysis, "groups", "groups (--group COL)")
    table = groups.nlargest(_MOST_ROWS, "n").sort_index().reset_index(drop=True)
    label = f"The {_MOST_ROWS} largest groups" if len(groups) > _MOST_ROWS else ""
    figure, axes = canvas(xlabel, label, max(2.6, 1.2 + 0.25 * len(table)))
    axes.set_yticks(table.index, map(short, table["group"]))
    axes.set_ylim(len(table) - 0.5, -0.5)
    axes.grid(axis="y", color="#e5e5e5")
    return figure, axes, table


@styled
def group_thresholds(analysis: Analysis) -> Figure:
    """With 95% intervals, which allow for raters where they are known."""
    (figure, axes, table), scale = _group_rows(analysis, "Threshold on the latent quality"), analysis.ratings.scale
    for k in range(scale.levels - 1):
        tau = table[f"tau{k + 1}"]
        margin = (table[f"tau{k + 1}_high"] - tau).clip(upper=scale.high - scale.low)
        axes.errorbar(
            tau,
            table.index,
            xerr=margin,
            fmt=MARKERS[k % len(MARKERS)],
            ms=4,
            color=colour(k),
            capsize=2,
            label=f"tau{k + 1}",
        )
    if scale.levels <= 11:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, columnspacing=1, handletextpad=0.3)
    return figure


@styled
def extreme_responses(analysis: Analysis) -> Figure:
    """Each group's share of ratings at either end of the scale."""
    figure, axes, table = _group_rows(analysis, "Ratings at an end of the scale (%)")
    axes.barh(table.index, 100 * table["extreme_observed"], 0.55, color=BLUE, label="observed", zorder=2)
    axes.plot(
        100 * table["extreme_model"], table.index, "D", color="white", mec=GREY, label="threshold model", zorder=3
    )
    legend_above(axes)
    return figure
