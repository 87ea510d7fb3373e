"""Gaps (NaN) in a series: whether they are time out of view, outage or unknown time.

The series of a moving link has the attribute `gaps`, which says that its gaps are time out of view.
Of any other series only the user knows, and says so with the argument `gaps`. A resampled series
keeps the share of each period that had values, in the coordinate `in_view` or `unknown`.
"""

import functools

import numpy as np
import xarray as xr

from ..errors import InputWarning, check_choice, warn
from .arrays import Samples
from .glossary import term_for
from .graphs import went_through_where
from .interpretation import with_interpretation
from .series import stated_quantity
from .timeaxis import PERIOD

GAP_CHOICES = ("unknown", "out")
_MARK = "gaps"
_FADE = 1.0  # dB beyond the median


def knows_time_out_of_view(series: xr.DataArray) -> bool:
    """Whether the gaps of a series are known to be time without a satellite."""
    return _MARK in series.attrs


def may_have_gaps(series: xr.DataArray) -> bool:
    """Whether a series has gaps or, if it is lazy, could have some. Nothing is computed.

    Of lazy series, only a run of fixed links that nobody has masked is sure to have none.
    """
    if not series.chunks:
        return bool(np.isnan(series.values.min()))
    if knows_time_out_of_view(series) or not stated_quantity(series):
        return True
    return went_through_where(series.data)


def kept_gaps(series: xr.DataArray) -> xr.Variable | None:
    """The percentage of each period of a resampled series that lay in gaps, if it was kept."""
    name = "in_view" if knows_time_out_of_view(series) else "unknown"
    if name not in series.coords or "time" not in series[name].dims:
        return None
    kept = series[name].variable
    return (100 - kept if name == "in_view" else kept).where(series.variable.notnull(), 100)


def gap_coordinate(series: xr.DataArray, percent: xr.Variable) -> dict[str, xr.Variable]:
    """The coordinate that keeps, for `kept_gaps`, the percentage of each period that lay in gaps."""
    name = "in_view" if knows_time_out_of_view(series) else "unknown"
    values = 100 - percent if name == "in_view" else percent
    return {name: xr.Variable(values.dims, values.data, term_for(name).attrs)}


def _gaps_begin_in_fades(row: Samples) -> bool:
    """Whether most of the time in gaps follows a fade, or more gaps do than chance explains."""
    is_gap = np.isnan(row)
    edges = np.diff(is_gap.view(np.int8), append=0)
    before, last = np.flatnonzero(edges == 1), np.flatnonzero(edges == -1)[int(is_gap[0]) :]
    if not len(before):
        return False
    values = row[~is_gap]
    limit = np.median(values) + _FADE
    in_fade, lengths = row[before] > limit, last - before
    by_chance = len(before) * np.mean(values > limit)
    return bool(
        2 * lengths[in_fade].sum() > lengths.sum()
        or in_fade.sum() > by_chance + 3 * np.sqrt(by_chance)
    )


def _warn_of_gaps_in_fades(time: int, falls: bool, values: Samples) -> Samples:
    """Warn if gaps seem to hide fades. It returns the values, to be part of their graph."""
    if not values.size or not np.isnan(values.min()):
        return values
    rows = np.moveaxis(values, time, -1).reshape(-1, values.shape[time])
    is_gap = np.isnan(rows)
    broken = np.flatnonzero(is_gap.any(axis=1) & ~is_gap.all(axis=1))
    if any(_gaps_begin_in_fades(-rows[row] if falls else rows[row]) for row in broken):
        warn(
            "gaps of the series begin in a fade, as when a modem loses lock or a satellite sets, "
            "and were left out; give gaps='out' to count them as outage, or gaps='unknown' if the "
            "link may have worked in them",
            InputWarning,
        )
    return values


def _watched(series: xr.DataArray, falls: bool) -> xr.DataArray:
    """The series, with a warning of gaps in fades now or, if it is lazy, when it is computed."""
    if not str(series.attrs.get("units", "dB")).startswith("dB"):
        return series
    check = functools.partial(_warn_of_gaps_in_fades, series.dims.index("time"), falls)
    if not series.chunks:
        check(series.values)
        return series
    meta = np.empty((0,) * series.ndim, series.dtype)
    return series.copy(deep=False, data=series.data.map_blocks(check, meta=meta))


