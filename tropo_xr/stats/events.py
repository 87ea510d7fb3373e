"""Fades and the intervals between them."""

import functools
import numbers
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Integers
from ..base.durations import as_seconds
from ..base.glossary import Floats
from ..base.labels import as_axis
from ..base.timeaxis import TimeAxis
from ..errors import InputError
from .arrays import Durations, Numbers
from .reduction import Layout, Rows, share
from .runs import ABOVE, BELOW, GAP, RunReducer, Runs

DURATIONS = (0, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1200, 1800, 3600)
_INTERVALS = (*DURATIONS, 10_800, 21_600, 86_400, 604_800)
_LONGER = (7200, 10_800, 21_600, 43_200, 86_400, 172_800, 604_800, 1_209_600, 2_592_000)
_MOST_EVENTS = 10_000


def duration_limits(
    durations: Durations | None, axis: TimeAxis, default: tuple[int, ...]
) -> tuple[xr.DataArray, Floats]:
    """The labels, and the number of samples that an event must have more than. The default reaches 60 steps."""
    if durations is None:
        durations = [
            *default,
            *(longer for longer in _LONGER if default[-1] < longer <= 60 * axis.seconds),
        ]
    labels = as_axis("duration", as_seconds("duration", durations))
    return labels, np.floor(np.round(labels.values.ravel() / axis.seconds, 6))


class _Tally(NamedTuple):
    """The first two are on (row, class of length), and the others on (row,)."""

    events: NDArray[np.number]
    samples: NDArray[np.number]
    cut_short: Integers
    observed: NDArray[np.number]
    longest: Integers


def _tally(kind: int, limits: Floats, rows: int, runs: Runs) -> _Tally:
    seen = runs.take(runs.kind != GAP)
    events = seen.take(seen.kind == kind)
    cut = (events.before == GAP) | (events.after == GAP)
    cut_short = np.bincount(events.row[cut], minlength=rows)
    if kind == BELOW:  # only what lies between two fades
        events = events.take(~cut)
    classes = len(limits) + 1
    cell = events.row * classes + np.searchsorted(np.sort(limits), events.length)
    number, samples = (
        np.bincount(cell, w, rows * classes).reshape(rows, classes) for w in (None, events.length)
    )
    longest = np.zeros(rows, np.int64)
    np.maximum.at(longest, events.row, events.length)
    return _Tally(number, samples, cut_short, np.bincount(seen.row, seen.length, rows), longest)


def _add(tallies: list[_Tally]) -> _Tally:
    *sums, longest = zip(*tallies, strict=True)
    return _Tally._make([*(np.sum(parts, axis=0) for parts in sums), np.max(longest, axis=0)])


def _report(
    number: str, limits: Floats, shape: tuple[int, int], seconds: float, tally: _Tally
) -> dict[str, Any]:
    def longer(counts: NDArray[np.number]) -> tuple[Any, Any]:
        from_class = counts[:, ::-1].cumsum(axis=1)[:, ::-1].reshape(*shape, -1).transpose(0, 2, 1)
        return from_class[:, np.searchsorted(np.sort(limits), limits) + 1], from_class[:, :1]

    events, samples = longer(tally.events), longer(tally.samples)
    unseen = np.where(tally.observed.reshape(shape)[:, None] > 0, 0, np.nan)
    return {
        number: events[0],
        "total_time": samples[0] * seconds,
        "probability": share(*events, 0) + unseen,
        "time_share": share(*samples, 0) + unseen,
        "longest": tally.longest * seconds,
        "cut_short": tally.cut_short,
        "observed_time": tally.observed.reshape(shape)[0] * seconds,
    }


def _durations(
    kind: int,
    number: str,
    series: xr.DataArray,
    thresholds: Numbers,
    durations: Durations | None,
    below: bool | None,
) -> xr.Dataset:
    rows = Rows.of_fades(series, below)
    labels, levels = rows.thresholds(thresholds)
    lengths, limits = duration_limits(
        durations, rows.axis, DURATIONS if kind == ABOVE else _INTERVALS
    )
    tally = functools.partial(_tally, kind, limits, levels.size)
    report = functools.partial(_report, number, limits, levels.shape, rows.axis.seconds)
    layouts = {
        number: Layout([labels, lengths], int),
        **dict.fromkeys(("probability", "time_share", "total_time"), Layout([labels, lengths])),
        "longest": Layout([labels]),
        "cut_short": Layout([labels], int),
        "observed_time": Layout(),
    }
    return rows.reduce(RunReducer(levels, False, tally, _add, report).fold, layouts)


