"""Finds where a record's values lie, and which of its points stand for a link.

A regular grid is interpolated bilinearly. Of stations and of curvilinear or projected grids, a link
takes the nearest point that has values.
"""

import functools
import math
import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base import gis
from ..base.arrays import Flags, Floats
from ..base.geometry import EARTH_RADIUS
from ..base.glossary import check_values
from ..base.text import plain
from ..errors import InputError, InputWarning, warn
from ..maps.interpolation import Grid, Stencil, ascending, unit_vectors
from .ensembles import NotCoveredError

REACH = 50  # km, to the nearest station or cell that has values
_SINGLE_CELL_REACH = 300  # km, to the only cell of a grid, which may be a coarse model's
_SAMPLED = 5000  # points
_PLACE_DIMS = re.compile(
    r"[xyij]|n[xy]|rlat|rlon|southnorth|westeast|easting|northing|stations?|location|site"
    r"|n?cells?|ncol|values|points?"
)
Points: TypeAlias = NDArray[np.intp]
# Tells which points have values. It is a function, so that only the points in question are read.
HasValues: TypeAlias = Callable[[Points], Flags]
_AXES = {
    "lat": (
        {"lat", "latitude", "navlat", "xlat"},
        {"degreenorth", "degreesnorth", "degreen", "degreesn"},
    ),
    "lon": (
        {"lon", "long", "longitude", "navlon", "xlong"},
        {"degreeeast", "degreeseast", "degreee", "degreese"},
    ),
}


def is_axis(axis: str, variable: xr.DataArray) -> bool:
    """Whether a variable is the "lat" or the "lon" axis, by its name, units or standard name."""
    names, units = _AXES[axis]
    described = (
        plain(str(variable.attrs.get("units", ""))) in units
        or variable.attrs.get("standard_name") in names
    )
    return plain(str(variable.name)) in names or described


def _find_axis(axis: str, data: xr.DataArray, what: str) -> xr.DataArray:
    found = [coordinate for coordinate in data.coords.values() if is_axis(axis, coordinate)]
    if not found:
        raise InputError(
            f"{what} needs a {axis} coordinate, and has {list(data.coords)}; "
            "regrid a projected grid first"
        )
    return min(found, key=lambda coordinate: plain(str(coordinate.name)) not in _AXES[axis][0])


def _has_positions(data: xr.DataArray) -> bool:
    """Whether the data have latitudes or longitudes, or dimensions that ought to have them."""
    has_axis = any(is_axis(axis, one) for axis in _AXES for one in data.coords.values())
    return has_axis or any(
        _PLACE_DIMS.fullmatch(plain(str(dim))) and data.sizes[dim] > 1 for dim in data.dims
    )


def _from_x_and_y(data: xr.DataArray, what: str) -> xr.DataArray:
    """Derive `lat` and `lon` from the axes `x` and `y` and the coordinate system of a GIS file."""
    has_axes = {"x", "y"} <= set(data.indexes)
    if not has_axes or any(is_axis("lat", one) for one in data.coords.values()):
        return data
    system = gis.system_to_convert(data, data["x"].values, data["y"].values, what)
    mappings = {one.attrs.get("grid_mapping_name") for one in data.coords.values()}
    if system is None:
        is_stated = "latitude_longitude" in mappings or gis.system_of(data)
        return data.rename(x="lon", y="lat") if is_stated else data
    is_in_metres = data["x"].attrs.get("units", "m") in ("m", "metre", "meter")
    if not is_in_metres and not system.startswith(gis.GEOGRAPHIC):
        return data
    lon, lat = gis.to_degrees(system, what)(*np.meshgrid(data["x"], data["y"]))
    positions = {"lat": lat, "lon": lon}
    return data.assign_coords(
        {name: (("y", "x"), np.where(np.isfinite(v), v, np.nan)) for name, v in positions.items()}
    )


def with_fixed_places(data: xr.DataArray, what: str) -> xr.DataArray:
    """Give an array latitudes and longitudes that lie on the dimensions of its places alone.

    WRF, and files that were joined, repeat their positions at every time.
    """
    data = _from_x_and_y(data, what)
    if not _has_positions(data):
        return data
    positions = [_find_axis(axis, data, what).compute() for axis in _AXES]
    dims = {dim for position in positions if position.ndim > 1 for dim in position.dims}
    for dim in dims | {"time", "month"}:
        along = [position.variable for position in positions if dim in position.dims]
        if not along or (data.sizes[dim] == 1 and dim not in ("time", "month")):
            continue
        if all(variable.broadcast_equals(variable.isel({dim: 0})) for variable in along):
            positions = [
                position.isel({dim: 0}, drop=True, missing_dims="ignore") for position in positions
            ]
        elif dim in ("time", "month"):
            raise InputError(f"the positions of {what} change with time; regrid it onto fixed ones")
    changed = [position for position in positions if position.ndim != data[position.name].ndim]
    return data.assign_coords({position.name: position.variable for position in changed})


