"""The user's own maps, from CF datasets as ERA5 and CMIP6 deliver them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.glossary import TERMS, Floats, check_values, table_dim
from ..errors import InputError
from .catalogue import LEVELS, MONTHS
from .interpolation import Grid, normalise

_MONTH_DAYS = xr.DataArray([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], coords={"month": list(MONTHS)})
_AXES = {
    "lat": ({"lat", "latitude"}, r"degrees?_?n(orth)?"),
    "lon": ({"lon", "long", "longitude"}, r"degrees?_?e(ast)?"),
}
_CELSIUS = ("c", "°c", "degc", "deg_c", "celsius", "degree_c", "degrees_c", "degree_celsius", "degrees_celsius")
# Our unit → {their unit: (scale, offset)}
_CONVERSIONS: dict[str, dict[str, tuple[float, float]]] = {
    "K": dict.fromkeys(("k", "kelvin", "degk"), (1, 0)) | dict.fromkeys(_CELSIUS, (1, 273.15)),
    "km": {"km": (1, 0), "m": (1e-3, 0)},
    "hPa": {"hpa": (1, 0), "mbar": (1, 0), "mb": (1, 0), "millibars": (1, 0), "pa": (1e-2, 0), "kpa": (10, 0)},
    "g m-3": {"g m-3": (1, 0), "kg m-3": (1e3, 0)},
    "kg m-2": {"kg m-2": (1, 0), "mm": (1, 0), "g m-2": (1e-3, 0)},
    "mm h-1": {"mm h-1": (1, 0), "mm hr-1": (1, 0), "kg m-2 s-1": (3600, 0)},
    "%": {"%": (1, 0), "percent": (1, 0), "1": (100, 0)},
    "1": {"1": (1, 0), "": (1, 0), "n-units": (1, 0)},
}
_DEPTHS_IN_MM = {"m": 1000, "m of water equivalent": 1000, "cm": 10, "mm": 1, "kg m-2": 1}
_PER_DAY = {"s": 86400, "sec": 86400, "h": 24, "hr": 24, "hour": 24, "d": 1, "day": 1}


@dataclass(frozen=True)
class UserMap:
    grid: Grid
    values: NDArray[Any]
    source: str

    def interpolate(self, lat: Floats, lon: Floats) -> Floats:
        values = self.grid.stencil(lat, lon).interpolate(self.values)
        missing = np.isnan(values).reshape(len(lat), -1).any(axis=1)
        if missing.any():
            first = np.argmax(missing)
            raise InputError(f"{self.grid.name} has no value (NaN) around ({lat[first]:g}, {lon[first]:g})")
        return values


def _plain_units(data: xr.DataArray) -> str:
    """`kg m**-2 s**-1` and `kg/m2/s` both become `kg m-2 s-1`."""
    units = re.sub(r"\*\*|\^", "", str(data.attrs.get("units", "")).lower().replace("²", "2").replace("³", "3"))
    units = re.sub(r"\s*(?:/|\bper\b)\s*([a-z]+)(\d?)", lambda m: f" {m[1]}-{m[2] or 1}", units)
    return " ".join(units.replace(".", " ").split()).replace("degrees c", "degrees_c").replace("deg c", "degc")


def _unknown_units(name: str, data: xr.DataArray, known: str) -> InputError:
    found = f"the unknown units {data.attrs['units']!r}" if "units" in data.attrs else "no 'units' attribute"
    return InputError(f"the {name} map has {found}; known are {known}")


def _convert(name: str, data: xr.DataArray) -> xr.DataArray:
    known = _CONVERSIONS[TERMS[name].units]
    if _plain_units(data) not in known:
        raise _unknown_units(name, data, ", ".join(map(repr, known)))
    scale, offset = known[_plain_units(data)]
    return data.astype(float) * scale + offset


def _find_axis(name: str, data: xr.DataArray, axis: str) -> str:
    spellings, units = _AXES[axis]
    for key, coordinate in data.coords.items():
        described = re.fullmatch(units, str(coordinate.attrs.get("units", "")).lower())
        if coordinate.ndim == 1 and (str(key).lower() in spellings or described):
            return str(key)
    raise InputError(
        f"the {name} map needs a one-dimensional {axis} coordinate, and has {list(data.coords)}; "
        "regrid a rotated or projected grid first"
    )


def _time_dim(data: xr.DataArray) -> str | None:
    for dim in data.dims:
        if dim in data.coords and data.sizes[dim] and data[dim].dtype.kind in "MO":
            first = data[dim].values[0]
            if isinstance(first, np.datetime64) or hasattr(first, "calendar"):
                return str(dim)
    return None


def _rainfall_per_day(data: xr.DataArray, time: str | None) -> xr.DataArray:
    units = _plain_units(data)
    depth, period = re.fullmatch(r"(.*?)(?: (s|sec|h|hr|hour|d|day|mon|month)-1)?", units).groups()  # type: ignore[union-attr]
    if depth not in _DEPTHS_IN_MM:
        raise _unknown_units("monthly_rainfall", data, "m, mm or kg m-2, alone or per s, h, day or month")
    if period is None:
        steps = np.diff(data[time].values) if time and data.sizes[time] > 1 else None
        days = 30 if steps is None else np.median(np.abs(steps.astype("m8[s]")).astype(float)) / 86400
        if not (0.9 < days < 1.1 or days > 27):
            raise InputError(
                f"the monthly_rainfall map has a step of {days:.3g} days and units {units!r}, which do not say "
                f"what time it accumulates over; set units such as '{units} h-1'"
            )
        # ERA5's monthly means are in metres per day; monthly totals come in millimetres.
        period = "day" if days < 27 or _DEPTHS_IN_MM[depth] == 1000 else "month"
    millimetres = data.astype(float) * _DEPTHS_IN_MM[depth]
    if period in _PER_DAY:
        return millimetres * _PER_DAY[period]
    return millimetres / (data[time].dt.days_in_month if time else _MONTH_DAYS)


def _by_month(name: str, data: xr.DataArray) -> xr.DataArray:
    time = _time_dim(data)
    if time is None and "month" not in data.dims:
        raise InputError(f"the {name} map needs a time or month dimension, and has {data.dims}")
    if time is None and "month" not in data.coords:
        data = data.assign_coords(month=np.arange(data.sizes["month"]) + 1)
    months = data[time].dt.month if time else data["month"]
    if absent := sorted(set(MONTHS) - set(months.values.tolist())):
        raise InputError(f"the {name} map needs all twelve months, numbered from 1, and lacks {absent}")
    data = _rainfall_per_day(data, time) if name == "monthly_rainfall" else _convert(name, data)
    if time:
        data = data.groupby(months.rename("month")).mean(time, skipna=False)
    data = data.sel(month=list(MONTHS))
    if name != "monthly_rainfall":
        return data
    # Packed or spectral model output dips a little below zero in deserts.
    return data.where(~((data < 0) & (data > -1e-3)), 0) * _MONTH_DAYS


def user_map(name: str, data: xr.DataArray) -> UserMap:
    """Average over the years, convert the units and normalise the grid."""
    if not isinstance(data, xr.DataArray):
        raise InputError(f"the {name} map must be a DataArray, such as dataset['tp'], not a {type(data).__name__}")
    source = "user's map: " + str(data.attrs.get("source") or data.attrs.get("long_name") or data.name or "unnamed")
    if any(" since " in str(data[dim].attrs.get("units", "")) for dim in data.dims):
        data = xr.decode_cf(data.to_dataset(name=name))[name]
    lat, lon = (_find_axis(name, data, axis) for axis in _AXES)
    time = _time_dim(data)
    if time:
        years = data[time].dt.year.values
        source += f", {years.min()} to {years.max()}"
    if name.startswith("monthly_"):
        data, extra = _by_month(name, data), ["month"]
    else:
        data = _convert(name, data).mean(time, skipna=False) if time else _convert(name, data)
        extra = [table_dim(name)] if name.endswith("_exceeded") else []
        if extra and not np.array_equal(data.coords.get(extra[0], []), LEVELS):
            raise InputError(f"the {name} map needs the coordinate map_percent = {list(LEVELS)}")
    dims = [*extra, data[lat].dims[0], data[lon].dims[0]]
    data = data.squeeze([dim for dim in data.dims if dim not in dims and data.sizes[dim] == 1])
    if set(data.dims) != set(dims) or len(set(dims)) != len(dims):
        raise InputError(f"the {name} map must be on {dims} alone, and is on {data.dims}; select or average the rest")
    axes = data[lat].values.astype(float), data[lon].values.astype(float)
    for axis, values in zip(_AXES, axes, strict=True):
        check_values(axis, values, locate=lambda _: f"the {name} map: ")
    grid, values = normalise(*axes, data.transpose(*dims).values, f"the {name} map")
    check_values(name, values, optional=True, locate=lambda _: f"the {name} map, after unit conversion: ")
    return UserMap(grid, values, source)
