"""Shapes with their properties, in degrees on WGS 84.

They come from GeoJSON, KML, the layers that GDAL reads, or Python objects. Regions, contours of
beams and points of terminals are all read through here.
"""

import io
import json
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
import shapely
import shapely.geometry
from shapely import Geometry

from ..base import gis
from ..base.arrays import Floats
from ..base.files import PathLike, read_small_file
from ..base.text import split_part
from ..errors import InputError, suggestion
from ..tables.geo_formats import (
    DEGREES_ON_WGS84,
    GeoJsonFeature,
    KmlShape,
    geojson_features,
    is_geojson,
    kml_placemarks,
    kml_points,
)
from ..tables.sheets import READ_FROM, decode_document, zipped_kml
from .polygons import DrawnArea, check_repairs, drawn_area, parts_of, report_choices

MAX_VERTICES = 5_000_000
_KML_KINDS = ("Polygon", "LineString", "LinearRing", "Point")
_PIECES = 64  # of a projected shape's extent, since its straight edges bend in degrees


class HasGeoInterface(Protocol):
    """Any object that gives itself as GeoJSON, such as a shapely shape or a GeoDataFrame."""

    @property
    def __geo_interface__(self) -> Mapping[str, Any]: ...


Geographic: TypeAlias = HasGeoInterface | Mapping[str, Any]


class GisFeature(NamedTuple):
    """A shape with its properties."""

    shape: Geometry
    properties: dict[str, Any]


@dataclass(frozen=True)
class GisFeatures:
    """All the features of one file or object."""

    source: str  # what messages call them
    stem: str  # the name of the file without its suffix, or else of the Python type
    items: list[GisFeature]
    key: str | None = None  # the property that `FILE:PROPERTY` asks for
    goes_short_way: bool = False  # whether the format says how an edge crosses 180°
    folders: Sequence[tuple[str, ...]] = ()  # around each item of KML, outermost first

    @property
    def keys(self) -> list[str]:
        """The names of the properties that any feature has."""
        return list(dict.fromkeys(key for item in self.items for key in item.properties))

    def as_table(self) -> pd.DataFrame:
        """A table with a row for each point and its properties.

        With `FILE:PROPERTY`, only that property is kept, as the weight.
        """
        rows = []
        for index, (shape, properties) in enumerate(self.items):
            points = parts_of(shape, "Point")
            if len(points) != 1:
                raise InputError(f"{self.where(index)} is not one point")
            own = properties if self.key is None else {"weight": properties.get(self.key)}
            rows.append(own | {"geometry lon": points[0].x, "geometry lat": points[0].y})
        table = pd.DataFrame(rows)
        table.attrs[READ_FROM] = self.source
        return table

    def areas(self, names: Sequence[str] | None = None) -> tuple[list[Geometry], list[str]]:
        """Each feature's valid area, which may be empty, and sentences on how they were read.

        A repair is judged against the feature's area, or against that of all with one of the
        `names`, since a region may come as a feature for each island.
        """
        drawn = [
            drawn_area(item.shape, self.where(index), goes_short_way=self.goes_short_way)
            for index, item in enumerate(self.items)
        ]
        regions: dict[object, list[DrawnArea]] = {}
        for index, part in enumerate(drawn):
            regions.setdefault((names and names[index]) or index, []).append(part)
        for parts in regions.values():
            check_repairs(parts)
        return [part.area for part in drawn], report_choices(drawn, self.source)

    def where(self, index: int) -> str:
        """How a message names one of the features."""
        return f"{self.source}, feature {index + 1}" if len(self.items) > 1 else self.source


def _with_short_edges(shape: Geometry, longest: float) -> Geometry:
    """Add points along a shape's edges, and leave any fault in it to be judged later.

    `shapely.segmentize` alone cuts a lobe off a knotted polygon, and fails on a collapsed one.
    """
    if shape.is_valid:
        return shapely.segmentize(shape, longest)
    if hasattr(shape, "geoms"):
        return shapely.GeometryCollection([_with_short_edges(one, longest) for one in shape.geoms])
    if shape.geom_type != "Polygon":
        return shape
    lines = (shapely.LineString(ring.coords) for ring in shapely.get_rings(shape))
    outer, *holes = (_padded(list(_with_short_edges(line, longest).coords)) for line in lines)
    return shapely.Polygon(outer, holes)


