"""A run's statistics beside ITU's predictions.

Each plot has a lazy `measure_…` and a `draw_…`, so that the report can measure everything in one
pass.
"""

from collections.abc import Callable
from typing import Any, Literal, TypeVar

import dask
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from .. import stats
from ..base.glossary import Floats
from ..base.labels import choose_sites
from ..base.timeaxis import regular_axis
from ..errors import InputError
from ..prediction import dynamics, pairs
from ..prediction.attenuation import predict
from ..sites.edits.seals import warn_of_stale_results
from ..sites.link_rules import has_moving_links, has_terrestrial_links
from ..sites.ranges import quietly
from ..studies.spread import Spread
from ..synthesis.misfit import lognormal_rain
from .style import (
    COLOURS,
    SEQUENCE,
    axes,
    label,
    one_site,
    plain_log,
    remark,
    series_name,
    site_name,
)

_PERCENT = np.append(np.round(10 ** np.arange(-3, 1.65, 0.1), 10), 50)
_DURATIONS = np.unique(np.round(10 ** np.arange(0, 4.05, 0.1)))
_SLOPES = np.arange(0, 0.5001, 0.01)
_FADE_PERCENT = [1, 0.1]
_LEAST_SLOPES = 100
_MOST_ROWS = 24  # of the plot of a spread
_Result = TypeVar("_Result")


def predicted(run: xr.Dataset, name: str, percent: ArrayLike) -> xr.DataArray | None:
    return quietly(predict, run, percent).get(name)


def _legend(
    ax: Axes, entries: dict[str, dict[str, Any]], place: Literal["best", "upper right"]
) -> None:
    handles = [Line2D([], [], **{"color": "#555555", **style}) for style in entries.values()]
    ax.legend(handles, list(entries), frameon=False, fontsize=8, loc=place)


def has_models(link: xr.Dataset) -> bool:
    """Whether P.1623 and P.618's site diversity apply."""
    return not has_terrestrial_links(link) and not has_moving_links(link)


def curve_percent(run: xr.Dataset) -> Floats:
    return _PERCENT[min(100 / run.sizes["time"], 10) <= _PERCENT]


def measure_levels(run: xr.Dataset, name: str, percent: ArrayLike) -> xr.DataArray:
    """With the prediction, if there is one, as the coordinate `predicted`."""
    levels = stats.exceeded(run[name], percent, confidence=95)
    reference = predicted(run, name, percent)
    if reference is None:
        return levels
    return levels.assign_coords(predicted=reference.variable)


def measure_exceedance(run: xr.Dataset) -> dict[str, xr.DataArray]:
    names = [name for name in ("total", "rain") if name in run] or [series_name(run)]
    return {name: measure_levels(run, name, curve_percent(run)) for name in names}


def _prediction_for(link: xr.Dataset, name: str) -> tuple[str, float]:
    """The Recommendation, and the highest percentage that it holds for."""
    model, last_rain = ("P.530", 1) if has_terrestrial_links(link) else ("P.618", 5)
    return model, 50 if name == "total" else last_rain


def draw_exceedance(ax: Axes, link: xr.Dataset, levels: dict[str, xr.DataArray]) -> Axes:
    entries: dict[str, dict[str, Any]] = {}
    top = 0.1
    for name, level in levels.items():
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
        if (reference := level.coords.get("predicted")) is not None:
            model, last = _prediction_for(link, name)
            known = percent <= last
            ax.plot(percent[known], reference[known], "--", color=colour, linewidth=1.1)
            top = max(top, reference.max().item())
            entries[f"{name}, {model}"] = {"color": colour, "linestyle": "--"}
    if "rain" in levels and link.attrs["distribution"] != "exact" and not has_moving_links(link):
        m, sigma, probability = (
            link[f"rain_{key}"].values for key in ("m", "sigma", "probability")
        )
        law = lognormal_rain(m, sigma, probability, percent, link.attrs["edition"])
        ax.plot(percent, law, ":", color=SEQUENCE[1], linewidth=1.6)
        entries["rain, fitted law"] = {"color": SEQUENCE[1], "linestyle": ":"}
    if "rain" in levels and "rain_measured" in link and link["rain_measured"].notnull().any():
        points = link["rain_measured_percent"], link["rain_measured"]
        ax.plot(*points, "o", color=SEQUENCE[2], markersize=4)
        entries["rain, measured"] = {"color": SEQUENCE[2], "linestyle": "", "marker": "o"}
    plain_log(ax, "x")
    ax.set(
        xlabel="% of the time exceeded",
        ylabel=level.attrs["units"],
        ylim=(0, 1.08 * top),
        title=site_name(link),
    )
    _legend(ax, entries, "upper right")
    return ax


