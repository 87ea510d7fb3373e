"""`links` and `grid`, and the defaults that they fill in."""

import functools
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..base.geometry import geostationary
from ..base.glossary import PER_LINK, TERMS, Floats, as_floats, check_values
from ..base.units import WORDS, from_words, in_our_units
from ..errors import InputError, InputWarning, RangeWarning, suggestion, warn, warns_once
from ..maps.interpolation import wrap_longitude
from ..records.places import is_axis
from .edits.lineage import YES, stamped
from .evaluation import complete
from .link_rules import (
    DEFAULTS,
    LINK_RULES,
    LINK_SOURCES,
    LOWEST_ELEVATION,
    MASKED_BELOW,
    complete_links,
    has_moving_links,
    visible_elevation,
)

MAX_SITES = 200_000
MAX_CELLS = 50_000_000
PATHS = ("elevation", "satellite_lon", "path_length", "min_elevation")
_LAZY_CELLS = 100_000
_CHUNK_SIDE = 256


def check_keywords(values: dict[str, Any]) -> dict[str, Any]:
    for name in values:
        if name not in PER_LINK:
            raise InputError(
                f"{name!r} is not a link, climate or parameter name{suggestion(name, PER_LINK)}"
            )
    return {name: value for name, value in values.items() if value is not None}


def link_values(name: str, values: ArrayLike | xr.DataArray) -> Floats:
    """In our units. A polarisation or a direction may be a word."""
    return as_floats(name, in_our_units(name, from_words(name, values)))


def _as_labelled(value: object) -> xr.DataArray | None:
    """None unless it is a flat list of values under unique names."""
    if isinstance(value, pd.Series) and value.index.nlevels == 1:
        value = value.to_xarray()
    if not isinstance(value, xr.DataArray) or value.ndim != 1:
        return None
    dim = value.dims[0]
    if dim not in value.indexes or dim == value.name:
        return None
    labels = value.indexes[dim]
    return value if labels.is_unique and labels.dtype.kind in "OUT" else None


def in_one_order(values: dict[str, Any], names: ArrayLike | None) -> dict[str, Any]:
    """Values that carry the same labels as the names, or as each other, are paired by label and not
    by position.
    """
    orders = []
    if names is not None and np.ndim(names) == 1:
        orders.append(pd.Index(np.asarray(names)))
    ordered = dict(values)
    for key, value in values.items():
        array = _as_labelled(value)
        if array is None:
            continue
        dim = array.dims[0]
        own = array.indexes[dim]
        orders.append(own)
        order = next(order for order in orders if len(order) == len(own) and set(order) == set(own))
        ordered[key] = array.isel({dim: own.get_indexer(order)})
    return ordered


def _warn_of_dates(values: dict[str, Any]) -> None:
    def is_dated(value: object) -> bool:
        if isinstance(value, pd.Series):
            return isinstance(value.index, pd.DatetimeIndex)
        return isinstance(value, xr.DataArray) and any(
            d == "time" or value[d].dtype.kind == "M" for d in value.dims
        )

    if dated := [name for name, value in values.items() if is_dated(value)]:
        warn(
            f"{' and '.join(dated)} came with times, but terminals cannot move and links do not "
            "change: each time became a fixed link of its own",
            InputWarning,
        )


def _link_count(columns: dict[str, Floats], name: ArrayLike | None) -> int:
    lengths = {
        key: len(column) for key, column in columns.items() if column.ndim and column.size != 1
    }
    if any(column.ndim > 1 for column in columns.values()) or len(set(lengths.values())) > 1:
        shapes = ", ".join(f"{key} {columns[key].shape}" for key in lengths)
        raise InputError(
            f"give one value, or a flat list with one per link; the shapes are {shapes}"
        )
    count = max(lengths.values(), default=1)
    if not lengths and name is not None:
        count = np.size(np.asarray(name, dtype=object))
    if not 0 < count <= MAX_SITES:
        raise InputError(f"there are {count:,} links, and there must be 1 to {MAX_SITES:,}")
    return count


def _signed_longitude(lon: Floats) -> Floats:
    """0 to 360 becomes −180 to 180; the impossible stays."""
    east = np.where(np.abs(lon) <= 360, lon, 0)
    return np.where(np.abs(east) > 180, wrap_longitude(east), lon)


def _site_names(name: ArrayLike | None, count: int) -> NDArray[np.object_]:
    if name is None:
        return np.array([f"site-{number}" for number in range(1, count + 1)], dtype=object)
    given = np.atleast_1d(np.asarray(name, dtype=object))
    if given.shape != (count,):
        raise InputError(f"there are {given.size} names for {count} links")
    names = [str(entry) for entry in given]
    for position, (entry, text) in enumerate(zip(given, names, strict=True), start=1):
        if entry is None or entry != entry or not text.strip() or "\0" in text:
            raise InputError(f"link {position} has no usable name: {entry!r}")
    repeated, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise InputError(f"the name {repeated!r} is used {times} times, and names must be unique")
    return np.array(names, dtype=object)


