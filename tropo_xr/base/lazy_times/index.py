"""A pandas index of evenly spaced times that makes its labels only on demand.

To xarray it is an ordinary index, so every operation gives the usual result. Those below are done by arithmetic, and
any other makes the labels, or is refused if they cannot fit. All that leans on the internals of pandas or xarray is in
this file, and tests/base/test_lazy_times.py names whichever of them has changed.
"""

import contextlib
import datetime
import functools
import importlib
import inspect
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import psutil
import xarray as xr
from dask.tokenize import normalize_token

from .files import describe_size
from .lazy import CHUNK_VALUES, along_time

SHORT = 2**22  # samples: up to here (48 days at 1 s) the labels are simply made
DTYPE = np.dtype("M8[us]")
_COPIES = {"any": 4, "resample": 6, "groupby": 12}  # peak memory, as measured, in units of the labels' size
_RESOLUTIONS = (86_400 * 10**6, 3600 * 10**6, 60 * 10**6, 10**6, 10**3, 1)


@functools.cache
def memory_limit() -> int:
    limits = [psutil.virtual_memory().total]
    with contextlib.suppress(OSError, ValueError):  # a container's, or a batch job's
        group = Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2]
        files = [folder / "memory.max" for folder in (Path(group), *Path(group).parents)]
        texts = [Path(f"/sys/fs/cgroup{file}") for file in (*files, "/memory/memory.limit_in_bytes")]
        limits += [int(text) for path in texts if path.exists() and (text := path.read_text().strip()).isdigit()]
    return min(limits)


def _labels(ticks: range, start: int = 0, stop: int | None = None) -> Any:
    window = ticks[start:stop]
    return np.arange(window.start, window.start + len(window) * window.step, window.step).view(DTYPE)


def time_index(ticks: range, name: Hashable = "time") -> pd.DatetimeIndex:
    """From microseconds since 1970."""
    _adapt_xarray()
    return LazyTimes(ticks, name) if len(ticks) > SHORT else pd.DatetimeIndex(_labels(ticks), name=name, copy=False)


def _tick(label: Any) -> int | float:
    """A moment between two microseconds lies half-way."""
    if not isinstance(label, str | datetime.date | np.datetime64) or (moment := pd.Timestamp(label)) is pd.NaT:
        raise KeyError(label)
    whole = int(moment.asm8.astype(DTYPE).view(np.int64))
    return whole + 0.5 if moment.nanosecond else whole


def _span(label: Any) -> tuple[int, int]:
    """The first and the last microsecond of a label. Text stands for a whole period."""
    if isinstance(label, str) and pd.Timestamp(label).tzinfo is None:
        period = pd.Period(label)
        return period.asfreq("us", "start").ordinal, period.asfreq("us", "end").ordinal
    return math.ceil(_tick(label)), math.floor(_tick(label))