@dataclass(frozen=True)
class RecordPlaces:
    """The points of a record, numbered through `dims` in the order of the file.

    A file without positions has one point, which stands for every place.
    """

    what: str  # the record's name in messages
    sizes: dict[Hashable, int]
    axes: tuple[xr.Variable, ...]  # latitudes and longitudes
    grid: Grid | None = None  # if the axes make a regular one, with both ascending
    rows: Points | None = None  # the file's row for each of the grid's
    columns: Points | None = None  # and its column

    @classmethod
    def of(cls, data: xr.DataArray, what: str) -> "RecordPlaces":
        if not _has_positions(data):
            return cls(what, {}, ())
        lat, lon = (
            _find_axis(axis, data, what).variable.to_base_variable().astype(float).compute()
            for axis in _AXES
        )
        for axis, values in zip(_AXES, (lat, lon), strict=True):
            check_values(axis, values.values, optional=True, locate=lambda _: f"{what}: ")
        sizes = {dim: data.sizes[dim] for dim in (*lat.dims, *lon.dims)}
        if lat.ndim == lon.ndim == 1 and len(sizes) == 2 and min(sizes.values()) > 1:
            return cls(what, sizes, (lat, lon), *ascending(lat.values, lon.values, what))
        return cls(what, sizes, (lat, lon))

    @property
    def dims(self) -> tuple[Hashable, ...]:
        return tuple(self.sizes)

    @property
    def size(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def method(self) -> str:
        """How links are matched to points, as a clause for a result's `source`."""
        if not self.axes:
            return ", which has no position"
        return "" if self.grid else f", at the nearest point within {REACH} km"

    def positions(self, points: Points) -> tuple[Floats, Floats]:
        """Return the latitudes and longitudes of some points, which are NaN if there are none."""
        if not self.axes:
            return np.full(points.shape, np.nan), np.full(points.shape, np.nan)
        shape = tuple(self.sizes.values()) or (1,)
        index = np.unravel_index(points, shape)
        lat, lon = (axis.set_dims(self.sizes).values.reshape(shape)[index] for axis in self.axes)
        return lat, lon

    def sample(self) -> Points:
        """Pick up to 5,000 points, spread evenly through the file."""
        return np.unique(np.linspace(0, self.size - 1, min(self.size, _SAMPLED)).astype(np.intp))

    @functools.cached_property
    def _located_points(self) -> Points:
        every = np.arange(self.size)
        return every[np.isfinite(np.add(*self.positions(every)))]

    def _candidates(self, lat: Floats, lon: Floats) -> Points:
        """Return all points that may lie within reach. On a grid, degrees bound the distance."""
        if self.grid is None:
            return self._located_points
        lat_axis, lon_axis = (axis.values for axis in self.axes)
        reach = np.degrees(REACH / EARTH_RADIUS) * 1.01
        found = []
        for north, east in np.unique(np.column_stack([lat, lon]).round(1), axis=0):
            rows = np.flatnonzero(np.abs(lat_axis - north) < reach + 0.05)
            width = reach / np.cos(np.radians(min(abs(north) + reach + 0.05, 90))) + 0.05
            columns = np.flatnonzero(np.abs((lon_axis - east + 180) % 360 - 180) < width)
            found.append((rows[:, None] * len(lon_axis) + columns).ravel())
        return np.unique(np.concatenate(found))

    def _nearest(self, lat: Floats, lon: Floats, has_values: HasValues) -> Points:
        """Return, for each place, the nearest point within reach that has values."""
        from scipy.spatial import KDTree

        candidates, targets = self._candidates(lat, lon), unit_vectors(lat, lon)
        is_one_cell = self.size == 1 and len(self.sizes) == 2
        reach = _SINGLE_CELL_REACH if is_one_cell else REACH
        tree = KDTree(unit_vectors(*self.positions(candidates)))
        chords, found = map(np.asarray, tree.query(targets))
        km = 2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / 2, 1))
        if (km > reach).any():
            at = int((km > reach).argmax())
            nearest = "" if self.grid else f"; the nearest is {km[at]:.0f} km away"
            raise self._out_of_reach(lat[at], lon[at], reach, nearest)
        if km.max() > REACH:
            warn(
                f"{self.what} has one cell alone, which was taken for links over {REACH} km away",
                InputWarning,
            )
        chosen = candidates[found]
        if (lacking := np.flatnonzero(~has_values(chosen))).size:
            chord = 2 * np.sin(REACH / EARTH_RADIUS / 2)
            is_near = (
                KDTree(targets[lacking]).query(tree.data, distance_upper_bound=chord)[0] <= chord
            )
            near = candidates[is_near]
            near = near[has_values(near)]
            chords, found = map(
                np.asarray, KDTree(unit_vectors(*self.positions(near))).query(targets[lacking])
            )
            if (chords > chord).any():
                at = int(lacking[(chords > chord).argmax()])
                raise self._out_of_reach(lat[at], lon[at], REACH, "")
            chosen[lacking] = near[found]
        return chosen

    def _out_of_reach(self, lat: float, lon: float, reach: int, remark: str) -> NotCoveredError:
        return NotCoveredError(
            f"{self.what} has no value within {reach} km of ({lat:g}, {lon:g}){remark}"
        )

    def stencil(self, lat: Floats, lon: Floats, has_values: HasValues) -> tuple[Stencil, Flags]:
        """Return the points and weights for each place, and whether a hole in a grid was filled."""
        if self.grid is None or self.rows is None or self.columns is None:
            nearest = (
                self._nearest(lat, lon, has_values) if self.axes else np.zeros(len(lat), np.intp)
            )
            if not has_values(nearest).all():
                raise NotCoveredError(f"{self.what} has no value")
            return Stencil(nearest[None], np.ones((1, len(lat)))), np.zeros(len(lat), bool)
        corners, bilinear = self.grid.stencil(lat, lon)
        row, column = np.divmod(corners, len(self.columns))
        points = self.rows[row] * self.axes[1].size + self.columns[column]
        # A corner without weight is not read.
        points = np.where(
            bilinear > 0, points, points[bilinear.argmax(axis=0), np.arange(len(lat))]
        )
        weights = np.where(has_values(points), bilinear, 0)
        filled = (weights != bilinear).any(axis=0)
        stranded = ~weights.any(axis=0)
        if stranded.any():
            points[0, stranded] = self._nearest(lat[stranded], lon[stranded], has_values)
            weights[0, stranded] = 1
        return Stencil(points, np.where(filled, weights / weights.sum(axis=0), weights)), filled
