"""What all plots have in common: colours, axes and labels."""

import textwrap

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullLocator

from ..base.text import printable

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = {
    "total": "#222222",
    "rain": "#0072B2",
    "cloud": "#56B4E9",
    "vapour": "#009E73",
    "oxygen": "#CC79A7",
    "scintillation": "#E69F00",
}
SEQUENCE = ("#0072B2", "#D55E00", "#009E73")


def label(text: object, width: int = 32) -> str:
    """Shorten a user's text, and keep matplotlib from reading it as a formula."""
    plain = printable(text)
    if len(plain) > width:
        plain = plain[: width - 1] + "…"
    return plain.replace("$", r"\$")


def axes(ax: Axes | None) -> Axes:
    """Give axes our style. Without any, make a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e4e4e4", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def plain_log(ax: Axes, which: str) -> None:
    """Make the "x" or the "y" axis logarithmic, with plain decimals as its labels."""
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:.10f}".rstrip("0").rstrip("."))
    )
    axis.set_minor_locator(NullLocator())


def remark(ax: Axes, text: str) -> None:
    """Write in the middle of a plot that has nothing to show."""
    ax.text(
        0.5,
        0.5,
        textwrap.fill(text, 30),
        transform=ax.transAxes,
        ha="center",
        va="center",
        color="#777777",
    )
