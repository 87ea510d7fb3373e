"""Interprets one variable of a climate record: its times, places, units and members.

A `RecordVariable` is the variable as it was found, and a `RecordField` is the same once it is
understood. `RecordField.of` does what every use needs, and `climate_field` adds what a climate
needs.
"""

import re
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from ..base.arrays import Flags, Samples
from ..base.glossary import QUANTITY, TERMS, table_dim
from ..base.units import find_unit, units_for
from ..errors import InputError, InputWarning, warn
from .ensembles import Label, NotCoveredError, labels_along, with_scenarios
from .places import Points, RecordPlaces, with_fixed_places
from .rainfall import RainPeriod, daily_rainfall
from .times import (
    SPAN,
    Years,
    dates_beside_times,
    lost_bounds,
    month_numbers,
    standard_time,
    step_in_days,
    time_methods,
)

FEWEST_DAYS = 20  # that stand for a month
_WETTEST_DAY = 1900  # mm
_SLIGHT = 9  # mm a day below zero, which is less than the usual codes for a gap
_IN_MEMORY = 2**23  # values
_BLOCK = 2**22  # values, that are read at a time
# Dimensions along which the values are no alternatives
_NO_MEMBERS = re.compile(
    r"(?i).*(lev|height|depth|band|bnd|bound|hour|step|time|isobar|season|day).*|z|nv"
)


@dataclass(frozen=True)
class RecordVariable:
    """One variable of a record as it was found, with what is known of it apart from its array."""

    data: xr.DataArray
    title: str = ""  # such as "tp in era5.nc", unless the user gave the array itself
    assumed_utc: tuple[str, ...] = ()  # the tables among its files that name no time zone
    has_numbered_times: bool = False  # its dates came from beside the dimension, as in WRF

    def title_or(self, *attributes: str) -> str:
        """Return the title, or else the first of these attributes of the array, or its name."""
        stated = (self.title, *map(self.data.attrs.get, attributes), self.data.name)
        return str(next(filter(None, stated), "unnamed"))

    def on_standard_time(self, what: str) -> Self:
        is_numbered = self.has_numbered_times or dates_beside_times(self.data) is not None
        return replace(self, data=standard_time(self.data, what), has_numbered_times=is_numbered)


