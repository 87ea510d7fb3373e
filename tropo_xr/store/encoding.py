"""How a Dataset is held in a store of either format, and how it is put together again.

On the way in, dates and durations become whole microseconds with CF's attributes, and a grid gains
a reference system so that GIS programs can place it. On the way out, `assemble` makes a lazy
Dataset of the raw variables, with a time axis that costs no memory.
"""

import contextlib
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..base.glossary import TERMS, TIME_ATTRS
from ..base.lazy import CHUNK_VALUES
from ..base.timeaxis import TimeAxis, regular_axis
from ..errors import InputError, StoreError

STORE_FORMAT = 1
# Attributes that a store needs, and that are hidden from the opened Dataset
BOOKKEEPING = ("run_id", "complete", "written_variables")
# The advice with which errors end
OVERWRITE = "choose another path, or replace it with --overwrite (overwrite=True)"
FINISH = "run the same command or write() again to finish it"
VERIFY = "repeat the command or write() that made it with --verify (verify=True)"

IRREGULAR = {"spacing": "irregular"}
# The attributes of `time` that describe the stored numbers, and not the dates
STORAGE_ATTRS = ("units", "calendar", "regular_axis", *IRREGULAR)
_DATE_UNITS = {"units": "microseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_DURATION_UNITS = {"units": "microseconds", "dtype": "timedelta64[us]"}

CRS = "crs"
# GDAL takes the datum from the WKT alone.
_WGS_84 = {
    "long_name": "WGS 84, as tropo-xr stores it",
    "grid_mapping_name": "latitude_longitude",
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
    "longitude_of_prime_meridian": 0.0,
    "crs_wkt": (
        'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
        'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
    ),
}

# For xarray.open_dataset, so that it reads and decodes nothing before `assemble` does
RAW_OPTIONS: dict[str, Any] = {
    "decode_times": False,
    "decode_timedelta": False,
    "create_default_indexes": False,
    "cache": False,
}
_DATE_CODER = xr.coders.CFDatetimeCoder(time_unit="us")
_DURATION_CODER = xr.coders.CFTimedeltaCoder(decode_via_units=False)
_READ_WHOLE = 2**16  # times
Chunker = Callable[[str, xr.Variable, dict[Any, int]], xr.Variable]


class NotAStoreError(StoreError):
    """Another program's file, which plain xarray may open."""


def check_format(attrs: Mapping[Any, Any], where: object) -> None:
    """Raise unless the attributes are those of a store that this release can read."""
    if "store_format" not in attrs:
        raise NotAStoreError(f"{where} is not a tropo-xr store; open it with xarray")
    if attrs["store_format"] != STORE_FORMAT:
        raise StoreError(
            f"{where} has store format {attrs['store_format']}, which needs a newer tropo-xr"
        )


def chunk_for(series: xr.Dataset) -> int:
    """Return a chunk length in time for any series: a power of two, or else their whole length."""
    length = series.sizes["time"]
    widths = [variable.size // length for variable in series.data_vars.values()]
    fitting = max(CHUNK_VALUES // max([1, *widths]), 1)
    return min(2 ** int(np.log2(fitting)), length)


def microseconds(name: str, values: np.ndarray) -> np.ndarray:
    """Return dates or durations as whole microseconds, and refuse any that are finer."""
    whole = values.astype(f"{values.dtype.kind}8[us]")
    if not np.array_equal(whole, values, equal_nan=True):
        raise InputError(
            f"{name} is finer than a microsecond, which a store cannot hold; "
            "round it with .dt.round('us')"
        )
    return whole.view(np.int64)


def encode_series(name: str, variable: xr.Variable) -> xr.Variable:
    """Lazily turn dates and durations into numbers. Numbers and booleans stay as they are."""
    kind = variable.dtype.kind
    if kind in "fiub":
        return variable
    if kind not in "Mm":
        raise InputError(
            f"{name} varies in time, and a series of {variable.dtype} cannot be stored; "
            "drop or convert it"
        )
    convert = functools.partial(microseconds, name)
    if variable.chunks:
        meta = np.empty((0,) * variable.ndim, np.int64)
        numbers = variable.data.map_blocks(convert, meta=meta)
    else:
        numbers = convert(variable.values)
    units = _DATE_UNITS if kind == "M" else _DURATION_UNITS
    return xr.Variable(variable.dims, numbers, variable.attrs | units)


def time_attrs(dataset: xr.Dataset, axis: TimeAxis | None) -> dict[str, Any]:
    """Return the attributes with which `time` is stored.

    CF wants an axis in the units of its bounds, which may fall between its own ticks. So an axis
    with bounds is counted in microseconds.
    """
    time = dataset.variables["time"]
    own = {key: value for key, value in time.attrs.items() if key not in (*STORAGE_ATTRS, "bounds")}
    bounds = time.attrs.get("bounds", time.encoding.get("bounds"))
    has_bounds = bounds in dataset.variables
    if axis and not has_bounds:
        return axis.stored_attrs | own
    attrs = TIME_ATTRS | own | _DATE_UNITS
    if has_bounds:
        attrs["bounds"] = bounds
    if not axis:
        attrs |= IRREGULAR
    return attrs


def is_our_crs(variable: xr.Variable) -> bool:
    """Whether a variable is the system that `with_crs` adds, which is known by its exact WKT."""
    return variable.attrs.get("crs_wkt") == _WGS_84["crs_wkt"]


def _is_field(variable: xr.Variable) -> bool:
    return {"lat", "lon"} <= set(variable.dims)


def with_crs(dataset: xr.Dataset) -> xr.Dataset:
    """Add WGS 84 to a grid, unless it has a reference system of its own."""
    dataset = without_crs(dataset)
    has_own = any("grid_mapping_name" in one.attrs for one in dataset.variables.values())
    if has_own or CRS in dataset.variables or not {"lat", "lon"} <= set(dataset.indexes):
        return dataset
    placed = dataset.assign_coords({CRS: ((), np.int32(0), _WGS_84)})
    for name in placed.data_vars:
        if _is_field(variable := placed.variables[name]):
            variable.attrs = variable.attrs | {"grid_mapping": CRS}
    for name in ("lat", "lon"):
        placed.variables[name].attrs = TERMS[name].attrs | placed.variables[name].attrs
    return placed


def without_crs(dataset: xr.Dataset) -> xr.Dataset:
    """Return a copy without the reference system that `with_crs` adds."""
    if CRS not in dataset.variables or not is_our_crs(dataset.variables[CRS]):
        return dataset.copy()
    plain = dataset.drop_vars(CRS).copy()
    for variable in plain.variables.values():
        variable.attrs.pop("grid_mapping", None)
    return plain


def _decoded(variable: xr.Variable) -> xr.Variable:
    return _DURATION_CODER.decode(_DATE_CODER.decode(variable))


def _stored_axis(time: xr.Variable, attrs: Mapping[Any, Any]) -> TimeAxis | None:
    """Return the axis of the stored times, or None if they are not evenly spaced.

    A long axis is judged by three of its values.
    """
    is_irregular = IRREGULAR.items() <= time.attrs.items()
    if is_irregular or "since" not in time.attrs.get("units", "") or not time.size:
        return None
    probes = _DATE_CODER.decode(time if time.size <= _READ_WHOLE else time[[0, 1, -1]]).values
    if probes.dtype.kind != "M":
        return None
    with contextlib.suppress(InputError):
        if time.size <= _READ_WHOLE:
            return regular_axis(xr.Dataset(coords={"time": probes}, attrs=attrs))
        first, second, last = probes.astype("M8[us]").view("i8").tolist()
        if second > first and last == first + (second - first) * (time.size - 1):
            return TimeAxis(first, second - first, time.size)
    return None


def _in_memory(variable: xr.Variable) -> tuple[Any, ...]:
    """Read and decode a variable, and return its dimensions, values and attributes."""
    decoded = _decoded(variable.compute())
    values = decoded.values
    if decoded.dtype.kind in "TU":
        values = values.astype(object)
    return decoded.dims, values, decoded.attrs


def _chunk_length(raw: xr.Dataset, series: dict[str, xr.Variable]) -> int:
    """Return the length in time of the file's own chunks, if it has any, or else a good one."""
    for variable in series.values():
        if preferred := variable.encoding.get("preferred_chunks", {}).get("time"):
            return preferred
    if series:
        return chunk_for(xr.Dataset(series))
    return raw.sizes.get("time", 1)


def _with_time(dataset: xr.Dataset, time: xr.Variable, axis: TimeAxis | None) -> xr.Dataset:
    dataset = dataset.assign_coords(axis.coordinates() if axis else {"time": _in_memory(time)[:2]})
    described = STORAGE_ATTRS if "since" in time.attrs.get("units", "") else ()
    own = {key: value for key, value in time.attrs.items() if key not in described}
    dataset.variables["time"].attrs = dataset.variables["time"].attrs | own
    return dataset


def assemble(
    raw: xr.Dataset,
    axis: TimeAxis | None = None,
    chunk: int | None = None,
    chunker: Chunker | None = None,
) -> xr.Dataset:
    """Make a lazy, decoded Dataset of a store that was opened with `RAW_OPTIONS`.

    Series stay lazy, in chunks of `chunk` samples, and all else is read. Given an `axis`, the
    stored times are not read. A `chunker` replaces xarray's own way of making a series lazy.
    """
    variables = {str(name): variable.to_base_variable() for name, variable in raw.variables.items()}
    time = variables.pop("time") if "time" in raw.dims and "time" in variables else None
    series = {
        name: v for name, v in variables.items() if "time" in v.dims and v.dtype.kind not in "OSUT"
    }
    chunk = chunk or _chunk_length(raw, series)
    labels = set(raw.coords)

    dataset = xr.Dataset(attrs=raw.attrs)
    if time is not None:
        dataset = _with_time(dataset, time, axis or _stored_axis(time, raw.attrs))
        labels.add(time.attrs.get("bounds"))
        bounds = series.get(time.attrs.get("bounds", ""))
        if bounds is not None:  # CF lets them go without units
            units = {key: time.attrs[key] for key in ("units", "calendar") if key in time.attrs}
            bounds.attrs = units | bounds.attrs
    found = {name: _in_memory(v) for name, v in variables.items() if name not in series}
    for name, variable in series.items():
        decoded = _decoded(variable)
        chunks = dict.fromkeys(variable.dims, -1) | {"time": chunk}
        lazy = chunker(name, decoded, chunks) if chunker else decoded.chunk(chunks)
        found[name] = lazy.dims, lazy.data, decoded.attrs
    dataset = dataset.assign_coords(
        {name: parts for name, parts in found.items() if name in labels}
    )
    dataset = dataset.assign(
        {name: found[name] for name in (*series, *found) if name not in labels}
    )
    dataset.set_close(raw.close)
    return dataset
