"""Statistics of several sites together, and how they keep members of other dimensions apart.

A gap at any of the sites is a gap for the group.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from ..base.arrays import Samples
from ..base.durations import describe
from ..base.gaps import gap_coordinate, kept_gaps
from ..base.glossary import TERMS
from ..base.labels import as_axis, by_site, place_dims
from ..base.members import Member, for_each_member, of_member
from ..base.timeaxis import regular_axis
from ..errors import InputError, InputWarning, warn, warns_once
from .distribution import level_beyond, time_beyond
from .levels import is_below, is_level, with_gaps_taken
from .logs import snap
from .reduction import Numbers, Rows
from .separate_runs import warn_of_separate_runs

_Result = TypeVar("_Result", xr.DataArray, xr.Dataset)


def member_dims(series: xr.DataArray) -> list[Hashable]:
    """Return the dimensions that are neither time nor places.

    If no dimension is known to be one of places, all are taken to be, with a warning.
    """
    others = [dim for dim in series.dims if dim != "time"]
    if places := place_dims(series):
        return [dim for dim in others if dim not in places]
    if len(others) > 1 or (others and {"site", "lat"} & set(series.coords)):
        warn(
            f"all along {' and '.join(map(repr, others))} was taken as one group of sites; rename the dimension of the "
            "sites to 'site', and the others are kept apart",
            InputWarning,
        )
    return []


def for_each_group(
    statistic: Callable[..., _Result], series: xr.DataArray, **arguments: object
) -> _Result:
    """Apply a statistic of all sites together to each member, and warn of separate runs."""
    if series.ndim == 1:
        raise InputError("this statistic needs several sites, and the series has only time")
    members = member_dims(series)
    warn_of_separate_runs(series, members=members)
    return for_each_series(statistic, series, members, **arguments)


def for_each_series(
    statistic: Callable[..., _Result],
    series: xr.DataArray,
    dims: Sequence[Hashable],
    **arguments: object,
) -> _Result:
    """Apply a statistic to each member of `dims`, with that member's own arguments."""

    def result_of(member: Member) -> _Result:
        own = {name: of_member(values, series, member) for name, values in arguments.items()}
        return statistic(series.isel(member, drop=True), **own)

    return for_each_member(result_of, series, dims)


def one_per_place(rows: Rows, name: str, values: Numbers, **options: Any) -> Samples:
    """Return a value for each row, from one number, a list in their order, or values by label."""
    values = by_site(values)
    if np.ndim(values) and not isinstance(values, xr.DataArray):
        if np.shape(values) != tuple(rows.sizes.values()):
            raise InputError(
                f"{name} has the shape {np.shape(values)}, for sites of shape {(*rows.sizes.values(),)}"
            )
        values = xr.DataArray(np.asarray(values), dims=list(rows.sizes))
    labels, matrix = rows.per_row(name, values, **options)
    if labels.ndim:
        raise InputError(
            f"{name} must be one number, or one for each site, and is on {labels.dims} as well"
        )
    return matrix[0]


def margins_of(rows: Rows, margin: Numbers) -> Samples:
    """Return each place's margin, negated if the rows are. That of a level may be below 0."""
    return rows.sign * one_per_place(rows, "margin" if rows.sign > 0 else "threshold", margin)


def warn_of_resampled_gaps(series: xr.DataArray) -> None:
    """Warn that a statistic of several sites cannot place the gaps within resampled periods."""
    if kept_gaps(series) is not None:
        warn(
            "the series was resampled, which hides whether the sites' gaps coincide; "
            "use the series as it was before",
            InputWarning,
        )


def _best_site(series: xr.DataArray, below: bool) -> xr.DataArray:
    """Return the least attenuation or highest level at each moment, as ideal switching gets it."""
    best = series.max if below else series.min
    places = [dim for dim in series.dims if dim != "time"]
    found = best(places, skipna=False, keep_attrs=True)
    if (kept := kept_gaps(series)) is None:
        return found
    # Within a resampled period, the sites' gaps are taken to overlap.
    return found.assign_coords(gap_coordinate(series, kept.max(places)))


