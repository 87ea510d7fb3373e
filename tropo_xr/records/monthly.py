"""A climate record at some places, month by month. Only the points around those places are read."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..base.arrays import Flags, Floats, Integers
from ..errors import InputError, InputWarning, warn
from ..maps.interpolation import Stencil
from .fields import FEWEST_DAYS, Field, Overview, check_samples, rain_in_deserts, spread_over
from .rainfall import ACCUMULATED, PERIODS, Period
from .times import MONTH_DAYS, month_numbers, step_in_days

_ERA5_SPACING = 0.25  # degrees


class Record(NamedTuple):
    months: Integers  # counted from 1970, without a gap
    # On (place, month). Rainfall is that of a month of usual length, whatever the file's calendar.
    values: Floats
    source: str
    period: Period | None
    filled: Flags  # whether a hole in the grid was filled for each place
    zeros: tuple[Floats, Floats]  # the points in use that hold nothing but 0 for a year
    overview: Callable[[], Overview]  # of the first year's rainfall, which reads more of the file


def _at_points(field: Field, data: xr.DataArray, points: NDArray[np.intp]) -> xr.DataArray:
    dims = field.places.dims
    if not dims:
        return data.expand_dims("point", axis=-1)
    shape = [data.sizes[dim] for dim in dims]
    indices = dict(zip(dims, np.unravel_index(points, shape), strict=True))
    box = data.isel({dim: slice(index.min(), index.max() + 1) for dim, index in indices.items()})
    within = {dim: xr.Variable("point", index - index.min()) for dim, index in indices.items()}
    return xr.DataArray(box.variable.isel(within).transpose("time", "point"))


def _span(months: ArrayLike) -> str:
    return " to ".join(map(str, np.asarray(months)[[0, -1]].astype("M8[M]")))


def _check_span(what: str, months: Integers, first: int, last: int) -> None:
    if months[0] <= first and last <= months[-1]:
        return
    mismatch = f"{what} runs from {_span(months)}, and the run from {_span([first, last])}"
    if last != months[-1] + 1:
        raise InputError(f"{mismatch}; change its start or length")
    end = np.datetime64(int(months[-1]), "M")
    raise InputError(
        f"{mismatch}; change its start or length (a year is 365.25 days; "
        f"give end='{end}' or --end instead)"
    )


def _monthly_means(name: str, samples: xr.DataArray, months: Integers, step: float) -> xr.DataArray:
    """NaN where a month has too few samples."""
    groups = samples.groupby(xr.DataArray(months, dims="time", name="month"))
    parts = {
        "mean": groups.mean(),
        "count": groups.count(),
        "least": samples.fillna(np.inf).min(),
        "most": samples.fillna(-np.inf).max(),
    }
    found = xr.Dataset(parts).compute()
    check_samples(name, float(found["least"]), float(found["most"]), step)
    return found["mean"].where(found["count"] * step >= FEWEST_DAYS)


def _has_a_year_of_zeros(means: xr.DataArray) -> Flags:
    window = min(12, means.sizes["month"])
    return (means == 0).rolling(month=window).sum().max("month").values == 12


def _warn_of_a_late_day(field: Field, step: float) -> None:
    """ERA5-Land's sums at 00:00 are of the day before, and look like ERA5's daily sums but for
    their grid."""
    grid = field.places.grid
    if not field.period or field.period.doubt != ACCUMULATED or step != 1:
        return
    if grid is None or not np.allclose(np.diff(grid.lat), _ERA5_SPACING):
        warn(
            f"{field.places.what} was taken to hold the rain of each date, while ERA5-Land's at "
            "00:00 is that of the day before; move such dates back a day, and set units of 'm "
            "day-1'",
            InputWarning,
        )


def _overview(field: Field, data: xr.DataArray, valid: Flags) -> Overview:
    months = month_numbers(data)
    first_year = data.isel(time=slice(np.searchsorted(months, months[0] + 12)))
    points = spread_over(field.places, valid)
    annual = _at_points(field, first_year, points).mean("time").values * PERIODS["year"]
    known = np.isfinite(annual)
    return Overview(*field.places.positions(points[known]), annual[known])


def read_record(
    name: str, given: xr.DataArray, lat: Floats, lon: Floats, first: int, last: int
) -> Record:
    """From the month before `first`, if it is there, to the last one before a gap.

    It must reach `last`.
    """
    field = Field.of(name, given)
    what = field.places.what
    if "time" not in field.data.dims or "time" not in field.data.coords:
        raise InputError(
            f"{what} has no dates; for a climatology, pass climate(links, "
            "maps=...) and seasons=True"
        )
    step = step_in_days(field.data) or 30
    months = month_numbers(field.data)
    _check_span(what, months, first, last)
    data = field.data.isel(time=slice(np.searchsorted(months, first - 1), None))
    months = months[months >= first - 1]

    # A grid's mask is the same at all times, while stations come and go.
    until = first if field.places.grid else last
    early = data.isel(time=slice(*np.searchsorted(months, [first, until + 1])))
    valid = early.notnull().any("time").transpose(*field.places.dims).values.ravel()
    stencil, filled = field.places.stencil(lat, lon, valid)
    points, inverse = np.unique(stencil.indices, return_inverse=True)
    samples = _at_points(field, data, points).drop_vars(data.coords, errors="ignore")

    every = np.arange(first - 1, months[-1] + 1)
    means = _monthly_means(name, samples, months, step)
    means = means.reindex(month=every).transpose("month", "point")
    if name == "monthly_rainfall":
        means = rain_in_deserts(means) * MONTH_DAYS.values[every % 12, None]
    among_points = Stencil(inverse.reshape(stencil.indices.shape), stencil.weights)
    values = among_points.interpolate(means.values[:, None])

    gaps = np.flatnonzero(np.isnan(values).any(axis=0))
    end = next((gap for gap in gaps if gap > 0), len(every))
    if every[0] + end <= last:
        at = int(np.isnan(values[:, end]).argmax())
        raise InputError(
            f"{what} lacks all or most of {every[end].astype('M8[M]')} at ({lat[at]:g}, "
            f"{lon[at]:g})"
        )
    kept = slice(1 if 0 in gaps else 0, end)
    _warn_of_a_late_day(field, step)
    is_zero = _has_a_year_of_zeros(means[kept])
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