def _padded(ring: Sequence[Any]) -> list[Any]:
    """A ring with the four points that shapely needs, since simplifying may leave an islet fewer."""
    return [*ring, *list(ring[:1]) * (4 - len(ring))]


def _in_degrees(shape: Geometry, system: object, source: str) -> Geometry:
    """Convert a shape from another reference system."""
    convert = gis.to_degrees(system, source)

    def converted(points: Floats) -> Floats:
        return np.column_stack(convert(*points.T))

    west, south, east, north = shape.bounds
    if (size := max(east - west, north - south)) > 0:
        shape = _with_short_edges(shape, size / _PIECES)
    return shapely.transform(shape, converted)


def _checked(features: GisFeatures, system: object) -> GisFeatures:
    """Convert features to degrees on WGS 84, and refuse too many vertices or impossible ones."""
    items, source = features.items, features.source
    if not items:
        raise InputError(f"{source} has no shapes")
    vertices = shapely.get_num_coordinates([item.shape for item in items]).sum()
    if vertices > MAX_VERTICES:
        raise InputError(
            f"{source} has {vertices:,} vertices, and the limit is {MAX_VERTICES:,}; simplify it"
        )
    is_converted = bool(system) and not DEGREES_ON_WGS84.search(str(system))
    if is_converted:
        items = [item._replace(shape=_in_degrees(item.shape, system, source)) for item in items]
    lon, lat = shapely.get_coordinates([item.shape for item in items]).T
    if not np.isfinite(lon + lat).all():
        raise InputError(f"{source} has coordinates that are no place on the Earth")
    if not gis.are_degrees(lon, lat):
        cause = "it is projected, and does not say how; export it in WGS 84 (EPSG:4326)"
        if gis.are_degrees(lat, lon):
            cause = "are latitude and longitude swapped? The longitude comes first"
        raise InputError(
            f"{source} has x up to {abs(lon).max():g} and y to {abs(lat).max():g}: {cause}"
        )
    if features.key is not None and features.key not in features.keys:
        hint = suggestion(features.key, features.keys)
        raise InputError(
            f"{source} has no property {features.key!r}{hint}, "
            f"but {', '.join(features.keys[:30]) or 'none'}"
        )
    return replace(features, items=items, goes_short_way=features.goes_short_way or is_converted)


def _geojson_shape(feature: GeoJsonFeature) -> Geometry:
    """A feature's geometry without heights. A member that the file lacks is a KeyError."""
    if feature.geometry is None:
        return shapely.GeometryCollection()
    if "type" not in feature.geometry:
        raise KeyError("type" if feature.geometry else "geometry")
    geometry = feature.geometry
    if geometry["type"] in ("Polygon", "MultiPolygon"):
        given = geometry["coordinates"]
        polygons = [given] if geometry["type"] == "Polygon" else given or []
        lengths = [len(ring) for rings in polygons for ring in rings or []]
        if lengths and min(lengths) < 4 <= max(lengths):
            padded = [[_padded(ring) for ring in rings if len(ring)] for rings in polygons]
            geometry = {"type": "MultiPolygon", "coordinates": list(filter(None, padded))}
    return shapely.force_2d(shapely.geometry.shape(geometry))


def _from_geojson(
    document: Any, *, source: str, stem: str, key: str | None = None, system: object = None
) -> GisFeatures:
    try:
        items = [
            GisFeature(_geojson_shape(feature), dict(feature.properties))
            for feature in geojson_features(document)
        ]
        if stated := document.get("crs"):
            named = stated["properties"]
            system = named.get("name") or f"EPSG:{named['code']}"
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        shapely.errors.ShapelyError,
    ) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{source} is not valid GeoJSON: {cause}") from None
    if "hc-transform" in document:  # its `crs` would shrink a country to a few km²
        raise InputError(
            f"{source} is a Highcharts drawing, whose coordinates are not those of its reference "
            "system; use a file in WGS 84 (EPSG:4326)"
        )
    return _checked(GisFeatures(source, stem, items, key), system)


