"""Plots of a run's statistics beside ITU's predictions.

Each `draw_…` takes data from `studies`. The public `plot_…` compute them for one site or pair first.
"""

import calendar
from typing import Any, Literal

import dask
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..studies import curves
from ..studies.days import DailyCycle
from ..studies.selection import one_site, two_sites
from ..studies.spread import Spread
from .style import COLOURS, SEQUENCE, axes, label, plain_log, remark

_MOST_ROWS = 24  # of the plot of a spread
_LegendEntries = dict[str, dict[str, Any]]  # each entry's text, and the style of its line


def _legend(ax: Axes, entries: _LegendEntries, place: Literal["best", "upper right"]) -> None:
    handles = [Line2D([], [], **{"color": "#555555", **style}) for style in entries.values()]
    ax.legend(handles, list(entries), frameon=False, fontsize=8, loc=place)


def draw_exceedance(ax: Axes, data: curves.ExceedanceCurves) -> Axes:
    entries: _LegendEntries = {}
    top = 0.1
    for name, level in data.levels.items():
        percent = level["percent"].values
        colour = COLOURS.get(name, COLOURS["total"])
        # Slow vapour leaves few independent samples, and so no useful limit, at some common
        # percentages.
        is_bounded = level["resolved"].values & (level["upper"].values <= 2 * level.values + 1)
        lower = np.where(is_bounded, level["lower"].values, np.nan)
        upper = np.where(is_bounded, level["upper"].values, np.nan)
        ax.fill_between(percent, lower, upper, color=colour, alpha=0.15, linewidth=0)
        ax.plot(percent, level.values, color=colour, alpha=0.35, linewidth=1.2)
        ax.plot(percent, np.where(level["resolved"], level, np.nan), color=colour, linewidth=1.8)
        entries[f"{name}, this run"] = {"color": colour}
        top = np.nanmax([top, *level.values, *upper])
        if (predicted := level.coords.get("predicted")) is not None:
            holds = slice(None) if name == "total" else percent <= data.model_ends
            ax.plot(percent[holds], predicted[holds], "--", color=colour, linewidth=1.1)
            top = max(top, predicted.max().item())
            entries[f"{name}, {data.model}"] = {"color": colour, "linestyle": "--"}
    if data.fitted_law is not None:
        ax.plot(percent, data.fitted_law, ":", color=SEQUENCE[1], linewidth=1.6)
        entries["rain, fitted law"] = {"color": SEQUENCE[1], "linestyle": ":"}
    if data.measured is not None and data.measured_percent is not None:
        ax.plot(data.measured_percent, data.measured, "o", color=SEQUENCE[2], markersize=4)
        entries["rain, measured"] = {"color": SEQUENCE[2], "linestyle": "", "marker": "o"}
    plain_log(ax, "x")
    ax.set(
        xlabel="% of the time exceeded",
        ylabel=level.attrs["units"],
        ylim=(0, 1.08 * top),
        title=label(data.site),
    )
    _legend(ax, entries, "upper right")
    return ax


def _draw_fade_curves(ax: Axes, data: curves.FadeCurves) -> None:
    entries: _LegendEntries = {}
    for row, (threshold, colour) in enumerate(zip(data.thresholds, SEQUENCE, strict=False)):
        occurs = data.measured[row] > 0
        ax.plot(
            data.points, np.where(occurs, data.measured[row], np.nan), color=colour, linewidth=1.8
        )
        if data.predicted is not None:
            ax.plot(data.points, data.predicted[row], "--", color=colour, linewidth=1.1)
        rarity = "" if occurs.any() else " (too rare in this run)"
        entries[f"{threshold:g} dB{rarity}"] = {"color": colour}
    if data.predicted is not None:
        entries["P.1623"] = {"linestyle": "--"}
    _legend(ax, entries, "best")
    ax.set_title(label(data.site))


