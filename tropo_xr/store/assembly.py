"""From a store's raw variables to a lazy Dataset, with a time axis that costs no memory."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from ..base.timeaxis import TimeAxis, regular_axis
from ..errors import InputError
from .encoding import IRREGULAR, STORAGE_ATTRS
from .job import chunk_for

LAZILY: dict[str, Any] = {
    "decode_times": False,
    "decode_timedelta": False,
    "create_default_indexes": False,
    "cache": False,
}
_DATES = xr.coders.CFDatetimeCoder(time_unit="us")
_DURATIONS = xr.coders.CFTimedeltaCoder(decode_via_units=False)
_READ_WHOLE = 2**16  # times
Chunker = Callable[[str, xr.Variable, dict[Any, int]], xr.Variable]


def _decoded(variable: xr.Variable) -> xr.Variable:
    return _DURATIONS.decode(_DATES.decode(variable))


def _stored_axis(time: xr.Variable, attrs: Mapping[Any, Any]) -> TimeAxis | None:
    """None unless it is regular. A long one is judged by three of its values."""
    is_irregular = IRREGULAR.items() <= time.attrs.items()
    if is_irregular or "since" not in time.attrs.get("units", "") or not time.size:
        return None
    probes = _DATES.decode(time if time.size <= _READ_WHOLE else time[[0, 1, -1]]).values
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
    decoded = _decoded(variable.compute())
    values = decoded.values
    if decoded.dtype.kind in "TU":
        values = values.astype(object)
    return decoded.dims, values, decoded.attrs


def _chunk_length(raw: xr.Dataset, series: dict[str, xr.Variable]) -> int:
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
    """`axis` spares reading time. `chunker` makes a series lazy in its own way."""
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
