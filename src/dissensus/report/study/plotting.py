"""What the figures of a study have in common."""

import pandas as pd
from matplotlib.axes import Axes

from dissensus.analysis import Analysis
from dissensus.errors import InputError
from dissensus.report.style import dots

MAX_ROWS = 40  # of a factor's levels, or of groups; more would not be legible


def required_table(analysis: Analysis, name: str, needs: str) -> pd.DataFrame:
    """Get a table of the analysis. If it is absent, the error tells the user what the figure `needs`."""
    if name not in analysis.tables:
        raise InputError(f"This figure needs {needs}.")
    return analysis.tables[name]


def dots_by_class(axes: Axes, analysis: Analysis, x: str, y: str) -> None:
    """Draw two columns of the table of stimuli, with LVOS and HVOS as separate series."""
    stimuli = analysis.stimuli
    is_hvos = analysis.vos.hvos
    classes = {"LVOS": ~is_hvos, "HVOS": is_hvos}
    for series, (label, rows) in enumerate(classes.items()):
        dots(axes, stimuli[x][rows], stimuli[y][rows], series, label, total=len(stimuli))
