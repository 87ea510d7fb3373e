"""One day of one site, split into its components."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from .. import stats
from ..base.durations import DAY, parse_time
from ..base.timeaxis import regular_axis
from ..errors import InputError
from .style import COLOURS, axes, one_site, series_name, site_name

_MOST_SAMPLES = 200_000
_ANY_LEVEL = -1e6


def plot_day(run: xr.Dataset, site: str | None = None, *, around: Any = None, ax: Axes | None = None) -> Axes:
    """The 24 hours `around` a time, by default that of the site's deepest fade. Very short steps show less."""
    link, name = one_site(run, site), series_name(run)
    if around is None:
        around = stats.deepest_events(link[name], _ANY_LEVEL, count=1)["peak_time"].values[0]
    axis, moment = regular_axis(link), parse_time("around", around)
    if not axis.start <= moment < axis.start + axis.size * axis.step:
        raise InputError(f"{around} is outside the run, {axis.origin} to {axis.times(axis.size)}")
    length = min(DAY // axis.step, _MOST_SAMPLES, axis.size)
    first = min(max(axis.first_from(moment) - length // 2, 0), axis.size - length)
    day = link.isel(time=slice(first, first + length)).compute()
    ax, times = axes(ax), day["time"].values
    shown = [key for key in ("total", "scintillation", "rain", "cloud", "vapour") if key in day] or [name]
    for key in [*shown, *(["oxygen"] if "total" in day and "oxygen" in day and len(shown) > 1 else [])]:
        values, width = (
            np.broadcast_to(day[key].values, times.shape),
            0.5 if key in ("total", "scintillation") else 0.9,
        )
        ax.plot(times, values, color=COLOURS.get(key), linewidth=width, label=key, rasterized=True)
    locator = AutoDateLocator()
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    ax.set(ylabel=day[name].attrs.get("units", ""), title=site_name(link))
    ax.margins(x=0)
    for line in ax.legend(frameon=False, loc="upper left", fontsize=9).get_lines():
        line.set_linewidth(2)
    return ax
