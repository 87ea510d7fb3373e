"""Dates, durations and the time axis as the numbers and CF attributes that a store holds."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from ..base.glossary import TIME_ATTRS
from ..base.timeaxis import TimeAxis
from ..errors import InputError

IRREGULAR = {"spacing": "irregular"}
# Those of time that describe the stored numbers
STORAGE_ATTRS = ("units", "calendar", "regular_axis", *IRREGULAR)
_DATES = {"units": "microseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_DURATIONS = {"units": "microseconds", "dtype": "timedelta64[us]"}


def microseconds(name: str, values: np.ndarray) -> np.ndarray:
    whole = values.astype(f"{values.dtype.kind}8[us]")
    if not np.array_equal(whole, values, equal_nan=True):
        raise InputError(
            f"{name} is finer than a microsecond, which a store cannot hold; "
            "round it with .dt.round('us')"
        )
    return whole.view(np.int64)


def encode_series(name: str, variable: xr.Variable) -> xr.Variable:
    """Lazily. Numbers and booleans stay as they are."""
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
    units = _DATES if kind == "M" else _DURATIONS
    return xr.Variable(variable.dims, numbers, variable.attrs | units)


def time_attrs(dataset: xr.Dataset, axis: TimeAxis | None) -> dict[str, Any]:
    """CF wants an axis in the units of its bounds, which may fall between its own ticks."""
    time = dataset.variables["time"]
    own = {key: value for key, value in time.attrs.items() if key not in (*STORAGE_ATTRS, "bounds")}
    bounds = time.attrs.get("bounds", time.encoding.get("bounds"))
    has_bounds = bounds in dataset.variables
    if axis and not has_bounds:
        return axis.stored_attrs | own
    attrs = TIME_ATTRS | own | _DATES
    if has_bounds:
        attrs["bounds"] = bounds
    if not axis:
        attrs |= IRREGULAR
    return attrs
