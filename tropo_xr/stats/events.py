"""Fades and the intervals between them: their durations, the deepest, and the first that fit.

Each statistic is a `SpellReducer`, and differs in what it keeps of the whole spells.
"""

import functools
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base import defaults
from ..base.arrays import Floats, Integers
from ..base.durations import Duration, as_seconds, describe
from ..base.glossary import as_floats
from ..base.interpretation import interpretations, with_interpretation
from ..base.labels import as_axis, place_dims
from ..base.timeaxis import TimeAxis
from ..cluster.progress import Report, reporter
from ..errors import InputError, InputWarning, warn, warns_once
from .groups import for_each_series, member_dims, one_per_place
from .levels import is_below, is_level, with_gaps_taken
from .logs import snap
from .reduction import Durations, Numbers, ResultLayout, Rows, share
from .spells import ABOVE, BELOW, GAP, SpellReducer, Spells

DURATIONS = (0, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1200, 1800, 3600)
_INTERVALS = (*DURATIONS, 10_800, 21_600, 86_400, 604_800)
_LONGER = (7200, 10_800, 21_600, 43_200, 86_400, 172_800, 604_800, 1_209_600, 2_592_000)
_MOST_EVENTS = 10_000
_MOST_CHUNKS = 64  # at a time
_Limits = Duration | tuple[Duration | None, Duration | None] | list[Duration | None]


def duration_limits(
    durations: Durations | None, axis: TimeAxis, default: tuple[int, ...]
) -> tuple[xr.DataArray, Floats]:
    """Return the durations as labels, and the number of samples that an event must exceed for each.

    Without `durations`, the default is lengthened to reach 60 steps.
    """
    if durations is None:
        durations = [
            *default,
            *(longer for longer in _LONGER if default[-1] < longer <= 60 * axis.seconds),
        ]
    labels = as_axis("duration", as_seconds("duration", durations))
    return labels, np.floor(np.round(labels.values.ravel() / axis.seconds, 6))


class _Tally(NamedTuple):
    """Counts of spells. The first two are on (row, class of length), and the others on (row,)."""

    events: NDArray[np.number]
    samples: NDArray[np.number]
    cut_short: Integers
    observed: NDArray[np.number]
    longest: Integers


def _tally(kind: int, limits: Floats, rows: int, spells: Spells) -> _Tally:
    seen = spells.take(spells.kind != GAP)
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


def _add_tallies(tallies: list[_Tally]) -> _Tally:
    *sums, longest = zip(*tallies, strict=True)
    return _Tally._make([*(np.sum(parts, axis=0) for parts in sums), np.max(longest, axis=0)])


