"""What all plots have in common."""

import textwrap

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullLocator

from ..base.glossary import main_series
from ..base.labels import choose_sites
from ..base.text import printable
from ..errors import InputError
from ..sites.edits.seals import warn_of_stale_results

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
    """A user's text, short, and not read as a formula."""
    plain = printable(text)
    if len(plain) > width:
        plain = plain[: width - 1] + "…"
    return plain.replace("$", r"\$")


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e4e4e4", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def plain_log(ax: Axes, which: str) -> None:
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:.10f}".rstrip("0").rstrip("."))
    )
    axis.set_minor_locator(NullLocator())


def remark(ax: Axes, text: str) -> None:
    ax.text(
        0.5,
        0.5,
        textwrap.fill(text, 30),
        transform=ax.transAxes,
        ha="center",
        va="center",
        color="#777777",
    )


def series_name(run: xr.Dataset) -> str:
    name = None
    if isinstance(run, xr.Dataset) and "seed" in run.attrs:
        name = main_series(run)
    if name is None:
        raise InputError("this needs a Dataset of series, from synthesize() or open_dataset()")
    if members := [dim for dim in run[name].dims if dim not in ("site", "lat", "lon", "time")]:
        raise InputError(
            "a report shows one run, and this has several; "
            f"choose one, as with isel({members[0]}=0)"
        )
    return name


def one_site(run: xr.Dataset, site: str | None) -> xr.Dataset:
    """The named site, or the first."""
    series_name(run)
    warn_of_stale_results(run)
    if site is not None:
        return choose_sites(run, [site]).isel(site=0)
    if run["lat"].ndim and "site" not in run.dims:
        raise InputError("choose one cell of the grid first, with sel")
    return run.isel(site=0) if "site" in run.dims else run


def site_name(link: xr.Dataset) -> str:
    if "site" in link.coords:
        return label(link["site"].item())
    return f"{link['lat'].item():g}°, {link['lon'].item():g}°"
