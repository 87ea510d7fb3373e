"""Single days of a run: a deep fade, the replayed rain behind it, and the satellites' passes.

The daily cycle of a replay is here too, since it is also compared with the record.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import stats
from ..base.arrays import Floats
from ..base.durations import DAY, SECOND, YEAR, Date, parse_time
from ..base.timeaxis import TimeAxis, regular_axis
from ..errors import InputError
from ..orbits.handover import Stations
from ..orbits.sky import kept_sky
from ..prediction.attenuation import deepest_modelled
from ..synthesis.replay.kept import CELL, ROW, TIME, kept_axis
from .selection import series_name, site_name

_MOST_SAMPLES = 200_000  # of a day; a very short step gives less than 24 hours
_HALF_A_DAY = np.timedelta64(12, "h")
_BELOW_ANY_LEVEL = -1e6  # dB
# A few fades in each year are beyond the model's range, so a longer run needs more candidates.
_FEWEST_CANDIDATES, _CANDIDATES_PER_YEAR, _MOST_CANDIDATES = 20, 10, 10_000


# The fade to show


@dataclass(frozen=True)
class ShownFade:
    """The fade whose day stands for a run."""

    site: str
    time: np.datetime64  # of its peak
    peak: float  # dB
    limit: float  # the site's deepest level within the model's range in dB, or NaN


def measure_candidates(series: xr.DataArray, floor: xr.DataArray | float) -> xr.Dataset:
    """Return each site's deepest fades above `floor`, lazily, for `choose_fade` to choose from."""
    axis = regular_axis(series)
    count = _FEWEST_CANDIDATES + _CANDIDATES_PER_YEAR * axis.size * axis.step // YEAR
    return stats.deepest_events(series, floor, count=min(count, _MOST_CANDIDATES))


def _deepest_within_range(site: str, fades: xr.Dataset, limit: float) -> ShownFade | None:
    """Return a site's deepest fade whose whole day stays within the model's range."""
    peaks, times = fades["peak"].values, fades["peak_time"].values
    is_beyond = peaks > limit
    starts = fades["start"].values[is_beyond]
    ends = starts + (1e6 * fades["duration"].values[is_beyond]).astype("m8[us]")
    for at in np.flatnonzero(~np.isnan(peaks) & ~is_beyond):
        if not ((starts - _HALF_A_DAY <= times[at]) & (times[at] <= ends + _HALF_A_DAY)).any():
            return ShownFade(site=site, time=times[at], peak=float(peaks[at]), limit=limit)
    return None


def choose_fade(fades: xr.Dataset, limits: xr.DataArray) -> ShownFade | None:
    """Return the deepest fade within its site's limit, or failing that the deepest of all.

    The result is None if the run has no fade.
    """
    within, deepest = [], []
    for site in fades["site"].values:
        own, limit = fades.sel(site=site), limits.sel(site=site).item()
        if best := _deepest_within_range(site, own, limit):
            within.append(best)
        if not np.isnan(peak := own["peak"].values[0]):
            time = own["peak_time"].values[0]
            deepest.append(ShownFade(site=site, time=time, peak=float(peak), limit=limit))
    return max(within or deepest, key=lambda fade: fade.peak, default=None)


# One day, by component


@dataclass(frozen=True)
class SiteDay:
    """One day of one site."""

    site: str
    series: xr.DataArray  # the run's main series
    components: Mapping[str, Floats]  # by name, at the same times, and the total among them
    limit: float | None  # the deepest level within the model's range, in dB


