"""`resample`: means and extremes over longer periods, without the labels of the fine series.

Each period of the result is a cell, as CF calls it. A chunk is summarised over the cells that it
reaches, and each chunk of the result combines the summaries that it needs.
"""

import functools
from typing import Any, NamedTuple, TypeVar

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from numpy.typing import DTypeLike

from ..base.arrays import Integers, Samples
from ..base.durations import Duration, describe
from ..base.gaps import gap_coordinate, kept_gaps, may_have_gaps
from ..base.glossary import TIME_ATTRS
from ..base.lazy import CHUNK_VALUES, chunk_sizes
from ..base.lazy_times import as_labels
from ..base.timeaxis import ORIGIN, PERIOD, CellPeriod, TimeAxis
from ..errors import InputError, check_choice
from .reduction import Rows

_Labelled = TypeVar("_Labelled", xr.DataArray, xr.Dataset)
_METHODS = {"mean": "mean", "min": "minimum", "max": "maximum"}  # as CF calls them
_COMBINE: dict[str, np.ufunc] = {"mean": np.add, "min": np.fmin, "max": np.fmax}
_PARTS = 64  # chunks of the series in one of the result, if its periods are shorter than that


class _ChunkSummary(NamedTuple):
    first: int  # cell
    values: Samples  # on (row, cell): extremes, or sums
    counts: Integers | None


