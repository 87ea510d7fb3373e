"""The times of a climate record: its time axis in any of its forms, and spans of years.

`standard_time` brings an axis to one dimension `time` or `month`. The functions at the top answer
questions about an array's times, and `Years` reads the arguments `period` and `baseline`.
"""

import contextlib
import re
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..base.arrays import Floats, Integers
from ..base.foreign import chunks_for, open_foreign
from ..base.lazy import CHUNK_VALUES
from ..errors import InputError, InputWarning, warn
from ..itu import p837
from ..maps.catalogue import MONTHS

MONTH_DAYS = xr.DataArray(p837.DAYS, coords={"month": list(MONTHS)})
SPAN = "span_in_days"  # a coordinate: the width of each time's bounds
_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value"}
_DIGITS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H"}
MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {name[:3]: number for name, number in zip(MONTH_NAMES, MONTHS, strict=True)}
_MOST_DATES = 12  # that several models give one month or year
_TIME_NAMES = ("time", "date", "valid_time", "t", "month", "band")
YearSpan: TypeAlias = int | str | Sequence[int | str] | slice


def _holds_dates(values: xr.DataArray) -> bool:
    if not values.size:
        return False
    return values.dtype.kind == "M" or hasattr(values.values.flat[0], "calendar")


def _days(differences: ArrayLike) -> Floats:
    return np.asarray(differences).astype("m8[s]").astype(float) / 86_400


def step_in_days(data: xr.DataArray) -> float | None:
    """Return the median interval between the times, or None if there are fewer than two."""
    if data.sizes.get("time", 0) < 2:
        return None
    return float(np.median(_days(np.diff(data["time"].values))))


def month_numbers(data: xr.DataArray) -> Integers:
    """Return the month of each time, counted from January 1970."""
    return 12 * (data["time"].dt.year.values - 1970) + data["time"].dt.month.values - 1


def is_yearly(data: xr.DataArray) -> bool:
    """Whether each value stands for a year or more, by its bounds or else by the step."""
    if SPAN in data.coords:
        return bool(data[SPAN].min() >= 360)
    return (step_in_days(data) or 0) >= 360


def selected_date(data: xr.DataArray) -> xr.DataArray | None:
    """Return the scalar date that is left when one time has been selected, if there is one."""
    for name, coordinate in data.coords.items():
        if not coordinate.ndim and _holds_dates(coordinate) and name in _TIME_NAMES:
            return coordinate
    return None


def time_methods(data: xr.DataArray) -> list[tuple[str, str]]:
    """List CF's cell methods along time, each with its remarks: ("sum", " within days")."""
    pattern = r"(?:time|date)\w*: +(?:\w+: +)*(\w+)((?: +(?:within|over) +\w+)?(?: *\([^)]*\))?)"
    return re.findall(pattern, str(data.attrs.get("cell_methods", "")))


# Time bounds


def _bounds_name(axis: xr.DataArray) -> str | None:
    return axis.attrs.get("bounds") or axis.encoding.get("bounds")