def _warn_of_lost_time_out_of_view(series: xr.DataArray) -> None:
    """Warn of a moving link's series that was resampled and has no coordinate `in_view`.

    xarray's `resample` gives times that have our attributes but not our encoding.
    """
    times = series["time"]
    if PERIOD in times.attrs or (times.attrs and not times.encoding):
        warn(
            "the series of a moving link has new times but no in_view, and if it was resampled, a "
            "period that was partly out of view counts as in view; use tx.stats.resample as the "
            "last step, or give gaps='out' if its gaps are still all of the time out of view",
            InputWarning,
        )


def _with_whole_gaps(series: xr.DataArray, kept: xr.Variable) -> xr.DataArray:
    """Make a gap of each period in which the gaps so far begin to fill one more period."""
    part = (kept.astype(float) / 100).where(series.variable.notnull(), 0)
    periods = np.ceil((part.cumsum("time") - 1e-6).clip(0))
    is_gap = periods > periods.shift(time=1, fill_value=0)  # type: ignore[attr-defined]
    values = series.variable.where(~is_gap).transpose(*series.dims)
    return series.copy(deep=False, data=values.data)


def _is_masked(series: xr.DataArray) -> xr.Variable:
    """Which places have no series since they lie outside the regions of a grid."""
    if "region_share" not in series.coords:
        return xr.Variable((), False)
    return ~(series["region_share"].variable > 0)


def describe_gaps(series: xr.DataArray, treatment: str) -> str:
    """A sentence on the gaps of a series and, unless it is lazy, on how much time they are.

    `treatment` ends it, as in "are left out". A series that is in memory and has none gives "".
    """
    gaps = "Gaps without a satellite in view" if knows_time_out_of_view(series) else "Gaps"
    if series.chunks:
        return f"{gaps}, if there are any, {treatment}."
    kept = kept_gaps(series)
    by_place = 100 * series.variable.isnull().mean("time") if kept is None else kept.mean("time")
    percent = float(by_place.where(~_is_masked(series)).mean())
    return f"{gaps} are {percent:.4g} % of the time, and {treatment}." if percent > 0 else ""


def take_gaps(
    series: xr.DataArray,
    gaps: str | None,
    *,
    falls: bool,
    out_of_view_is_out: bool = False,
    worst: float = np.inf,
) -> xr.DataArray:
    """Apply a user's `gaps` to a regular series of floats, and say so in its `interpretation`.

    With "out", each gap becomes the deepest of fades, which is `worst`, or its negative if the
    series `falls` in a fade. Otherwise the gaps stay NaN, and if the user has said nothing, a
    warning names those that seem to hide fades. Either choice removes the attribute `gaps`.
    `out_of_view_is_out` says that the caller counts the gaps of a series with that attribute as
    outage by itself, so that "out" keeps both them and the attribute. A lazy series stays lazy.
    """
    if gaps is not None:
        check_choice("gaps", gaps, GAP_CHOICES)
    is_moving, kept = knows_time_out_of_view(series), kept_gaps(series)
    is_out = gaps == "out" or (gaps is None and is_moving and out_of_view_is_out)
    has_gaps = kept is not None or may_have_gaps(series)
    if gaps is None and is_moving and kept is None:
        _warn_of_lost_time_out_of_view(series)
    if has_gaps or (gaps and series.chunks):
        counted = "count as outage; gaps='unknown' leaves them out"
        left_out = "are left out; gaps='out' counts them as outage"
        series = with_interpretation(series, describe_gaps(series, counted if is_out else left_out))
    if is_out and kept is not None:
        series = with_interpretation(
            _with_whole_gaps(series, kept).drop_vars("in_view" if is_moving else "unknown"),
            "The gaps within resampled periods are added up, and rounded up to whole periods.",
        )
    if gaps == "unknown" and kept is not None:
        series = series.drop_vars("in_view", errors="ignore").assign_coords(unknown=kept)
    if gaps is None:
        return _watched(series, falls) if has_gaps and not is_moving else series
    if is_out and is_moving and out_of_view_is_out:
        return series
    values = series.variable
    if is_out and (has_gaps or series.chunks):
        is_kept = values.notnull() | _is_masked(series)
        values = values.where(is_kept, values.dtype.type(-worst if falls else worst))
    taken = series.copy(deep=False, data=values.transpose(*series.dims).data)
    taken.attrs = {key: value for key, value in series.attrs.items() if key != _MARK}
    return taken
