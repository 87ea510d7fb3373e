"""Maps of sites and of fields as matplotlib plots, with coastlines from P.1511's terrain."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from ..base.arrays import Floats
from ..base.geometry import cell_edges
from ..errors import InputError
from ..maps import cache
from ..maps.interpolation import wrap_longitude
from ..studies.coverage import attenuation_name, rate_name
from .style import COLOURS, axes, label

_MOST_POINTS = 1200  # of terrain along a side
_MOST_NAMES = 16
_MOST_PANELS = 6
_DIRECTIONS = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))


def _land_mask(
    west: float, east: float, south: float, north: float
) -> tuple[Floats, Floats, Floats]:
    """Return longitudes, latitudes and a mask that is 1 on land, for a box and its border."""
    terrain = cache.load("p1511")
    lat, lon = terrain["lat"].values, terrain["lon"].values
    spacing = 360 / len(lon)
    stride = int(max(east - west, north - south) / spacing // _MOST_POINTS) + 1
    reach = 2 * stride * spacing
    rows = np.flatnonzero((lat > south - reach) & (lat < north + reach))[::stride]
    columns = np.arange(
        (west - reach - lon[0]) // spacing, (east + reach - lon[0]) // spacing, stride
    ).astype(int)
    heights = terrain["altitude"].values[np.ix_(rows, columns % len(lon))]
    return lon[0] + spacing * columns, lat[rows], (np.abs(heights) > 1e-3).astype(float)


def _degrees(value: float, sides: str) -> str:
    """Format an angle as in 12°E. `sides` has the letters for positive and for negative ones."""
    text = f"{abs(value):g}°"
    if abs(value) in (0, 180):
        return text
    return text + (sides[1] if value < 0 else sides[0])


def _base_map(
    ax: Axes, west: float, east: float, south: float, north: float, *, fill: bool
) -> None:
    """Draw the coastlines, shade the land if `fill`, and set the axes to the box in degrees."""
    lon, lat, land = _land_mask(west, east, south, north)
    if fill:
        ax.contourf(lon, lat, land, [0.5, 2], colors="#f0ede4").set_rasterized(True)
    if 0 < land.mean() < 1:
        colour = "#999999" if fill else "#222222"
        ax.contour(lon, lat, land, [0.5], colors=colour, linewidths=0.45).set_rasterized(True)
    ax.set(
        xlim=(west, east),
        ylim=(south, north),
        aspect=1 / max(np.cos(np.radians((south + north) / 2)), 0.3),
    )
    ax.spines[:].set_visible(True)
    ax.grid(visible=False)
    ax.xaxis.set_major_formatter(
        FuncFormatter(lambda value, _: _degrees(wrap_longitude(value), "EW"))
    )
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: _degrees(value, "NS")))


def _unwrapped(lon: Floats) -> Floats:
    """Count longitudes on from their widest gap, so that sites across 180° stay neighbours."""
    ordered = np.sort(lon % 360)
    first = ordered[(np.diff(ordered, append=ordered[0] + 360).argmax() + 1) % len(ordered)]
    return first + (lon % 360 - first) % 360


def plot_sites(
    links: xr.Dataset, *, named: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the sites on a map.

    Parameters
    ----------
    links : xarray.Dataset
        Links on `site`, or any result that holds them.
    named : list of str, optional
        The sites to label. By default all of them, if there are at most 16.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, in degrees east and north.

    Examples
    --------
    >>> ax = tx.report.plot_sites(links)
    """
    if "site" not in links.coords:
        raise InputError("plot_sites needs links on site; plot_map draws a grid")
    if others := [dim for key in ("lat", "lon") for dim in links[key].dims if dim != "site"]:
        raise InputError(
            f"the positions vary along {others[0]!r}; choose one set, as with isel({others[0]}=0)"
        )
    ax = axes(ax)
    names, lat, lon = (np.atleast_1d(links[key].values) for key in ("site", "lat", "lon"))
    lon = _unwrapped(lon)
    pad = max(np.ptp(lat), np.ptp(lon) / 2) * 0.15 + 2
    wide = min(max(np.ptp(lon) / 2 + 2 * pad, np.ptp(lat) + 2 * pad), 180)
    middle = (lon.min() + lon.max()) / 2
    south, north = max(lat.min() - pad, -90), min(lat.max() + pad, 90)
    _base_map(ax, middle - wide, middle + wide, south, north, fill=True)
    ax.scatter(
        lon,
        lat,
        s=26 if len(lat) <= 200 else 6,
        color=COLOURS["rain"],
        edgecolors="white",
        linewidths=0.5,
        zorder=3,
    )
    labels_all = named is None and len(names) <= _MOST_NAMES
    shown = set(names) if labels_all else set(named or ())
    at_place: dict[tuple[float, float], list[str]] = {}
    for name, x, y in zip(names, lon, lat, strict=True):
        if name in shown:
            at_place.setdefault((x, y), []).append(label(name, 24))
    texts = {place: "\n".join(sharing[:3]) for place, sharing in at_place.items()}
    _name_places(ax, texts, np.stack([lon, lat], axis=1))
    return ax


