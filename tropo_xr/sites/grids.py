"""`grid`: links on (lat, lon), in a box or over regions."""

import functools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..base import defaults
from ..base.arrays import Floats
from ..base.geometry import geostationary
from ..base.glossary import TERMS, as_floats, check_values
from ..base.interpretation import with_interpretation
from ..base.labels import one_number
from ..base.units import WORDS, from_words, in_our_units
from ..coverage.outlines import axes_over, region_coordinates
from ..coverage.payload import Payload
from ..coverage.regions import Areas, Region, read_regions
from ..errors import InputError, InputWarning, RangeWarning, warn, warns_once
from ..maps.interpolation import wrap_longitude
from ..records.places import is_axis
from .construction import PATHS, check_keywords, link_values, without_moving_elevation
from .evaluation import Rulebook, complete
from .illumination import illuminate, under_beams
from .origins import YES, record_origins, with_derivation
from .preparation import prepare_geometry, refuse_horizon_mask
from .rules.geometry import (
    DEFAULTS,
    LINK_DERIVATIONS,
    LINK_RULES,
    LOWEST_ELEVATION,
    MASKED_BELOW,
    visible_elevation,
)

MAX_CELLS = 50_000_000
_LAZY_CELLS = 100_000
_CHUNK_SIDE = 256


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


def _axes_over(
    areas: Areas | None, payload: Payload | None, resolution: float | None
) -> dict[str, Floats]:
    if areas is None and payload is not None:
        areas = payload.footprints(to_edge=True)
    if areas is None:
        raise InputError("a grid needs lat and lon, or a region or beams to cover")
    step = defaults.RESOLUTION if resolution is None else one_number("resolution", resolution)
    return axes_over(list(areas.values()), step, MAX_CELLS)


def _cells(
    lat: ArrayLike | None,
    lon: ArrayLike | None,
    region: Region | None,
    resolution: float | None,
    payload: Payload | None,
) -> xr.Dataset:
    """A Dataset with only the coordinates of the grid and of its regions."""
    if (lat is None) != (lon is None):
        raise InputError("a grid needs both lat and lon, or neither")
    areas, said = (None, []) if region is None else read_regions(region, is_whole=lat is not None)
    if lat is None or lon is None:
        lat, lon = _axes_over(areas, payload, resolution).values()
    elif resolution is not None:
        warn("resolution is not used for a grid with its own lat and lon", InputWarning)
    cells = xr.Dataset(coords={"lat": _grid_axis("lat", lat), "lon": _grid_axis("lon", lon)})
    if (count := cells.sizes["lat"] * cells.sizes["lon"]) > MAX_CELLS:
        raise InputError(f"the grid has {count:,} cells, and the limit is {MAX_CELLS:,}")
    if areas is None:
        return cells
    coordinates = region_coordinates(areas, cells["lat"].values, cells["lon"].values)
    return with_interpretation(cells.assign_coords(coordinates), *said)


@warns_once
def grid(
    *,
    lat: ArrayLike | xr.DataArray | None = None,
    lon: ArrayLike | xr.DataArray | None = None,
    frequency: ArrayLike | xr.DataArray,
    min_elevation: float | None = None,
    region: Region | None = None,
    resolution: float | None = None,
    beams: xr.Dataset | None = None,
    **values: ArrayLike | xr.DataArray | None,
) -> xr.Dataset:
    """A Dataset of links on a grid of latitudes and longitudes.

    Parameters
    ----------
    lat, lon : array_like, optional
        The centres of the cells in degrees. Without them, the grid spans the regions or the beams.
    frequency : float or array_like
        In GHz: one number, or an array on the grid.
    min_elevation : float, optional
        Cells that see `satellite_lon` below this many degrees are masked. The default is 5. If no
        other path is given, the links move, and this is the lowest elevation that they use.
    region : str, path, shape, list or dict, optional
        Countries by name or ISO code, a file, a shape with `__geo_interface__`, a list of those, or
        a dict that names them. Cells that no region touches are masked. The coordinate `region`
        names the one with most of a cell, and `region_share` (%) is how much of it they all cover.
    resolution : float, optional
        The side of a cell in degrees, for a grid without `lat` and `lon`. The default is 0.25.
    beams : xarray.Dataset, optional
        From `beams` or `read_beams`. They give each link its `satellite_lon`, its strongest `beam`,
        that beam's `eirp`, and the `interference` of the others, which is added to any that is
        given.
    **values : float or array_like
        The further values of `links`, each as one number or as an array on the grid.

    Returns
    -------
    xarray.Dataset
        The links on the dimensions `lat` and `lon`. The elevation of a masked cell, and every
        result for it, is NaN. Above 100,000 cells the Dataset is made of Dask arrays.

    Examples
    --------
    >>> dict(tx.grid(region="Belgium", resolution=0.5, frequency=20, satellite_lon=13).sizes)
    {'lat': 5, 'lon': 9}
    """
    payload = None if beams is None else Payload.of(beams)
    refuse_horizon_mask(min_elevation)
    given = {"frequency": frequency} | check_keywords(values)
    if payload:
        given = under_beams(given, payload)
    cells = _with_values(_cells(lat, lon, region, resolution, payload), given, min_elevation)
    return illuminate(cells, payload) if payload else cells


