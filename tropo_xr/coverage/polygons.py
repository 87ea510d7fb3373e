"""Valid areas between 180° W and 180° E, from rings as people draw them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry, Polygon

from ..base.arrays import Floats
from ..base.geometry import EARTH_RADIUS
from ..errors import InputError, InputWarning, warn

TURNS = (-360.0, 0.0, 360.0)
_WORLD = shapely.box(-180, -90, 180, 90)
_HARMLESS = 0.01  # of a region's area, that repairs may change
_SPECK = 0.1  # km², that they may change in a region of any size
_ROUNDING = 1e-6  # km²
_LONG_EDGE = 90.0  # degrees of longitude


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


def square_km(area: Geometry) -> float:
    """The size of an area on a sphere, which is within 1 % of that on the ellipsoid."""
    rings = shapely.get_rings(shapely.orient_polygons(parts_of(area, "Polygon")))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    lon, lat = np.radians(points).T
    mean_sine = np.sin((lat[1:] + lat[:-1]) / 2) * np.sinc(np.diff(lat) / (2 * np.pi))
    steradians = (np.diff(lon) * mean_sine)[ring[1:] == ring[:-1]].sum()
    return float(abs(steradians) * EARTH_RADIUS**2)


class Repair(NamedTuple):
    """What was wrong with a ring, and what putting it right did."""

    fault: str
    change: float  # of its area, in km²
    is_dropped: bool  # since it encloses nothing


class DrawnArea(NamedTuple):
    """A valid area within ±180°, with what had to be decided to make it from a shape's rings."""

    area: Geometry
    where: str  # what messages call the shape
    repairs: list[Repair]
    long_edges: list[str]  # how each ring with a step of over 180° was read


def _unwrapped(ring: Floats) -> Floats:
    """Let a ring's longitudes run on across 180°, and close one around a pole over that pole."""
    lon, lat = np.unwrap(ring[:, 0], period=360), ring[:, 1]
    if abs(lon[-1] - lon[0]) > 180:
        pole = np.copysign(90, lat.mean())
        lon, lat = np.append(lon, lon[[-1, 0]]), np.append(lat, [pole, pole])
    return np.column_stack([lon, lat])


def _repaired(ring: Floats) -> tuple[Geometry, Repair | None]:
    """The valid area within a ring, and the repair if it needed one."""
    polygon = Polygon(ring)
    if polygon.is_valid:
        return polygon, None
    area = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    if area.is_empty:
        return area, Repair(f"no area at [{ring[0, 0]:g} {ring[0, 1]:g}]", 0.0, is_dropped=True)
    # The lobes of a figure of eight cancel in the ring as it is drawn, and add up once repaired.
    change = abs(1 - polygon.area / area.area) * square_km(area)
    return area, Repair(shapely.is_valid_reason(polygon), change, is_dropped=False)


def _is_sound(ring: Floats) -> bool:
    """Whether a ring encloses an area, and needs at most a harmless repair."""
    area, repair = _repaired(ring)
    return repair is None or repair.change < _HARMLESS * square_km(area)


def _crosses_180(ring: Floats, jumps: Floats, where: str) -> bool:
    """Whether a ring's `jumps` of over 180° go the short way, and not straight across the map.

    GeoJSON's standard has straight edges and anticlockwise rings, but many files just let their
    longitudes jump at 180°. A ring that makes sense in only one way is read in that way.
    """
    short_way = _unwrapped(ring)
    if not _is_sound(ring):
        return True
    if not _is_sound(short_way):
        return False
    steps = np.abs(np.diff(ring[:, 0]))
    gap, longest_other = 360 - np.abs(np.diff(jumps)).min(), steps[steps <= 180].max(initial=0)
    is_like_the_others = gap <= 4 * longest_other
    if len(short_way) > len(ring):  # it would go round a pole
        is_on_one_side = ring[:, 1].min() * ring[:, 1].max() > 0
        return bool(is_like_the_others and is_on_one_side and max(gap, longest_other) <= _LONG_EDGE)
    if gap >= _LONG_EDGE and shapely.LinearRing(ring).is_ccw:
        return False
    if is_like_the_others:
        return True
    raise InputError(
        f"{where} has an edge from {jumps[0, 0]:g}° to {jumps[0, 1]:g}°, which may go either way "
        "round the Earth; to cross 180°, write 170° W as 190, or else add a point in the edge's "
        "middle"
    )