def _kml_shape(shape: KmlShape) -> Geometry:
    (points,) = (kml_points(text, axes=2) for text in shape.outlines)
    if shape.kind == "Polygon":
        holes = [_padded(kml_points(text, axes=2)) for text in shape.holes]
        return shapely.Polygon(_padded(points), holes)
    return shapely.Point(*points) if shape.kind == "Point" else shapely.LineString(points)


def _from_kml(text: str, path: Path, key: str | None) -> GisFeatures:
    source, items = path.name, []
    marks = kml_placemarks(text, source)
    for properties, shapes, _ in marks:
        try:
            parts = [_kml_shape(one) for kind in _KML_KINDS for one in shapes if one.kind == kind]
        except (ValueError, TypeError, shapely.errors.ShapelyError) as error:
            raise InputError(
                f"{source}: the coordinates of {properties['name']!r} cannot be read: {error}"
            ) from None
        items.append(GisFeature(shapely.GeometryCollection(parts), properties))
    folders = [mark.folders for mark in marks]
    features = GisFeatures(source, path.stem, items, key, goes_short_way=True, folders=folders)
    return _checked(features, None)


def _from_layer(path: Path, part: str | None) -> GisFeatures:
    """Read a file through GDAL. `part` is a layer, a property, or `LAYER:PROPERTY`."""
    words = part.split(":") if part else []
    layers = gis.layer_names(path)
    if not layers:
        raise InputError(f"{path.name} has no shapes")
    if words and words[0] in layers:
        layer, *words = words
    elif len(layers) > 1:
        raise InputError(
            f"{path.name} has the layers {', '.join(layers)}; choose one: FILE:{layers[0]}"
        )
    else:
        layer = layers[0]
    shapes, properties, system = gis.read_layer(path, layer)
    items = [
        GisFeature(shapely.GeometryCollection() if shape is None else shape, own)
        for shape, own in zip(shapes, properties, strict=True)
    ]
    return _checked(GisFeatures(path.name, path.stem, items, ":".join(words) or None), system)


def read_features(given: PathLike) -> GisFeatures:
    """Read the features of a GIS file.

    `FILE:LAYER` chooses a layer, and `FILE:PROPERTY` or `FILE:LAYER:PROPERTY` a property.
    """
    path, part = split_part(given)
    if path.suffix.lower() in gis.LAYER_SUFFIXES and path.exists():
        return _from_layer(path, part)
    source, raw = read_small_file(path)
    if zipfile.is_zipfile(io.BytesIO(raw)):
        raw = zipped_kml(raw, source) or b""
    text = decode_document(raw, source, None)
    if text.lstrip().startswith("<"):
        return _from_kml(text, path, part)
    if not text.lstrip().startswith("{"):
        raise InputError(f"{source} is not GeoJSON, KML, a shapefile or a GeoPackage")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON: {error}") from None
    if document.get("type") == "Topology":
        return _from_layer(path, part)
    return _from_geojson(document, source=source, stem=path.stem, key=part)


def is_geographic(given: object) -> TypeGuard[Geographic]:
    """Whether an object is GeoJSON in memory, or can give itself as that."""
    if isinstance(given, Mapping):
        return is_geojson(given)
    return hasattr(given, "__geo_interface__")


def features_in_memory(given: Geographic) -> GisFeatures:
    """The features of a GeoJSON dict, a shape, or a GeoDataFrame in its own `crs`."""
    document = given if isinstance(given, Mapping) else given.__geo_interface__
    kind = type(given).__name__
    return _from_geojson(
        document, source=f"the {kind}", stem=kind, system=getattr(given, "crs", None)
    )