def _duration_statistics(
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


def _spell_durations(
    kind: int,
    number: str,
    series: xr.DataArray,
    thresholds: Numbers,
    durations: Durations | None,
    below: bool | None,
    gaps: str | None,
) -> xr.Dataset:
    """The statistics of spells of one `kind`, whose count is given the name `number`."""
    rows = Rows.of_fades(with_gaps_taken(snap(series), gaps, below), below)
    labels, levels = rows.thresholds(thresholds)
    lengths, limits = duration_limits(
        durations, rows.axis, DURATIONS if kind == ABOVE else _INTERVALS
    )
    tally = functools.partial(_tally, kind, limits, levels.size)
    report = functools.partial(
        _duration_statistics, number, limits, levels.shape, rows.axis.seconds
    )
    layouts = {
        number: ResultLayout([labels, lengths], int),
        **dict.fromkeys(
            ("probability", "time_share", "total_time"), ResultLayout([labels, lengths])
        ),
        "longest": ResultLayout([labels]),
        "cut_short": ResultLayout([labels], int),
        "observed_time": ResultLayout(),
    }
    reducer = SpellReducer(levels, with_peaks=False, tally=tally, add=_add_tallies, report=report)
    return rows.reduce(reducer.fold, layouts)


def fade_duration(
    series: xr.DataArray,
    thresholds: Numbers,
    durations: Durations | None = None,
    *,
    below: bool | None = None,
    gaps: str | None = None,
) -> xr.Dataset:
    """Count the fades above each threshold that last longer than each duration.

    A fade that meets a gap or an end of the series counts with the length that was seen.

    Parameters
    ----------
    series : xarray.DataArray or pandas.Series
        A series in time, usually attenuation in dB. A measured log is first snapped, as by `snap`.
    thresholds : float, list, dict or xarray.DataArray
        Levels in the units of the series. A list adds the dimension `threshold`, and a dict or a
        DataArray on `site` gives each site its own.
    durations : float, str, timedelta or a list of them, optional
        Seconds, or text such as "5 min". By default they go from 0 s to 1 h, and further for a
        series with a long step.
    below : bool, optional
        True says that the series is a level, such as `cnr`, which fades while it is below the
        threshold. By default the series is taken to rise in a fade, with a warning if it is known
        to be a level.
    gaps : {"unknown", "out"}, optional
        "unknown" leaves gaps (NaN) out, and "out" counts them as the deepest of fades, as for a
        modem that loses lock. By default they are left out, with a warning if they begin in fades.

    Returns
    -------
    xarray.Dataset
        The number of such `fades` and their `total_time` in seconds. In percent, their share of all
        fades (`probability`) and of the fade time (`time_share`), which are 0 without fades. Also
        the `longest` fade and the `observed_time` in seconds, and the number of fades that a gap or
        an end has `cut_short`.

    Examples
    --------
    >>> tx.stats.fade_duration(run.rain, 2, "10 min").fades.values
    array([1, 0])
    """
    return _spell_durations(ABOVE, "fades", series, thresholds, durations, below, gaps)


def interfade_duration(
    series: xr.DataArray,
    thresholds: Numbers,
    durations: Durations | None = None,
    *,
    below: bool | None = None,
    gaps: str | None = None,
) -> xr.Dataset:
    """Count the intervals between two fades that last longer than each duration.

    Parameters
    ----------
    series : xarray.DataArray or pandas.Series
        A series in time, usually attenuation in dB. A measured log is first snapped, as by `snap`.
    thresholds : float, list, dict or xarray.DataArray
        Levels in the units of the series. A list adds the dimension `threshold`, and a dict or a
        DataArray on `site` gives each site its own.
    durations : float, str, timedelta or a list of them, optional
        Seconds, or text such as "5 min". By default they go from 0 s to a week, and further for a
        series with a long step.
    below : bool, optional
        True says that the series is a level, such as `cnr`, which fades while it is below the
        threshold. By default the series is taken to rise in a fade, with a warning if it is known
        to be a level.
    gaps : {"unknown", "out"}, optional
        "unknown" leaves gaps (NaN) out, and "out" counts them as the deepest of fades, as for a
        modem that loses lock. By default they are left out, with a warning if they begin in fades.

    Returns
    -------
    xarray.Dataset
        The number of such `intervals`, and the other variables of `fade_duration`, in seconds and
        percent. Intervals that a gap or an end has `cut_short` are left out of the rest.

    Examples
    --------
    >>> tx.stats.interfade_duration(run.rain, 2, "1d").intervals.values
    array([7, 6])
    """
    return _spell_durations(BELOW, "intervals", series, thresholds, durations, below, gaps)


def _rank(spells: Spells) -> Integers:
    """Return each spell's position among those of its row."""
    return np.arange(len(spells.row)) - np.searchsorted(spells.row, spells.row)


def _keep_deepest(count: int, spells: Spells) -> Spells:
    fades = spells.take(spells.kind == ABOVE)
    fades = fades.take(np.lexsort((fades.start, -fades.peak, fades.row)))
    return fades.take(_rank(fades) < count)


def _add_deepest(count: int, tables: list[Spells]) -> Spells:
    return _keep_deepest(count, Spells.join(tables))


def _event_table(
    count: int, shape: tuple[int, int], axis: TimeAxis, sign: int, fades: Spells
) -> dict[str, Any]:
    """Lay out the deepest fades on (threshold, rank, row), with NaN where there are too few."""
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
    series: xr.DataArray,
    threshold: Numbers,
    count: int = 10,
    *,
    below: bool | None = None,
    gaps: str | None = None,
) -> xr.Dataset:
    """Return each site's deepest fades, with their times.

    Parameters
    ----------
    series : xarray.DataArray or pandas.Series
        A series in time, usually attenuation in dB. A measured log is first snapped, as by `snap`.
    threshold : float, list, dict or xarray.DataArray
        Levels in the units of the series. A list adds the dimension `threshold`, and a dict or a
        DataArray on `site` gives each site its own.
    count : int, default 10
        The number of fades for each site, up to 10,000.
    below : bool, optional
        True says that the series is a level, such as `cnr`, whose `peak` is its lowest value. By
        default the series is taken to rise in a fade, with a warning if it is known to be a level.
    gaps : {"unknown", "out"}, optional
        "unknown" leaves gaps (NaN) out, and "out" counts them as the deepest of fades, as for a
        modem that loses lock. By default they are left out, with a warning if they begin in fades.
        A fade with a gap that counts has an infinite `peak`.

    Returns
    -------
    xarray.Dataset
        By `rank`, each fade's `peak` in the units of the series, its `peak_time`, its `start` and
        its `duration` in seconds. Where a site has fewer fades, the last ranks are NaN, and
        `.to_dataframe().dropna()` makes a plain table.

    Examples
    --------
    >>> tx.stats.deepest_events(run.total, threshold=1, count=1).peak.values.ravel().round(1)
    array([8.9, 6.5])
    """
    if not isinstance(count, numbers.Integral) or not 1 <= count <= _MOST_EVENTS:
        raise InputError(f"count must be a whole number from 1 to {_MOST_EVENTS:,}, not {count!r}")
    series = with_gaps_taken(snap(series), gaps, below)
    rows, ranks = Rows.of_fades(series, below), np.arange(1, count + 1)
    labels, levels = rows.thresholds(threshold)
    keep, add = functools.partial(_keep_deepest, count), functools.partial(_add_deepest, count)
    report = functools.partial(_event_table, count, levels.shape, rows.axis, rows.sign)
    reducer = SpellReducer(levels, with_peaks=True, tally=keep, add=add, report=report)
    moment = rows.axis.times([0]).dtype
    types = {"peak": float, "peak_time": moment, "start": moment, "duration": float}
    dims = labels, xr.DataArray(ranks, coords={"rank": ranks})
    events = rows.reduce(
        reducer.fold, {name: ResultLayout(dims, dtype) for name, dtype in types.items()}
    )
    events["peak"].attrs = {"long_name": "peak of the fade", "units": rows.units}
    events["peak_time"].attrs = {"long_name": "time of the peak"}
    events["start"].attrs = {"long_name": "first sample"}
    return events


