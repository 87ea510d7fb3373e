"""Shaped beams from the contours or the grid of a GIS program.

Files give levels on the ground, in dBW, dBi or dB from the peak. They are turned into gains in
the satellite's own directions (u, v). Contours may be polygons, rings, or lines that end on the
horizon.
"""

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry

from ..base.arrays import Floats
from ..base.geometry import cell_edges
from ..base.text import plain
from ..base.units import find_unit
from ..errors import InputError
from .contour_files import LevelledShape, is_contour
from .features import GisFeatures
from .patterns import BeamPeak, Contours, GainGrid
from .polygons import area_of, parts_of, union
from .rasters import Raster
from .view import LIMB, SatelliteView, disc, meets_earth

_ON_HORIZON = 0.99 * LIMB  # about 8° of elevation
_BEHIND_HORIZON = -5.0  # degrees of elevation; a contour may be drawn a little too far

LEVEL_KINDS = ("eirp", "gain")
_ON_CONTOUR = 1e-3  # in (u, v), or some 40 km
_SIDE = 500  # samples along a grid of gains


def visible_uv(view: SatelliteView, lon_lat: Floats, where: str) -> Floats:
    """The (u, v) of points, which must lie on this side of the satellite's horizon."""
    lon, lat = lon_lat.T
    hidden = view.elevation(lat, lon) < _BEHIND_HORIZON
    if hidden.any():
        at = hidden.argmax()
        raise InputError(
            f"{where} reaches ({lat[at]:g}, {lon[at]:g}), which is beyond the horizon of a "
            f"satellite at {view.satellite_lon:g}°"
        )
    return view.uv_of_places(lat, lon)


def _ends_on_horizon(line: Floats) -> bool:
    return bool((np.hypot(*line[[0, -1]].T) > _ON_HORIZON).all())


def _is_open(line: Floats, where: str) -> bool:
    """Whether a line ends on the horizon. Any other must be a ring, even if not quite closed."""
    gap = np.hypot(*(line[-1] - line[0]))
    longest = np.hypot(*np.diff(line, axis=0).T).max()
    if gap > 0 and _ends_on_horizon(line):
        return True
    if gap > 3 * longest or len(line) < 3:
        raise InputError(f"{where} is not closed, and does not end on the horizon")
    return False


def _closed_in_space(line: Floats) -> Floats:
    """Close an open line by the short way back to its start, beyond the horizon."""
    last, first = np.unwrap(np.arctan2(line[[-1, 0], 1], line[[-1, 0], 0]))
    angles = np.linspace(last, first, 32)
    return np.vstack([line, 1.1 * LIMB * np.column_stack([np.cos(angles), np.sin(angles)])])


def _enclosed(lines: list[Floats], inside: Geometry | None, where: str) -> Geometry:
    """The area within the lines of one level, where a ring within another is a hole.

    Of the two sides of an open contour, `inside` marks the higher.
    """
    merged = shapely.line_merge(shapely.MultiLineString(lines))  # one contour may come in pieces
    rings, has_open = [], False
    for line in map(shapely.get_coordinates, parts_of(merged, "LineString")):
        if _is_open(line, where):
            line, has_open = _closed_in_space(line), True
        rings.append(shapely.make_valid(shapely.Polygon(line), method="structure"))
    area = functools.reduce(operator.xor, (union([ring]) for ring in rings), shapely.Polygon())
    if has_open and inside is None:
        raise InputError(f"{where} ends on the horizon, and no peak shows which side is the higher")
    if has_open and not area.intersects(inside):
        area = disc() - area
    if (area := union([area & disc()])).is_empty:
        raise InputError(f"{where} encloses no area")
    return area


