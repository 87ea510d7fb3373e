"""Series on the calendars of climate models, which xarray dates with cftime.

A calendar with dates that no real year has is laid on a real axis by counting its days. The
attribute `CALENDAR` then says where its months lie.
"""

import re

import numpy as np
import xarray as xr

from ..base.arrays import Integers
from ..base.durations import DAY
from ..errors import InputWarning, warn

CALENDAR = "counted_calendar"  # an attribute such as "360_day since 2030"
# Those with dates that no real year has
_MONTH_DAYS = {
    "360_day": [30] * 12,
    "all_leap": [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31],
}


def _microseconds(months: Integers) -> Integers:
    return months.astype("M8[M]").astype("M8[us]").view(np.int64)


def month_starts(months: Integers, calendar: str | None) -> Integers:
    """Return the start in µs of each month, counted from 1970, under the attribute `CALENDAR`."""
    if calendar is None:
        return _microseconds(months)
    name, year = re.split(" since ", calendar)
    origin = 12 * (int(year) - 1970)
    days = np.cumsum([0, *_MONTH_DAYS[name]])
    years, within = np.divmod(months - origin, 12)
    return _microseconds(np.array(origin)) + (years * days[-1] + days[within]) * DAY


def months_at(moments: Integers, calendar: str | None) -> Integers:
    """Return the month, counted from 1970, that each moment in µs lies in."""
    real = moments.astype("M8[us]").astype("M8[M]").view(np.int64)
    if calendar is None:
        return real
    drift = 2 + abs(real - 12 * (int(calendar.split()[-1]) - 1970)).max() // 50
    near = np.arange(real.min() - drift, real.max() + drift)
    return near[np.searchsorted(month_starts(near, calendar), moments, "right") - 1]


def on_real_dates(series: xr.DataArray) -> xr.DataArray:
    """Return a series with cftime dates on a datetime64 axis.

    Dates keep their labels if the real calendar has them all. Otherwise days are counted on from
    the first year.
    """
    index = series.indexes["time"]
    assert isinstance(index, xr.CFTimeIndex)
    months = 12 * (index.year.astype(np.int64) - 1970) + index.month - 1
    within = (index.day.astype(np.int64) - 1) * DAY + index.asi8 % DAY
    stamps = month_starts(months, None) + within
    name = str(index.calendar)
    if name in _MONTH_DAYS:
        calendar = f"{name} since {index.year.min()}"
        stamps = month_starts(months, calendar) + within
        series = series.assign_attrs({CALENDAR: calendar})
        warn(
            f"the calendar {name!r} has dates that no real year has; years, months and seasons "
            f"are its own, and other dates count its days from {index.year.min():04d}-01-01",
            InputWarning,
        )
    return series.assign_coords(time=stamps.view("M8[us]"))


def even_step(series: xr.DataArray) -> int | None:
    """Return the step in µs if the times are evenly spaced in their own calendar, or else None."""
    steps = np.unique(np.diff(series.indexes["time"].asi8))
    return int(steps[0]) if len(steps) == 1 and steps[0] > 0 and DAY % steps[0] == 0 else None