@dataclass(frozen=True)
class RecordField:
    """One variable of a record on known times and places, whose values are read on demand."""

    data: xr.DataArray
    places: RecordPlaces
    title: str
    has_numbered_times: bool
    lost_bounds: str | None  # the name of time bounds that it refers to, and lacks
    # The rest is set by `climate_field`.
    member_dims: tuple[Hashable, ...] = ()
    period: RainPeriod | None = None  # that the file's amounts of rain were taken to cover
    dates: str = ""  # its first and last year, as a clause of `source`

    @classmethod
    def of(cls, variable: RecordVariable, what: str) -> Self:
        """Interpret a variable's time axis and places. `what` names it in messages."""
        dated = variable.on_standard_time(what)
        data = with_fixed_places(dated.data, what)
        return cls(
            data=data,
            places=RecordPlaces.of(data, what),
            title=variable.title_or("source", "long_name"),
            has_numbered_times=dated.has_numbered_times,
            lost_bounds=None if SPAN in data.coords else lost_bounds(variable.data),
        )

    @property
    def what(self) -> str:
        """Its name in messages, such as "the temperature map"."""
        return self.places.what

    @property
    def source(self) -> str:
        """The text for the `source` of what is derived from it."""
        return f"user's map: {self.title}{self.dates}{self.places.method}"

    def during(self, times: slice) -> Self:
        """Select times by their positions."""
        return replace(self, data=self.data.isel(time=times))

    def first_months(self, count: int) -> Self:
        months = month_numbers(self.data)
        return self.during(slice(np.searchsorted(months, months[0] + count)))

    def within(self, years: Years) -> Self:
        """Select whole years. The record must have times in the first and in the last."""
        if "time" not in self.data.dims:
            raise InputError(f"{self.what} has no dates to choose {years} from")
        own = self.data["time"].dt.year.values
        is_within = (years.first <= own) & (own <= years.last)
        if years.first not in own or years.last not in own:
            gaps = " with gaps" if own[0] <= years.first and years.last <= own[-1] else ""
            raise NotCoveredError(
                f"{self.what} runs from {own[0]} to {own[-1]}{gaps}, and does not cover {years}"
            )
        first, last = np.flatnonzero(is_within)[[0, -1]]
        return replace(self.during(slice(first, last + 1)), dates=f", {years}")

    def each_member(self) -> Iterator[tuple[Label, Self]]:
        dims = self.member_dims
        data = self.data.compute() if dims and self.data.size <= _IN_MEMORY else self.data
        shape = [data.sizes[dim] for dim in dims]
        for label, index in zip(labels_along(data, dims), np.ndindex(*shape), strict=True):
            own = data.isel(dict(zip(dims, index, strict=True)), drop=True)
            yield label, replace(self, data=own, member_dims=())

    def at(self, points: Points) -> xr.DataArray:
        """Select some points, on a last dimension `point`. A large selection stays lazy."""
        data, dims = self.data, self.places.dims
        coords = {
            name: one.variable for name, one in data.coords.items() if not set(one.dims) & set(dims)
        }
        if not dims:
            values = data.variable.set_dims({**data.sizes, "point": len(points)})
        else:
            indices = dict(
                zip(dims, np.unravel_index(points, tuple(self.places.sizes.values())), strict=True)
            )
            box = data.variable.isel(
                {dim: slice(at.min(), at.max() + 1) for dim, at in indices.items()}
            )
            values = box.isel(
                {dim: xr.Variable("point", at - at.min()) for dim, at in indices.items()}
            )
        if values.size <= _IN_MEMORY:
            values = values.compute()
        return xr.DataArray(values.transpose(..., "point"), coords)

    def blocks(self, points: Points) -> Iterator[tuple[slice, Samples]]:
        """Read some points of one member, and yield each block's times and (point, time) values."""
        length = max(_BLOCK // len(points), 1)
        for start in range(0, self.data.sizes["time"], length):
            times = slice(start, start + length)
            yield times, self.during(times).at(points).values.T

    def has_values(self, points: Points) -> Flags:
        """Whether each point has a value at any time. The first time settles most of them."""
        distinct, inverse = np.unique(points, return_inverse=True)
        found = np.zeros(len(distinct), bool)
        for times in (slice(1), slice(1, None)):
            if (unsure := np.flatnonzero(~found)).size:
                for _, values in self.during(times).blocks(distinct[unsure]):
                    found[unsure] |= ~np.isnan(values).all(axis=1)
        return found[inverse].reshape(points.shape)


def further_dims(
    data: xr.DataArray, known: Collection[Hashable]
) -> tuple[xr.DataArray, tuple[Hashable, ...]]:
    """Squeeze out unknown dimensions of size 1, and return the array and those that remain."""
    data = data.squeeze([dim for dim in data.dims if dim not in known and data.sizes[dim] == 1])
    return data, tuple(dim for dim in data.dims if dim not in known)


def climate_field(name: str, variable: RecordVariable) -> RecordField:
    """Interpret a variable as the climate's quantity `name`, in our units and with its members.

    Rainfall is in mm a day.
    """
    what, given = f"the {name} map", variable.data
    if not isinstance(given, xr.DataArray):
        raise InputError(
            f"{what} must be a DataArray, such as dataset['tp'], not a {type(given).__name__}"
        )
    _check_is_the_quantity(given, what)
    field = RecordField.of(variable, what)
    data, dates, period = field.data, "", None
    if "time" in data.dims:
        years = data["time"].dt.year.values
        dates = f", {years.min()} to {years.max()}"
    elif name.startswith("monthly_") and "month" not in data.dims:
        raise InputError(f"{what} needs a time or month dimension, and has {data.dims}")
    if name.startswith("monthly_"):
        _warn_of_lost_bounds(field)
    if name.endswith("temperature"):
        _warn_of_extremes(given, what)
        _warn_of_hours(data, what)
    if name == "monthly_rainfall":
        data, period = daily_rainfall(data, what)
    else:
        data = _convert(name, data)
    data = _whole_days(data, what)
    if name == "rain_rate" and (step_in_days(data) or 365) < 360:
        raise InputError(
            f"{what} varies within the year, and R0.01 does not; is it monthly_rainfall?"
        )
    data, member_dims = _with_members(name, data, field.places)
    return replace(field, data=data, member_dims=member_dims, period=period, dates=dates)


def _with_members(
    name: str, data: xr.DataArray, places: RecordPlaces
) -> tuple[xr.DataArray, tuple[Hashable, ...]]:
    """Return the array and its members' dimensions: all but those of places, times and levels."""
    if "year" in data.dims and "month" in data.dims:
        data = data.mean("year")
    known = ("time", "month", table_dim(name), *places.dims)
    data, dims = further_dims(data, known)
    for dim in dims:
        if dim == "year" or _NO_MEMBERS.fullmatch(str(dim)) or _is_vertical(data[dim]):
            raise InputError(
                f"{places.what} is on {dim!r} as well as on places and times; "
                "select or average the rest, or if they are members, rename it to 'member'"
            )
    data = with_scenarios(data, dims)
    return data, tuple(dim for dim in data.dims if dim not in known)


def _warn_of_lost_bounds(field: RecordField) -> None:
    """Warn if monthly dates may be the ends of their months, as CESM's are. Only bounds tell."""
    data = field.data
    if (
        field.lost_bounds
        and 27 < (step_in_days(data) or 0) < 32
        and (data["time"].dt.day == 1).all()
    ):
        warn(
            f"{field.what} lacks its {field.lost_bounds}, so each date was taken as the start of "
            "its month, not the end; pass the whole Dataset or its files, or if that is right, "
            "delete 'bounds' from the time's attrs and encoding",
            InputWarning,
        )


def _check_is_the_quantity(given: xr.DataArray, what: str) -> None:
    """Refuse a file's anomalies or errors, which have the name and units of the quantity."""
    if str(given.attrs.get(QUANTITY)) in TERMS:  # our own result, whose long_name is for people
        return
    long_name = given.attrs.get("long_name", "")
    if re.search("anomal|spread|uncertainty|error", str(long_name).lower()):
        raise InputError(f"{what} is {long_name!r}, by its long_name, and not the quantity itself")


def _is_vertical(axis: xr.DataArray) -> bool:
    return "positive" in axis.attrs or axis.attrs.get("axis") == "Z"


def holds_extremes(data: xr.DataArray) -> bool:
    """Whether a variable holds daily highs or lows, by its name or its cell methods."""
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
    """Warn of readings from one part of the day, which do not give its mean."""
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
    """Average ERA5's monthly means by hour of day into monthly means, and warn of many gaps."""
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


def compute_checked(
    name: str,
    samples: xr.DataArray,
    reductions: Mapping[str, xr.DataArray | xr.Variable],
    step: float | None,
) -> xr.Dataset:
    """Compute reductions of some samples, and check the samples' range in the same pass."""
    least, most = samples.fillna(np.inf).min(), samples.fillna(-np.inf).max()
    found = xr.Dataset({**reductions, "least": least.variable, "most": most.variable}).compute()
    _check_range(name, float(found["least"]), float(found["most"]), step)
    return found


def _check_range(name: str, least: float, most: float, step: float | None) -> None:
    """Refuse impossible samples, since a code for a gap, such as −999, would vanish in a mean."""
    term = TERMS[name]
    low, high, units = term.low, term.high, term.units
    if name == "monthly_rainfall":
        low = -0.2
        high = _WETTEST_DAY / min(step or 1, 1)
        units = "mm a day"
    if name == "monthly_rainfall" and -_SLIGHT < least < low:
        raise InputError(
            f"the {name} map has negative rainfall, down to {least:.3g} {units}; if that comes "
            "from interpolation, take data.clip(min=0), and if it marks a gap, make it NaN"
        )
    if least < low or most > high:
        value = f"{least if least < low else most:g} {units}"
        raise InputError(
            f"the {name} map has a value of {value}; check its units, and make missing values NaN"
        )


def _convert(name: str, data: xr.DataArray) -> xr.DataArray:
    """Convert to the glossary's units from those that the array states."""
    text = str(data.attrs.get("units", ""))
    unit = find_unit(name, text) if text or TERMS[name].units == "1" else None
    if unit is None:
        found = f"the unknown units {text!r}" if text else "no 'units' attribute"
        raise InputError(
            f"the {name} map has {found}; known are {', '.join(list(units_for(name))[:12])}"
        )
    return unit.convert(data.astype(float))


def without_negative_noise(daily: xr.DataArray) -> xr.DataArray:
    """Set rainfall just below zero to zero, as packed or spectral output has it in deserts."""
    return daily.where(~((daily < 0) & (daily > -1e-3)), 0)
