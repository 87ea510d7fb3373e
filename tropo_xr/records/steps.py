"""The clock of a record of rain at short steps: when each amount fell, in UTC."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..base.arrays import Integers
from ..base.durations import DAY, HOUR, MINUTE, SECOND, describe
from ..base.timeaxis import TimeAxis
from ..errors import InputError, InputWarning, warn
from .times import SPAN, time_methods

_LONGEST_STEP = 3 * HOUR


class Clock(NamedTuple):
    """The regular steps of a record in UTC, and which of them the file has."""

    axis: TimeAxis  # of the start of each step, also of those that the file lacks
    positions: Integers  # of the file's times on it


def _timestamps(data: xr.DataArray, what: str) -> Integers:
    """Return the times in µs since 1970.

    Dates of other calendars are taken as they are written, as IMERG's "julian" is meant to be.
    """
    index = data.indexes["time"]
    if isinstance(index, xr.CFTimeIndex):
        try:
            index = index.to_datetimeindex(unsafe=True, time_unit="us")
        except ValueError:
            raise InputError(
                f"{what} has the calendar {index.calendar!r}, with dates that no real year has; "
                "convert it with xarray's convert_calendar"
            ) from None
    return index.values.astype("M8[us]").view(np.int64)


def _rounded(values: Integers, unit: int) -> Integers:
    return (values + unit // 2) // unit * unit


def _usual_step(stamps: Integers, what: str) -> int:
    """Return the most common interval between timestamps, in µs."""
    intervals, counts = np.unique(_rounded(np.diff(stamps), SECOND), return_counts=True)
    step = int(intervals[counts.argmax()])
    if step > MINUTE:  # days as floats leave errors of seconds
        step = round(step / MINUTE) * MINUTE
    if not SECOND <= step <= _LONGEST_STEP:
        raise InputError(
            f"{what} has a step of {describe(step)}, and a replay needs one of 3 hours or less, "
            "since longer sums do not say at what time of day it rained"
        )
    return step


def _lead(data: xr.DataArray, step: int, what: str) -> int:
    """Return how long before its timestamp a step starts, in µs."""
    if SPAN in data.coords:
        longest = float(data[SPAN].max()) * DAY
        if longest > 1.1 * step:
            raise InputError(
                f"{what} has time bounds of up to {describe(longest)} at a step of "
                f"{describe(step)}; give the rain of each step alone"
            )
        return step // 2  # its stamps are the middles of the bounds
    methods = [name for name, _ in time_methods(data)]
    kind = data.attrs.get("GRIB_stepType")
    if methods[-1:] == ["point"] or kind == "instant":
        return step // 2
    if kind == "accum" and step > HOUR:
        warn(
            f"{what} has sums every {describe(step)} and no time bounds, so each was taken to "
            "cover the step that ends at its stamp; of ERA5, give all the hours",
            InputWarning,
        )
    return step


def read_clock(data: xr.DataArray, what: str) -> Clock:
    """Work out the step in which each amount fell, for data on a standard time axis."""
    if "time" not in data.indexes or data.sizes["time"] < 2:
        raise InputError(f"{what} has no series of dates, which a replay needs")
    stamps = _timestamps(data, what)
    step = _usual_step(stamps, what)
    positions = _rounded(stamps - stamps[0], step) // step
    is_astray = abs(stamps - stamps[0] - positions * step) > step // 10
    is_astray[1:] |= np.diff(positions) == 0
    if is_astray.any():
        moment = stamps[is_astray.argmax()].astype("M8[us]").astype("M8[s]")
        raise InputError(
            f"{what} has a step of {describe(step)}, which {moment} does not keep; "
            "sum it over equal steps first"
        )
    # IMERG's bounds end a second early.
    start = _rounded(stamps[:1] - _lead(data, step, what), min(step // 2, MINUTE // 2))
    return Clock(TimeAxis(int(start[0]), step, int(positions[-1]) + 1), positions)
