"""What both pages are made with: templates that escape users' text, and plots as inline images."""

import base64
import io
import warnings
from collections.abc import Callable

import jinja2
import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .style import axes

Drawing = Callable[[Axes], object]

_WIDE, _PANEL = (10.4, 3.9), (3.75, 3.1)  # inches
_MARGINS = 0.72, 0.48, 0.15, 0.3  # inches: left, bottom, right and top
_SVG = {
    "svg.fonttype": "none",
    "svg.hashsalt": "tropo-xr",
    "font.size": 9,
    "font.family": "sans-serif",
}


def new_environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )


def _image(size: tuple[float, float], draw: Drawing, *, is_fitted: bool) -> str:
    """Return a plot as the data URL of an SVG, whose text the browser can set in any script."""
    with mpl.rc_context(_SVG), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = Figure(figsize=size, layout="constrained" if is_fitted else None)
        if not is_fitted:
            left, bottom, right, top = np.divide(_MARGINS, size * 2)
            figure.subplots_adjust(left, bottom, 1 - right, 1 - top)
        draw(axes(figure.add_subplot()))
        content = io.BytesIO()
        figure.savefig(content, format="svg", dpi=170, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()


def panel_image(draw: Drawing, *, is_fitted: bool = False) -> str:
    """Return a small plot. Its margins are fixed unless `is_fitted`, which doubles the time taken."""
    return _image(_PANEL, draw, is_fitted=is_fitted)


def wide_images(draw: Drawing) -> dict[str, str]:
    """Return a plot twice: as wide as the page, and narrow for a phone."""
    return {
        "wide": _image(_WIDE, draw, is_fitted=True),
        "narrow": _image(_PANEL, draw, is_fitted=True),
    }
