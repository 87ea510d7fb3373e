"""The time axis of a climate file in all its forms, brought to one dimension `time` or `month`."""

import contextlib
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.foreign import open_foreign
from ..base.lazy import CHUNK_VALUES
from ..errors import InputError, InputWarning, warn
from ..itu import p837
from ..maps.catalogue import MONTHS

MONTH_DAYS = xr.DataArray(p837.DAYS, coords={"month": list(MONTHS)})
SPAN = "span_in_days"  # a coordinate: the width of each time's bounds
NUMBERED = "times_were_numbered"  # a coordinate: the dates came from beside the dimension
_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value"}
_DIGITS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H"}
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NUMBERS = dict(zip(_MONTH_NAMES, MONTHS, strict=True))
_TIME_NAMES = ("time", "date", "valid_time", "t", "month", "band")


def _holds_dates(values: xr.DataArray) -> bool:
    return bool(values.size) and (
        values.dtype.kind == "M" or hasattr(values.values.flat[0], "calendar")
    )


def _days(differences: Any) -> Any:
    return np.asarray(differences).astype("m8[s]").astype(float) / 86_400


def step_in_days(data: xr.DataArray) -> float | None:
    return (
        float(np.median(_days(np.diff(data["time"].values))))
        if data.sizes.get("time", 0) > 1
        else None
    )


def month_numbers(data: xr.DataArray) -> Any:
    """Of each time, counted from 1970."""
    return 12 * (data["time"].dt.year.values - 1970) + data["time"].dt.month.values - 1


def _bounds_name(axis: xr.DataArray) -> Any:
    return axis.attrs.get("bounds") or axis.encoding.get("bounds")


def with_bounds(data: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """A DataArray cannot hold its time bounds. It gets their width, and their middles for times that end a period."""
    for dim in data.dims:
        name = _bounds_name(dataset[dim]) if dim in dataset else None
        if (
            name in dataset.variables
            and dataset[name].shape[1:] == (2,)
            and _holds_dates(dataset[name])
        ):
            start, end = dataset[name].sel({dim: data[dim]}).values.T
            if (end > start).all():
                return data.assign_coords(
                    {dim: start + (end - start) / 2, SPAN: (dim, _days(end - start))}
                )
    return data


def _bounds_from_file(data: xr.DataArray) -> xr.DataArray:
    """xarray remembers the file of a variable for as long as its values are the file's."""
    if lost_bounds(data) is not None:
        with (
            contextlib.suppress(KeyError, OSError, ValueError),
            open_foreign(Path(data.encoding["source"])) as dataset,
        ):
            return with_bounds(data, dataset)
    return data


def lost_bounds(data: xr.DataArray) -> Any:
    """The name of the time bounds that a variable refers to, and has not brought along."""
    named = (_bounds_name(data[dim]) for dim in data.dims if _holds_dates(data[dim]))
    return None if SPAN in data.coords else next(filter(None, named), None)


def _as_dates(axis: xr.DataArray) -> Any:
    """Dates from what xarray does not decode: 20200101, "2020-01" and "months since 1960-01-01"."""
    units = str(axis.attrs.get("units", ""))
    if counted := re.match(r"months? since (\d+)-(\d+)", units):
        months = (
            12 * (int(counted[1]) - 1970) + int(counted[2]) - 1 + np.floor(axis.values).astype(int)
        )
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
    """ERA5's final and preliminary data fill each other's gaps along `expver`, and `number` is its ensemble."""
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


def _join_steps(data: xr.DataArray) -> xr.DataArray:
    """GRIB forecasts have a start and a step, and `valid_time` on both."""
    if "valid_time" not in data.coords or data["valid_time"].ndim != 2:
        return data
    dims = data["valid_time"].dims
    joined = data.stack(moment=dims, create_index=False).drop_vars(dims, errors="ignore")
    return joined.swap_dims(moment="valid_time")


def _by_its_dates(data: xr.DataArray) -> xr.DataArray:
    """WRF numbers its times, and has their dates in another coordinate."""
    for name, dates in data.coords.items():
        if (
            dates.ndim == 1
            and dates.dims[0] not in data.coords
            and _holds_dates(dates)
            and "time" in str(dates.dims[0]).lower()
        ):
            return data.assign_coords({name: dates.variable.compute(), NUMBERED: True}).swap_dims(
                {dates.dims[0]: name}
            )
    return data


def _own_hours(data: xr.DataArray) -> xr.DataArray:
    """ERA5 dates its monthly rain at 06:00 and its temperature at 00:00, and a merged file has gaps at the other."""
    months = month_numbers(data)
    if (
        (data["time"].dt.day != 1).any()
        or not np.array_equal(months[::2], months[1::2])
        or len(set(months)) < 2
    ):
        return data
    is_filled = data.notnull().any([dim for dim in data.dims if dim != "time"]).values
    return data.isel(time=is_filled) if (is_filled[::2] != is_filled[1::2]).all() else data


def _numbered_months(data: xr.DataArray, what: str) -> xr.DataArray:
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


def _ready(data: xr.DataArray) -> xr.DataArray:
    """A little is quicker to work on in memory, and much must be in chunks."""
    if data.chunks:
        return data
    return data.compute() if data.size <= CHUNK_VALUES else data.chunk("auto")


def standard_time(data: xr.DataArray, what: str) -> xr.DataArray:
    """Unpacked, on a rising `time`, on `month`, or on neither."""
    if _PACKING & set(data.attrs):
        data = xr.decode_cf(data.to_dataset(name="values"), decode_times=False)["values"].rename(
            data.name
        )
    data = _bounds_from_file(data)
    data = _by_its_dates(_join_steps(_merge_versions(_ready(data), what)))
    for dim in (dim for dim in data.dims if dim in data.coords and data.sizes[dim]):
        dates = data[dim].values if _holds_dates(data[dim]) else _as_dates(data[dim])
        if dates is not None:
            described = {
                key: value for key, value in data[dim].attrs.items() if key == "time_shift"
            }
            data = data.drop_vars([dim, "time"], errors="ignore").rename(
                {dim: "time"} if dim != "time" else {}
            )
            data = data.assign_coords(time=("time", dates, described))
            data = data if data.indexes["time"].is_monotonic_increasing else data.sortby("time")
            if not data.indexes["time"].is_unique:
                twice = data.indexes["time"][data.indexes["time"].duplicated()][0]
                raise InputError(
                    f"{what} has the time {twice} twice; are two scenarios or versions mixed?"
                )
            return _own_hours(data)
        if str(dim).lower() in _TIME_NAMES and sorted(data[dim].values.tolist()) == list(MONTHS):
            data = data.rename({dim: "month"}) if dim != "month" else data
    return _numbered_months(data, what) if "month" in data.dims else data


def lone_date(data: xr.DataArray) -> xr.DataArray | None:
    """The date that is left when one time has been picked."""
    return next(
        (
            c
            for c in data.coords.values()
            if not c.ndim and _holds_dates(c) and c.name in _TIME_NAMES
        ),
        None,
    )
