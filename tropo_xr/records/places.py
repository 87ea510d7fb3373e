"""Where a user's values lie, on a grid or at stations, and which of them stand for a link."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..base.arrays import Flags, Floats
from ..base.geometry import EARTH_RADIUS
from ..base.glossary import check_values
from ..base.spelling import plain
from ..errors import InputError
from ..maps.interpolation import Grid, Stencil, normalise, unit_vectors

REACH = 50  # km, to the nearest station or cell that has values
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


def with_fixed_places(data: xr.DataArray, what: str) -> xr.DataArray:
    """WRF, and files that were joined, repeat their positions at every time.

    No such dimension is one of places.
    """
    positions = [_find_axis(axis, data, what) for axis in _AXES]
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
class Places:
    """Points are numbered through `dims`, in the order of the file."""

    what: str
    dims: tuple[Hashable, ...]
    lat: Floats
    lon: Floats
    grid: Grid | None = None  # on its own axes, which `points` leads back from
    points: NDArray[np.intp] | None = None

    @classmethod
    def of(cls, data: xr.DataArray, what: str) -> "Places":
        lat, lon = (_find_axis(axis, data, what).variable.astype(float) for axis in _AXES)
        for axis, values in zip(_AXES, (lat, lon), strict=True):
            check_values(axis, values.values, optional=True, locate=lambda _: f"{what}: ")
        dims = tuple(dict.fromkeys((*lat.dims, *lon.dims)))
        sizes = {dim: data.sizes[dim] for dim in dims}
        flat = [axis.set_dims(sizes).values.ravel() for axis in (lat, lon)]
        if lat.ndim == lon.ndim == 1 and len(dims) == 2 and min(sizes.values()) > 1:
            numbers = np.arange(flat[0].size).reshape(*sizes.values())
            grid, points = normalise(lat.values, lon.values, numbers, what)
            return cls(what, dims, flat[0], flat[1], grid, points.ravel())
        return cls(what, dims, flat[0], flat[1])

    @property
    def method(self) -> str:
        return "" if self.grid else f", at the nearest point within {REACH} km"

    def positions(self, points: NDArray[np.intp]) -> tuple[Floats, Floats]:
        return self.lat[points], self.lon[points]

    def _nearest(self, lat: Floats, lon: Floats, valid: Flags) -> NDArray[np.intp]:
        from scipy.spatial import KDTree

        near = np.isfinite(self.lat)
        if self.grid:  # degrees of latitude bound the distance, and keep the tree small
            near &= (self.lat > lat.min() - 1) & (self.lat < lat.max() + 1)
        candidates = np.flatnonzero(valid & near & np.isfinite(self.lon))
        tree = KDTree(unit_vectors(*self.positions(candidates)))
        chords, found = map(np.asarray, tree.query(unit_vectors(lat, lon)))
        if (far := chords * EARTH_RADIUS > REACH).any():
            at = int(far.argmax())
            nearest = ""
            if candidates.size and not self.grid:
                km = 2 * EARTH_RADIUS * np.arcsin(min(chords[at] / 2, 1))
                nearest = f"; the nearest is {km:.0f} km away"
            raise InputError(
                f"{self.what} has no value within {REACH} km of ({lat[at]:g}, {lon[at]:g}){nearest}"
            )
        return candidates[found]

    def stencil(self, lat: Floats, lon: Floats, valid: Flags) -> tuple[Stencil, Flags]:
        """The valid points that stand for each place, and whether a hole in a grid was filled for
        it."""
        if self.grid is None or self.points is None:
            nearest = self._nearest(lat, lon, valid)
            return Stencil(nearest[None], np.ones((1, len(lat)))), np.zeros(len(lat), bool)
        corners, bilinear = self.grid.stencil(lat, lon)
        points = self.points[corners]
        weights = np.where(valid[points], bilinear, 0)
        filled = (weights != bilinear).any(axis=0)
        stranded = ~weights.any(axis=0)
        if stranded.any():
            points[0, stranded] = self._nearest(lat[stranded], lon[stranded], valid)
            weights[0, stranded] = 1
        return Stencil(points, np.where(filled, weights / weights.sum(axis=0), weights)), filled