def _joint_exceedance(
    series: xr.DataArray, thresholds: Numbers, below: bool, **options: Any
) -> xr.DataArray:
    if not (isinstance(thresholds, xr.DataArray) and set(thresholds.dims) & set(series.dims)):
        return time_beyond(_best_site(series, below), thresholds, below=below, **options)
    rows = Rows.of(series)
    own = xr.Variable(
        list(rows.sizes), one_per_place(rows, "threshold", thresholds).reshape(*rows.sizes.values())
    )
    excess = series.copy(deep=False, data=(series.variable - own).data)
    return time_beyond(_best_site(excess, below), 0, below=below, **options).drop_vars("threshold")


@warns_once
def joint_exceedance(
    series: xr.DataArray,
    thresholds: Numbers,
    *,
    by: str | None = None,
    confidence: float | None = None,
    below: bool | None = None,
    gaps: str | None = None,
) -> xr.DataArray:
    """Return the percentage of time in which all sites are above the threshold.

    Choose the group with `sel`.

    Parameters
    ----------
    series : xarray.DataArray
        Series in time at several sites, usually attenuation in dB. The sites must be of one run,
        since separate runs share no storms. Members of any other dimension are taken apart.
    thresholds : float, list, dict or xarray.DataArray
        Levels in the units of the series. A list adds the dimension `threshold`, and a dict or a
        DataArray on `site` gives each site its own.
    by : {"year", "month", "worst_month", "hour", "season"}, optional
        The periods, as for `exceedance`. By default the whole series is one.
    confidence : float, optional
        The confidence of the limits `lower` and `upper` in percent, as for `exceedance`. By default
        there are none.
    below : bool, optional
        True says that the series is a level, such as `cnr`, and counts the time in which all sites
        are below the threshold. By default the series is taken to rise in a fade, with a warning if
        it is known to be a level.
    gaps : {"unknown", "out"}, optional
        "unknown" leaves gaps (NaN) out, and "out" counts them as the deepest of fades, as for a
        modem that loses lock. By default they are left out, with a warning if they begin in fades.

    Returns
    -------
    xarray.DataArray
        `exceedance` in percent, without the dimension of the sites.

    Examples
    --------
    >>> tx.stats.joint_exceedance(run.total, 1).values.round(1).item()
    0.5
    """
    series = snap(series)
    if gaps == "out":
        warn_of_resampled_gaps(series)
    series = with_gaps_taken(series, gaps, below)
    options = {"by": by, "confidence": confidence, "below": is_below(series, below), "gaps": gaps}
    return for_each_group(_joint_exceedance, series, thresholds=by_site(thresholds), **options)


def _diversity_gain(
    series: xr.DataArray, percent: Numbers, by: str | None, below: bool
) -> xr.DataArray:
    best = _best_site(series, below)
    common = series.copy(
        deep=False, data=series.variable.where(best.variable.notnull()).transpose(*series.dims).data
    )
    alone, together = (level_beyond(some, percent, by=by, below=below) for some in (common, best))
    excess = (alone.variable - together.variable).data
    return (
        alone.copy(data=0 - excess if below else excess)
        .rename("gain")
        .assign_attrs(TERMS["gain"].attrs)
    )


@warns_once
def diversity_gain(
    series: xr.DataArray, percent: Numbers, *, by: str | None = None, below: bool | None = None
) -> xr.DataArray:
    """Return how many dB each site gains from ideal switching to the group's best site.

    That is the level that the site exceeds alone, less the level that the best site at each moment
    exceeds. Choose the group with `sel`.

    Parameters
    ----------
    series : xarray.DataArray
        Series in time at several sites, usually attenuation in dB. The sites must be of one run,
        since separate runs share no storms. Members of any other dimension are taken apart.
    percent : float, list, dict or xarray.DataArray
        Percentages of time. A list adds the dimension `percent`.
    by : {"year", "month", "worst_month", "hour", "season"}, optional
        The periods, as for `exceedance`. By default the whole series is one.
    below : bool, optional
        True says that the series is a level, such as `cnr`, so that the best site is the highest.
        By default the series is taken to rise in a fade, with a warning if it is known to be a
        level.

    Returns
    -------
    xarray.DataArray
        `gain` in dB for each site, with the coordinate `resolved` of `exceeded`.

    Examples
    --------
    >>> tx.stats.diversity_gain(run.total, percent=1).values.round(1)
    array([1.2, 1.2])
    """
    series = snap(series)
    return for_each_group(
        _diversity_gain, series, percent=percent, by=by, below=is_below(series, below)
    )


