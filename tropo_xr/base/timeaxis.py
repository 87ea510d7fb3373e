"""A regular time axis that costs no memory. xarray's custom-index interface is experimental, and is used here alone."""

import datetime
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core.indexing import IndexSelResult
from xarray.indexes import PandasIndex

from ..errors import InputError
from .lazy import along_time

SHORT = 2**22  # samples: up to here (48 days at 1 s) the axis is an ordinary pandas index
_MICROSECONDS = {"s": 10**6, "ms": 10**3, "us": 1}
_CF_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds"}
ATTRS = {"standard_name": "time", "long_name": "time", "axis": "T", "units_metadata": "leap_seconds: none"}


class IrregularTimes(InputError):
    """The times are dates, but not evenly spaced."""


@dataclass(frozen=True)
class TimeAxis:
    """`start` counts from 1970, and it and `step` are in microseconds."""

    start: int
    step: int
    size: int

    @property
    def unit(self) -> str:
        """The coarsest that fits: nanoseconds would end in the year 2262."""
        return next(unit for unit, size in _MICROSECONDS.items() if math.gcd(self.start, self.step) % size == 0)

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
        return ATTRS | {key: self.encoding[key] for key in ("units", "calendar")}

    def offsets(self, positions: Any) -> Any:
        """The numbers that a store holds."""
        return np.asarray(positions, dtype=np.int64) * (self.step // _MICROSECONDS[self.unit])

    def times(self, positions: Any) -> Any:
        return (self.offsets(positions) + self.start // _MICROSECONDS[self.unit]).view(f"M8[{self.unit}]")

    def window(self, start: int, stop: int) -> Any:
        first, end = self.times([start, stop]).view(np.int64)  # one pass over memory, where `times` takes three
        return np.arange(first, end, self.offsets(1)).view(f"M8[{self.unit}]")

    def first_from(self, microseconds: int) -> int:
        """The position of the first sample at or after a moment, between 0 and `size`."""
        return min(max(-((self.start - microseconds) // self.step), 0), self.size)

    def coordinates(self, chunk: int) -> xr.Coordinates:
        if self.size <= SHORT:
            return xr.Coordinates({"time": xr.Variable("time", self.window(0, self.size), ATTRS, self.encoding)})
        name = f"time-{self.start}-{self.step}-{self.size}-{chunk}"
        times = along_time(self.window, name, self.size, chunk, np.dtype(f"M8[{self.unit}]"))
        variable = xr.Variable("time", times, ATTRS, self.encoding)
        return xr.Coordinates({"time": variable}, indexes={"time": RegularTimeIndex(self)})


def _microseconds(label: Any) -> int:
    moment = pd.Timestamp(label)
    if moment is pd.NaT or not isinstance(label, str | datetime.date | np.datetime64):
        raise KeyError(f"{label!r} is not a time")
    return int(moment.as_unit("us").asm8.view(np.int64))


def _span(label: Any) -> tuple[int, int]:
    """The first and the last microsecond of a label. Text stands for a whole period, as it does in pandas."""
    if isinstance(label, str) and pd.Timestamp(label).tzinfo is None:
        period = pd.Period(label)
        return period.asfreq("us", "start").ordinal, period.asfreq("us", "end").ordinal
    return (_microseconds(label),) * 2


class RegularTimeIndex(xr.Index):
    """Selects by arithmetic. Any short or irregular selection comes back with an ordinary pandas index."""

    def __init__(self, axis: TimeAxis, dim: Hashable = "time", cut: tuple[int, slice] | None = None) -> None:
        self.axis, self.dim = axis, dim
        self._cut = cut  # the size of the axis that this one was sliced from, and the slice

    def create_variables(self, variables: Mapping[Any, xr.Variable] | None = None) -> dict[Hashable, xr.Variable]:
        if not variables:
            return {self.dim: self.axis.coordinates(SHORT)["time"].variable._replace(dims=(self.dim,))}
        (variable,) = variables.values()
        if self._cut and variable.size == self._cut[0] != self.axis.size:
            variable = variable[self._cut[1]]  # sliced like the data, so that their chunks still agree
        return {self.dim: variable._replace(dims=(self.dim,))}

    def to_pandas_index(self) -> pd.Index:
        return pd.DatetimeIndex(self.axis.window(0, self.axis.size), name=self.dim)

    def isel(self, indexers: Mapping[Any, Any]) -> Any:
        indexer, size = indexers[self.dim], self.axis.size
        if isinstance(indexer, slice):
            chosen = range(size)[indexer]
            if len(chosen) > SHORT and chosen.step > 0:
                start, step = self.axis.start + chosen.start * self.axis.step, self.axis.step * chosen.step
                return RegularTimeIndex(TimeAxis(start, step, len(chosen)), self.dim, (size, indexer))
            positions = np.arange(chosen.start, chosen.stop, chosen.step)
        elif np.ndim(indexer) != 1 or getattr(indexer, "dims", (self.dim,)) != (self.dim,):
            return None
        else:
            positions = np.asarray(indexer)
            positions = np.flatnonzero(positions) if positions.dtype == bool else positions % size
        return PandasIndex(pd.DatetimeIndex(self.axis.times(positions)), self.dim)

    def sel(self, labels: dict[Any, Any], method: str | None = None, tolerance: Any = None) -> IndexSelResult:
        label, axis = labels[self.dim], self.axis
        if isinstance(label, slice):
            start = None if label.start is None else axis.first_from(_span(label.start)[0])
            stop = None if label.stop is None else axis.first_from(_span(label.stop)[1] + 1)
            return IndexSelResult({self.dim: slice(start, stop, label.step)})
        if isinstance(label, str) and method is None:
            first, last = _span(label)
            if last - first >= axis.step:
                start, stop = axis.first_from(first), axis.first_from(last + 1)
                if start == stop:
                    raise KeyError(f"{label!r} is outside the time axis")
                return IndexSelResult({self.dim: slice(start, stop)})
        values = np.asarray(label)
        positions = np.flatnonzero(values) if values.dtype == bool else self._locate(values, method, tolerance)
        if isinstance(label, xr.DataArray | xr.Variable) and values.dtype != bool:
            return IndexSelResult({self.dim: label.copy(data=positions)})
        return IndexSelResult({self.dim: positions if positions.ndim else int(positions)})

    def _locate(self, labels: Any, method: str | None, tolerance: Any) -> Any:
        if labels.dtype.kind == "M":
            moments = labels.astype("M8[us]").view(np.int64)
        else:
            moments = np.array([_microseconds(label) for label in labels.ravel().tolist()], dtype=np.int64)
        elapsed, step, last = (moments.reshape(labels.shape) - self.axis.start, self.axis.step, self.axis.size - 1)
        before, after = np.minimum(elapsed // step, last), np.maximum(-(-elapsed // step), 0)
        nearest = np.clip((2 * elapsed + step) // (2 * step), 0, last)
        choices = {None: nearest, "nearest": nearest, "pad": before, "ffill": before, "backfill": after, "bfill": after}
        if method not in choices:
            raise ValueError(f"unknown method {method!r}")
        positions = np.asarray(choices[method])
        allowed = np.inf if tolerance is None else pd.Timedelta(tolerance) / pd.Timedelta(1, "us")
        if (
            (positions < 0) | (positions > last) | (np.abs(positions * step - elapsed) > (allowed if method else 0))
        ).any():
            raise KeyError("not all times are on the time axis; try method='nearest'")
        return positions

    def equals(self, other: xr.Index, *, exclude: frozenset[Hashable] | None = None) -> bool:
        return isinstance(other, RegularTimeIndex) and (self.axis, self.dim) == (other.axis, other.dim)

    def rename(self, name_dict: Mapping[Any, Hashable], dims_dict: Mapping[Any, Hashable]) -> "RegularTimeIndex":
        return RegularTimeIndex(self.axis, dims_dict.get(self.dim, self.dim))

    def _repr_inline_(self, max_width: int) -> str:
        return f"RegularTimeIndex (every {self.axis.seconds:g} s from {self.axis.origin})"


def regular_axis(data: xr.Dataset | xr.DataArray) -> TimeAxis:
    """The axis of any series whose times are evenly spaced."""
    if "time" not in data.dims or "time" not in data.coords:
        raise InputError(f"a series needs a time coordinate, and this one is on {tuple(data.dims)}")
    index = data.xindexes.get("time")
    if isinstance(index, RegularTimeIndex):
        return index.axis
    times = index.index if isinstance(index, PandasIndex) else pd.Index(data["time"].values)
    if not isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex) or not len(times):
        raise InputError(f"time must hold dates, and holds {len(times)} values of type {times.dtype}")
    per_second = pd.Timedelta(1, "s") // pd.Timedelta(1, times.unit)
    ticks = times.asi8
    step = int(ticks[1] - ticks[0]) if len(ticks) > 1 else round(float(data.attrs.get("step", 1)) * per_second)
    for start in range(0, len(ticks) - 1, SHORT):
        uneven = np.diff(ticks[start : start + SHORT + 1]) != step
        if step <= 0 or uneven.any():
            at = start + int(uneven.argmax())
            raise IrregularTimes(
                f"time must rise in equal steps, and goes from {times[at]} to {times[at + 1]}; "
                "tx.stats.snap puts a measured log onto a regular axis"
            )
    if step * 10**6 % per_second:
        raise InputError("the time step must be a whole number of microseconds")
    return TimeAxis(int(ticks[0]) * 10**6 // per_second, step * 10**6 // per_second, len(ticks))
