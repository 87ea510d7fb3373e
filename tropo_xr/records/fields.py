"""One variable of a climate file: in our units, averaged over the years, and ready to be looked
up."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Flags, Floats
from ..base.glossary import TERMS, check_values, table_dim
from ..base.units import find_unit, units_for
from ..errors import InputError, InputWarning, warn
from ..maps.catalogue import LEVELS, MONTHS
from .places import Places, with_fixed_places
from .rainfall import Period, daily_rainfall, time_methods
from .times import (
    MONTH_DAYS,
    NUMBERED,
    SPAN,
    lone_date,
    lost_bounds,
    month_numbers,
    standard_time,
    step_in_days,
)

_ANNUAL_MEANS = ("temperature", "pressure", "vapour_density", "wet_refractivity", "rain_height")
_WETTEST_DAY = 1900  # mm
_OVERVIEW = 200  # points
FEWEST_DAYS = 20  # that stand for a month


@dataclass(frozen=True)
class Field:
    """As the file has it, but in our units: rainfall is in mm a day."""

    data: xr.DataArray
    places: Places
    source: str
    period: Period | None = None  # of rainfall

    @classmethod
    def of(cls, name: str, given: xr.DataArray) -> "Field":
        what = f"the {name} map"
        if not isinstance(given, xr.DataArray):
            raise InputError(
                f"{what} must be a DataArray, such as dataset['tp'], not a {type(given).__name__}"
            )
        _check_is_the_quantity(given, what)
        title = given.attrs.get("source") or given.attrs.get("long_name") or given.name
        source = f"user's map: {title or 'unnamed'}"
        data = with_fixed_places(standard_time(given, what), what)
        places = Places.of(data, what)
        if "time" in data.dims:
            years = data["time"].dt.year.values
            source += f", {years.min()} to {years.max()}"
        elif name.startswith("monthly_") and "month" not in data.dims:
            raise InputError(f"{what} needs a time or month dimension, and has {data.dims}")
        if name.startswith("monthly_"):
            _warn_of_lost_bounds(given, data, what)
        if name.endswith("temperature"):
            _warn_of_extremes(given, what)
            _warn_of_hours(data, what)
        period = None
        if name == "monthly_rainfall":
            data, period = daily_rainfall(data, what)
        else:
            data = _convert(name, data)
        data = _whole_days(data, what)
        if name == "rain_rate" and (step_in_days(data) or 365) < 360:
            raise InputError(
                f"{what} varies within the year, and R0.01 does not; is it monthly_rainfall?"
            )
        data = _on_places_and_times(name, data, places)
        return cls(data, places, source + places.method, period)


def _check_is_the_quantity(given: xr.DataArray, what: str) -> None:
    long_name = given.attrs.get("long_name", "")
    if re.search("anomal|spread|uncertainty|error", str(long_name).lower()):
        raise InputError(f"{what} is {long_name!r}, by its long_name, and not the quantity itself")


def _on_places_and_times(name: str, data: xr.DataArray, places: Places) -> xr.DataArray:
    if "year" in data.dims and "month" in data.dims:
        data = data.mean("year")
    known = ("time", "month", table_dim(name), *places.dims)
    data = data.squeeze([dim for dim in data.dims if dim not in known and data.sizes[dim] == 1])
    if extra := [dim for dim in data.dims if dim not in known]:
        raise InputError(
            f"{places.what} is on {extra[0]!r} as well as on places and times; "
            "select or average the rest"
        )
    return data


class Overview(NamedTuple):
    """Points spread over a file, each with its year: the sum of its months' rain, or a mean."""

    lat: Floats
    lon: Floats
    annual: Floats


def spread_over(places: Places, valid: Flags) -> NDArray[np.intp]:
    """Some of the valid points, evenly through the file."""
    points = np.flatnonzero(valid & np.isfinite(places.lat + places.lon))
    picked = np.linspace(0, len(points) - 1, min(len(points), _OVERVIEW)).astype(int)
    return points[np.unique(picked)]


