"""The parts of a report, and the one offline HTML file that they make."""

import base64
import io
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from dissensus.arrays import FloatArray
from dissensus.errors import InputError
from dissensus.images.decode import thumbnail
from dissensus.text import number
from dissensus.version import __version__

GALLERY_SIZE = 8  # images
_THUMBNAIL_SIZE = (400, 300)  # pixels
_MAX_TABLE_ROWS = 60

_SVG_PARAMS: Any = {
    "svg.fonttype": "none",  # text stays text, so the browser's fonts draw names in any script
    "svg.hashsalt": "",  # the same results give the same page
    "text.parse_math": False,
}
_NO_SVG_METADATA = {"Date": None, "Creator": None, "Type": None, "Format": None}


@dataclass
class Card:
    """An image of a gallery.

    Attributes:
        image: Its file.
        name: The first line of its caption.
        facts: The second line.
        observed: The share of its votes in each category, drawn as bars.
        predicted: The predicted shares, drawn as marks over the bars.
    """

    image: Path
    name: str
    facts: str
    observed: FloatArray | None = None
    predicted: FloatArray | None = None

    @property
    def thumbnail(self) -> str:
        """A small copy of the image as a data URL. It is empty if the image cannot be read, and the page says so."""
        try:
            image = thumbnail(self.image, _THUMBNAIL_SIZE)
        except InputError:
            return ""
        buffer = io.BytesIO()
        image.save(buffer, "JPEG", quality=88)
        return _data_url("image/jpeg", buffer)

    @property
    def heights(self) -> tuple[list[float], list[float]]:
        """The heights of the observed bars and of the predicted marks, where the tallest of all is 1."""
        observed = np.array([]) if self.observed is None else self.observed
        predicted = np.array([]) if self.predicted is None else self.predicted
        tallest = np.concatenate([observed, predicted]).max(initial=1e-9)
        bars = (observed / tallest).round(3)
        marks = (predicted / tallest).round(3)
        return bars.tolist(), marks.tolist()


@dataclass
class Section:
    """A heading of a report, and what stands under it in this order.

    Attributes:
        title: The heading.
        text: A paragraph.
        figures: Each figure with its caption.
        tables: Tables, of which the page shows the first rows.
        galleries: Each gallery's images, by its heading. An empty gallery is left out.
    """

    title: str
    text: str = ""
    figures: list[tuple[Figure, str]] = field(default_factory=list)
    tables: list[pd.DataFrame] = field(default_factory=list)
    galleries: dict[str, list[Card]] = field(default_factory=dict)


def both_ends(ranked: Any) -> tuple[Any, Any]:
    """Choose two galleries from a ranking: its first items, and its last ones in reverse. No item is in both."""
    larger_half = (len(ranked) + 1) // 2
    size = min(GALLERY_SIZE, larger_half)
    rest = ranked[size:]
    return ranked[:size], rest[::-1][:size]


def render(title: str, sentences: list[str], notes: list[str], sections: list[Section], scale: FloatArray) -> str:
    """Make the HTML of a report, with every figure and image inside it.

    Args:
        title: The page's heading.
        sentences: The findings, which open the page.
        notes: Warnings, which follow them in a box.
        sections: The rest of the page.
        scale: The value of each category, to label the bars in galleries.

    Returns:
        The text of the page.
    """
    environment = Environment(
        loader=PackageLoader("dissensus.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["svg"] = _svg_url
    environment.filters["cell"] = _cell_text
    template = environment.get_template("page.html")
    return template.render(
        title=title,
        sentences=sentences,
        notes=notes,
        sections=sections,
        scale=scale,
        max_rows=_MAX_TABLE_ROWS,
        version=__version__,
    )


def _data_url(media_type: str, buffer: io.BytesIO) -> str:
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f"data:{media_type};base64,{encoded}"


def _svg_url(figure: Figure) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings(), mpl.rc_context(_SVG_PARAMS):
        # The browser draws the text, so it does not matter what Matplotlib's fonts lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="svg", metadata=dict(_NO_SVG_METADATA))
    return _data_url("image/svg+xml", buffer)


def _cell_text(value: Any) -> str:
    if isinstance(value, float) or value is pd.NA:
        return number(value)
    if isinstance(value, int):
        return f"{value:,}"
    return str(value)
