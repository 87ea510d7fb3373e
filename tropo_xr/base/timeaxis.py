"""A regular time axis as three numbers, so that its labels need no memory."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import InputError
from .arrays import Dates, Integers
from .glossary import TIME_ATTRS
from .lazy import CHUNK_VALUES
from .lazy_times import LazyTimes, time_index

_MICROSECONDS = {"s": 10**6, "ms": 10**3, "us": 1}
_CF_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds"}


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
