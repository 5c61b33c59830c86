"""The look that all figures share."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

# The palette of Okabe and Ito, which colour-blind readers can tell apart. Markers repeat the distinction.
BLUE, ORANGE, GREEN, PINK, SKY, YELLOW, GREY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#E69F00",
    "#555555",
)
COLOURS, MARKERS = (BLUE, ORANGE, GREEN, PINK, SKY, YELLOW, GREY), "o^sDvP"
_RC: Any = {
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
    @wraps(draw)
    def drawn(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with mpl.rc_context(_RC):
            return draw(*args, **kwargs)

    return drawn


def canvas(xlabel: str, ylabel: str = "", height: float = 3.4) -> tuple[Figure, Any]:
    figure = Figure((4.8, height), dpi=150, layout="constrained")
    return figure, figure.add_subplot(xlabel=xlabel, ylabel=ylabel)


def dots(axes: Any, x: Any, y: Any, kind: int = 0, label: str | None = None, among: int | None = None) -> None:
    """Points that get smaller and fainter the more there are. Thousands are drawn as pixels, to keep files small."""
    n = among or len(x)
    size, alpha = float(np.clip(60 / np.sqrt(n + 1), 1.5, 6)), float(np.clip(25 / np.sqrt(n + 1), 0.35, 0.85))
    marker = MARKERS[kind % len(MARKERS)]
    axes.plot(x, y, marker, color=colour(kind), ms=size, mew=0, alpha=alpha, label=label, rasterized=n > 1500)


def legend_above(axes: Any, columns: int = 3) -> None:
    legend = axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, columnspacing=1.2, handletextpad=0.4)
    for handle in legend.legend_handles:
        if hasattr(handle, "set_markersize"):
            handle.set(markersize=6, alpha=1)


def colour(kind: int) -> str:
    return COLOURS[kind % len(COLOURS)]


def short(name: object, most: int = 24) -> str:
    text = " ".join(str(name).split())
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"
