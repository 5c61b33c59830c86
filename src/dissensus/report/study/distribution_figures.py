"""Figures of the distributions that are fitted to each stimulus's votes (Nawała et al.)."""

import numpy as np
from matplotlib.figure import Figure

from dissensus.analysis import Analysis
from dissensus.errors import InputError
from dissensus.report.study.plotting import dots_by_class, required_table
from dissensus.report.style import canvas, colour, legend_above, marker, styled
from dissensus.stats.families.goodness import pp_plot

_LINE_STYLES = ("-", "--", ":")
_EFFECTIVENESS_BINS = 40


@styled
def psi_against_rho(analysis: Analysis) -> Figure:
    """Draw the two parameters of each stimulus's fit of the Generalised Score Distribution (GSD).

    `psi` is the mean, on the levels 1 to M. `rho` is the agreement: at 1 the votes are as close together as that
    mean allows, and at 0 they are split between the ends of the scale. So the disputed stimuli lie low.

    Args:
        analysis: The result of `analyze`.

    Returns:
        A Matplotlib figure with one dot a stimulus. Orange triangles are HVOS.

    Example:
        >>> import dissensus
        >>> analysis = dissensus.analyze("runs/demo/study/ratings.csv")
        >>> figure = dissensus.figures.psi_against_rho(analysis)
        >>> lvos, hvos = figure.axes[0].lines
        >>> print(f"Mean rho: {lvos.get_ydata().mean():.1f} for LVOS, {hvos.get_ydata().mean():.1f} for HVOS")
        Mean rho: 0.8 for LVOS, 0.5 for HVOS
    """
    figure, axes = canvas("psi (mean)", "rho (agreement)")
    dots_by_class(axes, analysis, "psi", "rho")
    legend_above(axes)
    return figure


@styled
def p_value_plot(analysis: Analysis) -> Figure:
    """Draw whether each tested family of distributions fits the study, as a P-P plot (Nawała et al., figure 4).

    The G-test gives each stimulus a p-value. For each level up to 0.2, a family's curve shows the share of stimuli
    whose p-value is at or below that level. If the family is right, that share is about the level itself, and at
    any one level it passes the dashed line in only 5% of studies. A curve well above the line does not fit.

    Args:
        analysis: The result of `analyze` with `gof=True`, or with `compare_families` for several curves.

    Returns:
        A Matplotlib figure with one curve a family.

    Raises:
        InputError: If the G-test was not run.

    Example:
        >>> import dissensus
        >>> import numpy as np
        >>> import pandas as pd
        >>> simulated = np.random.default_rng(0).multinomial(24, [0.1, 0.2, 0.4, 0.2, 0.1], size=20)
        >>> counts = pd.DataFrame(simulated, columns=["n1", "n2", "n3", "n4", "n5"]).reset_index(names="stimulus")
        >>> figure = dissensus.figures.p_value_plot(dissensus.analyze(counts, gof=True))
        >>> figure.axes[0].get_legend_handles_labels()[1]
        ['gsd', 'significance line']
    """
    if "gof_p" not in analysis.stimuli:
        raise InputError("This figure needs the G-test (--gof).")

    figure, axes = canvas("p-value", "Share of stimuli at or below it")
    for series, family in enumerate(analysis.summary["gof_by_family"]):
        is_main_family = series == 0
        column = "gof_p" if is_main_family else f"gof_p_{family}"
        plot = pp_plot(analysis.stimuli[column])
        axes.step(
            plot.level,
            plot.share,
            where="post",
            label=family,
            color=colour(series),
            marker=marker(series),
            markevery=25,
            markersize=4,
        )
    # The line depends only on the number of stimuli, so any family's will do.
    axes.plot(plot.level, plot.line, color="black", linestyle="--", linewidth=1, label="significance line")
    axes.locator_params(nbins=5)
    legend_above(axes)
    return figure


@styled
def effectiveness_histogram(analysis: Analysis) -> Figure:
    """Draw whether a fit to a few votes tells more than those votes do (Nawała et al., figure 5 and appendix C).

    Small panels are drawn from each stimulus's votes. Each is used to describe the whole panel twice: by the
    family's fit, and by its own histogram. A stimulus's value is how often the fit does better, minus how often the
    histogram does. So the stimuli to the right of 0 gain from the fit.

    Args:
        analysis: The result of `analyze` with `effectiveness`.

    Returns:
        A Matplotlib figure with one outline for each size of the small panel.

    Raises:
        InputError: If the effectiveness test was not run.

    Example:
        >>> import dissensus
        >>> import numpy as np
        >>> import pandas as pd
        >>> simulated = np.random.default_rng(0).multinomial(100, [0.1, 0.2, 0.4, 0.2, 0.1], size=8)
        >>> counts = pd.DataFrame(simulated, columns=["n1", "n2", "n3", "n4", "n5"]).reset_index(names="stimulus")
        >>> figure = dissensus.figures.effectiveness_histogram(dissensus.analyze(counts, effectiveness=12))
        >>> figure.axes[0].get_legend_handles_labels()[1]
        ['12 votes']
    """
    table = required_table(analysis, "effectiveness", needs="the effectiveness test (--effectiveness)")
    family = analysis.summary["family"]
    edges = np.linspace(-1, 1, _EFFECTIVENESS_BINS + 1)

    figure, axes = canvas(f"P({family} is better) - P(the votes are better)", "Stimuli")
    for series, (panel_size, rows) in enumerate(table.groupby("n")):
        counts, _ = np.histogram(rows["difference"], edges)
        linestyle = _LINE_STYLES[series % len(_LINE_STYLES)]
        label = f"{panel_size} votes"
        axes.stairs(counts, edges, color=colour(series), linestyle=linestyle, linewidth=1.5, label=label)
    axes.axvline(0, color="black", linewidth=1)
    legend_above(axes)
    return figure
