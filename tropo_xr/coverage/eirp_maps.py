"""Shaped beams from the contours or the grid of a GIS program.

Files give levels on the ground, in dBW or in dB from the peak. They are turned into gains in the
satellite's own directions (u, v). Contours may be polygons, rings, or lines that end on the
horizon.
"""

import functools
import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry

from ..base.arrays import Floats
from ..base.geometry import cell_edges
from ..base.text import plain, words
from ..base.units import find_unit
from ..errors import InputError
from .features import GisFeature, GisFeatures
from .patterns import BeamPeak, Contours, GainGrid
from .polygons import area_of, parts_of, union
from .rasters import Raster
from .view import LIMB, SatelliteView, disc, meets_earth

_ON_HORIZON = 0.99 * LIMB  # about 8° of elevation
_BEHIND_HORIZON = -5.0  # degrees of elevation; a contour may be drawn a little too far

_LEVEL_WORDS = ("eirp", "dbw", "gain", "level", "contour", "db", "value", "elev", "name")
_BEAM_KEYS = ("beam", "beamid", "beamname")
_LEVEL = re.compile(r"(?i)(?:eirp\W*?\s*)?([+-]?\d+(?:[.,]\d+)?)\s*(?:dBW|dB)?")
_LEVEL_IN_TEXT = re.compile(r"(?i)(?<![\w.,-])([+-]?\d+(?:[.,]\d+)?)\s*dBW?\b(?!\s*/)")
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


class ShapedBeam(NamedTuple):
    """A beam as a file of contours or gains gives it."""

    name: str
    centre: Floats  # (u, v)
    eirp: float | None  # None if its levels are from the peak
    shape: Contours | GainGrid


def has_contours(features: GisFeatures) -> bool:
    """Whether any feature is a line or a polygon, and not a point."""
    return any(shapely.get_dimensions(item.shape) > 0 for item in features.items)


def _parse_level(value: object, key: str) -> float | None:
    """The level in dB or dBW that the value of a property states, if any.

    A name counts as a level only with its unit, since beams are numbered too.
    """
    text = str(value).strip().replace("−", "-")
    bare = None if "name" in words(key) else _LEVEL.fullmatch(text)
    stated = _LEVEL_IN_TEXT.findall(text)
    number = bare[1] if bare else next(iter(stated), None)
    return None if number is None or len(stated) > 1 else float(number.replace(",", "."))


def _level_key(features: GisFeatures) -> str:
    """The one property that gives every contour its level."""

    def has_levels(key: str) -> bool:
        contours = (item for item in features.items if shapely.get_dimensions(item.shape) > 0)
        return all(_parse_level(item.properties.get(key), key) is not None for item in contours)

    keys = [features.key] if features.key else features.keys
    numeric = list(filter(has_levels, keys))
    if features.key and numeric:
        return features.key
    for word in _LEVEL_WORDS:
        likely = [key for key in numeric if word in (*words(key), plain(key))]
        if len(likely) == 1:
            return likely[0]
        if likely:
            break
    raise InputError(
        f"{features.source} needs one property with each contour's dBW or dB, and has "
        f"{', '.join(keys[:30]) or 'none'}; choose one: FILE:PROPERTY"
    )


def _peak_eirp(levels: list[float], source: str) -> float | None:
    """The highest level in dBW, or None if the levels are in dB from the peak."""
    if max(levels) > 100:
        raise InputError(f"{source} has a level of {max(levels):g}, which is no EIRP in dBW")
    return max(levels) if max(levels) > 0 else None


def _beam_from_contours(
    name: str, items: list[GisFeature], *, key: str, features: GisFeatures, view: SatelliteView
) -> ShapedBeam:
    """One beam from its own features, whose property `key` has their levels."""
    source = features.source
    levelled = [(_parse_level(item.properties.get(key), key), item.shape) for item in items]
    known = [(level, shape) for level, shape in levelled if level is not None]
    eirp = _peak_eirp([level for level, _ in known], source)
    peaks: list[BeamPeak] = []
    lines: dict[float, list[Floats]] = {}
    polygons: dict[float, list[shapely.Geometry]] = {}
    for level, shape in sorted(known, key=lambda pair: -pair[0]):
        gain = level - (eirp or 0)
        for point in parts_of(shape, "Point"):
            u, v = visible_uv(view, shapely.get_coordinates(point), f"{source}: a peak")[0].tolist()
            peaks.append(BeamPeak(u, v, gain))
        for line in parts_of(shape, "LineString"):
            lines.setdefault(gain, []).append(shapely.get_coordinates(line))
        if parts_of(shape, "Polygon"):
            area = area_of(shape, source, goes_short_way=features.goes_short_way)
            polygons.setdefault(gain, []).append(view.uv_of_area(area))
    areas = enclosed_areas(lines, np.array(peaks[0][:2]) if peaks else None, view, source)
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
    return ShapedBeam(name, centre, eirp, Contours.around(centre, areas, peaks))


def beams_from_contours(features: GisFeatures, view: SatelliteView) -> list[ShapedBeam]:
    """The beams that features describe. A property `beam` tells several apart."""
    key = _level_key(features)
    beam_key = next((one for one in features.keys if plain(one) in _BEAM_KEYS and one != key), "")
    by_beam: dict[str, list[GisFeature]] = {}
    for item in features.items:
        name = item.properties.get(beam_key)
        by_beam.setdefault(features.stem if name is None else str(name), []).append(item)
    return [
        _beam_from_contours(name, items, key=key, features=features, view=view)
        for name, items in by_beam.items()
    ]


def _in_decibels(raster: Raster, values: Floats) -> Floats:
    text = str(raster.data.attrs.get("units", ""))
    if plain(text) == "db":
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


def beam_from_raster(raster: Raster, view: SatelliteView) -> ShapedBeam:
    """A beam from a raster of levels, resampled on a grid of the satellite's angles."""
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
    eirp = _peak_eirp([highest], raster.source)
    pixel = 2 * np.ptp(seen, axis=0) / np.array(has_value.shape[::-1])  # at least, in the middle
    u, v = np.linspace(seen.min(axis=0) - pixel, seen.max(axis=0) + pixel, _SIDE).T
    points = np.stack(np.meshgrid(u, v, indexing="ij"), axis=-1)
    wanted_x, wanted_y = raster.from_degrees(*view.places(points)[::-1])
    sampled = _sampled(levels, (y, x), (wanted_y, wanted_x))
    gains = np.where(meets_earth(points), sampled - (eirp or 0), np.nan)
    return ShapedBeam(raster.stem, centre, eirp, GainGrid(u - centre[0], v - centre[1], gains))
