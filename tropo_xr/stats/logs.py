"""`snap`: any series brought onto a regular time axis, with NaN in its gaps.

A measured log has timestamps that jitter, repeat, lack or are out of order, and each is given a
slot. Long regular pieces that were joined, such as two decades of a run, only get lazy gaps between
them. Timestamps and steps are in µs.
"""

import itertools
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from ..base.arrays import Integers, Samples
from ..base.durations import DAY, SECOND, Duration, describe, parse_duration
from ..base.lazy import CHUNK_VALUES, chunk_sizes
from ..base.series import as_series
from ..base.timeaxis import IrregularTimes, TimeAxis, regular_axis
from ..errors import InputError, InputWarning, warn
from .calendars import even_step, on_real_dates

_MOST_PIECES = 1000
_ROUND_STEPS = np.unique(
    [factor * 10**power for factor in (10, 20, 25, 50) for power in range(6)]
    + [
        SECOND * unit * count
        for unit in (1, 60)
        for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)
    ]
    + [3600 * SECOND * count for count in (1, 2, 3, 4, 6, 8, 12, 24)]
)
_MOST_STAMPS = 0.9  # of the stamps must fit a step for it to be evident
_SLOWER_RUN = 10  # equal intervals in a row that show a second, longer step
_IN_MEMORY = 2**27  # values; a log that its gaps make longer is snapped lazily
_GIVE_STEP = (
    "to take the first sample in each step of your choice, use tx.stats.snap(series, step='1min')"
)


def _piece_starts(stamps: Integers, step: int) -> list[int] | None:
    """Return the first sample of each piece, or None if they are many or not on one step."""
    starts = [0]
    for at in range(0, len(stamps) - 1, CHUNK_VALUES):
        steps = np.diff(stamps[at : at + CHUNK_VALUES + 1])
        breaks = np.flatnonzero(steps != step)
        if len(starts) + len(breaks) > _MOST_PIECES or (steps[breaks] % step).any():
            return None
        if (steps[breaks] <= 0).any():
            return None
        starts += (at + 1 + breaks).tolist()
    return starts


