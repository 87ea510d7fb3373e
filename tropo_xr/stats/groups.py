"""Statistics of several sites together. A gap at any of them is a gap for the group."""

from typing import Any

import numpy as np
import xarray as xr

from ..base.durations import describe
from ..base.glossary import TERMS
from ..base.labels import as_axis, by_site
from ..base.timeaxis import regular_axis
from ..errors import InputError, InputWarning, warn
from .distribution import exceedance, exceeded
from .logs import snap
from .reduction import Rows


def place_dims(series: xr.DataArray) -> list[Any]:
    dims = [dim for dim in series.dims if dim != "time"]
    if not dims:
        raise InputError("this statistic needs several sites, and the series has only time")
    return dims


def one_per_place(rows: Rows, name: str, values: Any, **options: Any) -> Any:
    """From one number, a list in the order of the sites, or a DataArray."""
    values = by_site(values)
    if np.ndim(values) and not isinstance(values, xr.DataArray):
        if np.shape(values) != tuple(rows.sizes.values()):
            raise InputError(f"{name} has the shape {np.shape(values)}, for sites of shape {(*rows.sizes.values(),)}")
        values = xr.DataArray(np.asarray(values), dims=list(rows.sizes))
    labels, matrix = rows.per_row(name, values, **options)
    if labels.ndim:
        raise InputError(f"{name} must be one number, or one for each site, and is on {labels.dims} as well")
    return matrix[0]


def best_site(series: xr.DataArray) -> xr.DataArray:
    """The least attenuation at each moment: what ideal switching gets."""
    return series.min(place_dims(series), skipna=False, keep_attrs=True)


def joint_exceedance(
    series: xr.DataArray, thresholds: Any, *, by: str | None = None, confidence: float | None = None
) -> xr.DataArray:
    """The percentage of time in which all sites are above the threshold. Choose the group with `sel`.

    A DataArray on `site` gives each site its own threshold. Otherwise as `exceedance`.

    >>> tx.stats.joint_exceedance(run.total, 1).values.round(1).item()
    0.5
    """
    series, thresholds = snap(series), by_site(thresholds)
    if isinstance(thresholds, xr.DataArray) and set(thresholds.dims) & set(place_dims(series)):
        rows = Rows.of(series)
        own = xr.Variable(list(rows.sizes), one_per_place(rows, "threshold", thresholds).reshape(*rows.sizes.values()))
        excess = series.copy(deep=False, data=(series.variable - own).data)
        return exceedance(best_site(excess), 0, by=by, confidence=confidence).drop_vars("threshold")
    return exceedance(best_site(series), thresholds, by=by, confidence=confidence)


def diversity_gain(series: xr.DataArray, percent: Any, *, by: str | None = None) -> xr.DataArray:
    """For each site, the dB that it exceeds for `percent` alone, less those of the group's best site at each moment.

    Choose the group with `sel`. `by` and the coordinate `resolved` are as for `exceeded`.

    >>> tx.stats.diversity_gain(run.total, percent=1).values.round(1)
    array([1.2, 1.2])
    """
    series = snap(series)
    best = best_site(series)
    common = series.copy(deep=False, data=series.variable.where(best.variable.notnull()).transpose(*series.dims).data)
    alone, together = exceeded(common, percent, by=by), exceeded(best, percent, by=by)
    gain = alone.copy(data=(alone.variable - together.variable).data).rename("gain")
    return gain.assign_attrs(TERMS["gain"].attrs)


def _common_period(first: xr.DataArray, second: xr.DataArray) -> list[xr.DataArray]:
    axes = regular_axis(first), regular_axis(second)
    start, end = max(axis.start for axis in axes), min(axis.start + axis.size * axis.step for axis in axes)
    if axes[0].step != axes[1].step or (axes[0].start - axes[1].start) % axes[0].step or start >= end:
        raise InputError("the two series must be on the same time axis, or on overlapping parts of one")
    if axes[0] != axes[1]:
        warn(f"only the {describe(end - start)} that both series cover count", InputWarning)
    windows = (slice(axis.first_from(start), axis.first_from(end)) for axis in axes)
    return [series.isel(time=window) for series, window in zip((first, second), windows, strict=True)]


def differential_attenuation(
    first: xr.DataArray, second: xr.DataArray, *, between: tuple[float, float], difference: Any
) -> xr.DataArray:
    """The percentage of time with `between[0]` < first ≤ `between[1]` and second ≤ first − difference (P.1815).

    >>> tx.stats.differential_attenuation(run.rain[0], run.rain[1], between=(1, 5), difference=1).values.round(1).item()
    0.9
    """
    first, second = snap(first), snap(second)
    first, second = _common_period(first, second)
    band, differences = as_axis("attenuation", between).values, as_axis("difference", difference)
    if band.shape != (2,) or band[0] > band[1]:
        raise InputError(f"between must be a lower and an upper attenuation, such as (3, 7), not {between!r}")
    if first.ndim > 1 and second.ndim > 1:
        raise InputError("choose one site for first or for second, with sel")
    a, b, (low, high) = first.variable, second.variable, band.tolist()
    apart = a.astype(float) - b
    apart = apart.where(((a > low) & (a <= high)) | apart.isnull(), -np.inf)
    labelled = max(first, second, key=lambda series: series.ndim)
    gaps = labelled.copy(deep=False, data=apart.transpose(*labelled.dims).data)
    at_least = differences.copy(data=np.nextafter(differences.values, -np.inf))
    return exceedance(gaps, at_least).rename("probability").assign_attrs(TERMS["probability"].attrs)
