"""The view of a record for `seasons=`: each month's value, at the points around some links."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..base.arrays import Flags, Floats, Integers
from ..errors import InputError, InputWarning, warn
from ..maps.interpolation import Stencil
from .ensembles import NotCoveredError
from .fields import FEWEST_DAYS, RecordField, compute_checked, without_negative_noise
from .rainfall import PERIODS, RainPeriod
from .times import MONTH_DAYS, is_yearly, month_numbers, step_in_days
from .user_maps import Overview, overview_of

_ERA5_SPACING = 0.25  # degrees
_MOST_GAPS = 0.2  # of a run's months, that are filled


class MonthlyRecord(NamedTuple):
    """One member's rainfall or temperature at some places, month by month."""

    months: Integers  # counted from 1970, without a gap
    # On (place, month). Rainfall is that of a month of usual length, whatever the file's calendar.
    values: Floats
    source: str
    period: RainPeriod | None
    filled: Flags  # whether a hole in the grid was filled for each place
    zeros: tuple[Floats, Floats]  # the points in use that hold nothing but 0 for a year
    overview: Callable[[], Overview]  # of the first year's rainfall, which reads more of the file


def _as_range(months: ArrayLike) -> str:
    return " to ".join(map(str, np.asarray(months)[[0, -1]].astype("M8[M]")))


def _check_covers_run(what: str, months: Integers, first: int, last: int) -> None:
    if months[0] <= first and last <= months[-1]:
        return
    mismatch = f"{what} runs from {_as_range(months)}, and the run from {_as_range([first, last])}"
    if last != months[-1] + 1:
        raise NotCoveredError(f"{mismatch}; change its start or length")
    end = np.datetime64(int(months[-1]), "M")
    raise NotCoveredError(
        f"{mismatch}; change its start or length (a year is 365.25 days; "
        f"give end='{end}' or --end instead)"
    )


def _monthly_means(name: str, samples: xr.DataArray, months: Integers, step: float) -> xr.DataArray:
    """Average the samples of each month. The mean is NaN where there are too few."""
    groups = samples.groupby(xr.DataArray(months, dims="time", name="month"))
    found = compute_checked(name, samples, {"mean": groups.mean(), "count": groups.count()}, step)
    return found["mean"].where(found["count"] * step >= FEWEST_DAYS)


def _has_a_year_of_zeros(means: xr.DataArray) -> Flags:
    window = min(12, means.sizes["month"])
    return (means == 0).rolling(month=window).sum().max("month").values == 12


def _warn_of_a_late_day(field: RecordField, step: float) -> None:
    """Warn of daily sums that may be ERA5-Land's, which at 00:00 are those of the day before.

    Only their grid tells them from ERA5's daily sums.
    """
    grid = field.places.grid
    if not field.period or not field.period.is_grib_accumulation or step != 1:
        return
    if grid is None or not np.allclose(np.diff(grid.lat), _ERA5_SPACING):
        warn(
            f"{field.what} was taken to hold the rain of each date, while ERA5-Land's at "
            "00:00 is that of the day before; move such dates back a day, and set units of 'm "
            "day-1'",
            InputWarning,
        )


def _overview(field: RecordField) -> Overview:
    points = field.places.sample()
    annual = field.first_months(12).at(points).mean("time").values * PERIODS["year"]
    return overview_of(field.places, points, annual)


def _fill_gaps(what: str, values: Floats, months: Integers, in_run: Flags, places: Floats) -> Flags:
    """Fill each gap with the mean of its calendar month, and return which places had gaps.

    `values` are on (place, month), and are changed in place. A place with too many gaps in the run
    is refused.
    """
    is_gap = np.isnan(values)
    for month in range(12):
        own = months % 12 == month
        known = (~is_gap[:, own]).sum(axis=1, keepdims=True)
        usual = np.nansum(values[:, own], axis=1, keepdims=True) / np.where(known, known, np.nan)
        values[:, own] = np.where(is_gap[:, own], usual, values[:, own])
    missing = is_gap & in_run
    has_too_many = (missing.sum(axis=1) > _MOST_GAPS * in_run.sum()) | np.isnan(
        values[:, in_run]
    ).any(axis=1)
    at = int((has_too_many if has_too_many.any() else missing.any(axis=1)).argmax())
    first, count = months[missing[at].argmax()].astype("M8[M]"), missing[at].sum()
    more = f" and of {count - 1} more months" if count > 1 else ""
    lack = f"{what} lacks all or most of {first}{more} at ({places[at, 0]:g}, {places[at, 1]:g})"
    if has_too_many.any():
        raise NotCoveredError(lack)
    warn(f"{lack}; such a month takes the record's mean for its time of year", InputWarning)
    return np.asarray(is_gap.any(axis=1))


def read_months(
    name: str,
    field: RecordField,
    lat: Floats,
    lon: Floats,
    first: int,
    last: int,
    *,
    takes_years: bool,
) -> MonthlyRecord:
    """Read one member's months for a run from month `first` to month `last`, counted from 1970.

    The result starts with the month before `first`, if the record has it. It ends before the first
    gap after `last`, unless the run has gaps itself. With `takes_years`, a yearly value holds in
    each month.
    """
    what = field.what
    if "time" not in field.data.dims or "time" not in field.data.coords:
        raise InputError(
            f"{what} has no dates; for a climatology, pass climate(links, "
            "maps=...) and seasons=True"
        )
    data, step = field.data, step_in_days(field.data) or 30
    months = month_numbers(data)
    if takes_years and is_yearly(data):
        data = data.isel(time=np.repeat(np.arange(len(months)), 12))
        months = (months[:, None] // 12 * 12 + np.arange(12)).ravel()
    _check_covers_run(what, months, first, last)
    field = replace(field, data=data.isel(time=slice(np.searchsorted(months, first - 1), None)))
    months = months[months >= first - 1]

    # A grid's mask is the same at all times, while stations come and go.
    until = months[months >= first][0] if field.places.grid else last
    early = field.during(slice(*np.searchsorted(months, [first, until + 1])))
    stencil, filled = field.places.stencil(lat, lon, early.has_values)
    points, inverse = np.unique(stencil.indices, return_inverse=True)
    samples = field.at(points).drop_vars(field.data.coords, errors="ignore")

    every = np.arange(first - 1, months[-1] + 1)
    means = _monthly_means(name, samples, months, step)
    means = means.reindex(month=every).transpose("month", "point")
    if name == "monthly_rainfall":
        means = without_negative_noise(means) * MONTH_DAYS.values[every % 12, None]
    among_points = Stencil(inverse.reshape(stencil.indices.shape), stencil.weights)
    values = among_points.interpolate(means.values[:, None])

    start = int(np.isnan(values[:, 0]).any())
    in_run = (first <= every) & (every <= last)
    if np.isnan(values[:, in_run]).any():
        filled = filled | _fill_gaps(
            what, values[:, start:], every[start:], in_run[start:], np.column_stack([lat, lon])
        )
    gaps = np.flatnonzero(np.isnan(values).any(axis=0))
    kept = slice(start, next((gap for gap in gaps if gap > 0), len(every)))
    _warn_of_a_late_day(field, step)
    is_zero = _has_a_year_of_zeros(means[kept])
    zeros = np.intersect1d(points[is_zero], stencil.indices[stencil.weights > 0])
    return MonthlyRecord(
        months=every[kept],
        values=values[:, kept],
        source=field.source,
        period=field.period,
        filled=filled,
        zeros=field.places.positions(zeros),
        overview=functools.partial(_overview, field),
    )