def _least_and_greatest(name: str, given: _Limits | None) -> tuple[float, float]:
    """Return a pair of limits. One value is the least, and None is no limit."""
    pair = list(given) if isinstance(given, tuple | list) else [given, None]
    values = [
        None if v is None else as_floats(name, as_seconds(name, v) if name == "lasting" else v)
        for v in pair
    ]
    if len(values) != 2 or any(v is not None and (v.ndim or np.isnan(v)) for v in values):
        raise InputError(f"{name} must be a least value, or a least and a greatest, not {given!r}")
    low, high = (
        float(default if v is None else v)
        for v, default in zip(values, (-np.inf, np.inf), strict=True)
    )
    if low > high:
        raise InputError(f"{name} must give the least value first, not {given!r}")
    return low, high


def _first_matches(
    peak: tuple[float, float], samples: tuple[float, float], count: int, spells: Spells
) -> Spells:
    """Keep the first `count` whole fades whose peak and length are within the limits."""
    whole = (spells.kind == ABOVE) & (spells.before == BELOW) & (spells.after == BELOW)
    fits = (
        (spells.peak >= peak[0])
        & (spells.peak <= peak[1])
        & (spells.length >= samples[0])
        & (spells.length <= samples[1])
    )
    fades = spells.take(whole & fits)
    return fades.take(np.lexsort((fades.row, fades.start))[:count])