def _name_places(ax: Axes, texts: dict[tuple[float, float], str], points: Floats) -> None:
    """Write each text at the nearest spot to its place where it hides no other text and no site."""
    figure: Any = ax.figure
    figure.draw_without_rendering()
    pixels = figure.dpi / 72
    frame = ax.get_window_extent()
    taken = [
        Bbox([at - 3 * pixels, at + 3 * pixels]) for at in ax.transData.transform(points[:200])
    ]
    for place, text in texts.items():
        note = ax.annotate(
            text, place, (0, 0), textcoords="offset points", ha="center", va="center", fontsize=8
        )
        note.set_in_layout(False)
        box = note.get_window_extent().padded(1.5 * pixels)
        for gap, (across, up) in itertools.product((3.5, 12, 24, 40, 60), _DIRECTIONS):
            shift = across * (box.width / 2 + gap * pixels), up * (box.height / 2 + gap * pixels)
            moved = box.translated(*shift)
            if (
                not moved.count_overlaps(taken)
                and frame.contains(*moved.min)
                and frame.contains(*moved.max)
            ):
                break
        note.xyann = shift[0] / pixels, shift[1] / pixels
        taken.append(moved)
        if gap > 4:
            line = {"arrowstyle": "-", "color": "#777777", "linewidth": 0.5}
            ax.annotate(
                "", place, (across * gap, up * gap), textcoords="offset points", arrowprops=line
            ).set_in_layout(False)


def _title(field: xr.DataArray) -> str:
    """Return a field's description, with the percentage, the margin or the time that it is for."""
    title = label(field.attrs.get("long_name", field.name or ""), 60)
    if "percent" in field.coords:
        title += f" exceeded for {field['percent'].item():g} % of the time"
    if "margin" in field.coords and not field["margin"].ndim:
        title += f" of {field['margin'].item():g} dB"
    if "time" in field.coords:
        title += f" at {str(field['time'].values.astype('M8[s]')).replace('T', ' ')}"
    return title[:1].upper() + title[1:]


