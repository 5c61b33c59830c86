"""The look that all figures share."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

# The palette of Okabe and Ito, which colour-blind readers can tell apart. Markers repeat the distinction.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
PINK = "#CC79A7"
SKY = "#56B4E9"
YELLOW = "#E69F00"
GREY = "#555555"
_COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, YELLOW, GREY)
_MARKERS = "o^sDvP"

# Sizes are in inches.
_WIDTH = 4.8
USUAL_HEIGHT = 3.4
MIN_HEIGHT = 2.6  # of a figure that grows with its number of rows

_MAX_VECTOR_DOTS = 1500  # more are drawn as pixels, to keep files small
_RC_PARAMS: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "text.parse_math": False,  # a name with $ in it stays text
    "text.usetex": False,
}
Arguments = ParamSpec("Arguments")


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Make a function draw in our style, without changing the user's Matplotlib settings."""

    @wraps(draw)
    def draw_in_style(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with mpl.rc_context(_RC_PARAMS):
            return draw(*args, **kwargs)

    return draw_in_style


def canvas(xlabel: str, ylabel: str = "", height: float = USUAL_HEIGHT) -> tuple[Figure, Any]:
    """Make a figure and its one pair of axes. pyplot does not know of it, so it needs no closing."""
    figure = Figure((_WIDTH, height), dpi=150, layout="constrained")
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    return figure, axes


def dots(axes: Any, x: Any, y: Any, series: int = 0, label: str | None = None, total: int | None = None) -> None:
    """Draw points that get smaller and fainter the more there are.

    Args:
        axes: Where to draw.
        x: The points' horizontal positions.
        y: Their vertical positions.
        series: Chooses the colour and the marker.
        label: Their name in the legend.
        total: The number of points in all series together, so that all get one size. By default, that of these.
    """
    count = total or len(x)
    crowding = np.sqrt(count + 1)
    size = np.clip(60 / crowding, 1.5, 6)
    opacity = np.clip(25 / crowding, 0.35, 0.85)
    axes.plot(
        x,
        y,
        marker(series),
        color=colour(series),
        markersize=float(size),
        markeredgewidth=0,
        alpha=float(opacity),
        label=label,
        rasterized=count > _MAX_VECTOR_DOTS,
    )


def legend_above(axes: Any, columns: int = 3) -> None:
    """Put the legend where it hides no data. Its markers stay legible however small the dots are."""
    legend = axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, columnspacing=1.2, handletextpad=0.4)
    for handle in legend.legend_handles:
        if hasattr(handle, "set_markersize"):
            handle.set(markersize=6, alpha=1)


def colour(series: int) -> str:
    """The colour of a figure's series, counted from 0."""
    return _COLOURS[series % len(_COLOURS)]


def marker(series: int) -> str:
    """The marker of a figure's series, counted from 0."""
    return _MARKERS[series % len(_MARKERS)]


def shorten(name: object, max_length: int = 24) -> str:
    """Put a name on one line, and cut out its middle if it is too long for a label."""
    text = " ".join(str(name).split())
    if len(text) <= max_length:
        return text
    half = max_length // 2
    return f"{text[: half - 1]}…{text[-half:]}"