@dataclass(frozen=True)
class UserMap:
    places: Places
    values: Floats  # on (point,), or on (month or level, point)
    valid: Flags
    gappy: Flags  # points whose means lack some of the times
    source: str
    period: Period | None
    lone_month: int | None  # that of all its dates, if it has one date a year
    is_mean_of_months: bool = False  # the temperature that goes with a map of its months

    def look_up(self, lat: Floats, lon: Floats) -> tuple[Floats, Flags]:
        """The values, and whether a hole was filled for each."""
        stencil, filled = self.places.stencil(lat, lon, self.valid)
        levels = [stencil.combine(stencil.gather(level)) for level in np.atleast_2d(self.values)]
        filled = filled | (stencil.combine(stencil.gather(self.gappy)) > 0)
        values = np.stack(levels, axis=-1) if self.values.ndim > 1 else levels[0]
        return values, filled

    def overview(self) -> Overview:
        points = spread_over(self.places, self.valid)
        annual = np.atleast_2d(self.values)[:, points].sum(axis=0)
        return Overview(*self.places.positions(points), annual)

    def zeros_near(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """The points that stand for these places, and hold nothing but 0."""
        stencil, _ = self.places.stencil(lat, lon, self.valid)
        used = np.unique(stencil.indices[stencil.weights > 0])
        return self.places.positions(used[(np.atleast_2d(self.values)[:, used] == 0).all(axis=0)])


def _warn_of_lost_bounds(given: xr.DataArray, data: xr.DataArray, what: str) -> None:
    """Some models, such as CESM, date a month by its end, and only the bounds say so."""
    bounds = None if SPAN in data.coords else lost_bounds(given)
    if bounds and 27 < (step_in_days(data) or 0) < 32 and (data["time"].dt.day == 1).all():
        warn(
            f"{what} lacks its {bounds}, so each date was taken as the start of its month, not the "
            "end; pass the whole Dataset or its files, or if that is right, delete 'bounds' from "
            "the time's attrs and encoding",
            InputWarning,
        )


def holds_extremes(data: xr.DataArray) -> bool:
    pattern = "(t|tas|temp|t2m)_?(max|min)(adjust)?|t[xn]|tmm[xn]|m[xn]2t"
    is_named = re.fullmatch(pattern, str(data.name).lower())
    is_described = re.search("time: +(max|min)imum", str(data.attrs.get("cell_methods", "")))
    return bool(is_named or is_described)


def _warn_of_extremes(given: xr.DataArray, what: str) -> None:
    if holds_extremes(given):
        warn(
            f"{what} holds the days' extremes, and was taken as their mean; "
            "average the highs and lows",
            InputWarning,
        )


def _warn_of_hours(data: xr.DataArray, what: str) -> None:
    """Readings from one part of the day do not give its mean."""
    step = step_in_days(data)
    methods = [name for name, _ in time_methods(data)]
    if step is None or SPAN in data.coords or "mean" in methods:
        return
    hours = data["time"].dt.hour.values + data["time"].dt.minute.values / 60
    has_several_a_day = len(set(hours)) > 1 and step < 1
    is_one_sided = abs(np.exp(2j * np.pi * hours / 24).mean()) > 0.2
    are_readings = data.attrs.get("GRIB_stepType") in ("instant", "avgia") or "point" in methods
    # ERA5's mark of readings outlives a mean. Its own daily means have a time_shift, and monthly
    # ones start the month.
    are_means = "time_shift" in data["time"].attrs or (step > 27 and not hours.any())
    if is_one_sided and (has_several_a_day or (are_readings and not are_means)):
        listed = ", ".join(f"{hour:02.0f}:00" for hour in np.unique(np.floor(hours))[:4])
        warn(
            f"{what} has readings from one part of the day alone ({listed}), which were taken as "
            "the day's mean; give all hours, or if they are means, set the attribute "
            "cell_methods='time: mean'",
            InputWarning,
        )


def _whole_days(data: xr.DataArray, what: str) -> xr.DataArray:
    """ERA5's monthly means by hour of day become monthly means."""
    if (step := step_in_days(data)) is None or step > 27:
        return data
    if step < 1 and (data["time"].dt.day == 1).all():
        days = data["time"].dt.floor("D").rename("day")
        return data.groupby(days).mean(skipna=False).rename(day="time")
    length = data.indexes["time"][-1] - data.indexes["time"][0]
    expected = length.total_seconds() / 86_400 / step + 1
    if (share := data.sizes["time"] / expected) < 0.9:
        warn(
            f"{what} lacks {1 - share:.0%} of its times, which were taken to be like the rest",
            InputWarning,
        )
    return data


def check_samples(name: str, least: float, most: float, step: float | None) -> None:
    """A mark for a missing value, such as −999, would vanish in a mean."""
    term = TERMS[name]
    low, high, units = term.low, term.high, term.units
    if name == "monthly_rainfall":
        low = -0.2
        high = _WETTEST_DAY / min(step or 1, 1)
        units = "mm a day"
    if least < low or most > high:
        value = f"{least if least < low else most:g} {units}"
        raise InputError(
            f"the {name} map has a value of {value}; check its units, and make missing values NaN"
        )


def _convert(name: str, data: xr.DataArray) -> xr.DataArray:
    text = str(data.attrs.get("units", ""))
    unit = find_unit(name, text) if text or TERMS[name].units == "1" else None
    if unit is None:
        found = f"the unknown units {text!r}" if text else "no 'units' attribute"
        raise InputError(
            f"the {name} map has {found}; known are {', '.join(list(units_for(name))[:12])}"
        )
    return unit.convert(data.astype(float))


def _by_month(name: str, data: xr.DataArray) -> xr.DataArray:
    """The mean of each calendar month. A point needs enough values in it, and may lack the rest."""
    step = step_in_days(data) or 30
    months = data["time"].dt.month if "time" in data.dims else data["month"]
    days = np.bincount(months.values.astype(int), minlength=13) * step
    if absent := [month for month in MONTHS if days[month] < FEWEST_DAYS]:
        raise InputError(
            f"the {name} map needs all twelve months, numbered from 1, "
            f"and lacks all or most of {absent}"
        )
    if "time" in data.dims:
        groups = [data.isel(time=np.flatnonzero(months == month)) for month in MONTHS]
        means = [
            group.mean("time").where(group.count("time") * step >= FEWEST_DAYS) for group in groups
        ]
        return xr.concat(means, MONTH_DAYS["month"])
    return data.sel(month=list(MONTHS))


def _lone_month(name: str, data: xr.DataArray) -> int | None:
    """Yearly dates may be those of annual means, or of one month that was picked from each year."""
    if name not in _ANNUAL_MEANS or (step_in_days(data) or 0) < 360 or SPAN in data.coords:
        return None
    return int(data["time"].dt.month[0])


def _is_yearly(data: xr.DataArray) -> bool:
    if SPAN in data.coords:
        return bool(data[SPAN].min() >= 360)
    return (step_in_days(data) or 0) >= 360


def _annual(name: str, data: xr.DataArray) -> xr.DataArray:
    if name not in _ANNUAL_MEANS or _is_yearly(data):
        return data.mean([dim for dim in ("time", "month") if dim in data.dims])
    if "time" not in data.dims and "month" not in data.dims:
        if (date := lone_date(data)) is not None or "month" in data.coords:
            picked, coordinate = ("month", "month") if date is None else ("time", date.name)
            raise InputError(
                f"the {name} map is of one {picked} alone, and an annual mean needs all "
                f"twelve months; if it is one, drop its coordinate {coordinate!r}"
            )
        return data
    monthly = _by_month(name, data)
    # The plain mean counts February as a full month, and is kept only since stored runs rest on it.
    if "time" in data.dims and NUMBERED not in data.coords:
        months = np.unique(month_numbers(data)) % 12
        if len(set(np.bincount(months))) == 1:  # whole years, in which no season counts twice
            return data.mean("time").where(monthly.notnull().all("month"))
    return monthly.weighted(MONTH_DAYS).mean("month", skipna=False)


def rain_in_deserts(daily: xr.DataArray) -> xr.DataArray:
    """Packed or spectral model output dips a little below zero there."""
    return daily.where(~((daily < 0) & (daily > -1e-3)), 0)


def user_map(name: str, given: xr.DataArray) -> UserMap:
    field = Field.of(name, given)
    places = field.places
    level = "month" if name.startswith("monthly_") else table_dim(name)
    if name.endswith("_exceeded") and not np.array_equal(field.data.coords.get(level, []), LEVELS):
        raise InputError(f"the {name} map needs the coordinate map_percent = {list(LEVELS)}")
    means = _by_month(name, field.data) if level == "month" else _annual(name, field.data)
    if name == "monthly_rainfall":
        means = rain_in_deserts(means) * MONTH_DAYS
    gaps = field.data.isnull().any([dim for dim in field.data.dims if dim not in places.dims])
    parts = {
        "means": means,
        "gaps": gaps,
        "least": field.data.fillna(np.inf).min(),
        "most": field.data.fillna(-np.inf).max(),
    }
    # In one pass over the file
    found = xr.Dataset({key: part.variable for key, part in parts.items()}).compute()
    check_samples(name, float(found["least"]), float(found["most"]), step_in_days(field.data))
    values = found["means"].transpose(..., *places.dims).values
    values = values.reshape(-1, len(places.lat)) if level in means.dims else values.reshape(-1)
    check_values(
        name, values, optional=True, locate=lambda _: f"{places.what}, after unit conversion: "
    )
    valid = ~np.isnan(np.atleast_2d(values)).any(axis=0)
    gappy = found["gaps"].transpose(*places.dims).values.ravel()
    return UserMap(
        places, values, valid, gappy, field.source, field.period, _lone_month(name, field.data)
    )
