"""The Earth as a geostationary satellite sees it, in the direction cosines u (east), v (north)."""

from dataclasses import dataclass

import numpy as np
import shapely
from shapely import Geometry

from ..base.arrays import Flags, Floats
from ..base.formula import cos, sin
from ..base.geometry import EQUATORIAL_RADIUS, FLATTENING, ORBIT_RADIUS, from_centre, geostationary
from .polygons import TURNS, cut_at_180, parts_of, shifted, union

LIMB = EQUATORIAL_RADIUS / ORBIT_RADIUS  # u of the horizon
_STRETCH = 1 / (1 - FLATTENING)  # along the axis, which makes the Earth a sphere
_JUST_INSIDE = 1 - 1e-6


def directions(points: Floats) -> Floats:
    """Unit vectors (u, v, towards the Earth's centre), from (u, v) on the last axis."""
    ahead = np.sqrt(np.maximum(1 - (points**2).sum(axis=-1, keepdims=True), 0))
    return np.concatenate([points, ahead], axis=-1)


def _ray(points: Floats) -> tuple[Floats, Floats, Floats]:
    """Where directions meet the Earth, in a frame that is stretched to make it a sphere.

    This gives the rays, how far along each it is nearest to the centre, and the square of half its
    chord through the sphere, which is negative if it misses.
    """
    ray = directions(points) * (1, _STRETCH, 1)
    square = (ray**2).sum(axis=-1)
    nearest = ORBIT_RADIUS * ray[..., 2] / square
    return ray, nearest, nearest**2 - (ORBIT_RADIUS**2 - EQUATORIAL_RADIUS**2) / square


def meets_earth(points: Floats) -> Flags:
    """Whether each direction (u, v) points at the Earth."""
    return _ray(points)[2] >= 0


def disc() -> Geometry:
    """The Earth's disc, as a polygon in (u, v)."""
    angles = np.linspace(0, 360, 1440, endpoint=False)
    polar = np.sqrt(1 / (1 + _STRETCH**2 * (1 / LIMB**2 - 1)))
    return shapely.Polygon(
        _JUST_INSIDE * np.column_stack([LIMB * cos(angles), polar * sin(angles)])
    )


@dataclass(frozen=True)
class SatelliteView:
    """Conversions between places on the ground and one satellite's (u, v)."""

    satellite_lon: float

    def elevation(self, lat: Floats, lon: Floats) -> Floats:
        """The satellite's elevation in degrees, from places at sea level."""
        return geostationary(lat, lon, np.zeros(()), np.asarray(self.satellite_lon))[0]

    def uv_of_places(self, lat: Floats, lon: Floats) -> Floats:
        """The directions to places, with (u, v) on the last axis."""
        from_axis, north = from_centre(lat, np.zeros(()))
        east = from_axis * sin(lon - self.satellite_lon)
        ahead = ORBIT_RADIUS - from_axis * cos(lon - self.satellite_lon)
        length = np.sqrt(east**2 + north**2 + ahead**2)
        return np.stack([east / length, north / length], axis=-1)

    def places(self, points: Floats) -> tuple[Floats, Floats]:
        """The latitudes and longitudes at which directions meet the Earth.

        The longitudes lie within 90° of the satellite's, and so may be beyond ±180°.
        """
        ray, nearest, squared = _ray(points)
        length = nearest - np.sqrt(np.maximum(squared, 0))
        east, north, ahead = np.moveaxis(ray * length[..., None], -1, 0)
        outward = ORBIT_RADIUS - ahead
        lat = np.degrees(np.arctan2(north * _STRETCH, np.hypot(east, outward)))
        return lat, self.satellite_lon + np.degrees(np.arctan2(east, outward))

    def _ground_to_uv(self, lon_lat: Floats) -> Floats:
        return self.uv_of_places(lon_lat[:, 1], lon_lat[:, 0])

    def _uv_to_ground(self, points: Floats) -> Floats:
        return np.column_stack(self.places(points)[::-1])

    def uv_of_area(self, area: Geometry) -> Geometry:
        """The part of an area in degrees that is above the horizon, in (u, v)."""
        seen = shapely.transform(disc(), self._uv_to_ground)
        visible = union(shifted(area, turn) & seen for turn in TURNS)
        lifted = shapely.transform(shapely.segmentize(visible, 0.5), self._ground_to_uv)
        return union([shapely.make_valid(lifted, method="structure", keep_collapsed=False)])

    def on_ground(self, area: Geometry) -> Geometry:
        """The part of an area in (u, v) that meets the Earth, in degrees."""
        parts = parts_of(shapely.segmentize(area & disc(), LIMB / 400), "Polygon")
        dropped = (shapely.transform(part, self._uv_to_ground) for part in parts)
        return union(cut_at_180(shapely.make_valid(part, method="structure")) for part in dropped)