def _joined_pieces(series: xr.DataArray) -> xr.DataArray | None:
    """Put long lazy pieces on one axis with lazy gaps. Returns None for any other series."""
    if series.chunks is None or series.sizes["time"] <= CHUNK_VALUES:
        return None
    times = np.asarray(series.indexes.get("time", ()))
    if times.dtype.kind != "M":
        return None
    first, second = times[:2].astype("M8[us]").view(np.int64).tolist()
    stamps = times.view(np.int64)
    tick = int(stamps[1] - stamps[0])
    if second <= first or (starts := _piece_starts(stamps, tick)) is None:
        return None
    time, parts, size = series.dims.index("time"), [], 0
    length = max(CHUNK_VALUES * series.sizes["time"] // series.size, 1)
    for start, stop in itertools.pairwise([*starts, len(stamps)]):
        position = (int(stamps[start]) - int(stamps[0])) // tick
        if position > size:
            shape = [position - size if dim == "time" else n for dim, n in series.sizes.items()]
            chunks = {axis: length if axis == time else -1 for axis in range(series.ndim)}
            parts.append(da.full(shape, np.nan, dtype=series.dtype, chunks=chunks))
        parts.append(series.variable.isel(time=slice(start, stop)).data)
        size = position + stop - start
    axis = TimeAxis(first, second - first, size)
    warn(
        f"snapped the series to a step of {describe(axis.step)}: "
        f"left {size - len(stamps):,} of {size:,} steps as gaps",
        InputWarning,
    )
    values = da.concatenate(parts, time)
    whole = xr.DataArray(values, axis.coordinates(), series.dims, series.name, series.attrs)
    return whole.assign_coords(series.coords.to_dataset().drop_dims("time").coords)


class _Slots(NamedTuple):
    """A regular axis, and the position of each timestamp on it."""

    start: int
    step: int
    positions: Integers  # of each stamp


def _steady_slots(stamps: Integers, step: int) -> tuple[_Slots, float]:
    """Return the slots of a clock that keeps its phase, and the share of stamps near theirs."""
    remainders = stamps % step
    phase = int(remainders[0])
    if (remainders != phase).any():
        phase = round(np.angle(np.exp(2j * np.pi * remainders / step).mean()) / (2 * np.pi) * step)
    positions = (stamps - phase + step // 2) // step
    near = np.abs(stamps - phase - positions * step) <= 0.35 * step
    # Labels fall on round times if the stamps are near them.
    label = phase if (remainders == remainders[0]).all() else round(2 * phase / step) * step // 2
    slots = _Slots(int(positions[0]) * step + label, step, positions - positions[0])
    return slots, float(near.mean())


def _drifting_slots(stamps: Integers, step: float) -> _Slots | None:
    """Return the slots of a logger that waits after each sample or was restarted, if they fit.

    Each timestamp counts from the one before it.
    """
    intervals = np.diff(stamps) / step
    steps = np.rint(intervals).astype(np.int64)
    if (np.abs(intervals - steps) <= 0.2).mean() < _MOST_STAMPS:
        return None
    positions = np.append(0, steps.cumsum())
    mean = (stamps[-1] - stamps[0]) / positions[-1]
    nearest = int(_ROUND_STEPS[np.abs(_ROUND_STEPS - mean).argmin()])
    keeps_time = abs(nearest - mean) * positions[-1] < 10 * mean and abs(nearest / mean - 1) < 0.01
    return _Slots(int(stamps[0]), nearest if keeps_time else round(mean), positions)


def _is_one_step(slots: _Slots) -> bool:
    """Whether the slots show a single step.

    A log that speeds up in fades has two. To call its slow part gaps would make fades seem common.
    """
    steps = np.diff(slots.positions)
    if (steps == 0).mean() > 1 - _MOST_STAMPS or (steps == 1).mean() < 0.2:
        return False
    starts = np.flatnonzero(np.diff(steps, prepend=-1))
    lengths = np.diff(starts, append=len(steps))
    slower = (steps[starts] > 1) & (lengths >= _SLOWER_RUN)
    return bool((lengths * steps[starts])[slower].sum() < 0.05 * slots.positions[-1])


def _evident_slots(stamps: Integers) -> _Slots:
    """Find the step that distinct, rising timestamps evidently keep, or refuse them."""
    intervals = np.diff(stamps)
    if not len(intervals):
        raise InputError(f"all samples of the series have one time; {_GIVE_STEP}")
    for usual in np.quantile(intervals, [0.5, 0.25, 0.1, 0.75], method="lower").tolist():
        if usual >= 28 * DAY:
            raise InputError(
                "calendar months and years differ in length, and a statistic needs equal steps"
            )
        typical = float(intervals[np.abs(intervals - usual) <= 0.5 * usual].mean())
        nearest = int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / typical)).argmin()])
        candidates = dict.fromkeys(
            (nearest, usual, *(int(float(f"{typical:.{digits}g}")) for digits in (1, 2)))
        )
        beats = (
            _steady_slots(stamps, step) for step in candidates if abs(step / typical - 1) < 0.2
        )
        for slots in itertools.chain(
            (s for s, near in beats if near >= _MOST_STAMPS), [_drifting_slots(stamps, typical)]
        ):
            if slots and _is_one_step(slots):
                return slots
    low, high = (describe(value) for value in np.quantile(intervals, [0.05, 0.95]))
    raise InputError(
        f"the series has no one evident step: most intervals are from {low} to {high}; {_GIVE_STEP}"
    )


def _scatter(
    values: Samples, positions: Integers, time: int, block_info: dict[int | None, dict[str, Any]]
) -> Samples:
    """Put the samples of one chunk at their positions, with NaN between them."""
    out = np.full(block_info[None]["chunk-shape"], np.nan, values.dtype)
    start = block_info[None]["array-location"][time][0]
    np.moveaxis(out, time, 0)[positions.ravel() - start] = np.moveaxis(values, time, 0)
    return out