def _on_one_sheet(ring: Floats, where: str, goes_short_way: bool) -> tuple[Floats, str]:
    """A ring whose edges are straight on the map, and how any doubtful edge was read."""
    edges = np.column_stack([ring[:-1, 0], ring[1:, 0]])
    steps = np.abs(np.diff(ring[:, 0]))
    if goes_short_way and not (steps == 360).any():
        return _unwrapped(ring), ""
    jumps = edges[(steps > 180) & (steps < 360)]
    if not jumps.size:
        return ring, ""
    edge = f"the edge from {jumps[0, 0]:g}° to {jumps[0, 1]:g}°"
    if _crosses_180(ring, jumps, where):
        return _unwrapped(ring), f"{edge} was taken to cross 180°"
    return ring, f"{edge} was taken to run straight across the map"


def drawn_area(shape: Geometry, where: str, *, goes_short_way: bool = False) -> DrawnArea:
    """Join the polygons of a shape, repaired however much that takes. `check_repairs` judges it.

    `goes_short_way` says that the format takes every edge the short way round the Earth. `where`
    names the shape in messages.
    """
    areas, repairs, long_edges = [], [], []
    for polygon in parts_of(shape, "Polygon"):
        enclosed = []
        for points in filter(len, map(shapely.get_coordinates, shapely.get_rings(polygon))):
            ring, reading = _on_one_sheet(points, where, goes_short_way)
            area, repair = _repaired(ring)
            enclosed.append(cut_at_180(area))
            repairs += [repair] if repair else []
            long_edges += [reading] if reading else []
        outer, *holes = enclosed
        within = [hole for hole in holes if hole.intersection(outer).area > 0]
        # Some writers list a feature's islands as if they were holes.
        islands = [hole for hole in holes if hole.intersection(outer).area == 0]
        areas += [outer - union(within) if within else outer, *islands]
    return DrawnArea(union(areas), where, repairs, long_edges)


def _change(drawn: DrawnArea) -> float:
    return sum(repair.change for repair in drawn.repairs)


def _worst_fault(drawn: DrawnArea) -> str:
    return max(drawn.repairs, key=lambda repair: repair.change).fault


def check_repairs(parts: Sequence[DrawnArea]) -> None:
    """Refuse the parts of one region if their repairs changed more than a speck of it.

    Published outlines often touch themselves or have a knot in an islet, which is harmless. A
    region that is a figure of eight is not.
    """
    if (change := sum(map(_change, parts))) <= _SPECK:
        return
    if change > _HARMLESS * (size := sum(square_km(part.area) for part in parts)):
        worst = max(parts, key=_change)
        raise InputError(
            f"{worst.where} is a broken polygon: {_worst_fault(worst)}. A repair would change "
            f"{change:,.1f} of its {size:,.1f} km², and the limit is {_HARMLESS:.0%}; put its "
            "points in order"
        )


def report_choices(shapes: Sequence[DrawnArea], source: str) -> list[str]:
    """Say what was decided about the shapes of one source, and warn if a repair changed any."""
    sentences = []
    if repaired := [drawn for drawn in shapes if drawn.repairs]:
        repairs = [repair for drawn in repaired for repair in drawn.repairs]
        change, worst = sum(map(_change, repaired)), max(repaired, key=_change)
        size = sum(square_km(drawn.area) for drawn in shapes)
        amount = np.format_float_positional(round(change, 6), 2, fractional=False, trim="-")
        place = "" if worst.where == source else f" in {worst.where}"
        sentences.append(
            f"Repaired {len(repairs):,} of the rings of {source}, which changed its area of about "
            f"{size:,.0f} km² by {amount} km². The worst fault{place}: {_worst_fault(worst)}."
        )
        if change > _ROUNDING or any(repair.is_dropped for repair in repairs):
            warn(sentences[0], InputWarning)
    if doubtful := [drawn for drawn in shapes if drawn.long_edges]:
        first = doubtful[0]
        others = f" {len(doubtful):,} shapes have such an edge." if len(doubtful) > 1 else ""
        sentences.append(
            f"In {first.where}, {first.long_edges[0]}, which gives {square_km(first.area):,.0f} "
            f"km².{others} To state the way, write 170° W as 190, or add a point in the edge's "
            "middle."
        )
    return sentences


def area_of(shape: Geometry, where: str, *, goes_short_way: bool = False) -> Geometry:
    """The polygons of a shape as one valid area within ±180°, with a warning of any repair."""
    drawn = drawn_area(shape, where, goes_short_way=goes_short_way)
    check_repairs([drawn])
    report_choices([drawn], where)
    return drawn.area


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