def _with_values(
    dataset: xr.Dataset, given: dict[str, Any], min_elevation: float | None
) -> xr.Dataset:
    """The cells with their values, their geometry and the defaults."""
    sizes = {dim: dataset.sizes[dim] for dim in ("lat", "lon")}
    has_heights = "altitude" in given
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
    usual = DEFAULTS | {"altitude": np.nan}
    if "path_length" in given:
        usual["elevation"] = 0.0
    given = usual | given
    dataset = dataset.assign(
        {name: _grid_variable(name, value, dataset) for name, value in given.items()}
    )
    altitude = dataset["altitude"].variable.set_dims(sizes)
    dataset["altitude"] = (("lat", "lon"), altitude.data, {"units": "km"})
    if altitude.size > _LAZY_CELLS:
        dataset = dataset.chunk(lat=_CHUNK_SIDE, lon=_CHUNK_SIDE).assign_coords(dataset.coords)
        dataset = dataset.assign(
            {name: dataset[name].compute() for name in given if not dataset[name].ndim}
        )
    dataset = complete(dataset, ["altitude"], Rulebook(LINK_RULES, {}))
    if not has_heights:
        terrain = with_derivation(dataset.variables["altitude"], LINK_DERIVATIONS["altitude"])
        dataset = record_origins(dataset.assign(altitude=terrain), {"altitude": YES})
    if "satellite_lon" in given:
        rule = functools.partial(visible_elevation, min_elevation)
        dataset = complete(dataset, ["elevation"], Rulebook({"elevation": rule}, {}))
        dataset["elevation"].attrs[MASKED_BELOW] = float(min_elevation)
        _check_mask(dataset, min_elevation)
    return without_moving_elevation(prepare_geometry(dataset))


def _check_mask(dataset: xr.Dataset, min_elevation: float) -> None:
    """Refuses a grid that is masked altogether, and warns of regions that are masked in part."""
    if dataset["elevation"].chunks is not None and min_elevation < 5:
        warn(
            f"min_elevation {min_elevation:g}° is outside 5 to 90°, the range of P.618 and P.1853",
            RangeWarning,
        )
    lat, lon, satellite_lon = (dataset[name].values for name in ("lat", "lon", "satellite_lon"))
    if "region" in dataset.coords:
        _check_regions_see(dataset, min_elevation)
    # The best cell is the one nearest to the equator and to the satellite's meridian.
    if satellite_lon.ndim == 0:
        best = geostationary(np.abs(lat).min(), lon, np.zeros(()), satellite_lon)[0].max()
        if best < min_elevation or best <= 0:
            raise InputError(
                f"no cell sees the satellite at {satellite_lon:g}° above "
                f"{min_elevation:g}° of elevation"
            )


def _check_regions_see(dataset: xr.Dataset, min_elevation: float) -> None:
    inside = dataset["region_share"].values > 0
    hidden = dataset["region"].values[inside & dataset["elevation"].isnull().values]
    if not hidden.size:
        return
    names = ", ".join(list(dict.fromkeys(hidden))[:5])
    if hidden.size == inside.sum():
        raise InputError(
            f"no cell of {names} sees the satellite above {min_elevation:g}° of elevation"
        )
    warn(
        f"{hidden.size:,} cells of {names} do not see the satellite above {min_elevation:g}° of "
        "elevation; they are masked, and count as not served",
        InputWarning,
    )