def _one_kind_of_path(columns: dict[str, Floats]) -> dict[str, Floats]:
    """A fixed link has no use for a lowest elevation."""
    if "min_elevation" not in columns:
        return columns
    paths = [~np.isnan(columns[name]) for name in PATHS[:-1] if name in columns]
    unused = np.any(paths, axis=0) & ~np.isnan(columns["min_elevation"])
    if unused.any():
        warn(
            f"min_elevation is not used for the {unused.sum()} links that have a fixed path",
            InputWarning,
        )
        columns["min_elevation"] = np.where(unused, np.nan, columns["min_elevation"])
        if np.isnan(columns["min_elevation"]).all():
            del columns["min_elevation"]
    return columns


def _as_given(dataset: xr.Dataset) -> xr.Dataset:
    """A moving link has no elevation of its own."""
    if not has_moving_links(dataset):
        return dataset
    moves = dataset["min_elevation"].notnull()
    if moves.all():
        return dataset.drop_vars("elevation")
    return dataset.assign(elevation=dataset["elevation"].where(~moves))


@warns_once
def links(
    *,
    lat: ArrayLike | xr.DataArray,
    lon: ArrayLike | xr.DataArray,
    frequency: ArrayLike | xr.DataArray,
    name: ArrayLike | None = None,
    **values: ArrayLike | xr.DataArray | None,
) -> xr.Dataset:
    """A Dataset of links on `site`.

    Each argument is one number for all links, or one number per link. `lat` and `lon` are in
    degrees, and `frequency` in GHz. Give `elevation` (°), `satellite_lon` (°, geostationary),
    `path_length` (km, terrestrial) or `min_elevation` (°, moving). Optional are `altitude` (km),
    `tilt` (°), `antenna_diameter` (m), `antenna_efficiency`, and any budget value, climate value or
    parameter. A DataArray is converted from its `units`. NaN in an optional value means "use the
    map or the default".

    >>> tx.links(
    ...     name=["Toulouse", "Paris"], lat=[43.6, 48.85], lon=[1.44, 2.35],
    ...     frequency=20, elevation=35,
    ... ).lat.values
    array([43.6 , 48.85])
    """
    required = {"lat": lat, "lon": lon, "frequency": frequency}
    given = in_one_order(required | check_keywords(values), name)
    _warn_of_dates(given)
    columns = {key: link_values(key, value) for key, value in given.items()}
    count = _link_count(columns, name)
    for key in {"lon", "satellite_lon"} & columns.keys():
        columns[key] = _signed_longitude(columns[key])
    columns = _one_kind_of_path({key: np.resize(column, count) for key, column in columns.items()})
    variables = {
        key: ("site", np.resize(column, count), TERMS[key].attrs) for key, column in columns.items()
    }
    site = xr.Variable("site", _site_names(name, count), {"long_name": "site name"})
    dataset = xr.Dataset(variables, coords={"site": site}).set_coords(["lat", "lon"])
    return _as_given(complete_links(dataset))


def _is_monotonic(axis: Floats) -> bool:
    steps = np.diff(axis)
    return bool((steps > 0).all() or (steps < 0).all())


def _grid_axis(name: str, values: ArrayLike | xr.DataArray) -> xr.Variable:
    axis = np.atleast_1d(link_values(name, values))
    check_values(name, axis)
    if axis.ndim != 1 or not axis.size:
        raise InputError(f"{name} must be a flat list with at least one value")
    if name == "lon":  # 170, 180, −170 becomes 170, 180, 190, since a coordinate must be monotonic
        if not _is_monotonic(axis):
            axis = np.unwrap(axis, period=360)
        if np.abs(axis).max() > 360:
            axis = wrap_longitude(axis[0]) - axis[0] + axis
    if not _is_monotonic(axis):
        raise InputError(f"{name} must rise or fall steadily, without repeats")
    return xr.Variable(name, axis, TERMS[name].attrs)


def _aligned_with_cells(name: str, value: xr.DataArray, cells: xr.Dataset) -> xr.Variable:
    if name in WORDS:
        value = value.copy(data=from_words(name, value.data))
    value = in_our_units(name, value)
    axes = {dim: axis for dim in value.dims for axis in ("lat", "lon") if is_axis(axis, value[dim])}
    value = value.rename({dim: axis for dim, axis in axes.items() if dim != axis})
    for axis in set(axes.values()):
        if axis in value.indexes and set(value[axis].values) == set(cells[axis].values):
            value = value.sel({axis: cells[axis].values})
    try:
        return xr.align(cells, value, join="exact")[1].variable
    except ValueError:
        raise InputError(
            f"{name} is not on the grid's lat and lon; climate(maps=...) interpolates"
        ) from None