def _common_period(first: xr.DataArray, second: xr.DataArray) -> list[xr.DataArray]:
    """Cut two series to the time that both cover."""
    axes = regular_axis(first), regular_axis(second)
    start, end = (
        max(axis.start for axis in axes),
        min(axis.start + axis.size * axis.step for axis in axes),
    )
    if (
        axes[0].step != axes[1].step
        or (axes[0].start - axes[1].start) % axes[0].step
        or start >= end
    ):
        raise InputError(
            "the two series must be on the same time axis, or on overlapping parts of one"
        )
    if axes[0] != axes[1]:
        warn(f"only the {describe(end - start)} that both series cover count", InputWarning)
    windows = (slice(axis.first_from(start), axis.first_from(end)) for axis in axes)
    return [
        series.isel(time=window) for series, window in zip((first, second), windows, strict=True)
    ]


def _shared_labels(first: xr.DataArray, second: xr.DataArray) -> xr.Coordinates:
    """Return the coordinates of the series with more dimensions, and those that the other adds."""
    larger, smaller = sorted((first, second), key=lambda series: -series.ndim)
    own = {
        name: label.variable
        for name, label in smaller.coords.items()
        if set(label.dims) - set(larger.dims)
    }
    shared = {
        dim: first[dim].variable for dim in set(first.indexes) & set(second.indexes) - {"time"}
    }
    return larger.coords.assign(own | shared)


@warns_once
def differential_attenuation(
    first: xr.DataArray, second: xr.DataArray, *, between: tuple[float, float], difference: Numbers
) -> xr.DataArray:
    """Count P.1815's probability that one path is in a fade and another is less faded.

    It is the time with `between[0]` < first ≤ `between[1]` and second ≤ first − `difference`.

    Parameters
    ----------
    first, second : xarray.DataArray or pandas.Series
        Attenuation in dB from one run, on the same time axis or on overlapping parts of one. At
        most one of them may have several sites.
    between : pair of floats
        The lower and the upper attenuation of `first`, in dB.
    difference : float, list or xarray.DataArray
        The least difference in dB. A list adds the dimension `difference`.

    Returns
    -------
    xarray.DataArray
        `probability`, in percent of the time.

    Examples
    --------
    >>> tx.stats.differential_attenuation(run.rain[0], run.rain[1], between=(1, 5), difference=1).values.round(1).item()
    0.9
    """
    first, second = snap(first), snap(second)
    first, second = _common_period(first, second)
    band, differences = as_axis("attenuation", between).values, as_axis("difference", difference)
    if band.shape != (2,) or band[0] > band[1]:
        raise InputError(
            f"between must be a lower and an upper attenuation, such as (3, 7), not {between!r}"
        )
    if place_dims(first) and place_dims(second):
        raise InputError("choose one site for first or for second, with sel")
    for series in (first, second):
        if is_level(series):
            warn(
                f"{series.name} is a level, and was taken as an attenuation; take it from its clear sky",
                InputWarning,
            )
    places = ("time", *place_dims(first), *place_dims(second))
    members = {dim for dim in (*first.dims, *second.dims) if dim not in places}
    warn_of_separate_runs(first, second, members=list(members))
    labels = _shared_labels(first, second)
    second = second.sel(
        {dim: first[dim] for dim in set(first.indexes) & set(second.indexes) - {"time"}}
    )
    a, b, (low, high) = first.variable, second.variable, band.tolist()
    apart = a.astype(float) - b
    apart = apart.where(((a > low) & (a <= high)) | apart.isnull(), -np.inf)
    gaps = xr.DataArray(apart, labels, attrs=first.attrs)
    at_least = differences.copy(data=np.nextafter(differences.values, -np.inf))
    return (
        time_beyond(gaps, at_least).rename("probability").assign_attrs(TERMS["probability"].attrs)
    )
