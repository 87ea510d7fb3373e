"""`links`: a Dataset of links on `site`, from numbers, lists or labelled arrays."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..base.arrays import Floats
from ..base.glossary import NETWORK_COLUMNS, PER_LINK, TERMS, as_floats, check_values
from ..base.interpretation import with_interpretation
from ..base.units import from_words, in_our_units
from ..coverage.payload import Payload
from ..coverage.regions import Region, read_regions
from ..coverage.weights import regions_of
from ..errors import InputError, InputWarning, suggestion, warn, warns_once
from ..maps.interpolation import wrap_longitude
from .illumination import illuminate, under_beams
from .preparation import prepare_geometry, refuse_horizon_mask
from .roles import ROLE_ATTRS, as_roles
from .rules.geometry import has_moving_links

MAX_SITES = 200_000
_OFFSHORE = 0.2  # degrees from a coarse coast, within which a link is of that region
PATHS = ("elevation", "satellite_lon", "path_length", "min_elevation")
LINK_KEYWORDS = (*PER_LINK, *NETWORK_COLUMNS)


def check_keywords(values: dict[str, Any], known: Collection[str] = PER_LINK) -> dict[str, Any]:
    for name in values:
        if name not in known:
            raise InputError(
                f"{name!r} is not a link, climate or parameter name{suggestion(name, known)}"
            )
    refuse_horizon_mask(values.get("min_elevation"))
    return {name: value for name, value in values.items() if value is not None}


def link_values(name: str, values: ArrayLike | xr.DataArray) -> Floats:
    """A user's values as floats in our units. A polarisation or a direction may be a word."""
    return as_floats(name, in_our_units(name, from_words(name, values)))


def _as_labelled(value: object) -> xr.DataArray | None:
    """The value as a DataArray if it is a flat list under unique names, and else None."""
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
    """The values, reordered so that those with the same labels are paired by label and not by
    position.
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


def _link_count(columns: dict[str, NDArray[Any]], name: ArrayLike | None) -> int:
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
    """Longitudes from −180 to 180. Impossible ones are left for the checks to refuse."""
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
    """The columns without the `min_elevation` of links that have a fixed path."""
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


def _with_regions(dataset: xr.Dataset, region: Region) -> xr.Dataset:
    """The links with the name of their region. A link that lies in several takes the first."""
    areas, sentences = read_regions(region, is_whole=True)
    found, link = regions_of(
        dataset["lat"].values, dataset["lon"].values, list(areas.values()), _OFFSHORE
    )
    first = np.full(dataset.sizes["site"], len(areas))
    np.minimum.at(first, link, found)
    names = np.array([*areas, ""], object)[first]
    if (outside := dataset["site"].values[names == ""]).size:
        warn(
            f"{outside.size:,} of the links, such as {outside[0]!r}, lie in no region", InputWarning
        )
    labelled = dataset.assign(region=("site", names, {"long_name": "region"}))
    return with_interpretation(labelled, *sentences)


def without_moving_elevation(dataset: xr.Dataset) -> xr.Dataset:
    """The links without the stand-in elevation of those that move."""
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
    beams: xr.Dataset | None = None,
    region: Region | None = None,
    **values: ArrayLike | xr.DataArray | None,
) -> xr.Dataset:
    """A Dataset of links, from their places, frequencies and paths.

    Each value is one number for all links, or one number for each. A DataArray is converted from
    its `units`.

    Parameters
    ----------
    lat, lon : float or array_like
        The station's position in degrees, positive to the north and the east.
    frequency : float or array_like
        In GHz.
    name : str or list of str, optional
        A unique name for each link. The default is "site-1", "site-2" and so on.
    beams : xarray.Dataset, optional
        From `beams` or `read_beams`. They give each link its `satellite_lon`, its strongest `beam`,
        that beam's `eirp`, and the `interference` of the others, which is added to any that is
        given.
    region : str, path, shape, list or dict, optional
        Regions as for `grid`. Each link is labelled with the one that it lies in.
    **values : float or array_like
        The path is one of `elevation` (°), `satellite_lon` (°, geostationary), `path_length` (km,
        terrestrial) and `min_elevation` (°, moving). Optional are `altitude` (km), `tilt` (°),
        `antenna_diameter` (m), `antenna_efficiency`, and any budget value, climate value or
        parameter. NaN in an optional value stands for the map or the default. In a network, `role`
        is "gateway" or "terminal", and `weight` is how many people or terminals a link stands for.

    Returns
    -------
    xarray.Dataset
        The links on the dimension `site`, with their altitude, elevation and defaults filled in.

    Examples
    --------
    >>> tx.links(
    ...     name=["Toulouse", "Paris"], lat=[43.6, 48.85], lon=[1.44, 2.35],
    ...     frequency=20, elevation=35,
    ... ).lat.values
    array([43.6 , 48.85])
    """
    required = {"lat": lat, "lon": lon, "frequency": frequency}
    given = in_one_order(required | check_keywords(values, LINK_KEYWORDS), name)
    _warn_of_dates(given)
    roles = {"role": as_roles(given.pop("role"))} if "role" in given else {}
    columns = {key: link_values(key, value) for key, value in given.items()}
    count = _link_count({**columns, **roles}, name)
    if "weight" in columns:
        check_values("weight", columns["weight"], optional=True)
    payload = None if beams is None else Payload.of(beams)
    if payload:
        columns = {key: np.asarray(value) for key, value in under_beams(columns, payload).items()}
    for key in {"lon", "satellite_lon"} & columns.keys():
        columns[key] = _signed_longitude(columns[key])
    columns = _one_kind_of_path({key: np.resize(column, count) for key, column in columns.items()})
    variables = {key: ("site", column, TERMS[key].attrs) for key, column in columns.items()}
    variables |= {key: ("site", np.resize(roles[key], count), ROLE_ATTRS) for key in roles}
    site = xr.Variable("site", _site_names(name, count), {"long_name": "site name"})
    dataset = xr.Dataset(variables, coords={"site": site}).set_coords(["lat", "lon"])
    dataset = without_moving_elevation(prepare_geometry(dataset))
    if region is not None:
        dataset = _with_regions(dataset, region)
    return illuminate(dataset, payload) if payload else dataset