def _grid_variable(name: str, value: ArrayLike | xr.DataArray, cells: xr.Dataset) -> xr.Variable:
    if isinstance(value, xr.DataArray):
        value = _aligned_with_cells(name, value, cells)
        if set(value.dims) <= {"lat", "lon"}:
            return xr.Variable(value.dims, value.data.astype(float), {"units": TERMS[name].units})
    floats = link_values(name, value)
    if floats.shape not in ((), (cells.sizes["lat"], cells.sizes["lon"])):
        raise InputError(
            f"{name} must be one number or an array on (lat, lon), and has the shape {floats.shape}"
        )
    is_optional = floats.ndim > 0 or name not in ("frequency", "elevation", "satellite_lon")
    check_values(name, floats, optional=is_optional)
    return xr.Variable(("lat", "lon")[: floats.ndim], floats, TERMS[name].attrs)


@warns_once
def grid(
    *,
    lat: ArrayLike | xr.DataArray,
    lon: ArrayLike | xr.DataArray,
    frequency: ArrayLike | xr.DataArray,
    min_elevation: float | None = None,
    **values: ArrayLike | xr.DataArray | None,
) -> xr.Dataset:
    """A Dataset of links on (lat, lon).

    Other values are as for `links`: one number, or an array on the grid. Cells that see
    `satellite_lon` below `min_elevation` (by default 5°) are masked: their elevation, and every
    result, is NaN. With `min_elevation` and no other path, the links move. Above 100,000 cells the
    Dataset is made of Dask arrays.

    >>> dict(tx.grid(lat=[43, 44], lon=[0, 1, 2], frequency=20, satellite_lon=13).sizes)
    {'lat': 2, 'lon': 3}
    """
    dataset = xr.Dataset(coords={"lat": _grid_axis("lat", lat), "lon": _grid_axis("lon", lon)})
    sizes = {dim: dataset.sizes[dim] for dim in ("lat", "lon")}
    cells = sizes["lat"] * sizes["lon"]
    if cells > MAX_CELLS:
        raise InputError(f"the grid has {cells:,} cells, and the limit is {MAX_CELLS:,}")
    given = {"frequency": frequency} | check_keywords(values)
    if min_elevation is not None and not set(PATHS) & set(given):
        given["min_elevation"] = min_elevation
    if sum(name in given for name in PATHS) != 1:
        raise InputError(
            "give one of elevation, satellite_lon and path_length, "
            "or min_elevation alone for moving links"
        )
    if min_elevation is None:
        min_elevation = LOWEST_ELEVATION
    check_values("min_elevation", as_floats("min_elevation", min_elevation))
    defaults = DEFAULTS | {"altitude": np.nan}
    if "path_length" in given:
        defaults["elevation"] = 0.0
    given = defaults | given
    dataset = dataset.assign(
        {name: _grid_variable(name, value, dataset) for name, value in given.items()}
    )
    altitude = dataset["altitude"].variable.set_dims(sizes)
    dataset["altitude"] = (("lat", "lon"), altitude.data, {"units": "km"})
    if cells > _LAZY_CELLS:
        dataset = dataset.chunk(lat=_CHUNK_SIDE, lon=_CHUNK_SIDE)
        dataset = dataset.assign(
            {name: dataset[name].compute() for name in given if not dataset[name].ndim}
        )
    has_heights = values.get("altitude") is not None
    dataset = complete(dataset, ["altitude"], LINK_RULES, {})
    if not has_heights:
        dataset = stamped(dataset, {"altitude": YES})
        dataset["altitude"].attrs["source"] = LINK_SOURCES["altitude"]
    if "satellite_lon" in given:
        rule = functools.partial(visible_elevation, min_elevation)
        dataset = complete(dataset, ["elevation"], {"elevation": rule}, {})
        dataset["elevation"].attrs[MASKED_BELOW] = float(min_elevation)
        _check_mask(dataset, min_elevation)
    return _as_given(complete_links(dataset))


def _check_mask(dataset: xr.Dataset, min_elevation: float) -> None:
    if dataset["elevation"].chunks is not None and min_elevation < 5:
        warn(
            f"min_elevation {min_elevation:g}° is outside 5 to 90°, the range of P.618 and P.1853",
            RangeWarning,
        )
    lat, lon, satellite_lon = (dataset[name].values for name in ("lat", "lon", "satellite_lon"))
    # The best cell is the one nearest to the equator and to the satellite's meridian.
    if satellite_lon.ndim == 0:
        best = geostationary(np.abs(lat).min(), lon, np.zeros(()), satellite_lon)[0].max()
        if best < min_elevation or best <= 0:
            raise InputError(
                f"no cell sees the satellite at {satellite_lon:g}° above "
                f"{min_elevation:g}° of elevation"
            )
