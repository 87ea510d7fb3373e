"""Valid areas between 180° W and 180° E, from rings as people draw them."""

from collections.abc import Iterable

import numpy as np
import shapely
from shapely import Geometry, Polygon

from ..base.arrays import Floats
from ..errors import InputError

TURNS = (-360.0, 0.0, 360.0)
_WORLD = shapely.box(-180, -90, 180, 90)
_HARMLESS = 1e-3  # of its area, that mending a polygon may change


def shifted(shape: Geometry, east: float, north: float = 0) -> Geometry:
    """The shape moved east and north, in the units of its own coordinates."""
    return shapely.transform(shape, lambda points: np.add(points, (east, north)))


def parts_of(shape: Geometry, kind: str) -> list[Geometry]:
    """A shape's single geometries of one kind, such as "Polygon", however deeply nested."""
    if shape.is_empty:
        return []
    if shape.geom_type == kind:
        return [shape]
    inner = getattr(shape, "geoms", ())
    return [part for one in inner for part in parts_of(one, kind)]


def union(shapes: Iterable[Geometry]) -> Geometry:
    """Join the polygons of shapes, without the lines and points that cutting leaves behind."""
    return shapely.union_all([part for shape in shapes for part in parts_of(shape, "Polygon")])


def cut_at_180(shape: Geometry) -> Geometry:
    """Move the parts of an area that lie beyond ±180° back onto the map."""
    west, _, east, _ = shape.bounds
    if shape.is_empty or -180 <= west <= east <= 180:
        return shape
    return union(shifted(shape, turn) & _WORLD for turn in TURNS)


def _crosses_180(lon: Floats, where: str) -> bool:
    """Whether a ring's steps of over 180° go the short way, and not straight across the map."""
    steps = np.abs(np.diff(lon))
    is_jump = (steps > 180) & (steps < 360)
    if not is_jump.any():
        return False
    longest_other = steps[steps <= 180].max(initial=0)
    if (360 - steps[is_jump]).max() <= 4 * longest_other:
        return True
    first, second = lon[is_jump.argmax() :][:2]
    raise InputError(
        f"{where} has an edge from {first:g}° to {second:g}°, which may go either way round the "
        "Earth; to cross 180°, write 170° W as 190, or else add a point in the edge's middle"
    )


def _unwrapped(ring: Floats) -> Floats:
    """Let a ring's longitudes run on across 180°, and close one around a pole over that pole."""
    lon, lat = np.unwrap(ring[:, 0], period=360), ring[:, 1]
    if abs(lon[-1] - lon[0]) > 180:
        pole = np.copysign(90, lat.mean())
        lon, lat = np.append(lon, lon[[-1, 0]]), np.append(lat, [pole, pole])
    return np.column_stack([lon, lat])


def _mended(polygon: Polygon, where: str) -> Geometry:
    """Repair a polygon, unless that changes its area.

    Published outlines often touch themselves, which is harmless. A figure of eight is not.
    """
    if polygon.is_valid:
        return polygon
    mended = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    if abs(mended.area - polygon.area) > _HARMLESS * mended.area:
        reason = shapely.is_valid_reason(polygon)
        raise InputError(f"{where} is a broken polygon: {reason}; put its points in order")
    return mended


def _area_within_ring(ring: Floats, where: str, goes_short_way: bool) -> Geometry:
    spans_the_map = (np.abs(np.diff(ring[:, 0])) == 360).any()
    if (goes_short_way and not spans_the_map) or _crosses_180(ring[:, 0], where):
        ring = _unwrapped(ring)
    return cut_at_180(_mended(Polygon(ring), where))


def area_of(shape: Geometry, where: str, *, goes_short_way: bool = False) -> Geometry:
    """The polygons of a shape, as one valid area within ±180°.

    `goes_short_way` says that the format takes every edge the short way round the Earth. `where`
    names the shape in messages.
    """
    areas = []
    for polygon in parts_of(shape, "Polygon"):
        rings = map(shapely.get_coordinates, shapely.get_rings(polygon))
        outer, *holes = (_area_within_ring(ring, where, goes_short_way) for ring in rings)
        within = [hole for hole in holes if hole.intersection(outer).area > 0]
        # Some writers list a feature's islands as if they were holes.
        islands = [hole for hole in holes if hole.intersection(outer).area == 0]
        areas += [outer - union(within) if within else outer, *islands]
    return union(areas)


def extent(shapes: Iterable[Geometry]) -> tuple[float, float, float, float]:
    """West, south, east and north of the smallest box, which may run on beyond 180°."""
    bounds = shapely.bounds([part for shape in shapes for part in parts_of(shape, "Polygon")])
    bounds = bounds[np.argsort(bounds[:, 0])]
    wests = bounds[:, 0]
    reached = np.maximum.accumulate(bounds[:, 2])
    gap_before = wests - np.append(reached[-1] - 360, reached[:-1])
    first = int(gap_before.argmax())
    west = wests[first]
    east = west + 360 - gap_before[first]
    if west + east > 360:
        west, east = west - 360, east - 360
    return float(west), float(bounds[:, 1].min()), float(east), float(bounds[:, 3].max())