def enclosed_areas(
    lines: dict[float, list[Floats]], peak: Floats | None, view: SatelliteView, source: str
) -> dict[float, Geometry]:
    """The area in (u, v) within each level's lines in (lon, lat). `peak` is in (u, v)."""
    inside = None if peak is None else shapely.Point(peak)
    areas = {}
    for level in sorted(lines, reverse=True):
        where = f"{source}: the contour at {level:g} dB"
        seen = [visible_uv(view, line, where) for line in lines[level] if len(line) > 1]
        areas[level] = _enclosed(seen, inside, where)
        inside = areas[level].representative_point()
    return areas


class PeakLevel(NamedTuple):
    """The level that a file has at a beam's peak, which is 0 if its levels are from the peak."""

    level: float
    is_eirp: bool

    @classmethod
    def of(cls, highest: float, kind: str | None, source: str) -> "PeakLevel":
        """Take positive levels as EIRP, unless their `kind` is stated as "gain"."""
        if highest > 100:
            raise InputError(f"{source} has a level of {highest:g}, which is no EIRP in dBW")
        if kind == "eirp" and highest <= 0:
            raise InputError(
                f"{source} has no level above {highest:g} dB, so it gives no EIRP; give "
                "levels='gain' (--beam-levels gain), and the peak as eirp= (--eirp)"
            )
        return cls(max(highest, 0), highest > 0 and kind != "gain")

    def gain(self, level: float) -> float:
        """A level in dB from the peak, rounded so that 48.3 dBW is exactly 3 dB below 51.3."""
        return round(level - self.level, 9)


class ShapedBeam(NamedTuple):
    """A beam as a file of contours or gains gives it."""

    name: str
    centre: Floats  # (u, v)
    peak: PeakLevel
    shape: Contours | GainGrid
    labels: int = 0  # how many points were left out because they only label a contour


def has_contours(features: GisFeatures) -> bool:
    """Whether any feature is a line or a polygon, and not a point."""
    return any(is_contour(item.shape) for item in features.items)


def _higher_side(
    points: list[BeamPeak], lines: dict[float, list[Floats]], view: SatelliteView
) -> Floats | None:
    """The (u, v) of the highest point that lies on no line, to tell the sides of open contours."""
    vertices = (view.uv_of_places(*line.T[::-1]) for own in lines.values() for line in own)
    drawn = shapely.MultiLineString([line for line in vertices if len(line) > 1])
    apart = (one[:2] for one in points if not drawn.dwithin(shapely.Point(one[:2]), _ON_CONTOUR))
    return next(map(np.array, apart), None)


def beam_from_contours(
    name: str,
    items: list[LevelledShape],
    *,
    kind: str | None,
    features: GisFeatures,
    view: SatelliteView,
) -> ShapedBeam:
    """One beam from its contours and points, whose levels are of a `kind` as in `PeakLevel.of`.

    A point at the level of a contour is that contour's label. Any other marks a peak.
    """
    source = features.source
    peak = PeakLevel.of(max(item.level for item in items), kind, source)
    points: list[BeamPeak] = []
    lines: dict[float, list[Floats]] = {}
    polygons: dict[float, list[shapely.Geometry]] = {}
    for level, shape in sorted(items, key=lambda item: -item.level):
        gain = peak.gain(level)
        for point in parts_of(shape, "Point"):
            u, v = view.uv_of_places(np.array(point.y), np.array(point.x)).tolist()
            if not any(is_contour(item.shape) for item in items if item.level == level):
                visible_uv(view, shapely.get_coordinates(point), f"{source}: a peak")
            points.append(BeamPeak(u, v, gain))
        for line in parts_of(shape, "LineString"):
            lines.setdefault(gain, []).append(shapely.get_coordinates(line))
        if parts_of(shape, "Polygon"):
            area = area_of(shape, source, goes_short_way=features.goes_short_way)
            polygons.setdefault(gain, []).append(view.uv_of_area(area))
    peaks = [point for point in points if point.gain not in (*lines, *polygons)]
    labels = len(points) - len(peaks)
    highest = [point for point in points if point.gain >= max(lines, default=0)]
    inside = np.array(peaks[0][:2]) if peaks else _higher_side(highest, lines, view)
    areas = enclosed_areas(lines, inside, view, source)
    for gain, parts in polygons.items():
        areas[gain] = union([*parts, areas.get(gain, shapely.Polygon())])
    if not areas or any(area.is_empty for area in areas.values()):
        raise InputError(
            f"{source}: {name!r} has no contour, or one beyond the horizon of a satellite at "
            f"{view.satellite_lon:g}°"
        )
    top = areas[max(areas)]
    middle = top.centroid if top.contains(top.centroid) else top.representative_point()
    centre = np.array(peaks[0][:2] if peaks else middle.coords[0])
    if not peaks and max(areas) < 0:  # the given peak lies somewhere within the highest contour
        peaks = [BeamPeak(centre[0], centre[1], 0)]
    return ShapedBeam(name, centre, peak, Contours.around(centre, areas, peaks), labels)


