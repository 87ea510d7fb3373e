"""`find_fades`: the first fades of a given depth and length."""

import functools
import numbers
from collections.abc import Callable

import numpy as np
import xarray as xr

from ..base.durations import Duration, as_seconds, describe
from ..base.glossary import as_floats
from ..base.labels import place_dims
from ..cluster.progress import Report, reporter
from ..errors import InputError, InputWarning, warn, warns_once
from .arrays import Numbers
from .groups import for_each_series, member_dims, one_per_place
from .levels import is_below, is_level
from .logs import snap
from .reduction import Rows
from .runs import ABOVE, BELOW, RunReducer, Runs

_MOST_CHUNKS = 64  # at a time
_Limits = Duration | tuple[Duration | None, Duration | None] | list[Duration | None]


def _limits(name: str, given: _Limits | None) -> tuple[float, float]:
    """One value is a least one, and None no limit."""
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
    peak: tuple[float, float], samples: tuple[float, float], count: int, runs: Runs
) -> Runs:
    whole = (runs.kind == ABOVE) & (runs.before == BELOW) & (runs.after == BELOW)
    fits = (
        (runs.peak >= peak[0])
        & (runs.peak <= peak[1])
        & (runs.length >= samples[0])
        & (runs.length <= samples[1])
    )
    fades = runs.take(whole & fits)
    return fades.take(np.lexsort((fades.row, fades.start))[:count])


def _search(rows: Rows, reducer: RunReducer, count: int, report: Report) -> Runs:
    """A few chunks at first and more each time, so that little is computed beyond the last fade."""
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
    count: int = 10,
    below: bool | None = None,
    progress: bool | Report = False,
) -> xr.Dataset:
    """The first `count` fades `above` a level (dB) that have a `peak` (dB) and a length within the given limits.

    `peak` and `lasting` (text or seconds) are each a least value, or a least and a greatest. The search goes through
    the series in order and stops when it has enough; an InputWarning says if there are too few. Fades that meet a
    gap or an end are left out. Gives, on `fade`, each one's place, `start`, `duration` (s), `peak` and `peak_time`.

    `threshold` is another name for `above`. With `below=True` the series is a level, such as `cnr`, and fades while it
    is below the threshold. Its `peak` is then its lowest level, and a single limit the greatest that this may be.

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
    """Turned as the rows are."""
    low, high = _limits("peak", peak)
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
    axis, (shortest, longest) = rows.axis, _limits("lasting", lasting)
    samples = np.round(shortest / axis.seconds, 6), np.round(longest / axis.seconds, 6)
    keep = functools.partial(_first_matches, _peak_limits(peak, rows.sign), samples, count)
    levels = rows.sign * one_per_place(rows, "threshold", threshold)
    reducer = RunReducer(levels[None], True, keep, functools.partial(_joined, keep), dict)
    with reporter(progress, "searched") as report:
        fades = _search(rows, reducer, count, report)
    if len(fades.row) < count:
        length = describe(axis.size * axis.step)
        warn(
            f"the {length} of the series hold only {len(fades.row)} such fades, not {count}. Those that meet a gap or "
            "an end are left out; tx.stats.deepest_events has them too",
            InputWarning,
        )
    places = dict(
        zip(
            rows.sizes,
            np.unravel_index(fades.row, tuple(rows.sizes.values()) or (1,)),
            strict=False,
        )
    )
    found = rows.places.isel(
        {dim: xr.Variable("fade", index) for dim, index in places.items()}, missing_dims="ignore"
    )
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
    return found.assign_coords(fade=np.arange(1, len(fades.row) + 1))


def _joined(keep: Callable[[Runs], Runs], tables: list[Runs]) -> Runs:
    return keep(Runs.join(tables))
