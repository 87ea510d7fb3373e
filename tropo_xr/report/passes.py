"""The elevation of a moving link: over a day, and in the long run."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from ..base.durations import DAY, SECOND
from ..base.timeaxis import regular_axis
from ..orbits.handover import Stations
from ..orbits.sky import kept_sky
from .day import date_axis
from .style import COLOURS, SEQUENCE, site_name

_MOST_MARKS = 150


def _seen(
    link: xr.Dataset, length: int, step: int
) -> tuple[NDArray[np.datetime64], dict[str, np.ndarray]]:
    sky = kept_sky(link)
    axis = regular_axis(link)
    assert sky is not None
    times = range(axis.start, axis.start + min(length, axis.size * axis.step), step)
    station = Stations(*(np.atleast_1d(link[name].values) for name in Stations._fields))
    found = sky.for_sites([link["site"].item()]).angles(station, times, ("elevation", "serving"))
    return np.array(times).astype("M8[us]"), {name: values[0] for name, values in found.items()}


def draw_passes(ax: Axes, link: xr.Dataset) -> Axes:
    times, seen = _seen(link, DAY, 5 * SECOND)
    changes = np.flatnonzero((np.diff(seen["serving"]) != 0) & (seen["serving"][1:] >= 0)) + 1
    width, size = (0.3, 1) if len(changes) > _MOST_MARKS else (0.8, 4)
    elevation = seen["elevation"]
    ax.plot(times, elevation, color=COLOURS["rain"], linewidth=width, rasterized=True)
    ax.plot(
        times[changes], elevation[changes], "o", color=SEQUENCE[1], markersize=size, rasterized=True
    )
    date_axis(ax)
    ax.set(
        ylabel="elevation (°)", ylim=(0, 92), title=f"{site_name(link)}: {len(changes):,} handovers"
    )
    return ax


def draw_elevations(ax: Axes, link: xr.Dataset) -> Axes:
    elevation = _seen(link, 7 * DAY, 17 * SECOND)[1]["elevation"]
    counts, edges = np.histogram(elevation[~np.isnan(elevation)], np.arange(0, 91, 2))
    ax.stairs(100 * counts / len(elevation), edges, fill=True, color=COLOURS["cloud"])
    ax.set(
        xlabel="elevation (°)", ylabel="% of the time, per 2°", xlim=(0, 90), title=site_name(link)
    )
    return ax