def plot_map(field: xr.DataArray, *, ax: Axes | None = None, **options: Any) -> Axes:
    """Plot a field on a map with a colour bar. Masked cells are grey.

    Parameters
    ----------
    field : xarray.DataArray
        Values on `lat` and `lon`, in any units. Any other dimension must have a length of 1.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.
    **options
        Keywords of matplotlib's `pcolormesh`. By default the colours span all but the lowest and
        the highest 0.5 % of the values, logarithmically if they differ more than twentyfold.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, in degrees east and north.

    Examples
    --------
    >>> cells = tx.grid(lat=np.arange(42, 52), lon=np.arange(-5, 9), frequency=20, satellite_lon=13)
    >>> ax = tx.report.plot_map(tx.predict(cells, 0.1).total)
    """
    dims = getattr(field, "dims", ())
    if not isinstance(field, xr.DataArray) or any(
        size > 1 and dim not in ("lat", "lon") for dim, size in field.sizes.items()
    ):
        raise InputError(
            f"plot_map needs a DataArray on (lat, lon) alone, not on {tuple(dims)}; "
            "choose the rest with sel"
        )
    field = field.squeeze([dim for dim in field.dims if dim not in ("lat", "lon")]).compute()
    if set(field.dims) != {"lat", "lon"}:
        raise InputError(f"plot_map needs a DataArray on (lat, lon), not on {field.dims}")
    ax = axes(ax)
    values = field.transpose("lat", "lon").values
    edges = {name: cell_edges(field[name].values) for name in ("lon", "lat")}
    defaults: dict[str, Any] = {"cmap": "YlGnBu", "rasterized": True}
    if not {"norm", "vmin", "vmax"} & options.keys() and np.isfinite(values).any():
        # A few cells at low elevation would take all the colours.
        low, high = np.nanpercentile(values, [0.5, 99.5])
        if 0 < 20 * low < high:
            defaults["norm"] = LogNorm(low, high)
        else:
            defaults |= {"vmin": low, "vmax": high}
    mesh = ax.pcolormesh(edges["lon"], edges["lat"], values, **defaults | options)
    ax.set(facecolor="#cccccc", title=_title(field))
    south, north = np.clip(np.sort(edges["lat"][[0, -1]]), -90, 90)
    _base_map(ax, edges["lon"].min(), edges["lon"].max(), south, north, fill=False)
    bar = ax.figure.colorbar(
        mesh, cax=ax.inset_axes((1.03, 0, 0.03, 1)), extend="both", format="%g"
    )
    bar.set_label(label(field.attrs.get("units", "")))
    if isinstance(mesh.norm, LogNorm):
        bar.locator, bar.minorformatter = LogLocator(subs=(1, 3)), NullFormatter()
    return ax


def _worst_months(coverage: xr.Dataset) -> xr.Dataset:
    """Return each cell's highest value over the months, with a description that says so."""
    worst = coverage.max("month", keep_attrs=True)
    renamed = {
        name: values.assign_attrs(long_name=f"worst month's {values.attrs['long_name']}")
        for name, values in worst.items()
        if "month" in coverage[name].dims
    }
    return worst.assign(renamed)


def _panels(coverage: xr.Dataset) -> list[xr.DataArray]:
    rate = rate_name(coverage)
    fields = [coverage[rate]] if rate else []
    levels = list(coverage[attenuation_name(coverage)])
    if "outage" in coverage:
        fields += levels[: _MOST_PANELS // 2] + list(coverage["outage"])
    else:
        fields += levels
    return fields[:_MOST_PANELS]


def coverage_figure(coverage: xr.Dataset) -> Figure:
    """Draw up to six maps of a coverage study's predictions for one member.

    They show the mean rate, the attenuation at each percentage and the outage at each margin.
    """
    if "month" in coverage.dims:
        coverage = _worst_months(coverage)
    fields = _panels(coverage)
    lat, lon = coverage["lat"].values, coverage["lon"].values
    shape = (np.ptp(lat) + 0.25) / (np.ptp(lon) + 0.25) / max(np.cos(np.radians(lat.mean())), 0.3)
    columns = min(len(fields), 2)
    rows = -(-len(fields) // columns)
    figure = Figure(
        figsize=(7.5 * columns, (5.9 * np.clip(shape, 0.3, 1.2) + 0.9) * rows), layout="constrained"
    )
    for number, field in enumerate(fields, start=1):
        plot_map(field, ax=figure.add_subplot(rows, columns, number))
    figure.suptitle(f"{coverage['frequency'].max().item():g} GHz")
    return figure
