"""Interpolation on latitude–longitude grids, after P.1144."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Floats
from ..base.formula import Values
from ..errors import InputError

_EDGE = 1e-4  # degrees: coordinates stored as float32 must still cover their own end points


def wrap_longitude(lon: Values) -> Values:
    """Wrap longitudes into [−180, 180), rounded so that 237.6 and −122.4 become the same number."""
    return np.round((np.round(lon, 10) + 180) % 360 - 180, 10)


def unit_vectors(lat: Floats, lon: Floats) -> Floats:
    """Return the places as points on the unit sphere, along a last axis."""
    phi, lam = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


class Stencil(NamedTuple):
    """The grid points around each of n places, and their weights, both on (point, n).

    The indices are into the flattened grid.
    """

    indices: NDArray[np.intp]
    weights: Floats

    def gather(self, values: NDArray[Any]) -> Floats:
        """Pick a grid's values at the points."""
        return values.reshape(-1).take(self.indices).astype(float, copy=False)

    def combine(self, at_points: Floats) -> Floats:
        """Sum values at the points by their weights. A point without weight may have no value."""
        return np.where(self.weights != 0, at_points * self.weights, 0).sum(axis=0)

    def interpolate(self, values: NDArray[Any]) -> Floats:
        """Interpolate from (lat, lon) to (n,), or from (level, lat, lon) to (n, level)."""
        if values.ndim == 3:
            return np.stack([self.interpolate(level) for level in values], axis=-1)
        return self.combine(self.gather(values))


def _cubic_weight(distance: Floats) -> Floats:
    """Return the bicubic kernel of P.1144 Annex 1 §2, with a = −0.5."""
    d = np.abs(distance)
    return np.where(d <= 1, (1.5 * d - 2.5) * d**2 + 1, ((-0.5 * d + 2.5) * d - 4) * d + 2)


def _along_axis(values: Floats, axis: Floats, cubic: bool) -> tuple[NDArray[np.intp], Floats]:
    """Return the points of an axis around each value, and their weights, on (point, n)."""
    position = np.interp(values, axis, np.arange(len(axis)))
    before = np.floor(position).astype(np.intp)
    if cubic:
        points = before + np.arange(-1, 3)[:, None]
        return points, _cubic_weight(position - points)
    points = before + np.arange(2)[:, None]
    return points, 1 - np.abs(position - points)


@dataclass(frozen=True)
class Grid:
    """A latitude–longitude grid with ascending coordinates.

    The longitudes span less than 360°, and go round the globe if `periodic`.
    """

    lat: Floats
    lon: Floats
    periodic: bool = True
    name: str = "the map"

    def stencil(self, lat: Floats, lon: Floats, *, cubic: bool = False) -> Stencil:
        """Return the points around some places, with bilinear or bicubic weights.

        Between the last row and the pole, that row's value holds.
        """
        lon = np.where(np.abs(lat) == 90, 0, wrap_longitude(lon))
        start = self.lon[0] - (0 if self.periodic else _EDGE)
        east = start + (lon - start) % 360
        self._check_extent(lat, lon, east)
        nodes = np.append(self.lon, self.lon[0] + 360) if self.periodic else self.lon
        rows, row_weights = _along_axis(lat, self.lat, cubic)
        columns, column_weights = _along_axis(east, nodes, cubic)
        rows = np.clip(rows, 0, len(self.lat) - 1)
        indices = rows[:, None] * len(self.lon) + columns % len(self.lon)
        weights = row_weights[:, None] * column_weights
        shape = (len(rows) ** 2, len(lat))
        return Stencil(indices.reshape(shape), weights.reshape(shape))

    def _check_extent(self, lat: Floats, lon: Floats, east: Floats) -> None:
        spacing = np.diff(self.lat).max()
        south = -90 if self.lat[0] - spacing <= -90 else self.lat[0] - _EDGE
        north = 90 if self.lat[-1] + spacing >= 90 else self.lat[-1] + _EDGE
        outside = (lat < south) | (lat > north)
        if not self.periodic:
            outside = outside | (east > self.lon[-1] + _EDGE)
        if outside.any():
            first = np.argmax(outside)
            raise InputError(
                f"({lat[first]:g}, {lon[first]:g}) is outside {self.name}, which covers latitudes "
                f"{self.lat[0]:g} to {self.lat[-1]:g} and longitudes {self.lon[0]:g} to "
                f"{self.lon[-1]:g}"
            )


def ascending(
    lat: Floats, lon: Floats, name: str
) -> tuple[Grid, NDArray[np.intp], NDArray[np.intp]]:
    """Build a grid from axes in any order, and return where its rows and columns lie in them.

    Repeated columns, and rows beyond the poles, are left out.
    """
    inside = np.flatnonzero(np.abs(lat) <= 90)
    _, first = np.unique(lat[inside], return_index=True)
    rows = inside[first]
    _, columns = np.unique(wrap_longitude(np.round(lon, 5)), return_index=True)
    if len(rows) < 2 or len(columns) < 2:
        raise InputError(
            f"{name} needs at least two latitudes and two longitudes to interpolate between"
        )
    east = wrap_longitude(lon[columns])
    if east[0] > east[1]:  # a value just short of 180 that was sorted as −180
        east[0] -= 360
    gaps = np.diff(east, append=east[0] + 360)
    periodic = bool(gaps.max() < 1.5 * np.median(gaps) and len(gaps) > 2)
    if not periodic:
        # A region starts after its widest gap, which may put it across the 180° meridian.
        after = (int(gaps.argmax()) + 1) % len(gaps)
        columns = np.roll(columns, -after)
        east = np.concatenate([east[after:], east[:after] + 360])
    return Grid(lat[rows], east, periodic, name), rows, columns


def normalise(
    lat: Floats, lon: Floats, values: NDArray[Any], name: str = "the map"
) -> tuple[Grid, NDArray[Any]]:
    """Bring values on (…, lat, lon) to ascending axes."""
    grid, rows, columns = ascending(lat, lon, name)
    return grid, np.ascontiguousarray(values[..., rows, :][..., columns])