def _day_around(axis: TimeAxis, moment: int) -> slice:
    """Return the samples of the 24 hours around a moment in µs, shifted to lie within the run."""
    length = min(DAY // axis.step, _MOST_SAMPLES, axis.size)
    first = min(max(axis.first_from(moment) - length // 2, 0), axis.size - length)
    return slice(first, first + length)


def day_of(link: xr.Dataset, around: Date | None = None) -> SiteDay:
    """Compute the 24 hours around a time, which by default is that of the link's deepest fade."""
    name, axis = series_name(link), regular_axis(link)
    if around is None:
        around = stats.deepest_events(link[name], _BELOW_ANY_LEVEL, count=1)["peak_time"].values[0]
    moment = parse_time("around", around)
    if not axis.start <= moment < axis.start + axis.size * axis.step:
        raise InputError(f"{around} is outside the run, {axis.origin} to {axis.times(axis.size)}")
    day = link.isel(time=_day_around(axis, moment)).compute()
    names = [key for key in ("total", "scintillation", "rain", "cloud", "vapour") if key in day]
    if {"total", "oxygen"} <= set(day) and len(names) > 1 and "gaps" not in day[name].attrs:
        names.append("oxygen")
    limit = deepest_modelled(link, name)
    return SiteDay(
        site=site_name(link),
        series=day[name],
        components={
            key: np.broadcast_to(day[key].values, day.sizes["time"]) for key in names or [name]
        },
        limit=None if limit is None else limit.item(),
    )


# A replay beside its record


@dataclass(frozen=True)
class StormDay:
    """One day of one site of a replay, with the record's rain on that day."""

    site: str
    series: xr.DataArray
    rain_times: NDArray[np.datetime64]  # at which the record's steps start
    rain_step: np.timedelta64
    rain: Floats  # mm/h, and NaN in the record's gaps


@dataclass(frozen=True)
class DailyCycle:
    """The percentage of each hour of the day that one site of a replay spends above a level."""

    site: str
    level: float  # dB
    measured: xr.DataArray  # on `hour`, in UTC
    record: xr.DataArray  # the same for an equal share of the record's wettest steps


def _rain_between(link: xr.Dataset, start: int, end: int) -> xr.DataArray:
    """Return the record's steps in the link's cell that overlap a window, given in µs."""
    record = kept_axis(link)
    steps = slice((start - record.start) // record.step, record.first_from(end))
    return link["replay_rain"].isel({CELL: int(link[ROW]), TIME: steps})


def storm_day_of(link: xr.Dataset, peak_time: np.datetime64) -> StormDay:
    """Compute the 24 hours around a fade of a replay."""
    axis = regular_axis(link)
    day = _day_around(axis, int(peak_time.astype("M8[us]").view(np.int64)))
    start, end = (axis.start + sample * axis.step for sample in (day.start, day.stop))
    rain = _rain_between(link, start, end)
    return StormDay(
        site=site_name(link),
        series=link[series_name(link)].isel(time=day).compute(),
        rain_times=rain[TIME].values,
        rain_step=np.timedelta64(kept_axis(link).step, "us"),
        rain=rain.values,
    )


def measure_hours(run: xr.Dataset, level: xr.DataArray) -> xr.Dataset:
    """Return the outage above each site's level by the hour of the day, lazily."""
    outage = stats.exceedance(run[series_name(run)], level, by="hour").reset_coords(drop=True)
    return xr.Dataset({"outage": outage, "level": level})


def _wettest_by_hour(link: xr.Dataset, percent: float) -> xr.DataArray:
    """Return the percentage of each hour of the day that is among the record's wettest steps."""
    axis, record = regular_axis(link), kept_axis(link)
    rain = _rain_between(link, axis.start, axis.ticks.stop).dropna(TIME)
    if not rain.size:
        return xr.DataArray([], {"hour": []})
    is_heavy = 100 * (rain > np.quantile(rain, 1 - percent / 100))
    middles = rain[TIME] + np.timedelta64(record.step // 2, "us")
    return is_heavy.groupby(middles.dt.hour).mean()


def compare_hours(link: xr.Dataset, hours: xr.Dataset) -> DailyCycle:
    """Put one site's computed `measure_hours` beside the daily cycle of its record."""
    return DailyCycle(
        site=site_name(link),
        level=hours["level"].item(),
        measured=hours["outage"],
        record=_wettest_by_hour(link, float(hours["outage"].fillna(0).mean())),
    )


# Moving links


@dataclass(frozen=True)
class LinkPasses:
    """The elevation of a moving link over the run's first day, and its spread in the first week."""

    site: str
    times: NDArray[np.datetime64]
    elevation: Floats  # degrees, and NaN while no satellite is in view
    handovers: NDArray[np.intp]  # the samples at which another satellite takes over
    bin_edges: Floats  # degrees
    percent_in_bin: Floats  # of the time


def _follow(link: xr.Dataset, length: int, step: int) -> tuple[range, dict[str, np.ndarray]]:
    """Return times in µs from the start of the run, and the link's elevation and satellite then."""
    sky, axis = kept_sky(link), regular_axis(link)
    assert sky is not None
    times = range(axis.start, axis.start + min(length, axis.size * axis.step), step)
    station = Stations(*(np.atleast_1d(link[name].values) for name in Stations._fields))
    angles = sky.for_sites([link["site"].item()]).angles(station, times, ("elevation", "serving"))
    return times, {name: values[0] for name, values in angles.items()}


def passes_of(link: xr.Dataset) -> LinkPasses:
    """Follow a moving link's satellites, without reading its series."""
    times, day = _follow(link, DAY, 5 * SECOND)
    serving = day["serving"]
    _, week = _follow(link, 7 * DAY, 17 * SECOND)
    elevations = week["elevation"]
    counts, edges = np.histogram(elevations[~np.isnan(elevations)], np.arange(0, 91, 2))
    return LinkPasses(
        site=site_name(link),
        times=np.array(times).astype("M8[us]"),
        elevation=day["elevation"],
        handovers=np.flatnonzero((np.diff(serving) != 0) & (serving[1:] >= 0)) + 1,
        bin_edges=edges,
        percent_in_bin=100 * counts / len(elevations),
    )
