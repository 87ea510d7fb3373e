"""A climate record at some places, month by month. Only the points around those places are read."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.glossary import Floats
from ..errors import InputError, InputWarning, warn
from ..maps.interpolation import Stencil
from .fields import FEWEST_DAYS, Field, Overview, check_samples, rain_in_deserts, spread_over
from .rainfall import ACCUMULATED, PERIODS, Period
from .times import MONTH_DAYS, month_numbers, step_in_days

_ERA5_SPACING = 0.25  # degrees


class Record(NamedTuple):
    months: Any  # counted from 1970, without a gap
    values: Floats  # on (place, month). Rainfall is that of a month of usual length, whatever the file's calendar
    source: str
    period: Period | None
    filled: Any  # whether a hole in the grid was filled for each place
    zeros: tuple[Floats, Floats]  # the points in use that hold nothing but 0 for a year
    overview: Callable[
        [], Overview
    ]  # of the rainfall in the first year, which reads more of the file


def _at_points(field: Field, data: xr.DataArray, points: Any) -> xr.DataArray:
    dims = field.places.dims
    if not dims:
        return data.expand_dims("point", axis=-1)
    indices = dict(
        zip(dims, np.unravel_index(points, [data.sizes[dim] for dim in dims]), strict=True)
    )
    box = data.isel({dim: slice(index.min(), index.max() + 1) for dim, index in indices.items()})
    picked = box.variable.isel(
        {dim: xr.Variable("point", index - index.min()) for dim, index in indices.items()}
    )
    return xr.DataArray(picked.transpose("time", "point"))


def _span(months: Any) -> str:
    return " to ".join(map(str, np.asarray(months)[[0, -1]].astype("M8[M]")))


def _warn_of_a_late_day(field: Field, step: float) -> None:
    """ERA5-Land's sums at 00:00 are of the day before, and look like ERA5's daily sums but for their grid."""
    grid, doubt = field.places.grid, field.period and field.period.doubt
    if (
        doubt == ACCUMULATED
        and step == 1
        and (grid is None or not np.allclose(np.diff(grid.lat), _ERA5_SPACING))
    ):
        warn(
            f"{field.places.what} was taken to hold the rain of each date, while ERA5-Land's at 00:00 is that of the "
            "day before; move such dates back a day, and set units of 'm day-1'",
            InputWarning,
        )


def _overview(field: Field, data: xr.DataArray, valid: NDArray[np.bool_]) -> Overview:
    months = month_numbers(data)
    first_year = data.isel(time=slice(np.searchsorted(months, months[0] + 12)))
    points = spread_over(np.flatnonzero(valid & np.isfinite(field.places.lat + field.places.lon)))
    annual = _at_points(field, first_year, points).mean("time").values * PERIODS["year"]
    known = np.isfinite(annual)
    return Overview(*field.places.positions(points[known]), annual[known])


def read_record(
    name: str, given: xr.DataArray, lat: Floats, lon: Floats, first: int, last: int
) -> Record:
    """From the month before `first`, if it is there, to the last one before a gap. It must reach `last`."""
    field = Field.of(name, given)
    what = field.places.what
    if "time" not in field.data.dims or "time" not in field.data.coords:
        raise InputError(
            f"{what} has no dates; for a climatology, pass climate(links, maps=...) and seasons=True"
        )
    step, months = step_in_days(field.data) or 30, month_numbers(field.data)
    if first < months[0] or last > months[-1]:
        raise InputError(
            f"{what} runs from {_span(months)}, and the run from {_span([first, last])}; change its start or length"
            + f" (a year is 365.25 days; give end='{np.datetime64(int(months[-1]), 'M')}' or --end instead)"
            * int(last == months[-1] + 1)
        )
    data, months = (
        field.data.isel(time=slice(np.searchsorted(months, first - 1), None)),
        months[months >= first - 1],
    )
    # A grid's mask is the same at all times, while stations come and go.
    early = data.isel(
        time=slice(
            np.searchsorted(months, first),
            np.searchsorted(months, first + 1 if field.places.grid else last + 1),
        )
    )
    valid = early.notnull().any("time").transpose(*field.places.dims).values.ravel()
    stencil, filled = field.places.stencil(lat, lon, valid)
    points, inverse = np.unique(stencil.indices, return_inverse=True)
    samples = _at_points(field, data, points).drop_vars(data.coords, errors="ignore")
    groups = samples.groupby(xr.DataArray(months, dims="time", name="month"))
    parts = {
        "mean": groups.mean(),
        "count": groups.count(),
        "least": samples.fillna(np.inf).min(),
        "most": samples.fillna(-np.inf).max(),
    }
    found = xr.Dataset(parts).compute()
    check_samples(name, float(found["least"]), float(found["most"]), step)
    every = np.arange(first - 1, months[-1] + 1)
    means = (
        found["mean"]
        .where(found["count"] * step >= FEWEST_DAYS)
        .reindex(month=every)
        .transpose("month", "point")
    )
    if name == "monthly_rainfall":
        means = rain_in_deserts(means) * MONTH_DAYS.values[every % 12, None]
    values = Stencil(inverse.reshape(stencil.indices.shape), stencil.weights).interpolate(
        means.values[:, None]
    )
    gaps = np.flatnonzero(np.isnan(values).any(axis=0))
    end = next((gap for gap in gaps if gap > 0), len(every))
    if every[0] + end <= last:
        at = int(np.isnan(values[:, end]).argmax())
        raise InputError(
            f"{what} lacks all or most of {every[end].astype('M8[M]')} at ({lat[at]:g}, {lon[at]:g})"
        )
    kept = slice(int(0 in gaps), end)
    _warn_of_a_late_day(field, step)
    is_zero = (means[kept] == 0).rolling(month=min(12, len(every[kept]))).sum().max(
        "month"
    ).values == 12
    zeros = np.intersect1d(points[is_zero], stencil.indices[stencil.weights > 0])
    overview = functools.partial(_overview, field, data, valid)
    return Record(
        every[kept],
        values[:, kept],
        field.source,
        field.period,
        filled,
        field.places.positions(zeros),
        overview,
    )
