"""A pandas index of evenly spaced times that makes its labels only on demand.

To xarray it is an ordinary index, so every operation gives the usual result. Those below are done
by arithmetic, and any other makes the labels, or is refused if they cannot fit.
tests/base/test_lazy_times.py fails if pandas' index gains state that this one lacks.
"""

import contextlib
import datetime
import functools
import inspect
import math
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any, Literal

import dask.array as da
import numpy as np
import pandas as pd
import psutil
from dask.tokenize import normalize_token
from numpy.typing import NDArray

from ..arrays import Dates, Integers
from ..files import describe_size
from ..lazy import CHUNK_VALUES, along_time

SHORT = 2**22  # samples: up to here (48 days at 1 s) the labels are simply made
MICROSECONDS = np.dtype("M8[us]")
_NANOSECOND_DATES = range(*np.array(["1700", "2250"], MICROSECONDS).view(np.int64))
_NANOSECOND_SPAN = 2**63 // 1000  # µs, or 292 years
# Peak memory, as measured, in units of the labels' size
COPIES = {"any": 4, "resample": 6, "groupby": 12}
# Called whenever a lazy index is made or unpickled. `adaptations` registers its wrappers here.
BEFORE_LONG_AXIS: list[Callable[[], object]] = []
Unit = Literal["us", "ns"]
_Method = Literal["backfill", "bfill", "ffill", "pad", "nearest"]
_PER_MICROSECOND = {"us": 1, "ns": 1000}
_RESOLUTIONS = (86_400 * 10**6, 3600 * 10**6, 60 * 10**6, 10**6, 10**3, 1)


@functools.cache
def memory_limit() -> int:
    limits = [psutil.virtual_memory().total]
    with contextlib.suppress(OSError, ValueError):  # a container's, or a batch job's
        group = Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2]
        files = [folder / "memory.max" for folder in (Path(group), *Path(group).parents)]
        for file in (*files, "/memory/memory.limit_in_bytes"):
            path = Path(f"/sys/fs/cgroup{file}")
            if path.exists() and (text := path.read_text().strip()).isdigit():
                limits.append(int(text))
    return min(limits)


def _unit_for(first: int, last: int) -> Unit:
    """Choose the labels' unit: nanoseconds wherever they reach.

    xarray's `interp` gives NaN at times that are finer than the labels.
    """
    are_in_reach = first in _NANOSECOND_DATES and last in _NANOSECOND_DATES
    return "ns" if are_in_reach and abs(last - first) < _NANOSECOND_SPAN else "us"


def as_labels(microseconds: Integers) -> Dates:
    """Convert rising microseconds since 1970 to dates."""
    unit = _unit_for(int(microseconds[0]), int(microseconds[-1]))
    return microseconds.view(MICROSECONDS).astype(f"M8[{unit}]")


def _labels(ticks: range, unit: Unit, start: int = 0, stop: int | None = None) -> Dates:
    window = ticks[start:stop]
    scale = _PER_MICROSECOND[unit]
    first, step = window.start * scale, window.step * scale
    return np.arange(first, first + len(window) * step, step, dtype=np.int64).view(f"M8[{unit}]")


def _index(ticks: range, name: Hashable, unit: Unit) -> pd.DatetimeIndex:
    if len(ticks) > SHORT:
        return LazyTimes(ticks, name, unit)
    return pd.DatetimeIndex(_labels(ticks, unit), name=name, copy=False)


def _ends(ticks: range) -> tuple[int, int]:
    return ticks.start, ticks.start + max(len(ticks) - 1, 0) * ticks.step


def index_of(ticks: range) -> pd.DatetimeIndex:
    """Return the index of a range of microseconds since 1970, which is lazy if it is long."""
    return _index(ticks, "time", _unit_for(*_ends(ticks)))