def _in_decibels(raster: Raster, values: Floats) -> Floats:
    text = str(raster.data.attrs.get("units", ""))
    if plain(text) in ("db", "dbi"):
        return values
    if (unit := find_unit("eirp", text)) is None:
        raise InputError(f"{raster.source} is in {text!r}, and not in dBW or in dB from the peak")
    return unit.convert(values)


def _sampled(levels: Floats, axes: Sequence[Floats], wanted: Sequence[Floats]) -> Floats:
    """Interpolate bilinearly among the pixels that have a value, up to their outer edges."""
    from scipy import ndimage

    positions = []
    for axis, values in zip(axes, wanted, strict=True):
        edges = cell_edges(axis)
        order = np.argsort(edges)
        position = np.interp(values, edges[order], order - 0.5, left=-1, right=-1)
        positions.append(np.nan_to_num(position, nan=-1))
    has_value = np.isfinite(levels).astype(float)
    sample = functools.partial(ndimage.map_coordinates, coordinates=positions, mode="grid-constant")
    is_inside = sample(has_value, order=0) > 0
    weights = np.where(is_inside, sample(has_value, order=1), np.nan)
    return sample(np.where(has_value, levels, 0), order=1) / weights


def beam_from_raster(raster: Raster, view: SatelliteView, kind: str | None) -> ShapedBeam:
    """A beam from a raster of levels, resampled on a grid of the satellite's angles.

    The levels are of a `kind` as in `PeakLevel.of`, which by default their unit tells.
    """
    if kind is None and plain(str(raster.data.attrs.get("units", ""))) == "dbi":
        kind = "gain"
    raster = raster.thinned(4 * _SIDE)
    levels = _in_decibels(raster, raster.data.values.astype(float))
    x, y = raster.axes
    lon, lat = raster.to_degrees(*np.meshgrid(x, y))
    has_value = np.isfinite(levels + lat + lon)
    has_value[has_value] = view.elevation(lat[has_value], lon[has_value]) > 0
    if not has_value.any():
        raise InputError(
            f"{raster.source} has no value this side of the horizon of a satellite at "
            f"{view.satellite_lon:g}°"
        )
    seen = view.uv_of_places(lat[has_value], lon[has_value])
    centre, highest = seen[levels[has_value].argmax()], levels[has_value].max()
    peak = PeakLevel.of(float(highest), kind, raster.source)
    pixel = 2 * np.ptp(seen, axis=0) / np.array(has_value.shape[::-1])  # at least, in the middle
    u, v = np.linspace(seen.min(axis=0) - pixel, seen.max(axis=0) + pixel, _SIDE).T
    points = np.stack(np.meshgrid(u, v, indexing="ij"), axis=-1)
    wanted_x, wanted_y = raster.from_degrees(*view.places(points)[::-1])
    sampled = _sampled(levels, (y, x), (wanted_y, wanted_x))
    gains = np.where(meets_earth(points), sampled - peak.level, np.nan)
    return ShapedBeam(raster.stem, centre, peak, GainGrid(u - centre[0], v - centre[1], gains))