def fade_duration(
    series: xr.DataArray,
    thresholds: Numbers,
    durations: Durations | None = None,
    *,
    below: bool | None = None,
) -> xr.Dataset:
    """The fades above each threshold that last longer than each duration (s, or text such as "5 min").

    Gives their number (`fades`) and seconds (`total_time`), and in percent their share of all fades (`probability`)
    and of the fade time (`time_share`), which are 0 without fades; also `longest` and `observed_time` in seconds.
    A fade that meets a gap or an end of the series counts with the length that was seen, and in `cut_short`.
    With `below=True` the series is a level, such as `cnr`, and fades while it is below the threshold.

    >>> tx.stats.fade_duration(run.rain, 2, "10 min").fades.values
    array([1, 0])
    """
    return _durations(ABOVE, "fades", series, thresholds, durations, below)


def interfade_duration(
    series: xr.DataArray,
    thresholds: Numbers,
    durations: Durations | None = None,
    *,
    below: bool | None = None,
) -> xr.Dataset:
    """As `fade_duration`, for the `intervals` between two fades. Those that are `cut_short` are left out.

    >>> tx.stats.interfade_duration(run.rain, 2, "1d").intervals.values
    array([7, 6])
    """
    return _durations(BELOW, "intervals", series, thresholds, durations, below)


def _rank(runs: Runs) -> Integers:
    return np.arange(len(runs.row)) - np.searchsorted(runs.row, runs.row)


def _keep_deepest(count: int, runs: Runs) -> Runs:
    fades = runs.take(runs.kind == ABOVE)
    fades = fades.take(np.lexsort((fades.start, -fades.peak, fades.row)))
    return fades.take(_rank(fades) < count)


def _add_deepest(count: int, tables: list[Runs]) -> Runs:
    return _keep_deepest(count, Runs.join(tables))


def _event_table(
    count: int, shape: tuple[int, int], axis: TimeAxis, sign: int, fades: Runs
) -> dict[str, Any]:
    columns = {
        "peak": sign * fades.peak,
        "peak_time": axis.times(fades.peak_at),
        "start": axis.times(fades.start),
        "duration": fades.length * axis.seconds,
    }
    level, row = np.divmod(fades.row, shape[1])
    table = {
        name: np.full((shape[0], count, shape[1]), None, values.dtype)
        for name, values in columns.items()
    }
    for name, values in columns.items():
        table[name][level, _rank(fades), row] = values
    return table


def deepest_events(
    series: xr.DataArray, threshold: Numbers, count: int = 10, *, below: bool | None = None
) -> xr.Dataset:
    """Each site's `count` deepest fades above `threshold`, by `rank`: `peak`, `peak_time`, `start`, `duration` (s).

    Where a site has fewer fades, the last ranks are NaN. `.to_dataframe().dropna()` makes a plain table.
    With `below=True`, as in `fade_duration`, the `peak` is the lowest level.

    >>> tx.stats.deepest_events(run.total, threshold=1, count=1).peak.values.ravel().round(1)
    array([8.9, 6.5])
    """
    if not isinstance(count, numbers.Integral) or not 1 <= count <= _MOST_EVENTS:
        raise InputError(f"count must be a whole number from 1 to {_MOST_EVENTS:,}, not {count!r}")
    rows, ranks = Rows.of_fades(series, below), np.arange(1, count + 1)
    labels, levels = rows.thresholds(threshold)
    keep, add = functools.partial(_keep_deepest, count), functools.partial(_add_deepest, count)
    reducer = RunReducer(
        levels,
        True,
        keep,
        add,
        functools.partial(_event_table, count, levels.shape, rows.axis, rows.sign),
    )
    moment = rows.axis.times([0]).dtype
    types = {"peak": float, "peak_time": moment, "start": moment, "duration": float}
    dims = labels, xr.DataArray(ranks, coords={"rank": ranks})
    events = rows.reduce(reducer.fold, {name: Layout(dims, dtype) for name, dtype in types.items()})
    events["peak"].attrs = {"long_name": "peak of the fade", "units": rows.units}
    events["peak_time"].attrs = {"long_name": "time of the peak"}
    events["start"].attrs = {"long_name": "first sample"}
    return events
