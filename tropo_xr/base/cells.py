"""The intervals of time that a resampled series stands for: fixed, or months and years."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from .arrays import Integers
from .durations import DAY, parse_duration, parse_time
from .lazy import CHUNK_VALUES, along_time
from .timeaxis import IrregularTimes, regular_axis

PERIOD = "cell_period"  # the attribute of `time` that says, in ISO 8601, how long each cell is
ORIGIN = "cell_origin"  # and where one of them starts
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


@dataclass(frozen=True)
class Period:
    """The length of one interval, either in microseconds or in calendar months."""

    microseconds: int = 0
    months: int = 0

    @classmethod
    def parse(cls, value: object) -> "Period":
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
    period = Period.parse(time.attrs[PERIOD])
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
