"""Regular time axes as three numbers, and the intervals that a resampled series stands for."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import InputError
from .arrays import Dates, Integers
from .durations import DAY, parse_duration, parse_time
from .glossary import TIME_ATTRS
from .lazy import CHUNK_VALUES, along_time
from .lazy_times import LazyTimes, time_index

_MICROSECONDS = {"s": 10**6, "ms": 10**3, "us": 1}
_CF_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds"}
PERIOD = "cell_period"  # the attribute of `time` that says, in ISO 8601, how long each cell is
ORIGIN = "cell_origin"  # and where one of them starts
# The months in each calendar period, by the names of pandas and by words
_MONTHS = {
    "MS": 1,
    "QS": 3,
    "YS": 12,
    "mo": 1,
    "mon": 1,
    "month": 1,
    "a": 12,
    "y": 12,
    "yr": 12,
    "year": 12,
}


class IrregularTimes(InputError):
    """The times are dates, but not evenly spaced."""


@dataclass(frozen=True)
class TimeAxis:
    """Evenly spaced times. `start` counts from 1970, and it and `step` are in microseconds."""

    start: int
    step: int
    size: int

    @property
    def unit(self) -> str:
        """The coarsest of s, ms and us that holds every time exactly, for stores and for text."""
        grain = math.gcd(self.start, self.step)
        return next(unit for unit, size in _MICROSECONDS.items() if grain % size == 0)

    @property
    def seconds(self) -> float:
        return self.step / 1e6

    @property
    def origin(self) -> str:
        return str(self.times(0))

    @property
    def encoding(self) -> dict[str, Any]:
        units = f"{_CF_UNITS[self.unit]} since {self.origin}"
        return {"units": units, "calendar": "proleptic_gregorian", "dtype": "int64"}

    @property
    def stored_attrs(self) -> dict[str, Any]:
        return TIME_ATTRS | {key: self.encoding[key] for key in ("units", "calendar")}

    def offsets(self, positions: ArrayLike) -> Integers:
        """Return the times since the start in `unit`, as a store holds them."""
        return np.asarray(positions, dtype=np.int64) * (self.step // _MICROSECONDS[self.unit])

    def times(self, positions: ArrayLike) -> Dates:
        """Return the dates at some positions."""
        counts = self.offsets(positions) + self.start // _MICROSECONDS[self.unit]
        return counts.view(f"M8[{self.unit}]")

    def window(self, start: int, stop: int) -> Dates:
        """Return the dates from position `start` up to `stop`, in fewer passes than `times`."""
        first, end = self.times([start, stop]).view(np.int64)
        return np.arange(first, end, int(self.offsets(1))).view(f"M8[{self.unit}]")

    def first_from(self, microseconds: int) -> int:
        """Return the position of the first sample at or after a moment, between 0 and `size`."""
        return min(max(-((self.start - microseconds) // self.step), 0), self.size)

    @property
    def ticks(self) -> range:
        """The times in microseconds since 1970."""
        return range(self.start, self.start + self.size * self.step, self.step)

    def coordinates(self) -> xr.Coordinates:
        index = time_index(self.ticks)
        return xr.Coordinates({"time": xr.IndexVariable("time", index, TIME_ATTRS, self.encoding)})


def _first_step(ticks: Integers, data: xr.Dataset | xr.DataArray, per_second: int) -> int:
    """Return the first interval in ticks. A lone sample has it in the attribute `step`."""
    if len(ticks) > 1:
        return int(ticks[1] - ticks[0])
    return round(float(data.attrs.get("step", 1)) * per_second)


def regular_axis(data: xr.Dataset | xr.DataArray) -> TimeAxis:
    """Return the axis of a series, or raise `IrregularTimes` if it is not evenly spaced."""
    if "time" not in data.dims or "time" not in data.coords:
        raise InputError(f"a series needs a time coordinate, and this one is on {tuple(data.dims)}")
    times = data.indexes["time"] if "time" in data.indexes else pd.Index(data["time"].values)
    if isinstance(times, LazyTimes) and times.ticks.step > 0:
        return TimeAxis(times.ticks.start, times.ticks.step, len(times))
    if not isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex) or not len(times):
        raise InputError(
            f"time must hold dates, and holds {len(times)} values of type {times.dtype}"
        )
    per_second = pd.Timedelta(1, "s") // pd.Timedelta(1, times.unit)
    ticks = times.asi8
    step = _first_step(ticks, data, per_second)
    for start in range(0, len(ticks) - 1, CHUNK_VALUES):
        uneven = np.diff(ticks[start : start + CHUNK_VALUES + 1]) != step
        if step <= 0 or uneven.any():
            at = start + int(uneven.argmax())
            raise IrregularTimes(
                f"time must rise in equal steps, and goes from {times[at]} to {times[at + 1]}; "
                "tx.stats.snap puts a measured log onto a regular axis"
            )
    if step * 10**6 % per_second:
        raise InputError("the time step must be a whole number of microseconds")
    return TimeAxis(int(ticks[0]) * 10**6 // per_second, step * 10**6 // per_second, len(ticks))


# The intervals of a resampled series


@dataclass(frozen=True)
class CellPeriod:
    """The length of one interval, either in microseconds or in calendar months."""

    microseconds: int = 0
    months: int = 0

    @classmethod
    def parse(cls, value: object) -> "CellPeriod":
        """Read a duration, a calendar period such as 'MS' or '3 months', or their ISO 8601 form."""
        found = isinstance(value, str) and re.fullmatch(r"(P?)(\d*) ?([A-Za-z]+)", value.strip())
        if found:
            iso, count, unit = found.groups()
            if iso:
                months = {"M": 1, "Y": 12}.get(unit)
            elif unit in ("ME", "QE", "YE", "M", "Q"):
                raise InputError(
                    f"the period {value!r} is unclear: write 'min', "
                    "or 'MS' or 'YS' to label by the start"
                )
            else:
                months = _MONTHS.get(unit) or _MONTHS.get(unit.lower().rstrip("s"))
            if months and int(count or 1):
                return cls(months=months * int(count or 1))
            if not count and not iso:
                value = f"1 {value}"
        return cls(microseconds=parse_duration("the period", value))

    def __str__(self) -> str:
        if self.months:
            return f"P{self.months}M"
        seconds = f"{self.microseconds / 1e6:.6f}".rstrip("0").rstrip(".")
        return f"PT{seconds}S"

    def origin(self, first: int) -> int:
        """Return where the intervals start for a series whose first time is `first`.

        As in pandas, they count from its first midnight, month, quarter or year.
        """
        if not self.months:
            return first - first % DAY % self.microseconds
        month = int(np.datetime64(first, "us").astype("M8[M]").astype(int))
        aligned = next(size for size in (12, 3, 1) if self.months % size == 0)
        return int(np.datetime64(month - month % aligned, "M").astype("M8[us]").astype(int))

    def after(self, origin: int | Integers, cells: int | Integers) -> Any:
        """Return the moment, in microseconds, that lies so many intervals after `origin`."""
        if not self.months:
            return origin + cells * self.microseconds
        first = np.asarray(origin).astype("M8[us]").astype("M8[M]").astype(np.int64)
        months = np.asarray(first + cells * self.months)
        return months.astype("M8[M]").astype("M8[us]").astype(np.int64)

    def count(self, origin: int, moment: int) -> int:
        """Return the number of whole intervals from `origin` to a moment."""
        if not self.months:
            return (moment - origin) // self.microseconds
        first, last = np.array([origin, moment]).astype("M8[us]").astype("M8[M]").astype(int)
        return int(last - first) // self.months


def with_time_bounds(dataset: xr.Dataset) -> xr.Dataset:
    """Add CF's time bounds to a resampled series, and return any other Dataset as it is.

    A DataArray cannot carry bounds, so they are made when it is stored.
    """
    if "time" not in dataset.dims or "time_bounds" in dataset.variables:
        return dataset
    time = dataset["time"]
    if PERIOD not in time.attrs:
        return dataset
    period = CellPeriod.parse(time.attrs[PERIOD])
    origin = parse_time(ORIGIN, time.attrs[ORIGIN])
    first = parse_time("time", time[0].values[()])
    if period.after(origin, period.count(origin, first)) != first:
        return dataset  # the labels have been moved, perhaps to the middles
    try:
        axis = regular_axis(dataset)
        starts: Any = along_time(
            axis.window, f"starts-{axis}", axis.size, CHUNK_VALUES, axis.times([0]).dtype
        )
    except IrregularTimes:
        starts = time.values
    starts = starts.astype("M8[us]")
    if period.months:
        ends = period.after(np.asarray(starts).view(np.int64), 1).view("M8[us]")
    else:
        ends = starts + np.timedelta64(period.microseconds, "us")
    bounds = np.stack([starts, ends], axis=1)
    bounded = dataset.assign_coords(time_bounds=(("time", "bounds"), bounds))
    return bounded.assign_coords(time=bounded["time"].assign_attrs(bounds="time_bounds"))