def with_bounds(data: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Carry a Dataset's time bounds over to one of its variables.

    A DataArray cannot hold bounds. It gets their width as the coordinate `SPAN`, and their middles
    as its times, since the file's own times may be the ends of the periods.
    """
    for dim in data.dims:
        name = _bounds_name(dataset[dim]) if dim in dataset else None
        if name not in dataset.variables:
            continue
        bounds = dataset[name]
        if bounds.shape[1:] == (2,) and _holds_dates(bounds):
            start, end = bounds.sel({dim: data[dim]}).values.T
            if (end > start).all():
                middles = start + (end - start) / 2
                return data.assign_coords({dim: middles, SPAN: (dim, _days(end - start))})
    return data


def _bounds_from_file(data: xr.DataArray) -> xr.DataArray:
    """Fetch lost time bounds from the variable's file.

    xarray remembers that file for as long as the values are unchanged.
    """
    if lost_bounds(data) is not None:
        with (
            contextlib.suppress(KeyError, OSError, ValueError),
            open_foreign(Path(data.encoding["source"])) as dataset,
        ):
            return with_bounds(data, dataset)
    return data


def lost_bounds(data: xr.DataArray) -> str | None:
    """Name the time bounds that a variable refers to and has not brought along, if any."""
    if SPAN in data.coords:
        return None
    named = (_bounds_name(data[dim]) for dim in data.dims if _holds_dates(data[dim]))
    return next(filter(None, named), None)


# The standard time axis


def _as_dates(axis: xr.DataArray) -> NDArray[np.datetime64 | np.object_] | None:
    """Decode the dates that xarray leaves: 20200101, "2020-01" and "months since 1960-01-01"."""
    units = str(axis.attrs.get("units", ""))
    if counted := re.match(r"months? since (\d+)-(\d+)", units):
        origin = 12 * (int(counted[1]) - 1970) + int(counted[2]) - 1
        months = origin + np.floor(axis.values).astype(int)
        return months.astype("M8[M]").astype("M8[s]")
    if " since " in units:
        return xr.decode_cf(xr.Dataset({"dates": ("n", axis.values, axis.attrs)}))["dates"].values
    if str(axis.name).lower() not in _TIME_NAMES:
        return None
    with contextlib.suppress(ValueError, KeyError):
        if axis.dtype.kind in "iuf":
            digits = axis.values.astype(np.int64).astype(str)
            return pd.to_datetime(digits, format=_DIGITS[len(digits[0])]).to_numpy()
        return pd.to_datetime(axis.values.astype(str), format="ISO8601").to_numpy()
    return None


def _merge_versions(data: xr.DataArray, what: str) -> xr.DataArray:
    """Merge ERA5's final and preliminary data along `expver`, and average over its `number`."""
    if "expver" in data.dims:
        data, *others = (data.isel(expver=at, drop=True) for at in range(data.sizes["expver"]))
        for other in others:
            data = data.fillna(other)
    if data.sizes.get("number", 1) > 1:
        warn(
            f"{what} was averaged over the {data.sizes['number']} members of its ensemble",
            InputWarning,
        )
        data = data.mean("number", keep_attrs=True)
    return data


def _join_forecast_steps(data: xr.DataArray) -> xr.DataArray:
    """Flatten a GRIB forecast's start and step into the one dimension `valid_time`."""
    if "valid_time" not in data.coords or data["valid_time"].ndim != 2:
        return data
    dims = data["valid_time"].dims
    joined = data.stack(moment=dims, create_index=False).drop_vars(dims, errors="ignore")
    return joined.swap_dims(moment="valid_time")


def dates_beside_times(data: xr.DataArray) -> Hashable | None:
    """Name the coordinate with the dates, if the time dimension is only numbered, as in WRF."""
    for name, dates in data.coords.items():
        if dates.ndim != 1:
            continue
        (dim,) = dates.dims
        if dim not in data.coords and "time" in str(dim).lower() and _holds_dates(dates):
            return name
    return None


def _indexed_by_dates(data: xr.DataArray) -> xr.DataArray:
    if (name := dates_beside_times(data)) is None:
        return data
    dates = data[name].variable.compute()
    return data.assign_coords({name: dates}).swap_dims({dates.dims[0]: name})


def _in_utc(data: xr.DataArray) -> xr.DataArray:
    """Convert to UTC any index that pandas has given a time zone."""
    for dim, index in data.indexes.items():
        if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
            data = data.assign_coords({dim: index.tz_convert(None)})
    return data


def _without_empty_hours(data: xr.DataArray) -> xr.DataArray:
    """Drop the empty times that come of merging variables that are dated at different hours.

    ERA5 dates its monthly rain at 06:00 and its temperature at 00:00, so in a merged file each has
    gaps at the other's times.
    """
    months = month_numbers(data)
    is_twice_a_month = np.array_equal(months[::2], months[1::2]) and len(set(months)) > 1
    if not is_twice_a_month or (data["time"].dt.day != 1).any():
        return data
    is_filled = data.notnull().any([dim for dim in data.dims if dim != "time"]).values
    if (is_filled[::2] != is_filled[1::2]).all():
        return data.isel(time=is_filled)
    return data


def _without_padding(data: xr.DataArray) -> xr.DataArray:
    """Merge the several dates that joined models give to one month or year.

    Each model has its own convention, and so has gaps at the dates of the others.
    """
    steps = _days(np.diff(data["time"].values))
    if not steps.size or steps.max() < 14 or steps.min() > 27:
        return data
    for periods in (month_numbers(data), data["time"].dt.year.values):
        _, first, counts = np.unique(periods, return_index=True, return_counts=True)
        if counts.max() > _MOST_DATES or np.median(counts) < 2:
            continue
        groups = xr.DataArray(periods, dims="time", name="period")
        early = slice(first[min(3, len(first) - 1)] or None)
        if data.isel(time=early).notnull().groupby(groups[early]).sum().max() > 1:
            continue
        merged = data.isel(time=first)
        for nth in range(1, counts.max()):
            other = data.variable.isel(time=first + np.minimum(nth, counts - 1))
            merged = merged.copy(data=merged.variable.fillna(other).data)
        return merged
    return data


def _numbered_months(data: xr.DataArray, what: str) -> xr.DataArray:
    """Label the dimension `month` with numbers from 1, if it has names or no labels."""
    if "month" not in data.coords:
        return data.assign_coords(month=np.arange(data.sizes["month"]) + 1)
    if data["month"].dtype.kind in "iuf":
        return data
    names = data["month"].values.astype(str).tolist()
    numbers = [
        int(name) if name.isdecimal() else _MONTH_NUMBERS.get(name[:3].lower()) for name in names
    ]
    if None in numbers:
        raise InputError(
            f"{what} has the month {names[numbers.index(None)]!r}; number the months from 1"
        )
    return data.assign_coords(month=numbers)


def _loaded_or_chunked(data: xr.DataArray) -> xr.DataArray:
    """Load a small array, which is quicker to work on in memory, and chunk a large one."""
    if data.chunks:
        return data
    return data.compute() if data.size <= CHUNK_VALUES else data.chunk(chunks_for(data.variable))


def _on_time(data: xr.DataArray, dim: Hashable, dates: ArrayLike, what: str) -> xr.DataArray:
    """Rename a dimension to `time`, label it with these dates, and sort by them."""
    described = {key: value for key, value in data[dim].attrs.items() if key == "time_shift"}
    data = data.drop_vars([dim, "time"], errors="ignore")
    if dim != "time":
        data = data.rename({dim: "time"})
    data = data.assign_coords(time=("time", dates, described))
    if not data.indexes["time"].is_monotonic_increasing:
        data = data.sortby("time")
    times = data.indexes["time"]
    if not times.is_unique:
        twice = times[times.duplicated()][0]
        raise InputError(f"{what} has the time {twice} twice; are two scenarios or versions mixed?")
    return data


def standard_time(data: xr.DataArray, what: str) -> xr.DataArray:
    """Unpack an array, and put it on a rising `time`, on `month`, or on neither.

    `what` names the array in messages.
    """
    if _PACKING & set(data.attrs):
        unpacked = xr.decode_cf(data.to_dataset(name="values"), decode_times=False)
        data = unpacked["values"].rename(data.name)
    data = _loaded_or_chunked(_bounds_from_file(_in_utc(data)))
    data = _indexed_by_dates(_join_forecast_steps(_merge_versions(data, what)))
    for dim in data.dims:
        if dim not in data.coords or not data.sizes[dim]:
            continue
        dates = data[dim].values if _holds_dates(data[dim]) else _as_dates(data[dim])
        if dates is not None:
            return _without_padding(_without_empty_hours(_on_time(data, dim, dates, what)))
        may_be_months = dim != "month" and str(dim).lower() in _TIME_NAMES
        if may_be_months and sorted(data[dim].values.tolist()) == list(MONTHS):
            data = data.rename({dim: "month"})
    if "month" in data.dims:
        return _numbered_months(data, what)
    if "time" in data.dims:
        raise InputError(
            f"the times of {what} are no dates; give them units such as 'days since 2000-01-01', "
            "or put twelve values on a dimension 'month'"
        )
    return data


# Spans of years


class Years(NamedTuple):
    """A span of whole years, with both ends included."""

    first: int
    last: int

    @classmethod
    def of(cls, name: str, given: YearSpan) -> "Years":
        """Read the argument `name` from (2070, 2099), a slice, "2070-2099" or one year."""
        ends: object = given
        if isinstance(given, slice):
            ends = given.start, given.stop
        elif isinstance(given, str):
            ends = re.split(r"\s*[-–/:]\s*", given.strip())
        texts = [str(end) for end in np.ravel(np.asarray(ends, object))]
        is_read = len(texts) in (1, 2) and all(re.fullmatch(r"\d{3,4}", text) for text in texts)
        if not is_read or int(texts[0]) > int(texts[-1]):
            raise InputError(
                f"{name} is a first and a last whole year, such as (2070, 2099), not {given!r:.60}"
            )
        return cls(int(texts[0]), int(texts[-1]))

    def __str__(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first} to {self.last}"

    @property
    def length(self) -> int:
        return self.last - self.first + 1
