"""Look angles and distances."""

import numpy as np

from .formula import cos, sin
from .glossary import Floats

EARTH_RADIUS = 6371.0  # km, for distances between sites
_EQUATORIAL_RADIUS, _FLATTENING = 6378.137, 1 / 298.257223563  # WGS 84
_ORBIT_RADIUS = 42164.17


def look_angles(lat: Floats, lon: Floats, altitude: Floats, satellite_lon: Floats) -> tuple[Floats, Floats]:
    """Free-space elevation and azimuth (east of north) of a geostationary satellite, in degrees."""
    eccentricity_squared = _FLATTENING * (2 - _FLATTENING)
    normal = _EQUATORIAL_RADIUS / np.sqrt(1 - eccentricity_squared * sin(lat) ** 2)
    apart = np.round((satellite_lon - lon) % 360, 10)
    outward = _ORBIT_RADIUS * cos(apart) - (normal + altitude) * cos(lat)
    polar = -(normal * (1 - eccentricity_squared) + altitude) * sin(lat)
    east = _ORBIT_RADIUS * sin(apart)
    north, up = polar * cos(lat) - outward * sin(lat), outward * cos(lat) + polar * sin(lat)
    return np.degrees(np.arctan2(up, np.hypot(east, north))), np.degrees(np.arctan2(east, north)) % 360


def distance(lat1: Floats, lon1: Floats, lat2: Floats, lon2: Floats) -> Floats:
    """Great-circle distance in km, by the haversine, which stays exact for sites a metre apart."""
    haversine = sin((lat2 - lat1) / 2) ** 2 + cos(lat1) * cos(lat2) * sin((lon2 - lon1) / 2) ** 2
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def midpoint(lat1: Floats, lon1: Floats, lat2: Floats, lon2: Floats) -> tuple[Floats, Floats]:
    """Halfway along the great circle, rounded so that the middle of two round numbers is round."""
    x, y = cos(lat1) + cos(lat2) * cos(lon2 - lon1), cos(lat2) * sin(lon2 - lon1)
    lat, east = np.arctan2(sin(lat1) + sin(lat2), np.hypot(x, y)), np.arctan2(y, x)
    return np.round(np.degrees(lat), 10), np.round((lon1 + np.degrees(east) + 180) % 360 - 180, 10)


def bearing(lat1: Floats, lon1: Floats, lat2: Floats, lon2: Floats) -> Floats:
    """The direction of the second place from the first, in degrees east of north."""
    north = cos(lat1) * sin(lat2) - sin(lat1) * cos(lat2) * cos(lon2 - lon1)
    return np.degrees(np.arctan2(sin(lon2 - lon1) * cos(lat2), north)) % 360


def cell_edges(centres: Floats) -> Floats:
    """Halfway between a grid's centres. A lone cell is 0.25° wide."""
    steps = np.diff(centres) if len(centres) > 1 else np.array([0.25])
    return np.append(centres - np.append(steps[0], steps) / 2, centres[-1] + steps[-1] / 2)