def _common(a: range, b: range) -> range:
    """Of two rising ranges, by the Chinese remainder theorem."""
    divisor = math.gcd(a.step, b.step)
    if (b.start - a.start) % divisor:
        return range(0)
    step = math.lcm(a.step, b.step)
    one = a.start + a.step * ((b.start - a.start) // divisor * pow(a.step // divisor, -1, b.step // divisor))
    low = max(a.start, b.start)
    return range(low + (one - low) % step, min(a[-1], b[-1]) + 1, step)


class _PassesForPlain(type(pd.DatetimeIndex)):  # type: ignore[misc]
    """pandas calls two indexes unequal unless `type(a) == type(b)`."""

    __hash__ = type.__hash__

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is pd.DatetimeIndex

    def __ne__(cls, other: object) -> bool:
        return not cls == other


class LazyTimes(pd.DatetimeIndex, metaclass=_PassesForPlain):
    ticks: range

    def __new__(cls, ticks: Any = None, name: Hashable = None, **options: Any) -> Any:
        if not isinstance(ticks, range):  # pandas builds results with `type(self)(values)`
            return pd.DatetimeIndex(ticks, name=name, **options)
        _adapt_xarray()
        index = object.__new__(cls)
        index.ticks, index._name, index._cache = ticks, name, {}
        index._references = pd.DatetimeIndex([])._references
        index._reset_identity()
        return index

    @classmethod
    def _simple_new(cls, *arguments: Any, **options: Any) -> Any:
        return pd.DatetimeIndex._simple_new(*arguments, **options)

    @property
    def fits(self) -> bool:
        return _COPIES["any"] * self.nbytes <= memory_limit()

    def require(self, copies: int) -> None:
        if copies * self.nbytes > memory_limit():
            raise MemoryError(
                f"this needs all {len(self):,} time labels, and about {describe_size(copies * self.nbytes)} of the "
                f"{describe_size(memory_limit())} of memory. Select a window first, as in .sel(time='{self[0]:%Y-%m}')"
                "; or use tx.stats.resample, the statistics of tx.stats with by='month', or tx.write, which make no "
                "labels"
            )

    @functools.cached_property
    def _data(self) -> Any:
        """Where pandas keeps the labels."""
        self.require(_COPIES["any"])
        return pd.DatetimeIndex(_labels(self.ticks), copy=False).array

    @property
    def plain(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self._data, name=self.name, copy=False)

    def as_dask(self) -> da.Array:
        name = f"time-{self.ticks.start}-{self.ticks.step}-{len(self)}"
        return along_time(functools.partial(_labels, self.ticks), name, len(self), CHUNK_VALUES, DTYPE)

    dtype = property(lambda self: DTYPE)
    unit = property(lambda self: "us")
    tz = freq = property(lambda self: None)
    size = property(len)
    nbytes = property(lambda self: len(self) * DTYPE.itemsize)
    hasnans = property(lambda self: False)
    is_unique = property(lambda self: True)
    is_monotonic_increasing = property(lambda self: self.ticks.step > 0)
    is_monotonic_decreasing = property(lambda self: self.ticks.step < 0)
    inferred_freq = property(lambda self: self[:100].inferred_freq)

    def __len__(self) -> int:
        return len(self.ticks)

    def __reduce__(self) -> Any:
        return LazyTimes, (self.ticks, self.name)

    def __repr__(self) -> str:
        every = f"every {self.ticks.step / 1e6:g} s"
        return f"DatetimeIndex(['{self[0]}', ..., '{self[-1]}'], {every}, name={self.name!r}, length={len(self)})"

    def _view(self) -> "LazyTimes":
        view = LazyTimes(self.ticks, self.name)
        view.__dict__ |= {"_data": self._data} if "_data" in self.__dict__ else {}
        return view

    def copy(self, name: Hashable = None, deep: bool = False) -> "LazyTimes":
        return LazyTimes(self.ticks, self.name if name is None else name)

    def min(self, *arguments: Any, **options: Any) -> pd.Timestamp:
        return min(self[0], self[-1])

    def max(self, *arguments: Any, **options: Any) -> pd.Timestamp:
        return max(self[0], self[-1])

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return time_index(self.ticks[key], self.name)
        if isinstance(key, int | np.integer):
            return pd.Timestamp(np.datetime64(self.ticks[key], "us"))
        positions = np.asarray(key)
        if positions.dtype == bool and positions.shape == self.shape:
            positions = np.flatnonzero(positions)
        if positions.ndim != 1 or positions.dtype.kind != "i" or (np.abs(positions + 0.5) > len(self)).any():
            return self.plain[key]
        ticks = self.ticks.start + positions.astype(np.int64) % len(self) * self.ticks.step
        return pd.DatetimeIndex(ticks.view(DTYPE), name=self.name)

    def equals(self, other: Any) -> bool:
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
        resolution = next(size for size in _RESOLUTIONS if math.gcd(self.ticks.start, self.ticks.step) % size == 0)
        if last - first >= resolution and first <= self.ticks[-1] and last >= self.ticks.start:
            return slice(self._first_from(first), self._first_from(last + 1))
        if first > last or first not in self.ticks:
            raise KeyError(key)
        return self.ticks.index(first)

    def slice_indexer(self, start: Any = None, end: Any = None, step: Any = None) -> Any:
        if self.ticks.step < 0 or isinstance(start, datetime.time) or isinstance(end, datetime.time):
            return self.plain.slice_indexer(start, end, step)
        backwards = step is not None and step < 0
        early, late = (end, start) if backwards else (start, end)
        low = 0 if early is None else self._first_from(_span(early)[0])
        high = len(self) if late is None else self._first_from(_span(late)[1] + 1)
        if not backwards:
            return slice(low, high, step)
        return slice(high - 1, low - 1 if low else None, step) if high > low else slice(0, 0)

    def get_indexer(self, target: Any, method: str | None = None, limit: Any = None, tolerance: Any = None) -> Any:
        """pandas decides, among the labels on either side of each target."""
        wanted = pd.Index(target)
        with contextlib.suppress(ValueError, TypeError):
            wanted = wanted if wanted.dtype.kind in "iufb" else pd.DatetimeIndex(wanted)
        if not isinstance(wanted, pd.DatetimeIndex) or wanted.tz or limit is not None or self.ticks.step < 0:
            return self.plain.get_indexer(target, method, limit, tolerance)
        before = (wanted.dropna().as_unit("us").asi8 - self.ticks.start) // self.ticks.step
        near = np.unique(np.clip(np.concatenate([before, before + 1, [0]]), 0, len(self) - 1))
        found = self[near].get_indexer(wanted, method, None, tolerance)
        return np.where(found < 0, -1, near[found])

    def append(self, other: Any) -> pd.Index:
        whole = _joined([self, *(other if isinstance(other, list | tuple) else [other])])
        return self.plain.append(other) if whole is None else whole

    def part_for(self, target: pd.Index, **matching: Any) -> slice | np.ndarray:
        """The positions of the labels that an alignment with `target` can use."""
        if isinstance(target, LazyTimes) and not matching.get("method"):
            if min(self.ticks.step, target.ticks.step) < 0:
                return slice(None)
            both = _common(self.ticks, target.ticks)
            if not both:
                return slice(0, 1)
            return slice(self.ticks.index(both[0]), self.ticks.index(both[-1]) + 1, both.step // self.ticks.step)
        found = self.get_indexer(target, **matching)
        used = np.unique(found[found >= 0])
        if len(used) > 1 and len(steps := np.unique(np.diff(used))) == 1:
            return slice(used[0], used[-1] + 1, steps[0])
        return used if len(used) else slice(0, 1)


def _on_plain(name: str) -> Callable[..., Any]:
    def method(index: LazyTimes, *arguments: Any, **options: Any) -> Any:
        others = (other.plain if isinstance(other, LazyTimes) else other for other in arguments)
        return getattr(index.plain, name)(*others, **options)

    return method


# Every method that we did not foresee is that of an ordinary index.
for _name, _ in inspect.getmembers(pd.DatetimeIndex, inspect.isfunction):
    if not _name.startswith("_") and _name not in (*vars(LazyTimes), "rename", "set_names", "is_", "identical"):
        setattr(LazyTimes, _name, _on_plain(_name))
normalize_token.register(LazyTimes)(lambda index: (index.ticks.start, index.ticks.step, len(index), index.name))


def _joined(indexes: Sequence[pd.Index]) -> LazyTimes | None:
    """The whole, if each of these carries on where the last one stops."""
    lazy = next(index for index in indexes if isinstance(index, LazyTimes))
    step, first = lazy.ticks.step, indexes[0]
    if not isinstance(first, pd.DatetimeIndex) or not len(first) or first.tz:
        return None
    start = math.floor(_tick(first[0]))
    whole, at = LazyTimes(range(start, start + sum(map(len, indexes)) * step, step), lazy.name), 0
    for index in indexes:
        if not whole[at : at + len(index)].equals(index):
            return None
        at += len(index)
    return whole


def _indexes(labelled: Any) -> Iterator[tuple[Hashable, pd.Index]]:
    for name, index in labelled.xindexes.items():
        if type(index) is xr.indexes.PandasIndex and index.dim == name:
            yield name, index.index


def _select(labelled: Any, dim: Hashable, positions: Any) -> Any:
    if isinstance(labelled, xr.Coordinates):
        return labelled.to_dataset().isel({dim: positions}).coords
    return labelled.isel({dim: positions})


def _narrow(aligner: Any, dim: Hashable) -> None:
    """Cut each long object down to what the alignment will keep. xarray then has little or nothing to reindex."""
    indexes = [dict(_indexes(labelled)).get(dim) for labelled in aligner.objects]
    present = [index for index in indexes if index is not None]
    targets = [index.to_pandas_index() for index in aligner.indexes.values() if getattr(index, "dim", None) == dim]
    if not targets and all(isinstance(index, LazyTimes) and index.equals(present[0]) for index in present):
        return
    if any(index is None and dim in labelled.dims for index, labelled in zip(indexes, aligner.objects, strict=True)):
        return
    if not targets and aligner.join in ("left", "right"):
        targets = [present[0 if aligner.join == "left" else -1]]
    elif not targets and aligner.join == "inner":
        targets = sorted(present, key=lambda index: isinstance(index, LazyTimes))
    objects = list(aligner.objects)
    for at, index in enumerate(indexes):
        for target in targets:
            if isinstance(index, LazyTimes) and not index.equals(target):
                objects[at] = _select(objects[at], dim, index.part_for(target, **aligner.reindex_kwargs))
                index = objects[at].indexes[dim]
    aligner.objects = tuple(objects)


def _align(original: Callable[..., None], aligner: Any) -> None:
    lazy = {dim for labelled in aligner.objects for dim, index in _indexes(labelled) if isinstance(index, LazyTimes)}
    for dim in lazy - aligner.exclude_dims:
        _narrow(aligner, dim)
    original(aligner)


def _equals(original: Callable[..., bool], index: Any, other: Any, **options: Any) -> bool:
    """pandas would make the labels of the second index before it compared the lengths."""
    if isinstance(getattr(other, "index", None), LazyTimes) and type(other) is type(index):
        return original(other, index, **options)
    return original(index, other, **options)


def _concat(original: Callable[..., Any], datasets: Any, dim: Any, *arguments: Any, **options: Any) -> Any:
    """xarray makes a mask as long as the result. So it gets one sample of each part, and we put the rest in."""
    datasets = list(datasets)
    indexes = [dict(_indexes(part)) if isinstance(part, xr.Dataset) else {} for part in datasets]
    times = [own.pop(dim, None) for own in indexes] if isinstance(dim, str) else []
    positions = arguments[3] if len(arguments) > 3 else options.get("positions")
    if (
        not any(isinstance(index, LazyTimes) for index in times)
        or positions is not None
        or any(index is None or not len(index) for index in times)
        or any(set(part.variables) != set(datasets[0].variables) for part in datasets)
        or not all(name in own and own[name].equals(index) for own in indexes for name, index in indexes[0].items())
    ):
        return original(datasets, dim, *arguments, **options)
    whole = _joined(times)
    whole = times[0].append(times[1:]) if whole is None else whole  # type: ignore[union-attr]
    outline = original([part.isel({dim: slice(1)}) for part in datasets], dim, *arguments, **options)
    variables = {}
    for name, model in outline.variables.items():
        if dim in model.dims and name != dim:
            pieces = [_along(part.variables[name], model, dim, part.sizes[dim]) for part in datasets]
            data = xr.Variable.concat(pieces, dim).data
            variables[name] = xr.Variable(model.dims, data, model.attrs, model.encoding)
    labels = xr.Variable(dim, whole, outline[dim].attrs, outline[dim].encoding)
    result = outline.drop_dims(dim).assign_coords({dim: labels}).assign(variables)
    return result.set_coords(list(outline.coords))[list(outline.variables)]


def _along(variable: xr.Variable, model: xr.Variable, dim: Hashable, size: int) -> xr.Variable:
    """A constant that `concat` repeats along time is repeated lazily."""
    if dim in variable.dims:
        return variable.set_dims(dict(model.sizes) | {dim: size})
    once = variable.set_dims(dict(model.sizes) | {dim: 1})
    shape = tuple(size if name == dim else length for name, length in once.sizes.items())
    chunks = tuple(max(CHUNK_VALUES // once.size, 1) if name == dim else -1 for name in once.dims)
    return xr.Variable(once.dims, da.broadcast_to(da.asarray(once.data, chunks=-1), shape, chunks))


def _as_array(original: Callable[..., Any], adapter: Any) -> Any:
    """Labels that cannot fit are a Dask array, so that `.dt` and comparisons still work."""
    index = adapter.array
    return index.as_dask() if isinstance(index, LazyTimes) and not index.fits else original(adapter)


def _in_memory(original: Callable[..., bool], adapter: Any) -> bool:
    """Keeps `repr` from making the labels."""
    return not isinstance(adapter.array, LazyTimes) and original(adapter)


def _date_source(original: Callable[..., Any], labelled: Any) -> Any:
    index = original(labelled)
    return index.as_dask() if isinstance(index, LazyTimes) and not index.fits else index


def _group(original: Callable[..., None], resolved: Any) -> None:
    """Grouping fills the memory with positions before it asks for the labels."""
    group = resolved.group
    dims = group.dims if isinstance(group, xr.DataArray) else [str(group).partition(".")[0]]
    is_resampling = isinstance(resolved.grouper, xr.groupers.Resampler)
    has_labels = any(np.ndim(getattr(resolved.grouper, name, 0)) for name in ("labels", "bins"))
    if not (has_labels and getattr(group, "chunks", None)):  # that is lazy
        for dim, index in _indexes(resolved.obj):
            if isinstance(index, LazyTimes) and dim in dims:
                index.require(_COPIES["resample" if is_resampling else "groupby"])
    original(resolved)


def _in_one_unit(original: Callable[..., Any], old: list[xr.Variable], new: list[xr.Variable]) -> Any:
    """`interp` counts old and new times each in their own unit, and so gives NaN at times in nanoseconds."""
    for at, (ours, theirs) in enumerate(zip(old, new, strict=True)):
        if ours.dtype.kind == theirs.dtype.kind == "M":
            old[at] = ours.astype(np.promote_types(ours.dtype, theirs.dtype))
    return original(old, new)


# But for the last, each changes what xarray does only where it meets a LazyTimes.
ADAPTATIONS: dict[str, Callable[..., Any]] = {
    "xarray.structure.alignment:Aligner.align": _align,
    "xarray.structure.concat:_dataset_concat": _concat,
    "xarray.core.indexes:PandasIndex.equals": _equals,
    "xarray.core.indexing:PandasIndexingAdapter.get_duck_array": _as_array,
    "xarray.core.indexing:PandasIndexingAdapter._in_memory": _in_memory,
    "xarray.core.groupby:ResolvedGrouper.__post_init__": _group,
    "xarray.core.accessor_dt:_index_or_data": _date_source,
    "xarray.core.missing:_floatize_x": _in_one_unit,
}


def _wrapped(original: Any, adaptation: Callable[..., Any]) -> Any:
    if isinstance(original, property):
        return property(_wrapped(original.fget, adaptation))
    return functools.wraps(original)(lambda *arguments, **options: adaptation(original, *arguments, **options))


@functools.cache
def _adapt_xarray() -> list[str]:
    """Done when the first axis is made. If xarray has moved a part, that operation costs what it usually does."""
    adapted = []
    for path, adaptation in ADAPTATIONS.items():
        module, _, inner = path.partition(":")
        *owners, name = inner.split(".")
        with contextlib.suppress(ImportError, AttributeError):
            owner = functools.reduce(getattr, owners, importlib.import_module(module))
            setattr(owner, name, _wrapped(getattr(owner, name), adaptation))
            adapted.append(path)
    return adapted