def _with_gaps(series: xr.DataArray, positions: Integers, axis: TimeAxis) -> xr.DataArray:
    """Put the samples of a series at their rising positions on an axis, with NaN between them."""
    time, places = series.dims.index("time"), series.size // series.sizes["time"]
    chunk = max(CHUNK_VALUES // places, 1)
    lengths = chunk_sizes(axis.size, chunk)
    counts = tuple(np.diff(np.searchsorted(positions, np.cumsum((0, *lengths)))).tolist())

    def along(sizes: tuple[int, ...], shape: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
        return tuple(sizes if at == time else (size,) for at, size in enumerate(shape))

    column = positions.reshape([-1 if at == time else 1 for at in range(series.ndim)])
    parts = [
        array.rechunk(along(counts, array.shape))
        if isinstance(array, da.Array)
        else da.from_array(array, along(counts, array.shape))
        for array in (series.data, column)
    ]
    meta = np.empty((0,) * series.ndim, series.dtype)
    values = da.map_blocks(_scatter, *parts, time, chunks=along(lengths, series.shape), meta=meta)
    if series.chunks is None and values.size <= _IN_MEMORY:
        values = values.compute(scheduler="synchronous")
    snapped = xr.DataArray(values, axis.coordinates(), series.dims, series.name, series.attrs)
    return snapped.assign_coords(series.coords.to_dataset().drop_dims("time").coords)


def _from_calendar(series: xr.DataArray) -> xr.DataArray:
    """Move a model's series to real dates. Leap days that it lacks become gaps, with no warning."""
    step = even_step(series)
    series = on_real_dates(series)
    if step is None:
        return series
    stamps = series["time"].values.astype("M8[us]").view(np.int64)
    positions = (stamps - stamps[0]) // step
    axis = TimeAxis(int(stamps[0]), step, int(positions[-1]) + 1)
    if axis.size == len(positions) or (np.diff(positions) < 1).any():
        return series
    return _with_gaps(series, positions, axis)


def snap(series: xr.DataArray, *, step: Duration | None = None) -> xr.DataArray:
    """Bring a measured log onto a regular time axis, with NaN in its gaps.

    The statistics do this themselves. Call it to subtract, store or export a log, or to give the
    step of one that has no evident step. An InputWarning says what was done.

    Parameters
    ----------
    series : xarray.DataArray or pandas.Series
        Values in any units, whose timestamps may jitter, drift, repeat, lack or be out of order.
    step : str, float or timedelta, optional
        Text such as "1min", or seconds. By default it is the step that nine tenths of the
        timestamps fit. Of several samples in one step, the first is kept.

    Returns
    -------
    xarray.DataArray
        The series in its own units, on a regular `time`. It is lazy if the series is.

    Examples
    --------
    >>> stamps = pd.to_datetime(["2030-01-01 00:00", "2030-01-01 00:01", "2030-01-01 00:03"])
    >>> tx.stats.snap(pd.Series([1.0, 2.0, 4.0], stamps), step="1min").values  # and a warning
    array([ 1.,  2., nan,  4.])
    """
    series = as_series(series)
    if isinstance(series.indexes.get("time"), xr.CFTimeIndex):
        series = _from_calendar(series)
    try:
        axis = regular_axis(series)
        if step is None or parse_duration("step", step) == axis.step:
            return series
    except IrregularTimes:
        if step is None and (whole := _joined_pieces(series)) is not None:
            return whole
    index = (
        pd.Index(series["time"].values) if "time" not in series.indexes else series.indexes["time"]
    )
    dated = np.flatnonzero(~index.isna())
    if not len(dated):
        raise InputError("no sample of the series has a time")
    stamps = index[dated].as_unit("us").asi8
    order = np.argsort(stamps, kind="stable")
    distinct, which = np.unique(stamps[order], return_inverse=True)
    if step is None:
        slots = _evident_slots(distinct)
    else:
        size = parse_duration("step", step)
        slots = _Slots(
            int(distinct[0] // size * size), size, distinct // size - distinct[0] // size
        )
    positions, rows = slots.positions[which], dated[order]
    if series.chunks is None:  # a row of NaN does not hide its twin
        empty = series.isnull().all([dim for dim in series.dims if dim != "time"]).values[rows]
        rows = rows[np.lexsort((empty, positions))]
    first = np.diff(positions, prepend=-1) > 0
    axis = TimeAxis(slots.start, slots.step, int(positions[-1]) + 1)
    moved = np.abs(distinct - slots.start - slots.positions * slots.step).max()
    done = {
        f"moved stamps by up to {describe(moved)}": moved,
        "sorted its rows": (np.diff(stamps) < 0).any(),
        f"dropped {len(index) - len(dated):,} rows without a time": len(dated) < len(index),
        f"dropped {(~first).sum():,} rows that repeat a step": not first.all(),
        f"left {axis.size - first.sum():,} of {axis.size:,} steps as gaps": first.sum() < axis.size,
    }
    report = ", ".join(text for text, happened in done.items() if happened)
    warn(f"snapped the series to a step of {describe(axis.step)}: {report}", InputWarning)
    return _with_gaps(series.isel(time=rows[first]), positions[first], axis)