def spans_centuries(ticks: range) -> bool:
    """Whether an axis overlaps the dates that nanoseconds reach, but cannot be in them itself."""
    first, last = _ends(ticks)
    overlaps = first < _NANOSECOND_DATES.stop and last >= _NANOSECOND_DATES.start
    return overlaps and _unit_for(first, last) == "us"


def _tick(label: object) -> int | float:
    """Return a label in microseconds. A moment between two of them lies half-way."""
    if not isinstance(label, str | datetime.date | np.datetime64):
        raise KeyError(label)
    moment = pd.Timestamp(label)
    if moment is pd.NaT:
        raise KeyError(label)
    whole = int(moment.asm8.astype(MICROSECONDS).view(np.int64))
    return whole + 0.5 if moment.nanosecond else whole


def _span(label: object) -> tuple[int, int]:
    """Return the first and the last microsecond of a label. Text stands for a whole period."""
    if isinstance(label, str) and pd.Timestamp(label).tzinfo is None:
        period = pd.Period(label)
        return period.asfreq("us", "start").ordinal, period.asfreq("us", "end").ordinal
    return math.ceil(_tick(label)), math.floor(_tick(label))


def _common(a: range, b: range) -> range:
    """Intersect two rising ranges, by the Chinese remainder theorem."""
    divisor = math.gcd(a.step, b.step)
    if (b.start - a.start) % divisor:
        return range(0)
    step = math.lcm(a.step, b.step)
    inverse = pow(a.step // divisor, -1, b.step // divisor)
    one = a.start + a.step * ((b.start - a.start) // divisor * inverse)
    low = max(a.start, b.start)
    return range(low + (one - low) % step, min(a[-1], b[-1]) + 1, step)


class _PassesForPlain(type(pd.DatetimeIndex)):  # type: ignore[misc]
    """Lets an index compare equal to a plain one, for which pandas wants `type(a) == type(b)`."""

    __hash__ = type.__hash__

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is pd.DatetimeIndex

    def __ne__(cls, other: object) -> bool:
        return not cls == other


class LazyTimes(pd.DatetimeIndex, metaclass=_PassesForPlain):
    """An index of evenly spaced times that holds a range in the place of its labels."""

    ticks: range  # µs since 1970
    _unit: Unit

    def __new__(
        cls, ticks: Any = None, name: Hashable = None, unit: Unit = "us", **options: Any
    ) -> Any:
        if not isinstance(ticks, range):  # pandas builds results with `type(self)(values)`
            return pd.DatetimeIndex(ticks, name=name, **options)
        for prepare in BEFORE_LONG_AXIS:
            prepare()
        index: Any = object.__new__(cls)  # pandas' stubs leave out its private state
        index.ticks = ticks
        index._unit = unit
        index._name = name
        index._cache = {}
        index._references = pd.DatetimeIndex([])._references  # type: ignore[attr-defined]
        index._reset_identity()
        return index

    @classmethod
    def _simple_new(cls, *arguments: object, **options: object) -> object:
        return pd.DatetimeIndex._simple_new(*arguments, **options)  # type: ignore[attr-defined]

    @property
    def fits(self) -> bool:
        return COPIES["any"] * self.nbytes <= memory_limit()

    def require(self, copies: int) -> None:
        if copies * self.nbytes > memory_limit():
            raise MemoryError(
                f"this needs all {len(self):,} time labels, and about "
                f"{describe_size(copies * self.nbytes)} of the {describe_size(memory_limit())} of "
                f"memory. Select a window first, as in .sel(time='{self[0]:%Y-%m}'); or use "
                "tx.stats.resample, the statistics of tx.stats with by='month', or tx.write, which "
                "make no labels"
            )

    @functools.cached_property
    def _data(self) -> pd.api.extensions.ExtensionArray:
        """Make the labels, when pandas looks for them where it usually keeps them."""
        self.require(COPIES["any"])
        return pd.DatetimeIndex(_labels(self.ticks, self.unit), copy=False).array

    @property
    def plain(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self._data, name=self.name, copy=False)

    def as_dask(self) -> da.Array:
        name = f"time-{self.ticks.start}-{self.ticks.step}-{len(self)}-{self.unit}"
        labels = functools.partial(_labels, self.ticks, self.unit)
        return along_time(labels, name, len(self), CHUNK_VALUES, self.dtype)

    dtype = property(lambda self: np.dtype(f"M8[{self.unit}]"))
    unit = property(lambda self: self._unit)
    tz = freq = property(lambda self: None)
    size = property(len)
    nbytes = property(lambda self: len(self) * self.dtype.itemsize)
    hasnans = property(lambda self: False)
    is_unique = property(lambda self: True)
    is_monotonic_increasing = property(lambda self: self.ticks.step > 0)
    is_monotonic_decreasing = property(lambda self: self.ticks.step < 0)
    inferred_freq = property(lambda self: self[:100].inferred_freq)

    def __len__(self) -> int:
        return len(self.ticks)

    def __reduce__(self) -> tuple[type, tuple[range, Hashable, Unit]]:
        return LazyTimes, (self.ticks, self.name, self.unit)

    def __repr__(self) -> str:
        every = f"every {self.ticks.step / 1e6:g} s"
        ends = f"['{self[0]}', ..., '{self[-1]}']"
        return f"DatetimeIndex({ends}, {every}, name={self.name!r}, length={len(self)})"

    def _view(self) -> "LazyTimes":
        view = LazyTimes(self.ticks, self.name, self.unit)
        if "_data" in vars(self):  # the labels have been made
            view._data = self._data
        return view

    def copy(self, name: Hashable = None, deep: bool = False) -> "LazyTimes":
        return LazyTimes(self.ticks, self.name if name is None else name, self.unit)

    def min(self, *arguments: object, **options: object) -> pd.Timestamp:
        return min(self[0], self[-1])

    def max(self, *arguments: object, **options: object) -> pd.Timestamp:
        return max(self[0], self[-1])

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return _index(self.ticks[key], self.name, self.unit)
        if isinstance(key, int | np.integer):
            return pd.Timestamp(np.datetime64(self.ticks[key], "us")).as_unit(self.unit)
        positions = np.asarray(key)
        if positions.dtype == bool and positions.shape == self.shape:
            positions = np.flatnonzero(positions)
        if (
            positions.ndim != 1
            or positions.dtype.kind != "i"
            or (np.abs(positions + 0.5) > len(self)).any()
        ):
            return self.plain[key]
        ticks = self.ticks.start + positions.astype(np.int64) % len(self) * self.ticks.step
        return pd.DatetimeIndex(ticks.view(MICROSECONDS).astype(self.dtype), name=self.name)

    def equals(self, other: object) -> bool:
        if isinstance(other, LazyTimes):
            return self.ticks == other.ticks
        return isinstance(other, pd.Index) and len(other) == len(self) and self.plain.equals(other)

    def _first_from(self, tick: int) -> int:
        return min(max(-((self.ticks.start - tick) // self.ticks.step), 0), len(self))

    def get_loc(self, key: Any) -> Any:
        if self.ticks.step < 0 or isinstance(key, datetime.time):
            return self.plain.get_loc(key)
        try:
            first, last = _span(key)
        except ValueError:
            raise KeyError(key) from None
        grain = math.gcd(self.ticks.start, self.ticks.step)
        resolution = next(size for size in _RESOLUTIONS if grain % size == 0)
        if last - first >= resolution and first <= self.ticks[-1] and last >= self.ticks.start:
            return slice(self._first_from(first), self._first_from(last + 1))
        if first > last or first not in self.ticks:
            raise KeyError(key)
        return self.ticks.index(first)

    def slice_indexer(self, start: Any = None, end: Any = None, step: int | None = None) -> Any:
        is_by_clock = isinstance(start, datetime.time) or isinstance(end, datetime.time)
        if self.ticks.step < 0 or is_by_clock:
            return self.plain.slice_indexer(start, end, step)
        backwards = step is not None and step < 0
        early, late = (end, start) if backwards else (start, end)
        low = 0 if early is None else self._first_from(_span(early)[0])
        high = len(self) if late is None else self._first_from(_span(late)[1] + 1)
        if not backwards:
            return slice(low, high, step)
        if high <= low:
            return slice(0, 0)
        return slice(high - 1, low - 1 if low else None, step)

    def get_indexer(
        self,
        target: Any,
        method: _Method | None = None,
        limit: int | None = None,
        tolerance: Any = None,
    ) -> NDArray[np.intp]:
        """Find targets by letting pandas choose among the labels on either side of each."""
        wanted = pd.Index(target)
        if wanted.dtype.kind not in "iufb":
            with contextlib.suppress(ValueError, TypeError):
                wanted = pd.DatetimeIndex(wanted)
        if (
            not isinstance(wanted, pd.DatetimeIndex)
            or wanted.tz
            or limit is not None
            or self.ticks.step < 0
        ):
            return self.plain.get_indexer(target, method, limit, tolerance)
        before = (wanted.dropna().as_unit("us").asi8 - self.ticks.start) // self.ticks.step
        near = np.unique(np.clip(np.concatenate([before, before + 1, [0]]), 0, len(self) - 1))
        found = self[near].get_indexer(wanted, method, None, tolerance)
        return np.where(found < 0, -1, near[found])

    def append(self, other: Any) -> pd.Index:
        others = other if isinstance(other, list | tuple) else [other]
        whole = joined([self, *others])
        return self.plain.append(other) if whole is None else whole

    def part_for(self, target: pd.Index, **matching: Any) -> slice | np.ndarray:
        """Return the positions of the labels that an alignment with `target` can use."""
        if isinstance(target, LazyTimes) and not matching.get("method"):
            if min(self.ticks.step, target.ticks.step) < 0:
                return slice(None)
            both = _common(self.ticks, target.ticks)
            if not both:
                return slice(0, 1)
            first = self.ticks.index(both[0])
            last = self.ticks.index(both[-1])
            return slice(first, last + 1, both.step // self.ticks.step)
        found = self.get_indexer(target, **matching)
        used = np.unique(found[found >= 0])
        if len(used) > 1 and len(steps := np.unique(np.diff(used))) == 1:
            return slice(used[0], used[-1] + 1, steps[0])
        return used if len(used) else slice(0, 1)


def _on_plain(name: str) -> Callable[..., Any]:
    def method(index: LazyTimes, *arguments: object, **options: object) -> object:
        others = (other.plain if isinstance(other, LazyTimes) else other for other in arguments)
        return getattr(index.plain, name)(*others, **options)

    return method


# Every method that we did not foresee is that of an ordinary index.
_KEPT = {*vars(LazyTimes), "rename", "set_names", "is_", "identical"}
for _name, _ in inspect.getmembers(pd.DatetimeIndex, inspect.isfunction):
    if not _name.startswith("_") and _name not in _KEPT:
        setattr(LazyTimes, _name, _on_plain(_name))
normalize_token.register(LazyTimes)(
    lambda index: (index.ticks.start, index.ticks.step, len(index), index.name, index.unit)
)


def joined(indexes: Sequence[pd.Index]) -> LazyTimes | None:
    """Join indexes into one, if each carries on where the last one stops."""
    lazy = next(index for index in indexes if isinstance(index, LazyTimes))
    step = lazy.ticks.step
    first = indexes[0]
    if not isinstance(first, pd.DatetimeIndex) or not len(first) or first.tz:
        return None
    start = math.floor(_tick(first[0]))
    ticks = range(start, start + sum(map(len, indexes)) * step, step)
    whole = LazyTimes(ticks, lazy.name, _unit_for(ticks[0], ticks[-1]))
    at = 0
    for index in indexes:
        if not whole[at : at + len(index)].equals(index):
            return None
        at += len(index)
    return whole