def draw_durations(ax: Axes, data: curves.FadeCurves) -> Axes:
    _draw_fade_curves(ax, data)
    plain_log(ax, "x")
    ax.set(xlabel="duration (s)", ylabel="% of fade time in longer fades", ylim=(0, 102))
    return ax


def draw_slopes(ax: Axes, data: curves.FadeCurves) -> Axes:
    _draw_fade_curves(ax, data)
    ax.set(
        xlabel="magnitude of the slope (dB/s)",
        ylabel="% of slopes that are steeper",
        ylim=(0.01, 110),
        xlim=(0, None),
    )
    plain_log(ax, "y")
    return ax


def draw_pair(ax: Axes, data: curves.PairCurves) -> Axes:
    measured, predicted = data.measured, data.predicted
    thresholds = measured.both["threshold"].values
    entries: _LegendEntries = {}

    def draw(text: str, colour: str, outage: xr.DataArray, model: xr.DataArray | None) -> None:
        ax.plot(outage.where(outage > 0), thresholds, color=colour, linewidth=1.8)
        if model is not None:
            ax.plot(model.where(model > 0), thresholds, "--", color=colour, linewidth=1.1)
        entries[text] = {"color": colour}

    first, second = f"A: {label(data.first_site)}", f"B: {label(data.second_site)}"
    draw(first, SEQUENCE[0], measured.first, predicted.first if predicted else None)
    draw(second, SEQUENCE[1], measured.second, predicted.second if predicted else None)
    draw("both at once", COLOURS["total"], measured.both, predicted.both if predicted else None)
    if not ((measured.first > 0).any() or (measured.second > 0).any()):
        remark(ax, "no fade in this run")
    if predicted:
        entries["P.618"] = {"linestyle": "--"}
    ax.set(
        xlabel="% of the time exceeded",
        ylabel="rain (dB)" if data.is_rain else "dB",
        xlim=(1e-4, 20 if data.is_rain else 100),
        ylim=(0, thresholds[-1]),
        title=f"{data.separation:,.0f} km apart" if predicted else "",
    )
    plain_log(ax, "x")
    _legend(ax, entries, "upper right")
    return ax


def _draw_bars_and_reference(
    ax: Axes, measured: xr.DataArray, reference: xr.DataArray, title: str, shift: float = 0
) -> None:
    """Draw the run as bars and what it is compared with as a dashed line, along their dimension."""
    (dim,) = measured.dims
    ax.bar(measured[dim] + shift, measured, color=COLOURS["cloud"], label="this run")
    line = {"color": COLOURS["total"], "markersize": 3, "linewidth": 1, "label": title}
    ax.plot(reference[dim] + shift, reference, "o--", **line)  # type: ignore[arg-type]
    ax.grid(axis="x", visible=False)
    ax.margins(y=0.2)
    ax.legend(frameon=False, fontsize=8, ncols=2, loc="upper center")


def draw_months(ax: Axes, data: curves.MonthlyOutage) -> Axes:
    _draw_bars_and_reference(ax, data.measured, data.predicted, "predicted")
    ax.set_xticks(range(1, 13), [name[0] for name in calendar.month_abbr[1:]])
    ax.set(ylabel=f"% of the month above {data.level:.1f} dB", title=label(data.site))
    return ax


def draw_hours(ax: Axes, data: DailyCycle) -> Axes:
    _draw_bars_and_reference(ax, data.measured, data.record, "the record", shift=0.5)
    ax.set(
        xticks=range(0, 25, 6),
        xlabel="hour of the day, UTC",
        ylabel=f"% of the hour above {data.level:.1f} dB",
        title=label(data.site),
    )
    return ax


