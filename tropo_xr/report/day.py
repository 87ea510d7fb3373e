"""Plots of single days: a fade by its components, a replayed storm, and the satellites' passes."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from ..base.durations import Date
from ..prediction.curves import RAREST
from ..studies.days import LinkPasses, SiteDay, StormDay, day_of
from ..studies.selection import one_site
from .style import COLOURS, SEQUENCE, axes, label

_STRETCHES = 2000  # into which a long line is cut for thinning
_MOST_LARGE_MARKS = 150  # of handovers


def _date_axis(ax: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    ax.margins(x=0)


def thin_lines(ax: Axes) -> None:
    """Keep only the extremes of each short stretch of a line, which looks the same and draws faster."""
    for line in ax.lines:
        times, values = map(np.asarray, line.get_data())
        size = len(times) // _STRETCHES
        if size >= 3:
            stretches = values[: len(values) // size * size].reshape(-1, size)
            starts = size * np.arange(len(stretches))
            extremes = [starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)]
            kept = np.union1d(extremes, np.arange(stretches.size, len(values)))
            line.set_data(times[kept], values[kept])


def draw_day(ax: Axes, day: SiteDay) -> Axes:
    times = day.series["time"].values
    for name, values in day.components.items():
        width = 0.5 if name in ("total", "scintillation") else 0.9
        ax.plot(
            times, values, color=COLOURS.get(name), linewidth=width, label=name, rasterized=True
        )
    if day.limit is not None and (peak := day.series.max().item()) > day.limit:
        text = f"beyond the model's {RAREST:g} %"
        ax.axhspan(day.limit, peak, color="#999999", alpha=0.15, label=text)
    _date_axis(ax)
    ax.set(ylabel=day.series.attrs.get("units", ""), title=label(day.site))
    for line in ax.legend(frameon=False, loc="upper left", fontsize=8).get_lines():
        line.set_linewidth(2)
    return ax


def draw_storm(ax: Axes, storm: StormDay) -> Axes:
    """Draw a day of a replay, with the record's rain hanging from the top and its gaps in grey."""
    fade = storm.series
    ax.plot(
        fade["time"].values, fade.values, color=COLOURS["total"], linewidth=0.5, rasterized=True
    )
    thin_lines(ax)
    ax.set(ylabel=fade.attrs.get("units", ""), title=label(storm.site))
    ax.set_ylim(top=1.7 * float(fade.max()))

    rain, is_gap = np.nan_to_num(storm.rain), np.isnan(storm.rain)
    wettest = max(float(rain.max()), 0.1)
    above = ax.twinx()
    above.bar(storm.rain_times, rain, storm.rain_step, align="edge", color=SEQUENCE[0])
    above.bar(storm.rain_times[is_gap], wettest, storm.rain_step, align="edge", color="#dddddd")
    above.set(ylim=(2.7 * wettest, 0), yticks=[0, float(f"{wettest:.2g}")])
    above.set_ylabel("mm/h", loc="top", labelpad=-2)
    _date_axis(ax)
    return ax


def draw_passes(ax: Axes, passes: LinkPasses) -> Axes:
    times, elevation, at = passes.times, passes.elevation, passes.handovers
    width, size = (0.3, 1) if len(at) > _MOST_LARGE_MARKS else (0.8, 4)
    ax.plot(times, elevation, color=COLOURS["rain"], linewidth=width, rasterized=True)
    ax.plot(times[at], elevation[at], "o", color=SEQUENCE[1], markersize=size, rasterized=True)
    _date_axis(ax)
    title = f"{label(passes.site)}: {len(at):,} handovers"
    ax.set(ylabel="elevation (°)", ylim=(0, 92), title=title)
    return ax


def draw_elevations(ax: Axes, passes: LinkPasses) -> Axes:
    ax.stairs(passes.percent_in_bin, passes.bin_edges, fill=True, color=COLOURS["cloud"])
    ax.set(xlabel="elevation (°)", ylabel="% of the time, per 2°")
    ax.set(xlim=(0, 90), title=label(passes.site))
    return ax


def plot_day(
    run: xr.Dataset, site: str | None = None, *, around: Date | None = None, ax: Axes | None = None
) -> Axes:
    """Plot 24 hours of one site, split into its components.

    Levels beyond the model's range are shaded. At most 200,000 samples are shown, which at very
    short steps is less than a day.

    Parameters
    ----------
    run : xarray.Dataset
        A run without members, from `synthesize` or `open_dataset`.
    site : str, optional
        The name of the site. By default it is the first. Of a grid, select one cell beforehand.
    around : str or datetime, optional
        The middle of the day, in UTC. By default it is the peak of the site's deepest fade.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, with a line in dB against time for each component.

    Examples
    --------
    >>> ax = tx.report.plot_day(run, "Paris", around="2000-01-05")
    """
    day = day_of(one_site(run, site), around)
    return draw_day(axes(ax), day)