class _Resampler(NamedTuple):
    axis: TimeAxis
    period: CellPeriod
    how: str

    @property
    def origin(self) -> int:
        return self.period.origin(self.axis.start)

    def cell_of(self, position: int) -> int:
        """Return the number of the cell that a sample lies in."""
        return self.period.count(self.origin, self.axis.start + position * self.axis.step)

    def starts(self, first: int, stop: int) -> Integers:
        """Return the position of the first sample of each cell from `first` to `stop`."""
        moments = self.period.after(self.origin, np.arange(first, stop))
        return np.clip(-((self.axis.start - moments) // self.axis.step), 0, self.axis.size)

    def summarise(self, rows: Samples, start: int) -> _ChunkSummary:
        first = self.cell_of(start)
        borders = np.maximum(
            self.starts(first, self.cell_of(start + rows.shape[1] - 1) + 1) - start, 0
        )
        if self.how != "mean":
            extremes = _COMBINE[self.how].reduceat(rows, borders, axis=1)
            return _ChunkSummary(first, extremes, None)
        valid = rows == rows
        if valid.all():
            return _ChunkSummary(
                first,
                np.add.reduceat(rows, borders, 1, float),
                np.diff(borders, append=rows.shape[1])[None],
            )
        sums = np.add.reduceat(np.where(valid, rows, 0), borders, 1, float)
        return _ChunkSummary(first, sums, np.add.reduceat(valid, borders, 1, np.int64))

    def finish(
        self, first: int, shape: tuple[int, ...], time: int, dtype: DTypeLike, *parts: _ChunkSummary
    ) -> Samples:
        """Combine summaries into the chunk of the result that begins at the cell `first`."""
        size = shape[time]
        values = np.full((len(parts[0].values), size), 0.0 if self.how == "mean" else np.nan)
        counts, combine = np.zeros(values.shape), _COMBINE[self.how]
        for part in parts:
            low, high = max(part.first, first), min(part.first + part.values.shape[1], first + size)
            mine, theirs = (
                np.s_[:, low - first : high - first],
                np.s_[:, low - part.first : high - part.first],
            )
            values[mine] = combine(values[mine], part.values[theirs])
            counts[mine] += 1 if part.counts is None else part.counts[theirs]
        if self.how == "mean":
            values = np.where(counts > 0, values / np.maximum(counts, 1), np.nan)
        return np.moveaxis(
            values.astype(dtype).reshape(*shape[:time], *shape[time + 1 :], size), -1, time
        )


def _reduced(rows: Rows, resampler: _Resampler, count: int) -> da.Array:
    """Return the lazy values of all `count` cells."""
    token = tokenize(rows.data.name, resampler)
    summaries = f"summarise-{token}"
    graph = rows.summaries(resampler.summarise, summaries)
    keys = [rows.source.key(chunk, summaries) for chunk in range(rows.data.npartitions)]
    chunk = int(np.clip(count * _PARTS // len(keys), 1, max(CHUNK_VALUES // rows.count, 1)))
    lengths, name, tasks = chunk_sizes(count, chunk), f"resample-{token}", dict[Any, Task]()
    ends = np.cumsum(rows.data.chunks[rows.time])
    for index, length in enumerate(lengths):
        first = index * chunk
        start, stop = (int(resampler.starts(cell, cell + 1)[0]) for cell in (first, first + length))
        low, high = np.searchsorted(ends, [start, stop - 1], side="right")
        shape = tuple(
            length if at == rows.time else size for at, size in enumerate(rows.data.shape)
        )
        key = (name, *(index if at == rows.time else 0 for at in range(len(shape))))
        finish = functools.partial(resampler.finish, first, shape, rows.time, rows.data.dtype)
        tasks[key] = Task(key, finish, *map(TaskRef, keys[low : high + 1]))
    whole = HighLevelGraph({**graph.layers, name: tasks}, {**graph.dependencies, name: {summaries}})
    chunks = tuple(
        lengths if at == rows.time else (size,) for at, size in enumerate(rows.data.shape)
    )
    return da.Array(whole, name, chunks, meta=np.empty((0,) * rows.data.ndim, rows.data.dtype))


def _gap_percent(rows: Rows, resampler: _Resampler, count: int) -> xr.Variable:
    """Return the percentage of each cell's samples that lie in gaps."""
    series, kept = rows.series, kept_gaps(rows.series)
    percent = series.variable.isnull() * np.float32(100) if kept is None else kept
    gaps = Rows.of(series.copy(deep=False, data=percent.transpose(*series.dims).data))
    return xr.Variable(series.dims, _reduced(gaps, resampler._replace(how="mean"), count))


def _resample(series: xr.DataArray, period: CellPeriod, how: str) -> xr.DataArray:
    rows = Rows.of(series)
    if (period.microseconds or 28 * 86_400 * 10**6 * period.months) < rows.axis.step:
        raise InputError(
            f"the period is shorter than the series' step of {describe(rows.axis.step)}"
        )
    resampler = _Resampler(rows.axis, period, how)
    count = resampler.cell_of(rows.axis.size - 1) + 1
    if period.months:
        starts = as_labels(period.after(resampler.origin, np.arange(count)))
        coords = xr.Coordinates({"time": ("time", starts, TIME_ATTRS)})
    else:
        coords = TimeAxis(resampler.origin, period.microseconds, count).coordinates()
    coords["time"].attrs |= {
        PERIOD: str(period),
        ORIGIN: str(np.datetime64(resampler.origin, "us")),
    }
    method = f"time: {_METHODS[how]} (interval: {rows.axis.seconds:g} s)"
    attrs = rows.series.attrs | {
        "cell_methods": f"{rows.series.attrs.get('cell_methods', '')} {method}".strip()
    }
    result = xr.DataArray(
        _reduced(rows, resampler, count), coords, rows.series.dims, rows.series.name, attrs
    )
    result = result.assign_coords(rows.places.coords)
    if kept_gaps(rows.series) is not None or may_have_gaps(rows.series):
        percent = _gap_percent(rows, resampler, count)
        result = result.assign_coords(gap_coordinate(rows.series, percent))
    return result if rows.lazy else result.compute()


def resample(series: _Labelled, period: Duration, *, how: str = "mean") -> _Labelled:
    """Return the mean, minimum or maximum of a series over every period. Gaps are left out.

    Parameters
    ----------
    series : xarray.DataArray, xarray.Dataset or pandas.Series
        A series in time in any units, or a Dataset of them.
    period : str, float or timedelta
        A duration such as "1h" or "1d", or calendar months or years: "1 month", "MS", "1y".
    how : {"mean", "min", "max"}, default "mean"
        What to take of each period.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The values in their own units, each labelled by the start of its period in UTC. `tx.write`
        stores the periods as CF's time bounds. Where there are gaps, the coordinate `in_view` of a
        moving link, or else `unknown`, keeps their share of each period in percent, for `acm` and
        the statistics. A Dataset of several series has no `unknown`, since their gaps differ.

    Examples
    --------
    >>> tx.stats.resample(run.total, "1d", how="max").shape
    (2, 30)
    """
    check_choice("how", how, _METHODS)
    cell = CellPeriod.parse(period)
    if not isinstance(series, xr.Dataset):
        return _resample(series, cell, how)
    reduced = {
        name: _resample(values, cell, how)
        for name, values in series.data_vars.items()
        if "time" in values.dims
    }
    if not reduced:
        raise InputError("the Dataset has no series on time")
    # The series of a moving link are out of view together, so one coordinate serves them all.
    shared = {"in_view", "unknown"} if len(reduced) == 1 else {"in_view"}
    kept = {
        name: values[name].variable
        for values in reversed(reduced.values())
        for name in shared & set(values.coords)
    }
    bare = {
        name: values.drop_vars(["in_view", "unknown"], errors="ignore")
        for name, values in reduced.items()
    }
    dataset = series.drop_dims("time").assign(bare).assign_coords(kept)
    dataset.attrs = {key: value for key, value in series.attrs.items() if key != "step"}
    return dataset