def draw_spread(ax: Axes, spread: Spread, title: str) -> None:
    """Draw a row for each place, with a tick for each member."""
    frame = spread.frame()[:_MOST_ROWS]
    rows = np.arange(len(frame))
    if spread.pooled:
        order = [*(name for name in frame.index.names if name), *spread.pooled]
        members = spread.values.transpose(*order).values.reshape(-1, spread.count)[:_MOST_ROWS]
        ax.plot(members, rows, "|", color="#bbbbbb", markersize=7)
        ax.hlines(rows, frame["10 %"], frame["90 %"], COLOURS["cloud"], lw=5, label="10 to 90 %")
    ax.plot(frame[spread.middle_column], rows, "o", color=SEQUENCE[0], label=spread.middle_column)
    if spread.today is not None:
        ax.plot(frame["today"], rows, "D", color=SEQUENCE[1], markersize=5, label="today")
    names = (" ".join(map(str, np.atleast_1d(np.array(key, object)))) for key in frame.index)
    ax.set_yticks(rows, [label(name, 24) for name in names])
    ax.set(xlabel=title, ylim=(len(frame) - 0.5, -0.5))
    ax.legend(
        frameon=False,
        ncols=3,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        columnspacing=0.8,
        handletextpad=0.3,
    )


def plot_exceedance(run: xr.Dataset, site: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the levels that a site exceeds, beside P.618's prediction and the fitted law.

    The bands are 95 % confidence intervals. A line is faint where the run is too short to resolve it.

    Parameters
    ----------
    run : xarray.Dataset
        A run without members, from `synthesize` or `open_dataset`.
    site : str, optional
        The name of the site. By default it is the first. Of a grid, select one cell beforehand.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, with the level in dB against the percentage of time.

    Examples
    --------
    >>> ax = tx.report.plot_exceedance(run, "Paris")
    """
    link = one_site(run, site)
    (levels,) = dask.compute(curves.measure_exceedance(link))
    return draw_exceedance(axes(ax), curves.compare_exceedance(link, levels))


def plot_fade_duration(run: xr.Dataset, site: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the share of a site's fade time that lies in long fades, beside P.1623's prediction.

    The thresholds are the levels that are predicted for 1 % and 0.1 % of the time, in whole dB.

    Parameters
    ----------
    run : xarray.Dataset
        A run without members, from `synthesize` or `open_dataset`. It needs `total` or `rain`.
    site : str, optional
        The name of the site. By default it is the first. Of a grid, select one cell beforehand.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, with the percentage of the fade time against the duration in s.

    Examples
    --------
    >>> ax = tx.report.plot_fade_duration(run, "Paris")
    """
    link = one_site(run, site)
    durations = curves.measure_durations(link, curves.fade_thresholds(link)).compute()
    return draw_durations(axes(ax), curves.compare_durations(link, durations))


def plot_fade_slope(run: xr.Dataset, site: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the distribution of a site's fade slopes, beside P.1623's prediction.

    The slopes are those near the levels that are predicted for 1 % and 0.1 % of the time.

    Parameters
    ----------
    run : xarray.Dataset
        A run without members, from `synthesize` or `open_dataset`. It needs `total` or `rain`.
    site : str, optional
        The name of the site. By default it is the first. Of a grid, select one cell beforehand.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, with the percentage of steeper slopes against the slope in dB/s.

    Examples
    --------
    >>> ax = tx.report.plot_fade_slope(run, "Paris")
    """
    link = one_site(run, site)
    slopes = curves.measure_slopes(link, curves.fade_thresholds(link)).compute()
    return draw_slopes(axes(ax), curves.compare_slopes(link, slopes))


def plot_diversity(run: xr.Dataset, first: str, second: str, *, ax: Axes | None = None) -> Axes:
    """Plot the rain attenuation that two sites exceed, alone and at once, beside P.618's prediction.

    Parameters
    ----------
    run : xarray.Dataset
        A run without members, from `synthesize` or `open_dataset`. If it lacks `rain`, its main
        series is plotted, without a prediction.
    first, second : str
        The names of the two sites.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, with the level in dB against the percentage of time.

    Examples
    --------
    >>> ax = tx.report.plot_diversity(run, "Toulouse", "Paris")
    """
    pair = two_sites(run, first, second)
    (outage,) = dask.compute(curves.measure_pair(pair))
    return draw_pair(axes(ax), curves.compare_pair(pair, outage))