def fade_levels(run: xr.Dataset) -> xr.DataArray:
    """Each site's predicted levels for 1 % and 0.1 %, in whole dB."""
    levels = predicted(run, series_name(run), _FADE_PERCENT)
    if levels is None or series_name(run) not in ("total", "rain"):
        raise InputError("fade dynamics need a run with total or rain")
    return levels.round().clip(min=1).rename(percent="level").reset_coords(drop=True)


def measure_durations(run: xr.Dataset, levels: xr.DataArray) -> xr.Dataset:
    step = regular_axis(run).seconds
    # Between steps the count cannot change.
    durations = np.unique(np.ceil(_DURATIONS / step)) * step
    return stats.fade_duration(run[series_name(run)], levels, durations).assign(threshold=levels)


def _draw_dynamics(
    ax: Axes, link: xr.Dataset, found: xr.Dataset, name: str, model: Callable[..., xr.Dataset]
) -> None:
    entries: dict[str, dict[str, Any]] = {}
    dim = "duration" if "duration" in found.dims else "slope"
    options = {
        dim: found[dim].values,
        "threshold": xr.DataArray(found["threshold"].values, dims="level"),
    }
    expected = None
    if has_models(link):
        expected = quietly(model, link, impairment=series_name(link), **options)[name]
    for index, colour in enumerate(SEQUENCE[: found.sizes["level"]]):
        one = found.isel(level=index)
        threshold, values = one["threshold"].item(), one[name]
        ax.plot(one[dim], values.where(values > 0), color=colour, linewidth=1.8)
        if expected is not None:
            ax.plot(one[dim], expected.isel(level=index), "--", color=colour, linewidth=1.1)
        text = f"{threshold:g} dB"
        if not (values > 0).any():
            text += " (too rare in this run)"
        entries[text] = {"color": colour}
    if expected is not None:
        entries["P.1623"] = {"linestyle": "--"}
    _legend(ax, entries, "best")
    ax.set_title(site_name(link))


def draw_durations(ax: Axes, link: xr.Dataset, durations: xr.Dataset) -> Axes:
    _draw_dynamics(ax, link, durations, "time_share", dynamics.fade_duration)
    plain_log(ax, "x")
    ax.set(xlabel="duration (s)", ylabel="% of fade time in longer fades", ylim=(0, 102))
    return ax


def resolves_slopes(run: xr.Dataset) -> bool:
    return regular_axis(run).seconds <= 10


def measure_slopes(run: xr.Dataset, levels: xr.DataArray) -> xr.Dataset:
    return stats.fade_slope(run[series_name(run)], levels, _SLOPES).assign(threshold=levels)


def draw_slopes(ax: Axes, link: xr.Dataset, slopes: xr.Dataset) -> Axes:
    def model(link: xr.Dataset, **options: Any) -> xr.Dataset:
        return dynamics.fade_slope(link, interval=slopes.attrs["interval"], **options)

    steeper = slopes["absolute_exceedance"].where(slopes["samples"] >= _LEAST_SLOPES)
    _draw_dynamics(
        ax, link, slopes.assign(absolute_exceedance=steeper), "absolute_exceedance", model
    )
    ax.set(
        xlabel="magnitude of the slope (dB/s)",
        ylabel="% of slopes that are steeper",
        ylim=(0.01, 110),
        xlim=(0, None),
    )
    plain_log(ax, "y")
    return ax