def _search(rows: Rows, reducer: SpellReducer, count: int, report: Report) -> Spells:
    """Go through the chunks in growing batches, so that little is computed beyond the last fade."""
    done, state, total = 0, None, rows.data.numblocks[rows.time]
    while done < total:
        wanted = range(done, min(done + min(max(done // 4, 2), _MOST_CHUNKS), total))
        parts = rows.summarise_now(reducer.summarise, wanted)
        state, done = reducer.merge(*([state] if state else []), *parts), wanted.stop
        report(done, total)
        found, unfinished = state
        begun = unfinished.start[(unfinished.kind == ABOVE) & (unfinished.before == BELOW)]
        if len(found.row) == count and (begun > found.start[-1]).all():
            break
    return found


@warns_once
def find_fades(
    series: xr.DataArray,
    *,
    above: Numbers | None = None,
    threshold: Numbers | None = None,
    peak: _Limits | None = None,
    lasting: _Limits | None = None,
    count: int = defaults.FADE_COUNT,
    below: bool | None = None,
    gaps: str | None = None,
    progress: bool | Report = False,
) -> xr.Dataset:
    """Find the first fades of a given depth and length.

    The search goes through the series in order and stops when it has enough. An InputWarning says
    if there are too few. Fades that meet a gap or an end are left out.

    Parameters
    ----------
    series : xarray.DataArray or pandas.Series
        A series in time, usually attenuation in dB. A measured log is first snapped, as by `snap`.
    above : float, list, dict or xarray.DataArray
        The level in dB at which a fade starts: one number, or one for each site.
    threshold : float, list, dict or xarray.DataArray
        Another name for `above`. Give one of the two.
    peak : float or pair of floats, optional
        The least peak in dB, or the least and the greatest. By default any peak will do.
    lasting : str, float or a pair of them, optional
        The least length, or the least and the greatest, as text such as "5min" or in seconds. By
        default any length will do.
    count : int, default 10
        The number of fades to find, up to 100,000.
    below : bool, optional
        True says that the series is a level, such as `cnr`, which fades while it is below the
        threshold. Its `peak` is then its lowest value, and a single limit is the greatest that this
        may be. Without `below`, a series that is known to be a level is refused.
    gaps : {"unknown", "out"}, optional
        "unknown" leaves gaps (NaN) out, and "out" counts them as the deepest of fades, as for a
        modem that loses lock. By default they are left out, with a warning if they begin in fades.
        A fade with a gap that counts has an infinite `peak`.
    progress : bool or callable, default False
        True shows a bar. A function is called with the numbers of searched and of all chunks.

    Returns
    -------
    xarray.Dataset
        On `fade`, each one's place, `start`, `duration` (s), `peak` (dB) and `peak_time`. It is
        never lazy.

    Examples
    --------
    >>> tx.stats.find_fades(run.rain, above=1, peak=3, lasting="5min", count=2).peak.values.round(1)
    array([3.1, 3.9])
    """
    if (above is None) == (threshold is None):
        raise InputError("give the level at which a fade starts, as either above= or threshold=")
    if not isinstance(count, numbers.Integral) or not 1 <= count <= 100_000:
        raise InputError(f"count must be a whole number from 1 to 100,000, not {count!r}")
    series = snap(series)
    if below is None and is_level(series):
        raise InputError(
            f"{series.name or 'the series'} falls in a fade; give below=True, or below=False if it is an attenuation"
        )
    series = with_gaps_taken(series, gaps, below)
    limits = {
        "threshold": threshold if above is None else above,
        "peak": peak,
        "lasting": lasting,
        "count": count,
    }
    dims = member_dims(series) if place_dims(series) else []
    return for_each_series(
        _find_fades, series, dims, below=is_below(series, below), progress=progress, **limits
    )


def _peak_limits(peak: _Limits | None, sign: int) -> tuple[float, float]:
    """Return the limits of the peak, negated and swapped if the rows are negated."""
    low, high = _least_and_greatest("peak", peak)
    if sign > 0 or peak is None:
        return low, high
    return (-high, -low) if isinstance(peak, tuple | list) else (-low, np.inf)


def _find_fades(
    series: xr.DataArray,
    threshold: Numbers,
    peak: _Limits | None,
    lasting: _Limits | None,
    count: int,
    below: bool,
    progress: bool | Report,
) -> xr.Dataset:
    rows = Rows.of(series, below=below)
    axis, (shortest, longest) = rows.axis, _least_and_greatest("lasting", lasting)
    samples = np.round(shortest / axis.seconds, 6), np.round(longest / axis.seconds, 6)
    keep = functools.partial(_first_matches, _peak_limits(peak, rows.sign), samples, count)
    levels = rows.sign * one_per_place(rows, "threshold", threshold)
    add = functools.partial(_add_matches, keep)
    reducer = SpellReducer(levels[None], with_peaks=True, tally=keep, add=add, report=dict)
    with reporter(progress, "searched") as report:
        fades = _search(rows, reducer, count, report)
    if len(fades.row) < count:
        length = describe(axis.size * axis.step)
        warn(
            f"the {length} of the series hold only {len(fades.row)} such fades, not {count}. Those that meet a gap or "
            "an end are left out; tx.stats.deepest_events has them too",
            InputWarning,
        )
    positions = np.unravel_index(fades.row, tuple(rows.sizes.values()) or (1,))
    places = {dim: xr.Variable("fade", at) for dim, at in zip(rows.sizes, positions, strict=False)}
    found = rows.places.isel(places, missing_dims="ignore")
    columns = {
        "start": (axis.times(fades.start).astype("M8[us]"), {"long_name": "first sample"}),
        "duration": (fades.length * axis.seconds, {"long_name": "duration", "units": "s"}),
        "peak": (rows.sign * fades.peak, {"long_name": "peak of the fade", "units": rows.units}),
        "peak_time": (
            axis.times(fades.peak_at).astype("M8[us]"),
            {"long_name": "time of the peak"},
        ),
    }
    found = found.assign({name: ("fade", *column) for name, column in columns.items()})
    found = with_interpretation(found, *interpretations(series))
    return found.assign_coords(fade=np.arange(1, len(fades.row) + 1))


def _add_matches(keep: Callable[[Spells], Spells], tables: list[Spells]) -> Spells:
    return keep(Spells.join(tables))
