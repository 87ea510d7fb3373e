"""Look angles, distances, and correlation over distance."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .formula import cos, sin

EARTH_RADIUS = 6371.0  # km, for distances between sites
EQUATORIAL_RADIUS = 6378.137  # WGS 84
FLATTENING = 1 / 298.257223563
ORBIT_RADIUS = 42164.17


def from_centre(lat: Floats, altitude: Floats) -> tuple[Floats, Floats]:
    """Return a site's distances in km from the Earth's axis and from the plane of the equator."""
    eccentricity_squared = FLATTENING * (2 - FLATTENING)
    normal = EQUATORIAL_RADIUS / np.sqrt(1 - eccentricity_squared * sin(lat) ** 2)
    from_axis = (normal + altitude) * cos(lat)
    from_equator = (normal * (1 - eccentricity_squared) + altitude) * sin(lat)
    return from_axis, from_equator


def local_frames(lat: Floats, lon: Floats, altitude: Floats) -> Floats:
    """Return each site's east, north and up vectors and its position in km, on (site, 4, 3).

    They are in a frame that turns with the Earth.
    """
    out, polar = from_centre(lat, altitude)
    east = (-sin(lon), cos(lon), 0 * lon)
    north = (-sin(lat) * cos(lon), -sin(lat) * sin(lon), cos(lat))
    up = (cos(lat) * cos(lon), cos(lat) * sin(lon), sin(lat))
    position = (out * cos(lon), out * sin(lon), polar)
    return np.ascontiguousarray(np.moveaxis(np.array([east, north, up, position]), -1, 0))


def elevation_measure(elevation: Floats) -> Floats:
    """Transform an elevation to a rising measure in which P.618's attenuation is smooth."""
    return np.log(elevation) - 0.3 * np.sqrt(np.maximum(90 - elevation, 0))


def elevation_scale(elevation: Floats, lowest: Floats) -> Floats:
    """Map elevations onto a scale from 0 at `lowest` to 1 at the zenith.

    P.618 is smooth on this scale, though in the elevation itself it has a square-root cusp at 90°.
    """
    value, bottom = elevation_measure(elevation), elevation_measure(lowest)
    return (value - bottom) / (np.log(90) - bottom)


def geostationary(
    lat: Floats, lon: Floats, altitude: Floats, satellite_lon: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the elevation, the azimuth and the distance of a geostationary satellite.

    The elevation is that in free space and the azimuth is east of north, both in degrees. The
    distance is in km.
    """
    from_axis, from_equator = from_centre(lat, altitude)
    apart = np.round((satellite_lon - lon) % 360, 10)
    outward = ORBIT_RADIUS * cos(apart) - from_axis
    polar = -from_equator
    east = ORBIT_RADIUS * sin(apart)
    north = polar * cos(lat) - outward * sin(lat)
    up = outward * cos(lat) + polar * sin(lat)
    level = np.hypot(east, north)
    elevation = np.degrees(np.arctan2(up, level))
    azimuth = np.degrees(np.arctan2(east, north)) % 360
    return elevation, azimuth, np.hypot(up, level)


def distance(lat1: Floats, lon1: Floats, lat2: Floats, lon2: Floats) -> Floats:
    """Return the great-circle distance in km. The haversine stays exact for sites a metre apart."""
    haversine = sin((lat2 - lat1) / 2) ** 2 + cos(lat1) * cos(lat2) * sin((lon2 - lon1) / 2) ** 2
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def midpoint(lat1: Floats, lon1: Floats, lat2: Floats, lon2: Floats) -> tuple[Floats, Floats]:
    """Return the place halfway along the great circle, rounded so that round numbers stay round."""
    x = cos(lat1) + cos(lat2) * cos(lon2 - lon1)
    y = cos(lat2) * sin(lon2 - lon1)
    lat = np.arctan2(sin(lat1) + sin(lat2), np.hypot(x, y))
    east = np.arctan2(y, x)
    return np.round(np.degrees(lat), 10), np.round((lon1 + np.degrees(east) + 180) % 360 - 180, 10)


def bearing(lat1: Floats, lon1: Floats, lat2: Floats, lon2: Floats) -> Floats:
    """Return the direction of the second place from the first, in degrees east of north."""
    north = cos(lat1) * sin(lat2) - sin(lat1) * cos(lat2) * cos(lon2 - lon1)
    return np.degrees(np.arctan2(sin(lon2 - lon1) * cos(lat2), north)) % 360


def cell_edges(centres: Floats) -> Floats:
    """Return the edges of a grid's cells, halfway between the centres. A lone cell spans 0.25°."""
    if len(centres) == 1:
        return centres + np.array([-0.125, 0.125])
    steps = np.diff(centres)
    return np.append(centres - np.append(steps[0], steps) / 2, centres[-1] + steps[-1] / 2)


@dataclass(frozen=True)
class DistanceLaw:
    """A correlation that falls with distance as a sum of exponentials."""

    terms: tuple[tuple[float, float], ...]  # the weight and the scale in km of each

    def __call__(self, km: Floats) -> Floats:
        return np.asarray(sum(weight * np.exp(km * (-1 / scale)) for weight, scale in self.terms))


RAIN_CORRELATION = DistanceLaw(((0.59, 31), (0.41, 800)))  # P.1853-2 MS_RA_5