def measure_pair(pair: xr.Dataset) -> dict[str, xr.DataArray]:
    name = "rain" if "rain" in pair else series_name(pair)
    deepest = quietly(predict, pair, 0.01)["rain"].max().item()
    thresholds = np.linspace(0, max(deepest, 1), 41)[1:]
    return {
        "alone": stats.exceedance(pair[name], thresholds),
        "both": stats.joint_exceedance(pair[name], thresholds),
    }


def draw_pair(ax: Axes, pair: xr.Dataset, found: dict[str, xr.DataArray]) -> Axes:
    first, second = pair.isel(site=0), pair.isel(site=1)
    thresholds = found["both"]["threshold"].values
    entries: dict[str, dict[str, Any]] = {}
    curves = {
        "first_outage": (f"A: {site_name(first)}", found["alone"].isel(site=0), SEQUENCE[0]),
        "second_outage": (f"B: {site_name(second)}", found["alone"].isel(site=1), SEQUENCE[1]),
        "outage": ("both at once", found["both"], COLOURS["total"]),
    }
    model = None
    if "rain" in pair and has_models(pair):
        model = quietly(pairs.diversity, first, second, thresholds)
    for key, (text, percent, colour) in curves.items():
        ax.plot(percent.where(percent > 0), thresholds, color=colour, linewidth=1.8)
        if model is not None:
            ax.plot(model[key].where(model[key] > 0), thresholds, "--", color=colour, linewidth=1.1)
        entries[text] = {"color": colour}
    if not (found["alone"] > 0).any():
        remark(ax, "no fade in this run")
    title = ""
    if model is not None:
        title = f"{model['separation'][0].item():,.0f} km apart"
        entries["P.618"] = {"linestyle": "--"}
    unit, commonest = ("rain (dB)", 20) if "rain" in pair else ("dB", 100)
    ax.set(xlabel="% of the time exceeded", ylabel=unit, ylim=(0, thresholds[-1]))
    ax.set(xlim=(1e-4, commonest), title=title)
    plain_log(ax, "x")
    _legend(ax, entries, "upper right")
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
    """The levels exceeded, with 95 % confidence bands, beside P.618 and the fitted law.

    Faint parts are unresolved.

    >>> ax = tx.report.plot_exceedance(run, "Paris")
    """
    link = one_site(run, site)
    return draw_exceedance(axes(ax), link, *dask.compute(measure_exceedance(link)))


def plot_fade_duration(run: xr.Dataset, site: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The share of the fade time in long fades, beside P.1623, at the levels predicted for 1 % and
    0.1 %.

    >>> ax = tx.report.plot_fade_duration(run, "Paris")
    """
    link = one_site(run, site)
    return draw_durations(axes(ax), link, measure_durations(link, fade_levels(link)).compute())


def plot_fade_slope(run: xr.Dataset, site: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The distribution of slopes, beside P.1623, at the levels predicted for 1 % and 0.1 %.

    >>> ax = tx.report.plot_fade_slope(run, "Paris")
    """
    link = one_site(run, site)
    return draw_slopes(axes(ax), link, measure_slopes(link, fade_levels(link)).compute())


def plot_diversity(run: xr.Dataset, first: str, second: str, *, ax: Axes | None = None) -> Axes:
    """Rain at two sites, alone and at once, beside P.618.

    >>> ax = tx.report.plot_diversity(run, "Toulouse", "Paris")
    """
    series_name(run)
    warn_of_stale_results(run)
    pair = choose_sites(run, [first, second])
    return draw_pair(axes(ax), pair, *dask.compute(measure_pair(pair)))
